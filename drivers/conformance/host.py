"""One host's connection, and the payloads that the checks send over it."""

from typing import Self

from ..protocol.messages import SEQUENCE_MODULUS, Command, ErrorCode, Message
from ..protocol.payloads import (
    MAX_LEASE_MS,
    OPEN,
    STATUS_ARMED,
    STATUS_TRANSMITTING,
    encode_indices,
)
from .check import Violation, require
from .probe import Probe, command_name, expect, new_id

RESERVED_COMMAND = 0x3F
# Section 5.4 gives a device this long to notice that its lease has run out.
LAPSE_GRACE_S = 0.1
_USUAL_LEASE_S, _SHORT_LEASE_S = 3.0, 0.12
CLOCK_TOLERANCE = 0.05


class Host:
    """With `short_lease`, the lease is one that a check can afford to wait out."""

    def __init__(self, probe: Probe, *, short_lease: bool = False, sequence: int = 1000) -> None:
        self.probe, self.device = probe, probe.device
        self.connection = new_id()
        self.sequence = sequence - 1
        if short_lease:
            base_s, longest = _SHORT_LEASE_S, 2 * self.device.entry_bytes
        else:
            base_s, longest = _USUAL_LEASE_S, 2 * self.device.max_payload
        lease_s = base_s + 2 * probe.wire_s(longest) + 3 * self.device.slot_s
        self.lease_s = min(lease_s * probe.lease_stretch, MAX_LEASE_MS / 1e3)
        # The earliest that the device may have restarted the lease. None while none is running.
        self.renewed_s: float | None = None

    def request(self, command: int, payload: bytes = b"", *, ahead: int = 1) -> Message:
        """A message `ahead` of the last sequence number. Making it does not use the number up."""
        sequence = (self.sequence + ahead) % SEQUENCE_MODULUS
        return Message(command, sequence, self.connection, payload)

    def ask(self, command: int, payload: bytes = b"", *, dwell_s: float = 0.0) -> Message:
        request = self.request(command, payload)
        self.sequence = self.probe.may_be_open[self.connection] = request.sequence
        is_batch = command in (Command.CAPTURE, Command.FIRE)
        slots = min(len(payload) // self.slot_bytes, self.device.max_slots) if is_batch else 1
        has_results = command in (Command.CAPTURE, Command.READ)
        sent_s = self.probe.clock()
        reply = self.probe.ask(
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
            return self.probe.ask(request, reply_bytes=self.device.max_payload)
        except Violation as violation:
            # A reply that belongs to another request is a matter of what the device keeps.
            raise type(violation)(f"on a repeat, {violation}") from None

    def refused(self, command: int, payload: bytes, error: ErrorCode, what: str) -> None:
        expect(self.ask(command, payload), error, what)

    def terms(self, **changes: int) -> bytes:
        """OPEN's payload."""
        terms = {
            "ticket": self.probe.hello()[1],
            "lease_ms": round(1e3 * self.lease_s),
            "dwell_us": 0,
            "bs_chains": 1,
        }
        return OPEN.pack(*(terms | changes).values())

    def open(self, what: str = "OPEN", **changes: int) -> Self:
        terms = self.terms(**changes)
        sent_s = self.probe.clock()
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
        """Load entry 0."""
        self.call(Command.LOAD, self.record(0), size=4)
        return self

    def wait_for_lapse(self) -> None:
        self.probe.sleep(self.lease_s * (1 + CLOCK_TOLERANCE) + LAPSE_GRACE_S)
        self.renewed_s = None

    def note_if_overdue(self, excused_s: float = 0.0) -> None:
        """If this computer stalled for most of a lease, the device is not to blame for a lapse."""
        if self.renewed_s is not None:
            idle_s = self.probe.clock() - self.renewed_s - excused_s
            self.probe.lease_in_doubt |= idle_s > self.lease_s * (1 - CLOCK_TOLERANCE)

    @property
    def slot_bytes(self) -> int:
        return self.device.array.chains * self.device.index_bytes

    @property
    def on_bit(self) -> int:
        return 1 << (8 * self.device.element_bytes - 1)

    def slot(self, *indices: int | None) -> bytes:
        """These entries on the first chains, and the rest idle."""
        idle = [None] * (self.device.array.chains - len(indices))
        return encode_indices([*indices, *idle], self.device)

    def full_slot(self) -> bytes:
        """Entry 0 on every chain."""
        return self.slot(*[0] * self.device.array.chains)

    def silently(self, *indices: int | None) -> bytes:
        """SET's payload, with the transmitter off."""
        return b"\0" + self.slot(*indices)

    def record(self, index: int, *, last: int | None = None, every: int | None = None) -> bytes:
        """A LOAD record whose codes fall from the highest. `last` and `every` replace values."""
        array = self.device.array
        values = [
            self.on_bit | (-1 - index - element) % 2**array.phase_bits if every is None else every
            for element in range(array.elements)
        ]
        values[-1] = values[-1] if last is None else last
        entry = b"".join(value.to_bytes(self.device.element_bytes, "little") for value in values)
        return index.to_bytes(self.device.index_bytes, "little") + entry
