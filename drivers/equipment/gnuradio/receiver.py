"""A `Receiver` fed by GNU Radio's ZMQ sinks."""

import logging
from collections import deque
from collections.abc import Sequence

import numpy as np

from ....controller.errors import BenchError, InputError
from ....controller.numeric import Complexes, require_int, require_real
from ....controller.sounding.background import SILENT_SLOTS
from ....controller.sounding.link import Readback
from ...pilots import PILOT_LENGTH
from ..calls import require_flag
from ..interfaces import Steering
from ..spectrum import Spectrum
from ..symptoms import Watch, explain
from .framing import Samples
from .pilot_lock import (
    CHIP_CLOCK_TOLERANCE,
    GROUP,
    GROUP_PERIODS,
    Lock,
    acquire,
    correlate_periods,
    next_period,
    track,
    without_pilots,
    wrap_lag,
)
from .pilot_symptoms import out_of_reach, slipping
from .pipeline import ACQUISITION, CLEAR_SNR, Inconclusive, Pipeline, chain_phases, measure_pipeline
from .sinks import BLOCK_ATTEMPTS, Block, Sink, Sinks, now_s, too_many_gaps

_log = logging.getLogger(__name__)

_PIPELINE_ATTEMPTS = 3
# Below this SNR in one period, the pipeline cannot be measured in reasonable time.
_USABLE_SNR = 1.0


class GnuRadioReceiver:
    """Correlates the IQ from `addresses`, one ZMQ sink for each MS chain, at one sample a chip.

    `sink`: the sinks' kind, "pub" or "push". Tags are recognized if they are there.
    `max_delay_s`: waited for each slot until the BS is heard and the delay has been measured.
    `delay_s`: the pipeline's delay, in place of measuring it.
    `periods`: pilot periods averaged in a slot. `full_scale`: the magnitude that counts as clipped.
    `shared_reference`: both sides' oscillators are locked, so the readback is coherent.
    `match_phases`: take out the phases between chains, which change when an SDR restarts.
    `timeout_s`: how late samples may be.
    """

    def __init__(
        self,
        addresses: Sequence[str],
        *,
        sample_rate_hz: float,
        sink: Sink = "pub",
        max_delay_s: float = 0.5,
        delay_s: float | None = None,
        periods: int = 1,
        full_scale: float = 1.0,
        shared_reference: bool = False,
        match_phases: bool = True,
        timeout_s: float = 3.0,
    ) -> None:
        require_real("max_delay_s", max_delay_s, 0.01, 10)
        require_real("delay_s", 0 if delay_s is None else delay_s, 0, 10)
        require_int("periods", periods, 1, GROUP_PERIODS)
        require_real("full_scale", full_scale, 1e-12, 1e12)
        require_flag("shared_reference", shared_reference)
        require_flag("match_phases", match_phases)
        self._sinks = Sinks(addresses, sink, sample_rate_hz=sample_rate_hz, timeout_s=timeout_s)
        self._matches_phases = match_phases and len(self._sinks.streams) > 1
        self.readback: Readback = "coherent" if shared_reference else "per-slot"
        self.clipped = False
        self._bound_s = max_delay_s if delay_s is None else delay_s
        self._delay_is_known = delay_s is not None
        self._periods, self._watch = periods, Watch(full_scale)
        # The first slot that hears the BS also measures the pipeline.
        self.slot_s = 1 + 3 * self._bound_s + 1024 * PILOT_LENGTH / sample_rate_hz
        self._array: Steering | None = None
        self._slips = self._slots = 0
        self._unheard: Samples | None = None  # the last block that was searched
        self._has_heard = False
        self._ready: deque[tuple[Complexes, bool]] = deque()
        self._forget()

    @property
    def delay_s(self) -> float | None:
        """How soon, at best, a change of beam shows here. None until the BS has been heard."""
        if self._pipeline is None:
            return None
        return max(delay or 0 for delay in self._pipeline.delays) / self._sinks.rate_hz

    @property
    def carrier_offset_hz(self) -> float | None:
        return None if self._pipeline is None else self._lock.offset * self._sinks.rate_hz

    @property
    def gaps(self) -> int:
        """How often samples were lost: by the sinks' offsets, or by a jump in the pilots."""
        return self._slips + sum(stream.gaps for stream in self._sinks.streams)

    def attach(self, array: Steering, /) -> None:
        self._sinks.require_chains(array.chains)
        if array.is_fixed and not self._delay_is_known:
            raise InputError(
                "A horn or a beam book cannot be switched off to measure the pipeline's delay. "
                "Give the receiver a delay_s that is surely long enough, such as 0.5."
            )
        self._array = array
        self._forget()

    def flush(self) -> None:
        """Use no sample that was taken before now."""
        self._flushed_s = now_s()
        self._ready.clear()
        self._used_to: list[int] | None = None
        # Until the beams change, silence need not be searched twice.
        self._heard_nothing = False

    def capture(self, bs_chains: int, /) -> Complexes:
        try:
            if not self._ready:
                with self._sinks.explaining(lambda samples: self._cause(samples, bs_chains)):
                    self._refill(bs_chains)
        except BaseException:
            self._forget()
            raise
        self._slots += 1
        correlations, self.clipped = self._ready.popleft()
        return correlations

    def close(self) -> None:
        self._sinks.close()
        # Only now is it known that the silence was not just that of the first slots.
        if self._unheard is not None and not self._has_heard and self._slots > SILENT_SLOTS:
            self._watch.warn(f"No pilots were heard. {self._why_unheard(self._unheard)}")

    def _why_unheard(self, samples: Samples) -> str:
        spectrum = Spectrum(samples.astype(np.complex128), 0.5)
        advice = "Check that the BS loops them, and that the SDR is tuned to it."
        if line := spectrum.strongest(spectrum.lines()):
            advice = (
                f"They hold a tone at {line.frequency * self._sinks.rate_hz:.0f} Hz. If that is "
                'the BS, use receiver = "gnuradio-tone".'
            )
        return explain(samples, advice)

    def _cause(self, samples: Samples, bs_chains: int) -> str | None:
        return out_of_reach(samples, bs_chains, self._sinks.rate_hz) or slipping(samples, bs_chains)

    def _forget(self) -> None:
        self._settled = False
        self._pipeline: Pipeline | None = None
        self._lock, self._locked_s = Lock(), now_s()
        self._phases: Complexes = np.ones(len(self._sinks.streams), np.complex128)
        self.flush()

    def _refill(self, bs_chains: int) -> None:
        if not self._settled:
            self._sinks.settle()
            self._settled = True
            self.flush()
        disagreements = 0
        for _ in range(BLOCK_ATTEMPTS):
            adjoins = self._used_to is not None
            block = self._read(ACQUISITION if self._pipeline is None else 2 * GROUP)
            if any(stream.gaps for stream in self._sinks.streams):
                self._watch.warn(
                    "The flowgraph dropped samples; no slot uses the stretch around a gap."
                )
            if not block.intact:
                continue
            if self._pipeline is None:
                if self._listen(block.samples, bs_chains):
                    return
            elif (lock := self._follow(block.samples, bs_chains, adjoins=adjoins)) is None:
                # Only the first group is used. The second has shown that its timing held.
                self._queue(block.samples[:, :GROUP], bs_chains, [self._lock])
                return
            else:
                if not self._slips:
                    cause = slipping(self._sinks.latest(), bs_chains)
                    self._watch.warn(
                        "The pilots' timing jumped, as if samples were lost; such slots are taken "
                        f"again. {cause or 'The BS may also have begun anew.'}"
                    )
                self._slips += not disagreements
                disagreements += not lock.agreed
                if disagreements == 2:  # One stream has lost samples that the others have not.
                    self._forget()
                    self._sinks.settle()
                    self._settled, disagreements = True, 0
        raise too_many_gaps()

    def _read(self, count: int) -> Block:
        sinks, pipeline = self._sinks, self._pipeline
        bound = round(self._bound_s * sinks.rate_hz)

        def starts() -> list[int]:
            flushed = sinks.indices_at(self._flushed_s)
            used_to = self._used_to or flushed
            floors = [max(at, s.oldest) for at, s in zip(used_to, sinks.streams, strict=True)]
            if pipeline is None:
                pairs = zip(flushed, floors, strict=True)
                return [next_period(max(at + bound, floor)) for at, floor in pairs]
            return pipeline.fresh_starts(flushed, floors)

        block = sinks.read(starts, count, self._flushed_s + self._bound_s)
        self._used_to = [start + count for start in block.starts]
        return block

    def _listen(self, samples: Samples, bs_chains: int) -> bool:
        """Before the pipeline is known: queue what is heard, or measure it and return false."""
        locks = [Lock()] if self._heard_nothing else self._search(samples, bs_chains)
        chain = max(range(len(locks)), key=lambda each: locks[each].snr)
        self._heard_nothing = not locks[chain].snr
        if locks[chain].snr >= _USABLE_SNR and self._measure(chain, locks[chain], bs_chains):
            return False
        # Noise is the same at any timing, and so is a signal that is lost in it.
        self._queue(samples, bs_chains, locks)
        return True

    def _search(self, samples: Samples, bs_chains: int) -> list[Lock]:
        """Each stream's lock. Where there is no clear one, the samples may show why."""
        with np.errstate(all="ignore"):  # They may be garbled, which is judged next.
            locks = [acquire(stream[None], bs_chains) or Lock() for stream in samples]
        snr = max(lock.snr for lock in locks)
        self._watch.judge(samples, heard=snr >= CLEAR_SNR)
        if snr < CLEAR_SNR and (cause := out_of_reach(samples, bs_chains, self._sinks.rate_hz)):
            self._has_heard = True
            raise BenchError(cause)
        self._unheard, self._has_heard = samples, self._has_heard or snr > 0
        return locks

    def _measure(self, chain: int, heard: Lock, bs_chains: int) -> bool:
        if self._array is None:
            raise InputError("Use a GnuRadioReceiver through an EquipmentDevice, with its array.")
        attempts = _PIPELINE_ATTEMPTS if heard.snr >= CLEAR_SNR else 1
        cause: str | None = None
        for attempt in range(attempts):
            if attempt:  # Samples lost without a trace would have put the clocks ahead.
                self._sinks.settle()
            try:
                self._pipeline = measure_pipeline(
                    self._sinks,
                    self._array,
                    chain=chain,
                    heard=heard,
                    bs_chains=bs_chains,
                    bound_s=self._bound_s,
                    delay_is_known=self._delay_is_known,
                    coherent=self.readback == "coherent",
                    patience=1 + attempt,
                )
            except Inconclusive as error:
                # Losses come and go, so each attempt is looked at while its samples are there.
                cause = cause or slipping(self._sinks.latest(), bs_chains)
                if attempt < _PIPELINE_ATTEMPTS - 1:
                    continue
                if cause:
                    raise BenchError(f"{error.seen} {cause}") from None
                raise
            self._lock, self._locked_s = self._pipeline.lock, self._flushed_s
            if self._matches_phases:
                self._match_phases(self._array, bs_chains)
            self.flush()
            _log.info(
                "GNU Radio: delay %.1f ms, carrier offset %.0f Hz, chains %s samples and %s° apart",
                1e3 * (self.delay_s or 0),
                self.carrier_offset_hz,
                self._pipeline.shifts,
                np.angle(self._phases, deg=True).round().tolist(),
            )
            return True
        self.flush()
        return False

    def _match_phases(self, array: Steering, bs_chains: int) -> None:
        """Always under the same codeword, so that a calibration holds from one run to the next."""
        try:
            array.broadside()
            self.flush()
            samples = self._read(ACQUISITION).samples
        finally:
            array.restore()
        lock = track(samples, bs_chains, self._lock, adjoins=False) or self._lock
        self._phases = chain_phases(without_pilots(samples, bs_chains, lock))

    def _follow(self, samples: Samples, bs_chains: int, *, adjoins: bool) -> Lock | None:
        """Keep the lock up to date. Returns the new one if it shows that the block is unsound."""
        last = self._lock
        lock = track(samples, bs_chains, last, adjoins=adjoins)
        if lock is None and not adjoins:
            lock = acquire(samples, bs_chains)
        if lock is None:  # Too weak to tell: the timing of the last slot that was heard stands.
            self._watch.judge(samples, heard=False)
            return None
        elapsed = (now_s() - self._locked_s) * self._sinks.rate_hz
        self._lock, self._locked_s = lock, self._flushed_s
        jumped = abs(wrap_lag(lock.lag - last.lag)) > 0.75 + CHIP_CLOCK_TOLERANCE * elapsed
        return lock if jumped or not lock.agreed else None

    def _queue(self, samples: Samples, bs_chains: int, locks: list[Lock]) -> None:
        """Cut `samples` into slots. There is one lock for each stream, or one for all."""
        if self.readback == "coherent":
            locks = [lock._replace(offset=0.0) for lock in locks]
        parts = zip(np.split(samples, len(locks)), locks, strict=True)
        periods = np.concatenate([correlate_periods(part, bs_chains, lock) for part, lock in parts])
        periods /= self._phases[:, None, None]
        # Magnitude, since the flowgraph may have turned the converter's I and Q.
        peaks = np.abs(samples).max(axis=0).reshape(-1, PILOT_LENGTH).max(axis=1)
        clipped = self._watch.clipped(samples, peaks)
        for first in range(0, len(peaks) - self._periods + 1, self._periods):
            slot = slice(first, first + self._periods)
            self._ready.append((periods[:, slot].mean(axis=1), bool(clipped[slot].any())))
