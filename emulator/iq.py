"""The emulated MS's received IQ, streamed as GNU Radio's ZMQ sinks would stream it."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self, cast, get_args

import numpy as np
import zmq

from ..controller.arrays.codewords import Codewords
from ..controller.errors import BenchError, InputError
from ..controller.numeric import require_int, require_real
from ..drivers.equipment.gnuradio.framing import Frame, Samples, encode_frame
from ..drivers.equipment.gnuradio.sinks import Sink
from ..drivers.transport.wires import closer
from .devices import EmulatedDevices
from .iq_samples import IqSamples, Reception
from .radio import Radio

DEFAULT_RATE_HZ = 256e3

_MESSAGE_S = 0.004
_MAX_MESSAGE_SAMPLES = 8192
_QUEUED_MESSAGES = 4096


class IqStream:
    """Sends one stream for each MS chain from `addresses`, in real time, inside a `with` block.

    Like a converter's, sample n belongs to the moment n / sample_rate_hz, however late it is
    computed. A beam acts from the moment that it is set, plus `delay_s`.

    `port` is chain 0's, on loopback, and the others follow; 0 takes any free ports.
    `convert` stands for what lies between the converters and the sinks: it takes each block,
    [MS chains, samples], and gives the one to send.
    """

    def __init__(
        self,
        radio: Radio,
        *,
        sample_rate_hz: float = DEFAULT_RATE_HZ,
        sink: Sink = "pub",
        tags: bool = True,
        port: int = 0,
        delay_s: float = 0.0,
        seed: int = 0,
        convert: Callable[[Samples], Samples] = lambda block: block,
    ) -> None:
        require_real("The IQ's sample rate", sample_rate_hz, 5e4, 1e8)
        require_real("The IQ's delay", delay_s, 0, 10)
        require_int("The IQ's port", port, 0, 2**16 - radio.ms.chains)
        if sink not in get_args(Sink):
            raise InputError(f"The IQ's sink must be pub or push, not {sink!r}.")
        self.sample_rate_hz = sample_rate_hz
        self._tags, self._delay_s, self._convert = tags, delay_s, convert
        self._samples = IqSamples(radio, sample_rate_hz, np.random.default_rng(seed))
        self._reception = self._samples.reception(
            Codewords.idle(radio.bs), Codewords.idle(radio.ms)
        )
        self._changes: deque[tuple[int, Reception]] = deque()
        self._to_lose = [0] * radio.ms.chains
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="IQ stream", daemon=True)
        self._context = zmq.Context()
        self._sockets = [
            self._bind(sink, port and port + chain) for chain in range(radio.ms.chains)
        ]
        self._close = closer(self, self._context, self._sockets)
        self.addresses = [socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in self._sockets]
        self._started_s = time.perf_counter()

    def set_beams(self, *, bs: Codewords, ms: Codewords) -> None:
        """One slot's codewords; the BS's are idle while its transmitter is off."""
        reception = self._samples.reception(bs, ms)
        with self._lock:
            self._changes.append((self._index_in(self._delay_s), reception))

    def follow(self, devices: EmulatedDevices) -> None:
        """Take the beams from these devices from now on."""
        devices.on_change = lambda: self.set_beams(bs=devices.sent, ms=devices.ms_board.in_force)
        devices.on_change()

    def lose(self, samples: int, chain: int | None = None) -> None:
        """Drop the next `samples` of one chain, or of all, as an overflowing queue would."""
        with self._lock:
            for each in range(len(self._to_lose)) if chain is None else [chain]:
                self._to_lose[each] += samples

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _bind(self, sink: Sink, port: int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(zmq.PUB if sink == "pub" else zmq.PUSH)
        socket.setsockopt(zmq.SNDHWM, _QUEUED_MESSAGES)
        try:
            socket.bind(f"tcp://127.0.0.1:{port}")
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise BenchError(
                f"The IQ stream cannot listen on port {port}: {error.strerror}. Choose another."
            ) from None
        return socket

    def _index_in(self, seconds: float) -> int:
        return math.ceil((time.perf_counter() + seconds - self._started_s) * self.sample_rate_hz)

    def _run(self) -> None:
        sent, behind = 0, False
        try:
            while not self._stopping.wait(0 if behind else _MESSAGE_S):
                with self._lock:
                    while self._changes and self._changes[0][0] <= sent:
                        self._reception = self._changes.popleft()[1]
                    now = self._index_in(0)
                    end = min(now, self._changes[0][0] if self._changes else now)
                end = min(end, sent + _MAX_MESSAGE_SAMPLES)
                if end > sent:
                    self._send(self._convert(self._samples.take(self._reception, sent, end)), sent)
                sent, behind = end, end < now
        finally:
            self._close()

    def _send(self, block: Samples, first: int) -> None:
        for chain, socket in enumerate(self._sockets):
            samples = cast(Samples, block[chain])
            with self._lock:
                lost = min(self._to_lose[chain], len(samples))
                self._to_lose[chain] -= lost
            if lost < len(samples):
                frame = Frame(samples[lost:], first + lost if self._tags else None)
                with suppress(zmq.Again):  # A converter does not wait for its reader.
                    socket.send(encode_frame(frame), zmq.NOBLOCK)
