"""The commands that touch the array (sections 6.5 to 6.10), run on a `Board`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from ...controller.errors import InputError
from ..protocol.greeting import Greeting
from ..protocol.messages import Command, ErrorCode, Refusal, checksum
from ..protocol.payloads import (
    Slot,
    decode_indices,
    decode_records,
    encode_result,
    group_chains,
    results_bytes,
    to_codewords,
)
from .board import Board, TriggerOutput


@dataclass
class ArmedBatch:
    slots: list[Slot]
    pulses: int = 0
    results: list[bytes] = field(default_factory=list[bytes])
    failure: Exception | None = None


class FrontEnd:
    """A board with its beam table. `handlers` maps each command that it has to a method."""

    def __init__(self, board: Board, greeting: Greeting) -> None:
        self._board = board
        self._greeting = greeting
        self._table: dict[int, bytes] = {}
        self._slot_bytes = greeting.array.chains * greeting.index_bytes
        # Trainings return to the same slots, and decoding one is a fifth of a request's time.
        self._codewords = lru_cache(maxsize=256)(partial(to_codewords, device=greeting))
        self._bs_chains = 1
        self._dwell_us = self._lease_us = 0
        # True whenever the transmitter might be on, so that a failed switch is tried again.
        self.transmitting = greeting.role == "bs"
        self.batch: ArmedBatch | None = None
        self.handlers: dict[int, Callable[[bytes], bytes]] = {
            Command.LOAD: self._load,
            Command.SET: self._set,
        }
        if greeting.role == "ms":
            self.handlers[Command.CAPTURE] = self._capture
            if greeting.trigger:
                self.handlers |= {Command.ARM: self._arm, Command.READ: self._read}
        elif greeting.trigger:
            if not isinstance(board, TriggerOutput):
                raise InputError("A BS that declares a trigger line needs a pulse(dwell_s) method.")
            self.handlers[Command.FIRE] = lambda payload: self._fire(payload, board)

    def boot(self) -> None:
        self.make_safe()
        self._put_in_force((None,) * self._greeting.array.chains)

    def begin(self, *, bs_chains: int, dwell_us: int, lease_ms: int) -> None:
        """Start afresh for a new host."""
        self.make_safe()
        self._table.clear()
        self._bs_chains, self._dwell_us, self._lease_us = bs_chains, dwell_us, 1000 * lease_ms

    def make_safe(self) -> None:
        self.batch = None
        self.switch_off()

    def switch_off(self) -> None:
        if self.transmitting:
            self._board.set_transmitter(False)
            self.transmitting = False

    def trigger(self) -> None:
        if (batch := self.batch) is None:
            return
        batch.pulses += 1
        if batch.pulses > len(batch.slots) or batch.failure:
            return
        try:
            batch.results.append(self._measure(batch.slots[batch.pulses - 1]))
            if batch.pulses < len(batch.slots):
                self._put_in_force(batch.slots[batch.pulses])
        except Exception as error:  # No request is waiting, so READ will report it.
            batch.failure = error

    def _load(self, payload: bytes) -> bytes:
        self._table |= decode_records(payload, self._greeting)
        return checksum(payload)

    def _set(self, payload: bytes) -> bytes:
        if len(payload) != 1 + self._slot_bytes:
            raise Refusal(ErrorCode.BAD_LENGTH, f"SET has {1 + self._slot_bytes} bytes")
        if payload[0] > (self._greeting.role == "bs"):
            raise Refusal(ErrorCode.BAD_VALUE, f"transmit cannot be {payload[0]}")
        (slot,) = self._slots(payload[1:])
        self._put_in_force(slot, transmit=bool(payload[0]))
        return b""

    def _capture(self, payload: bytes) -> bytes:
        results: list[bytes] = []
        for slot in self._listening_slots(payload):
            self._put_in_force(slot)
            results.append(self._measure(slot))
        return b"".join(results)

    def _arm(self, payload: bytes) -> bytes:
        slots = self._listening_slots(payload)
        self._put_in_force(slots[0])
        self.batch = ArmedBatch(slots)
        return b""

    def _fire(self, payload: bytes, line: TriggerOutput) -> bytes:
        slots = self._slots(payload)
        if len(slots) * (round(1e6 * self._greeting.slot_s) + self._dwell_us) > self._lease_us:
            raise Refusal(ErrorCode.BAD_VALUE, "the batch would outlast the lease")
        for slot in slots:
            self._put_in_force(slot, transmit=True)
            line.pulse(self._dwell_us / 1e6)
        self.switch_off()
        return b""

    def _read(self, payload: bytes) -> bytes:
        if payload:
            raise Refusal(ErrorCode.BAD_LENGTH, "READ has no payload")
        batch, self.batch = self.batch, None
        if batch is None:
            raise Refusal(ErrorCode.BAD_STATE, "not armed")
        if batch.failure:
            raise batch.failure
        if batch.pulses != len(batch.slots):
            raise Refusal(ErrorCode.TRIGGER, f"{batch.pulses} pulses for {len(batch.slots)} slots")
        return b"".join(batch.results)

    def _slots(self, payload: bytes) -> list[Slot]:
        if not payload or len(payload) % self._slot_bytes:
            raise Refusal(ErrorCode.BAD_LENGTH, f"a slot has {self._slot_bytes} bytes")
        if len(payload) > self._greeting.max_slots * self._slot_bytes:
            raise Refusal(ErrorCode.BAD_VALUE, f"at most {self._greeting.max_slots} slots")
        indices = decode_indices(payload, self._greeting)
        try:
            entries = [None if index is None else self._table[index] for index in indices]
        except KeyError as error:
            raise Refusal(ErrorCode.BAD_VALUE, f"entry {error} is not loaded") from None
        slots = group_chains(entries, self._greeting)
        if self._greeting.array.wiring is not None:
            for slot in slots:  # Decoding may refuse one, and must do so before any is run.
                self._codewords(slot)
        return slots

    def _listening_slots(self, payload: bytes) -> list[Slot]:
        slots = self._slots(payload)
        if results_bytes(slots, self._bs_chains, self._greeting) > self._greeting.max_payload:
            raise Refusal(ErrorCode.BAD_VALUE, "the results would not fit in one reply")
        return slots

    def _put_in_force(self, slot: Slot, *, transmit: bool = False) -> None:
        transmit = transmit and any(slot)
        if not transmit:
            self.switch_off()
        self._board.set_codewords(self._codewords(slot))
        if transmit and not self.transmitting:
            self.transmitting = True
            self._board.set_transmitter(True)

    def _measure(self, slot: Slot) -> bytes:
        reading = self._board.capture(self._bs_chains)
        values = np.asarray(reading.correlations, np.complex128)
        if values.shape != (len(slot), self._bs_chains):
            raise Refusal(
                ErrorCode.HARDWARE,
                f"capture gave shape {list(values.shape)} instead of [MS chains, BS chains] = "
                f"{[len(slot), self._bs_chains]}",
            )
        rows = values[[entry is not None for entry in slot]]
        if not (np.abs(rows) <= np.finfo(np.float32).max).all():
            raise Refusal(ErrorCode.HARDWARE, "capture gave NaN or infinity")
        if self._greeting.readback == "power" and not rows.imag.any() and (rows.real < 0).any():
            raise Refusal(ErrorCode.HARDWARE, "capture gave a negative magnitude; is it in dB?")
        return encode_result(rows, bool(reading.clipped), self._greeting)
