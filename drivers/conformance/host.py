"""One host's connection, and the payloads that the checks send over it."""

from collections.abc import Container
from typing import Self

import numpy as np

from ...controller.arrays.spec import wired
from ..protocol.messages import SEQUENCE_MODULUS, Command, ErrorCode, Message
from ..protocol.payloads import (
    MAX_LEASE_MS,
    OPEN,
    STATUS_ARMED,
    STATUS_TRANSMITTING,
    encode_indices,
    on_bit,
)
from .tester import Tester, command_name, expect, new_id
from .violations import Violation, require

RESERVED_COMMAND = 0x3F
# Section 5.4 gives a device this long to notice that its lease has run out.
LAPSE_GRACE_S = 0.1
_USUAL_LEASE_S, _SHORT_LEASE_S = 3.0, 0.12
CLOCK_TOLERANCE = 0.05


class Host:
    """With `short_lease`, the lease is one that a check can afford to wait out."""

    def __init__(self, tester: Tester, *, short_lease: bool = False, sequence: int = 1000) -> None:
        self.tester, self.device = tester, tester.device
        self.connection = new_id()
        self.sequence = sequence - 1
        if short_lease:
            base_s, longest = _SHORT_LEASE_S, 2 * self.device.entry_bytes
        else:
            base_s, longest = _USUAL_LEASE_S, 2 * self.device.max_payload
        lease_s = base_s + 2 * tester.wire_s(longest) + 3 * self.device.slot_s
        self.lease_s = min(lease_s * tester.lease_stretch, MAX_LEASE_MS / 1e3)
        # The earliest that the device may have restarted the lease. None while none is running.
        self.renewed_s: float | None = None

    def request(self, command: int, payload: bytes = b"", *, ahead: int = 1) -> Message:
        """A message `ahead` of the last sequence number. Making it does not use the number up."""
        sequence = (self.sequence + ahead) % SEQUENCE_MODULUS
        return Message(command, sequence, self.connection, payload)

    def ask(self, command: int, payload: bytes = b"", *, dwell_s: float = 0.0) -> Message:
        request = self.request(command, payload)
        self.sequence = self.tester.may_be_open[self.connection] = request.sequence
        is_batch = command in (Command.CAPTURE, Command.FIRE)
        slots = min(len(payload) // self.slot_bytes, self.device.max_slots) if is_batch else 1
        has_results = command in (Command.CAPTURE, Command.READ)
        sent_s = self.tester.clock()
        reply = self.tester.ask(
            request,
            work_s=slots * (self.device.slot_s + dwell_s),
            reply_bytes=self.device.max_payload if has_results else 0,
        )
        require(
            len(reply.payload) <= self.device.max_payload,
            f"the reply to {command_name(command)} is longer than max_payload",
            "2",
        )
        if self.renewed_s is not None:
            self.note_if_overdue(excused_s=slots * dwell_s)
            self.renewed_s = sent_s + slots * dwell_s
        return reply

    def call(self, command: int, payload: bytes = b"", what: str = "", *, size: int = 0) -> bytes:
        """A request that must succeed, with a reply of `size` bytes."""
        reply = self.ask(command, payload)
        what = what or command_name(command)
        expect(reply, None, what)
        got = len(reply.payload)
        require(got == size, f"the reply to {what} has {got} bytes of payload, not {size}")
        return reply.payload

    def repeat(self, command: int, payload: bytes = b"") -> Message:
        """Send a request with the last sequence number."""
        request = self.request(command, payload, ahead=0)
        try:
            return self.tester.ask(request, reply_bytes=self.device.max_payload)
        except Violation as violation:
            # A reply that belongs to another request is a matter of what the device keeps.
            raise type(violation)(f"on a repeat, {violation}") from None

    def refused(self, command: int, payload: bytes, error: ErrorCode, what: str) -> None:
        expect(self.ask(command, payload), error, what)

    def terms(self, **changes: int) -> bytes:
        """OPEN's payload."""
        terms = {
            "ticket": self.tester.hello()[1],
            "lease_ms": round(1e3 * self.lease_s),
            "dwell_us": 0,
            "bs_chains": 1,
        }
        return OPEN.pack(*(terms | changes).values())

    def open(self, what: str = "OPEN", **changes: int) -> Self:
        terms = self.terms(**changes)
        sent_s = self.tester.clock()
        self.call(Command.OPEN, terms, what)
        self.renewed_s = sent_s
        return self

    def close(self) -> None:
        self.call(Command.CLOSE)

    def status(self, what: str = "RENEW") -> int:
        return self.call(Command.RENEW, what=what, size=1)[0]

    def is_transmitting(self) -> bool:
        return bool(self.status() & STATUS_TRANSMITTING)

    def is_armed(self) -> bool:
        return bool(self.status() & STATUS_ARMED)

    def load(self) -> Self:
        """Load the entries that `active_slot` uses: entry 0, and more if chains differ."""
        for index in range(self.loaded_entries):
            self.call(Command.LOAD, self.record(index), size=4)
        return self

    def wait_for_lapse(self) -> None:
        self.tester.sleep(self.lease_s * (1 + CLOCK_TOLERANCE) + LAPSE_GRACE_S)
        self.renewed_s = None

    def note_if_overdue(self, excused_s: float = 0.0) -> None:
        """If this computer stalled for most of a lease, the device is not to blame for a lapse."""
        if self.renewed_s is not None:
            idle_s = self.tester.clock() - self.renewed_s - excused_s
            self.tester.lease_in_doubt |= idle_s > self.lease_s * (1 - CLOCK_TOLERANCE)

    @property
    def slot_bytes(self) -> int:
        return self.device.array.chains * self.device.index_bytes

    def slot(self, *indices: int | None) -> bytes:
        """These entries on the first chains, and the rest idle."""
        idle = [None] * (self.device.array.chains - len(indices))
        return encode_indices([*indices, *idle], self.device)

    @property
    def loaded_entries(self) -> int:
        return 1 if self.tester.array.wiring is None else self.device.array.chains

    def active_slot(self, chains: Container[int] | None = None) -> bytes:
        """An entry from `load` on each of `chains`, or on all of them."""
        every = range(self.device.array.chains)
        chains = every if chains is None else chains
        return self.slot(*(c % self.loaded_entries if c in chains else None for c in every))

    def silently(self, *indices: int | None) -> bytes:
        """SET's payload, with the transmitter off."""
        return b"\0" + self.slot(*indices)

    def elements_on(self, index: int) -> list[int]:
        """Entry `index` suits chain `index % loaded_entries`."""
        array = self.tester.array
        if not self.device.array.can_disable:
            return list(range(array.elements))
        reached: list[int] = np.flatnonzero(wired(array)[index % array.chains]).tolist()
        return [reached[index % len(reached)]] if array.beam_book else reached

    def record(self, index: int, *, last: int | None = None, every: int | None = None) -> bytes:
        """A LOAD record whose codes fall from the highest.

        `last` replaces the value of the last element that is on, and `every` those of all.
        """
        array, on = self.tester.array, self.elements_on(index)
        levels = 1 if array.beam_book else 2**array.phase_bits
        values = [0] * array.elements
        for element in on:
            values[element] = on_bit(self.device) | (-1 - index - element) % levels
        values[on[-1]] = values[on[-1]] if last is None else last
        values = values if every is None else [every] * array.elements
        entry = b"".join(value.to_bytes(self.device.element_bytes, "little") for value in values)
        return index.to_bytes(self.device.index_bytes, "little") + entry
