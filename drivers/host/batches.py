"""Running slots on a BS and an MS, in batches that their tables, replies and lease can take."""

import logging
from collections.abc import Generator, Iterator
from contextlib import contextmanager, nullcontext
from itertools import groupby

from ...controller.errors import InputError
from ...controller.numeric import Bools, Complexes, Floats
from ..errors import DeviceError, LeaseError, TriggerError
from ..protocol.messages import Command, Malformed
from ..protocol.payloads import (
    STATUS_TRANSMITTING,
    Slot,
    decode_results,
    result_bytes,
    results_bytes,
)
from ..safety.outputs import alarm
from ..safety.suspension import Suspendable
from .peer import Peer, call_together, stage
from .remote import Request

_log = logging.getLogger(__name__)

# The share of the lease that may pass between two requests to the BS, by plan.
LEASE_SHARE = 1 / 3
_SILENT_BATCH_S = 120
_TRIGGER_ATTEMPTS = 5


class Batches:
    """Opens both devices. After any error their state is unknown, and this must be dropped."""

    def __init__(self, bs: Peer, ms: Peer, *, lease_s: float) -> None:
        self._bs, self._ms, self._lease_s = bs, ms, lease_s
        self._sending: Slot | None = None  # the beams on which the BS was left transmitting
        self._suspendable = Suspendable(self._silenced)
        self._bs_chains = bs.greeting.array.chains
        full_result = result_bytes(ms.greeting.array.chains, self._bs_chains, ms.greeting)
        if full_result > ms.greeting.max_payload:
            raise InputError(
                f"The {ms.remote.name} sends at most {ms.greeting.max_payload} bytes a reply, but "
                f"one slot with {self._bs_chains} BS chains takes {full_result}. Raise its "
                "max_payload."
            )
        slot_s = bs.greeting.slot_s + ms.greeting.slot_s + full_result * ms.remote.byte_s
        self._slot_s = max(slot_s, 1e-6)
        self._max_slots = min(
            min(device.max_slots, device.max_payload // (device.array.chains * device.index_bytes))
            for device in (bs.greeting, ms.greeting)
        )
        call_together(
            {
                peer.remote: peer.open_request(
                    lease_s=lease_s + slot_s, dwell_s=ms.greeting.slot_s, bs_chains=self._bs_chains
                )
                for peer in (bs, ms)
            }
        )

    def run(
        self, bs_slots: list[Slot], ms_slots: list[Slot], *, triggered: bool
    ) -> Iterator[tuple[slice, Complexes | Floats, Bools]]:
        """For each batch: which slots it held, their correlations, and whether each clipped."""
        # A BS that is stepped and silent needs no lease.
        unhurried = not triggered and not any(map(any, bs_slots))
        longest_s = _SILENT_BATCH_S if unhurried else self._lease_s * LEASE_SHARE
        most = min(self._max_slots, max(1, int(longest_s / self._slot_s)))
        start = 0
        while start < len(bs_slots):
            window = slice(start, start + most)
            batch = slice(start, start + self._fitting(bs_slots[window], ms_slots[window]))
            # A slow bench's batch is one slot, and a generator should not be switched for each.
            stays_on = not triggered and batch.stop < len(bs_slots)
            # A long, silent batch need not keep Ctrl-Z waiting.
            with nullcontext() if unhurried and not self._sending else self._suspendable.working():
                self._sending = None
                stage({self._bs: bs_slots[batch], self._ms: ms_slots[batch]})
                if triggered:
                    results = self._run_triggered(bs_slots[batch], ms_slots[batch])
                else:
                    results = self._run_stepped(bs_slots[batch], ms_slots[batch], stays_on=stays_on)
                if stays_on and not unhurried:
                    self._sending = bs_slots[batch][-1]
            yield batch, *self._decode(results, ms_slots[batch])
            start = batch.stop

    def put_in_force(self, bs_slot: Slot, ms_slot: Slot, *, transmit: bool) -> None:
        bs, ms = self._bs, self._ms
        with self._suspendable.working():
            self._sending = None
            stage({bs: [bs_slot], ms: [ms_slot]})
            call_together(
                {
                    bs.remote: bs.set_request(bs_slot, transmit=transmit),
                    ms.remote: ms.set_request(ms_slot, transmit=False),
                }
            )
            self._sending = bs_slot if transmit else None

    def renew(self) -> bool:
        """Renew both leases. Returns whether the BS is transmitting."""
        renew = Request(Command.RENEW, reply_bytes=1)
        with self._suspendable.working():
            status, _ = call_together({self._bs.remote: renew, self._ms.remote: renew})
        return any(byte & STATUS_TRANSMITTING for byte in status)

    @contextmanager
    def _silenced(self) -> Generator[None]:
        """The next batch, or `hold`, switches the BS on again."""
        beams, self._sending = self._sending, None
        if beams and self._bs.remote.is_open:
            try:
                self._bs.remote.call(self._bs.set_request(beams, transmit=False))
            except DeviceError as error:
                alarm(f"{error} Its transmitter may still be on.")
        yield

    def _fitting(self, bs_slots: list[Slot], ms_slots: list[Slot]) -> int:
        """How many slots, from the first, both tables and one reply can hold."""
        count = min(self._bs.table.fitting(bs_slots), self._ms.table.fitting(ms_slots))
        room = self._ms.greeting.max_payload
        for fitted, slot in enumerate(ms_slots[:count]):
            room -= self._reply_bytes([slot])
            if room < 0:
                return fitted
        return count

    def _run_triggered(self, bs_slots: list[Slot], ms_slots: list[Slot]) -> bytes:
        bs, ms = self._bs, self._ms
        arm = Request(Command.ARM, ms.table.indices(ms_slots), ms.greeting.slot_s)
        fire_s = len(bs_slots) * (bs.greeting.slot_s + ms.greeting.slot_s)
        fire = Request(Command.FIRE, bs.table.indices(bs_slots), fire_s)
        read = Request(Command.READ, reply_bytes=self._reply_bytes(ms_slots))
        attempts = 0
        while True:
            ms.remote.call(arm)
            bs.remote.call(fire)
            try:
                return ms.remote.call(read)
            except TriggerError:
                attempts += 1
                if attempts == _TRIGGER_ATTEMPTS:
                    raise
                _log.info("%s: missed a trigger; running the batch again", ms.remote.name)

    def _run_stepped(self, bs_slots: list[Slot], ms_slots: list[Slot], *, stays_on: bool) -> bytes:
        results: list[bytes] = []
        transmitting = False
        for beams, pairs in groupby(zip(bs_slots, ms_slots, strict=True), lambda pair: pair[0]):
            self._step_bs(beams, transmit=True, was_transmitting=transmitting)
            transmitting = any(beams)
            results.append(self._capture([slot for _, slot in pairs]))
        self._step_bs(bs_slots[-1], transmit=stays_on, was_transmitting=transmitting)
        return b"".join(results)

    def _step_bs(self, beams: Slot, *, transmit: bool, was_transmitting: bool) -> None:
        """Success here is also the proof that the BS was on throughout the capture before."""
        remote = self._bs.remote
        lapses = remote.lapses
        remote.call(self._bs.set_request(beams, transmit=transmit))
        if was_transmitting and remote.lapses != lapses:
            raise LeaseError(
                remote.name,
                "lost its lease, and fell silent, while the MS was capturing. Run again; if the "
                "MS is always this slow, raise the slot time that it declares.",
            )

    def _capture(self, slots: list[Slot]) -> bytes:
        ms, size = self._ms, self._reply_bytes(slots)
        work_s = len(slots) * ms.greeting.slot_s
        reply = ms.remote.call(Request(Command.CAPTURE, ms.table.indices(slots), work_s, size))
        if len(reply) != size:
            raise ms.remote.misbehaved(f"its results have {len(reply)} bytes instead of {size}")
        return reply

    def _reply_bytes(self, ms_slots: list[Slot]) -> int:
        return results_bytes(ms_slots, self._bs_chains, self._ms.greeting)

    def _decode(self, results: bytes, ms_slots: list[Slot]) -> tuple[Complexes | Floats, Bools]:
        try:
            return decode_results(results, ms_slots, self._bs_chains, self._ms.greeting)
        except Malformed as error:
            raise self._ms.remote.misbehaved(str(error)) from None
