"""The `Link` made of two devices."""

import logging
import math
import time
import weakref
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from itertools import groupby, zip_longest
from typing import Literal, Self

import numpy as np

from ..controller.codewords import ArraySpec, Codewords
from ..controller.errors import InputError
from ..controller.link import Readback, check_batch
from ..controller.numeric import Complexes, Floats, require_real
from .errors import HardwareError, LeaseError, ResetError, TriggerError
from .greeting import READBACKS, ROLES, Greeting, Role, decode_greeting
from .horn import is_horn, measure_noise_under_signal
from .messages import MIN_PAYLOAD_LIMIT, Command, Malformed, checksum
from .noise import measure_noise_power
from .payloads import (
    OPEN,
    STATUS_TRANSMITTING,
    Slot,
    decode_results,
    result_bytes,
    results_bytes,
    to_slots,
)
from .remote import Remote, Request
from .table import BeamTable

_log = logging.getLogger(__name__)

Sync = Literal["auto", "trigger", "stepped"]

_TRIGGER_ATTEMPTS = 5
# The share of the lease that may pass between two requests to the BS, by plan.
_LEASE_SHARE = 1 / 3
_SILENT_BATCH_S = 120


class WireLink:
    """A BS and an MS behind the wire protocol; `connect` makes one. Use it from one thread.

    After any error the transmitter is off and both devices are released. The next call
    connects again.

    `devices`: each side's `Greeting`. `sync`: "trigger" or "stepped", as settled on connecting.
    `clipped_slots`: how many slots so far clipped the receiver.
    """

    def __init__(self, bs: Remote, ms: Remote, *, sync: Sync = "auto", lease_s: float) -> None:
        self._bs, self._ms = bs, ms
        self._lease_s = lease_s
        self._is_open = False
        self._applied: tuple[Codewords, Codewords] | None = None
        self.clipped_slots = 0
        # Also runs when the link is dropped, or the interpreter exits, without `close`.
        self._finalizer = weakref.finalize(self, _release, bs, ms)
        try:
            self.devices, tickets = self._greet()
            self.bs: ArraySpec = self.devices["bs"].array
            self.ms: ArraySpec = self.devices["ms"].array
            weakest = max(READBACKS.index(device.readback) for device in self.devices.values())
            self.readback: Readback = READBACKS[weakest]
            self.sync: Sync = self._choose_sync(sync)
            self._open(tickets)
            self.noise_power = self._measure_noise(may_step=sync == "auto")
        except BaseException:
            self.close()
            raise

    @property
    def wire_bytes(self) -> int:
        """All bytes so far: both devices, both directions, framing and repeats included."""
        return self._bs.wire_bytes + self._ms.wire_bytes

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        """Run any number of slots; the transmitter is off again on return."""
        check_batch(self, bs, ms)
        sending, listening = to_slots(bs, self.devices["bs"]), to_slots(ms, self.devices["ms"])
        shape = (bs.slots, self.ms.chains, self.bs.chains)
        power = self.readback == "power"
        correlations = np.empty(shape, np.float64) if power else np.empty(shape, np.complex128)
        run = self._run_triggered if self.sync == "trigger" else self._run_stepped
        with self._connection():
            start, most = 0, self._batch_slots(silent=not bs.on.any())
            while start < bs.slots:
                window = slice(start, start + most)
                batch = slice(start, start + self._fitting(sending[window], listening[window]))
                self._stage(sending[batch], listening[batch])
                results = run(sending[batch], listening[batch])
                correlations[batch] = self._decode(results, listening[batch])
                start = batch.stop
        return correlations

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        """Leave one slot in force. The BS transmits until the lease runs out or `close`."""
        check_batch(self, bs, ms, single=True)
        # Going idle after an error needs no new wait for a device that has just failed.
        if self._is_open or bs.on.any() or ms.on.any():
            self._set(bs, ms, transmit=True)
        self._applied = bs, ms

    def hold(self, duration_s: float = math.inf) -> None:
        """Keep transmitting on the beams last applied, for `duration_s` or until Ctrl-C."""
        require_real("The time to hold", duration_s, 0, math.inf)
        if self._applied is None:
            raise InputError("There are no beams to hold. Train, or call apply, first.")
        end_s = time.monotonic() + duration_s
        renew = Request(Command.RENEW, reply_bytes=1)
        with self._connection():
            self._set(*self._applied, transmit=True)
            while (left_s := end_s - time.monotonic()) > 0:
                time.sleep(min(left_s, self._lease_s * _LEASE_SHARE))
                status, _ = self._both(renew, renew)
                if not any(byte & STATUS_TRANSMITTING for byte in status):
                    self._set(*self._applied, transmit=True)
            self._set(*self._applied, transmit=False)

    def close(self) -> None:
        """Switch the transmitter off and release both devices. Their beams stay set."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _connection(self) -> Generator[None]:
        if not self._finalizer.alive:
            raise InputError("This link is closed. Connect again.")
        try:
            if not self._is_open:
                self._reopen()
            yield
        except BaseException:
            self._is_open = False
            _release(self._bs, self._ms)
            raise

    def _greet(self) -> tuple[dict[Role, Greeting], list[int]]:
        self._bs.new_session()
        self._ms.new_session()
        hello = Request(Command.HELLO, reply_bytes=MIN_PAYLOAD_LIMIT)
        devices: dict[Role, Greeting] = {}
        tickets: list[int] = []
        replies = self._both(hello, hello)
        for role, remote, reply in zip(ROLES, (self._bs, self._ms), replies, strict=True):
            try:
                devices[role], ticket = decode_greeting(reply)
            except Malformed as error:
                raise remote.misbehaved(str(error)) from None
            if devices[role].role != role:
                raise InputError(
                    f"The {remote.name} says that it is the {devices[role].role.upper()}. "
                    "Are the two devices swapped?"
                )
            tickets.append(ticket)
        return devices, tickets

    def _choose_sync(self, wanted: Sync) -> Sync:
        lacking = [role.upper() for role, device in self.devices.items() if not device.trigger]
        if wanted == "trigger" and lacking:
            raise InputError(
                f"There is no trigger line on the {' or the '.join(lacking)}. Use stepped sync."
            )
        return "stepped" if wanted == "stepped" or lacking else "trigger"

    def _open(self, tickets: Sequence[int]) -> None:
        bs, ms = self.devices["bs"], self.devices["ms"]
        full_result = result_bytes(self.ms.chains, self.bs.chains, ms)
        if full_result > ms.max_payload:
            raise InputError(
                f"The {self._ms.name} sends at most {ms.max_payload} bytes a reply, but one slot "
                f"with {self.bs.chains} BS chains takes {full_result}. Raise its max_payload."
            )
        slot_s = bs.slot_s + ms.slot_s + full_result * self._ms.byte_s
        self._slot_s = max(slot_s, 1e-6)
        self._max_slots = min(
            min(device.max_slots, device.max_payload // (device.array.chains * device.index_bytes))
            for device in (bs, ms)
        )
        self._bs_table, self._ms_table = BeamTable(bs), BeamTable(ms)
        terms = round(1e3 * (self._lease_s + slot_s)), round(1e6 * ms.slot_s), self.bs.chains
        self._both(
            Request(Command.OPEN, OPEN.pack(tickets[0], *terms), bs.slot_s),
            Request(Command.OPEN, OPEN.pack(tickets[1], *terms), ms.slot_s),
        )
        self._is_open = True

    def _reopen(self) -> None:
        devices, tickets = self._greet()
        for role, remote in zip(ROLES, (self._bs, self._ms), strict=True):
            if devices[role] != self.devices[role]:
                raise ResetError(remote.name, "is not the device that it was. Connect again.")
        self._open(tickets)

    def _measure_noise(self, *, may_step: bool) -> float:
        """The silent slots also show whether a trigger line really joins the devices."""
        measure = measure_noise_under_signal if is_horn(self.devices["bs"]) else measure_noise_power
        try:
            return measure(self.sound, bs=self.bs, ms=self.ms)
        except TriggerError:
            if not may_step:
                raise
        _log.warning(
            "The trigger line from the BS to the MS does not work. Stepping slots instead."
        )
        self.sync = "stepped"
        return measure(self.sound, bs=self.bs, ms=self.ms)

    def _both(self, bs: Request | None, ms: Request | None) -> list[bytes]:
        """Have a request in flight to each device at once."""
        busy = [(remote, ask) for remote, ask in ((self._bs, bs), (self._ms, ms)) if ask]
        for remote, request in busy:
            remote.start(request)
        return [remote.finish() for remote, _ in busy]

    def _batch_slots(self, *, silent: bool) -> int:
        """The most slots in one batch. A BS that is stepped and silent needs no lease."""
        unhurried = silent and self.sync == "stepped"
        longest_s = _SILENT_BATCH_S if unhurried else self._lease_s * _LEASE_SHARE
        return min(self._max_slots, max(1, int(longest_s / self._slot_s)))

    def _fitting(self, sending: list[Slot], listening: list[Slot]) -> int:
        """How many slots, from the first, both tables and one reply can hold."""
        ms = self.devices["ms"]
        count = min(self._bs_table.fitting(sending), self._ms_table.fitting(listening))
        room = ms.max_payload
        for fitted, slot in enumerate(listening[:count]):
            room -= results_bytes([slot], self.bs.chains, ms)
            if room < 0:
                return fitted
        return count

    def _stage(self, sending: list[Slot], listening: list[Slot]) -> None:
        for pair in zip_longest(self._bs_table.stage(sending), self._ms_table.stage(listening)):
            loads = [(r, load) for r, load in zip((self._bs, self._ms), pair, strict=True) if load]
            for remote, load in loads:
                remote.start(Request(Command.LOAD, load, reply_bytes=4))
            for remote, load in loads:
                if remote.finish() != checksum(load):
                    raise remote.misbehaved("its beam table does not hold what was loaded")

    def _run_triggered(self, sending: list[Slot], listening: list[Slot]) -> bytes:
        bs, ms = self.devices["bs"], self.devices["ms"]
        arm = Request(Command.ARM, self._ms_table.indices(listening), ms.slot_s)
        fire_s = len(sending) * (bs.slot_s + ms.slot_s)
        fire = Request(Command.FIRE, self._bs_table.indices(sending), fire_s)
        read = Request(Command.READ, reply_bytes=results_bytes(listening, self.bs.chains, ms))
        attempts = 0
        while True:
            self._ms.call(arm)
            self._bs.call(fire)
            try:
                return self._ms.call(read)
            except TriggerError:
                attempts += 1
                if attempts == _TRIGGER_ATTEMPTS:
                    raise
                _log.info("%s: missed a trigger; running the batch again", self._ms.name)

    def _run_stepped(self, sending: list[Slot], listening: list[Slot]) -> bytes:
        ms = self.devices["ms"]
        results: list[bytes] = []
        transmitting = False
        for beams, pairs in groupby(zip(sending, listening, strict=True), lambda pair: pair[0]):
            self._step_bs(beams, transmit=True, was_transmitting=transmitting)
            transmitting = any(beams)
            slots = [slot for _, slot in pairs]
            size = results_bytes(slots, self.bs.chains, ms)
            indices = self._ms_table.indices(slots)
            reply = self._ms.call(Request(Command.CAPTURE, indices, len(slots) * ms.slot_s, size))
            if len(reply) != size:
                raise self._ms.misbehaved(f"its results have {len(reply)} bytes instead of {size}")
            results.append(reply)
        self._step_bs(sending[-1], transmit=False, was_transmitting=transmitting)
        return b"".join(results)

    def _step_bs(self, beams: Slot, *, transmit: bool, was_transmitting: bool) -> None:
        """Success here is also the proof that the BS was on throughout the capture before."""
        lapses = self._bs.lapses
        self._bs.call(self._set_request("bs", beams, transmit=transmit))
        if was_transmitting and self._bs.lapses != lapses:
            raise LeaseError(
                self._bs.name,
                "lost its lease, and fell silent, while the MS was capturing. Run again; if the "
                "MS is always this slow, raise the slot time that it declares.",
            )

    def _set(self, bs: Codewords, ms: Codewords, *, transmit: bool) -> None:
        sending, listening = to_slots(bs, self.devices["bs"]), to_slots(ms, self.devices["ms"])
        with self._connection():
            self._stage(sending, listening)
            self._both(
                self._set_request("bs", sending[0], transmit=transmit),
                self._set_request("ms", listening[0], transmit=False),
            )

    def _set_request(self, role: Role, slot: Slot, *, transmit: bool) -> Request:
        table = self._bs_table if role == "bs" else self._ms_table
        payload = bytes([transmit]) + table.indices([slot])
        return Request(Command.SET, payload, self.devices[role].slot_s)

    def _decode(self, results: bytes, listening: list[Slot]) -> Complexes | Floats:
        try:
            values, clipped = decode_results(results, listening, self.bs.chains, self.devices["ms"])
        except Malformed as error:
            raise self._ms.misbehaved(str(error)) from None
        self.clipped_slots += int(clipped.sum())
        return values


def _release(bs: Remote, ms: Remote) -> None:
    """The BS goes first, for its transmitter. If it cannot be reached, its lease does the job."""
    try:
        if isinstance(failure := bs.release(), HardwareError):
            _log.error("%s Its transmitter may still be on.", failure)
        ms.release()
    finally:
        bs.disconnect()
        ms.disconnect()
