"""Draining a flowgraph's ZMQ sinks on a thread, and waiting for samples."""

import math
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple, cast, get_args

import numpy as np
import zmq

from ....controller.errors import BenchError, InputError
from ....controller.numeric import Floats, require_real
from ...protocol.messages import Malformed
from ...transport.endpoint import host_and_port
from ...transport.wires import require_zmq_scheme
from ..spectrum import MIN_SAMPLES
from ..symptoms import centred, explain, look
from .framing import SAMPLE_BYTES, Samples
from .stream import Stream

Sink = Literal["pub", "push"]

# time.monotonic ticks only every 16 ms on Windows.
now_s = time.perf_counter

BLOCK_ATTEMPTS = 8

_MAX_MESSAGE_BYTES = 2**26
_POLL_MS = 50
# The clocks have settled once they gain less than a tenth of this time over it.
_SETTLING_S = 0.15
# A stream that stays this far behind its clock for all of that time is not merely held up.
_WATCH_S, _BEHIND_S = 0.5, 0.05
_LATEST = 2**16
_FEWER_LOSSES = (
    "Set the sink's high-water mark to -1 or use PUSH sinks, or else lower the sample rate."
)
_COMPLEX_ITEMS = "It must be a ZMQ stream sink of complex samples."


class Unfollowed(BenchError):
    """What went wrong with a stream. `advice` is for when `Sinks.explaining` finds no cause."""

    def __init__(self, seen: str, advice: str) -> None:
        super().__init__(f"{seen} {advice}")
        self.seen, self.advice = seen, advice


def too_many_gaps() -> Unfollowed:
    return Unfollowed(f"{BLOCK_ATTEMPTS} attempts at one slot all met a break.", _FEWER_LOSSES)


def lost(evidence: str) -> str:
    return f"Samples are being lost: {evidence}. {_FEWER_LOSSES}"


class Block(NamedTuple):
    samples: Samples  # [chains, count]
    starts: list[int]
    intact: bool


class Sinks:
    """One `Stream` for each address. Draining never stops, so that no queue fills between slots."""

    def __init__(
        self, addresses: Sequence[str], sink: Sink, *, sample_rate_hz: float, timeout_s: float
    ) -> None:
        addresses = _checked(addresses)
        require_real("sample_rate_hz", sample_rate_hz, 5e4, 1e8)
        require_real("timeout_s", timeout_s, 0.1, 30)
        if sink not in get_args(Sink):
            raise InputError(f'sink must be "pub" or "push", not {sink!r}.')
        self.addresses, self.rate_hz = addresses, sample_rate_hz
        self.streams = [Stream(sample_rate_hz) for _ in addresses]
        self._sink, self._timeout_s = sink, timeout_s
        self._changed = threading.Condition()
        self._failure: str | None = None
        self._stopping = False
        self._context = zmq.Context()
        try:
            sockets = [self._connect(address) for address in addresses]
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._thread = threading.Thread(
            target=self._drain, args=(sockets,), name="GNU Radio sinks", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        self._thread.join()

    def require_chains(self, chains: int) -> None:
        if chains != len(self.streams):
            raise InputError(
                f"The MS has {chains} chains, but the receiver has {len(self.streams)} "
                "addresses. Give one ZMQ sink for each chain."
            )

    def settle(self) -> None:
        """Set the clocks anew, once any backlog has drained and samples come in real time."""
        streams, deadline_s = self.streams, now_s() + self._timeout_s
        with self._changed:
            self._failure = None
            for stream in streams:
                stream.reset_clock()
        self._wait(lambda: [stream.has_clock for stream in streams], deadline_s, restarts=True)
        deadline_s = now_s() + self._timeout_s
        while True:
            before = self._leads()
            time.sleep(_SETTLING_S)
            gains = [new - old for new, old in zip(self._leads(), before, strict=True)]
            if max(gains) < 0.1 * _SETTLING_S * self.rate_hz:
                break
            if now_s() > deadline_s:
                raise Unfollowed(
                    f"Samples from {self.addresses[int(np.argmax(gains))]} come at about "
                    f"{self.rate_hz + max(gains) / _SETTLING_S:.3g} a second, faster than "
                    f"sample_rate_hz = {self.rate_hz:g}.",
                    "Correct it, or throttle a file source.",
                )
        # An SDR that is starting, or a Delay block, sends zeros at first.
        while now_s() < deadline_s and not np.count_nonzero(self.latest(MIN_SAMPLES)):
            time.sleep(_POLL_MS / 1e3)
        for stream in streams:
            stream.restarted = False

    def indices_at(self, time_s: float) -> list[int]:
        with self._changed:
            self._check()
            return [stream.index_at(time_s) for stream in self.streams]

    def read(self, starts: Callable[[], list[int]], count: int, expected_s: float) -> Block:
        """`count` samples of each stream. `starts` is asked again as the clocks improve."""

        def arrived() -> list[bool]:
            return [s.head >= at + count for s, at in zip(self.streams, starts(), strict=True)]

        with self._changed:
            self._wait(arrived, max(expected_s, now_s()) + count / self.rate_hz + self._timeout_s)
            firsts = starts()
            parts = [s.read(at, count) for s, at in zip(self.streams, firsts, strict=True)]
        samples = np.stack([part for part, _ in parts])
        if not math.isfinite(np.abs(samples.view(np.float32)).max()):
            raise Unfollowed("The flowgraph sends NaN or infinity.", "Find the block that does.")
        return Block(centred(samples), firsts, all(intact for _, intact in parts))

    @contextmanager
    def explaining(
        self, look_closer: Callable[[Samples], str | None] = lambda _: None
    ) -> Generator[None]:
        """Give an `Unfollowed` the cause that the streams show, or that `look_closer` finds."""
        with self._changed:
            clocks = self._clocks()
        try:
            yield
        except Unfollowed as error:
            samples = self.latest()
            if samples.shape[1] < MIN_SAMPLES:
                raise BenchError(str(error)) from None
            finding = look(samples)
            cause = self._wrong_items() or (finding and finding.message)
            if not cause and np.isfinite(samples).all():
                cause = self._gaps() or look_closer(centred(samples)) or self._shortfall(clocks)
            raise BenchError(f"{error.seen} {cause or explain(samples, error.advice)}") from None

    @contextmanager
    def keeping(self) -> Generator[None]:
        """Forget no sample meanwhile."""
        for stream in self.streams:
            stream.keep_from = stream.oldest
        try:
            yield
        finally:
            for stream in self.streams:
                stream.keep_from = None

    def latest(self, count: int = _LATEST) -> Samples:
        """The last samples of each stream, in no alignment."""
        with self._changed:
            parts = [stream.latest(count) for stream in self.streams]
        count = min(len(part) for part in parts)
        return np.stack([part[len(part) - count :] for part in parts])

    def _wrong_items(self) -> str | None:
        for address, stream in zip(self.addresses, self.streams, strict=True):
            if stream.item_bytes in (1, 2, 4):
                return (
                    f"The sink at {address} counts items of {stream.item_bytes:g} bytes, such as "
                    f"floats or shorts, not of {SAMPLE_BYTES}. {_COMPLEX_ITEMS}"
                )
        return None

    def _gaps(self) -> str | None:
        gaps = sum(stream.gaps for stream in self.streams)
        return lost(f"the tags show {gaps} gaps") if gaps >= BLOCK_ATTEMPTS else None

    def _clocks(self) -> Floats:
        """Each stream's sample number at time 0, or −∞ while it is unknown."""
        return np.array([s.index_at(0) if s.has_clock else -math.inf for s in self.streams], float)

    def _shortfall(self, earlier: Floats) -> str | None:
        """Without tags, the clocks, now or `earlier`, tell of samples that never came."""
        with self._changed:
            clocks, began_s, missing = np.maximum(earlier, self._clocks()), now_s(), math.inf
            heads = first = np.array([stream.head for stream in self.streams])
            while now_s() < began_s + _WATCH_S:
                self._changed.wait(_POLL_MS / 1e3)
                heads = np.array([stream.head for stream in self.streams])
                missing = min(missing, float((clocks + now_s() * self.rate_hz - heads).max()))
        if missing < _BEHIND_S * self.rate_hz:
            return None
        lately_hz = float((heads - first).min()) / (now_s() - began_s)
        # Two floats make one sample. The count is good to a message or two.
        floats = ", as from a sink of floats" * (abs(lately_hz / self.rate_hz - 0.5) < 0.03)
        return (
            f"Fewer samples come than sample_rate_hz = {self.rate_hz:g} says: {missing:.3g} are "
            f"missing, and lately {lately_hz:.3g} came a second{floats}. Correct it if the "
            f"flowgraph's rate differs; if not, samples are being lost. {_FEWER_LOSSES}"
        )

    def _leads(self) -> list[int]:
        """Each stream's sample number at time 0. A failure, which leaves none, raises first."""
        with self._changed:
            self._check(restarts=True)
            return [stream.index_at(0) for stream in self.streams]

    def _wait(
        self, done: Callable[[], list[bool]], deadline_s: float, *, restarts: bool = False
    ) -> None:
        with self._changed:
            heads, began_s = [stream.head for stream in self.streams], now_s()
            while True:
                self._check(restarts=restarts)
                if all(ready := done()):
                    return
                if now_s() > deadline_s:
                    late = ready.index(False)
                    received = self.streams[late].head - heads[late]
                    raise self._too_slow(late, received, now_s() - began_s)
                self._changed.wait(_POLL_MS / 1e3)

    def _check(self, *, restarts: bool = False) -> None:
        if self._failure:
            raise BenchError(self._failure)
        if not restarts and any(stream.restarted for stream in self.streams):
            raise BenchError(
                "The flowgraph was restarted, which may have changed its gains and phases. "
                "Run again."
            )

    def _too_slow(self, chain: int, received: int, waited_s: float) -> BenchError:
        address = self.addresses[chain]
        if received <= 0:
            return BenchError(
                f"No samples came from {address} for {waited_s:.1f} s. Check that the flowgraph "
                f'runs, with a ZMQ {self._sink.upper()} Sink there (sink = "{self._sink}").'
            )
        return Unfollowed(
            f"Samples from {address} have fallen more than {self._timeout_s:g} s behind.",
            "If the flowgraph stalls, lower its rate or raise timeout_s.",
        )

    def _connect(self, address: str) -> "zmq.Socket[bytes]":
        socket = self._context.socket(zmq.SUB if self._sink == "pub" else zmq.PULL)
        socket.setsockopt(zmq.LINGER, 0)
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES)
        if self._sink == "pub":
            socket.setsockopt(zmq.SUBSCRIBE, b"")
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"Cannot connect to {address}: {error.strerror}. Name the flowgraph's computer, "
                "as in tcp://127.0.0.1:5600."
            ) from None
        return socket

    def _drain(self, sockets: "list[zmq.Socket[bytes]]") -> None:
        poller = zmq.Poller()
        for socket in sockets:
            poller.register(socket, zmq.POLLIN)
        try:
            while not self._stopping:
                for socket, _ in poller.poll(_POLL_MS):
                    # A PUB sink's key, if it has one, is a frame of its own in front.
                    self._add(sockets.index(socket), socket.recv_multipart()[-1])
        finally:
            self._context.destroy(linger=0)

    def _add(self, chain: int, message: bytes) -> None:
        with self._changed:
            try:
                self.streams[chain].add(message, now_s())
            except Malformed as error:
                self._failure = (
                    f"The sink at {self.addresses[chain]} cannot be read: {error}. {_COMPLEX_ITEMS}"
                )
                self.streams[chain] = Stream(self.rate_hz)
            self._changed.notify_all()


def _checked(given: object) -> list[str]:
    listed = cast(Sequence[object], given if isinstance(given, list | tuple) else [given])
    addresses = [a for a in listed if isinstance(a, str) and a.startswith(("tcp://", "ipc://"))]
    if not addresses or len(set(addresses)) != len(listed):
        raise InputError(
            "addresses must list a different ZMQ endpoint for each chain, such as "
            f'["tcp://127.0.0.1:5600"], not {given!r}.'
        )
    for address in addresses:
        require_zmq_scheme(address)
        if address.startswith("tcp://"):
            host_and_port(address)
    return addresses
