"""Measuring the pipeline between the array and this program: its delay, and its chains' skew.

All chains take one beam that hears the BS, and are switched off and on in a known pattern.
Where the pattern shows in a stream is that stream's delay. Under one beam the chains also hear
the same noise of the elements, which, unlike the pilots, never repeats: it aligns them exactly.
"""

import time
from typing import NamedTuple

import numpy as np

from ....controller.errors import BenchError
from ....controller.numeric import Complexes, Floats
from ...pilots import PILOT_LENGTH
from ..interfaces import Steering
from .framing import Samples
from .pilot_lock import (
    GROUP,
    GROUP_PERIODS,
    Lock,
    acquire,
    correlate_periods,
    level_in_cells,
    next_period,
    wrap_lag,
)
from .sinks import Sinks, Unfollowed, now_s

ACQUISITION = 4 * GROUP
# With this SNR in one period, a measurement that fails has some other cause than noise.
CLEAR_SNR = 4.0

# The steps that are off form a Golomb ruler, so the pattern resembles no shift of itself.
_PATTERN = (False, False, True, True, False, True, False, True)
_CELLS_A_STEP = 6
_SHORTEST_STEP_S = 0.02
_LIKENESS = 0.7
_COHERENCE_S = 0.25
# The correlation coefficient at which ACQUISITION samples give a phase to 1° rms.
_SHARED_NOISE = 0.3


class Pipeline(NamedTuple):
    """Sample n + shifts[m] of stream m was taken at the same moment for every m.

    `delays`: in samples, by each stream's own clock; None where the pattern did not show.
    `margin`: samples to wait beyond the delay. `lock` is for the aligned streams.
    """

    shifts: list[int]
    delays: list[int | None]
    margin: int
    lock: Lock

    def fresh_starts(self, changed_at: list[int], floors: list[int]) -> list[int]:
        """Where the first aligned block begins that has only the beams set at `changed_at`.

        No stream's part begins below its floor.
        """
        each = zip(changed_at, self.delays, floors, self.shifts, strict=True)
        first = max(
            (floor if delay is None else max(floor, at + delay + self.margin)) - shift
            for at, delay, floor, shift in each
        )
        return [next_period(first) + shift for shift in self.shifts]


class Inconclusive(Unfollowed):
    """Another attempt, or a stronger signal, may do better."""


def measure_pipeline(
    sinks: Sinks,
    array: Steering,
    *,
    chain: int,
    heard: Lock,
    bs_chains: int,
    bound_s: float,
    delay_is_known: bool,
    coherent: bool,
    patience: int,
) -> Pipeline:
    """`chain` has `heard` the BS. The delay is `bound_s`, or if unknown at most that.

    `patience` multiplies the length of the pattern.
    """
    rate_hz = sinks.rate_hz
    cell_periods = GROUP_PERIODS if heard.snr < 2 * CLEAR_SNR else 4
    cell = cell_periods * PILOT_LENGTH
    step_s = patience * max(_CELLS_A_STEP * cell / rate_hz, _SHORTEST_STEP_S)
    steady = max(ACQUISITION, _rounded_up(_COHERENCE_S * rate_hz * coherent, GROUP))
    with sinks.keeping():
        try:
            times_s = _switch(array, chain, () if delay_is_known else _PATTERN, step_s)
            count = (
                _rounded_up((times_s[-1] - times_s[0] + bound_s) * rate_hz, GROUP) + GROUP + steady
            )
            record, starts, _ = sinks.read(
                lambda: [at - at % PILOT_LENGTH for at in sinks.indices_at(times_s[0])],
                count,
                times_s[0],
            )
        finally:
            array.restore()

    locks = [acquire(stream[None, -ACQUISITION:], bs_chains) for stream in record]
    if (lock := locks[chain]) is None:
        raise _not_shown(bound_s, delay_is_known)
    shifts = [
        0 if other == chain else _shift(sinks, record, starts, locks, chain, other)
        for other in range(len(record))
    ]
    if coherent and lock.snr >= CLEAR_SNR:
        _require_coherence(record[chain, -steady:], bs_chains, lock, rate_hz)
    if delay_is_known:
        return Pipeline(shifts, [round(bound_s * rate_hz)] * len(record), 0, lock)

    edges = (np.array(times_s) - times_s[0]) * rate_hz / cell
    step_of_cell = np.searchsorted(edges, np.arange(int(edges[-1])) + 0.5) - 1
    pattern = np.array(_PATTERN, np.float64)[step_of_cell]
    delays: list[int | None] = []
    for stream, shift in zip(record, shifts, strict=True):
        levels = level_in_cells(
            stream, bs_chains, lock._replace(lag=lock.lag + shift), cell_periods
        )
        found = _find(pattern, levels)
        delays.append(None if found is None else found * cell)
    longest = max(delay or 0 for delay in delays)
    if delays[chain] is None or longest > bound_s * rate_hz + cell:
        raise _not_shown(bound_s, delay_is_known)
    # The cells blur the delay, and an array may not always act equally soon after its call.
    return Pipeline(shifts, delays, 2 * cell + round(0.1 * longest + 0.002 * rate_hz), lock)


def chain_phases(noise: Samples) -> Complexes:
    """Each chain's phase against chain 0's, as a unit phasor, from their `noise` under one beam.

    The noise of the elements reaches all chains alike, whatever the channel. A chain that shares
    too little of it gets 1.
    """
    wide = noise.astype(np.complex128)
    wide -= wide.mean(axis=1, keepdims=True)
    shared, sizes = wide @ wide[0].conj(), np.linalg.norm(wide, axis=1)
    return np.exp(1j * np.angle(shared) * (np.abs(shared) > _SHARED_NOISE * sizes * sizes[0]))


def _switch(array: Steering, chain: int, pattern: tuple[bool, ...], step_s: float) -> list[float]:
    """When each step began, then when the last one ended. All chains are left on."""
    times_s: list[float] = []
    for on in pattern:
        # Timed before the call, so that a slow call can only make the delay seem longer.
        times_s.append(now_s())
        if on:
            array.copy(chain)
        else:
            array.idle()
        time.sleep(max(step_s, now_s() - times_s[-1]))
    array.copy(chain)
    return [*times_s, now_s()]


def _find(pattern: Floats, levels: Floats) -> int | None:
    """The cell at which `levels` follow `pattern`, by their correlation coefficient."""
    pattern = pattern - pattern.mean()
    box = np.ones(len(pattern))
    levels = levels - levels.mean()
    sums, squares = np.correlate(levels, box), np.correlate(levels**2, box)
    spreads = np.sqrt(np.maximum(squares - sums**2 / len(box), 1e-9 * squares.max() + 1e-300))
    likeness = np.correlate(levels, pattern) / (spreads * np.linalg.norm(pattern))
    best = int(likeness.argmax())
    return best if likeness[best] >= _LIKENESS and best < len(likeness) - 1 else None


def _shift(
    sinks: Sinks,
    record: Samples,
    starts: list[int],
    locks: list[Lock | None],
    chain: int,
    other: int,
) -> int:
    """How many samples later than stream `chain` stream `other` numbers the same moment."""
    apart = starts[other] - starts[chain]
    mine, theirs = _unrepeated(record[chain]), _unrepeated(record[other])
    # Whichever stream is the later, its end lies within the other.
    tail = len(mine) - ACQUISITION
    if (lag := _common_lag(mine[tail:], theirs)) is not None:
        return apart + lag - tail
    if (lag := _common_lag(theirs[tail:], mine)) is not None:
        return apart + tail - lag
    if sinks.streams[chain].tagged and sinks.streams[other].tagged:
        # The sinks of one flowgraph count from the same sample; the pilots do the rest.
        here, there = locks[chain], locks[other]
        return round(wrap_lag(there.lag - here.lag)) if here and there else 0
    if (lag := _common_lag(mine, theirs)) is not None:
        return apart + lag
    raise Inconclusive(
        f"Chains {chain} and {other} share too little noise or signal to be aligned.",
        "Switch on Pass Tags in the sinks.",
    )


def _unrepeated(samples: Samples) -> Samples:
    """Each period less the one before, which leaves noise, and the edges of the switching."""
    samples = samples / np.float32(max(float(np.abs(samples).max()), 1e-30))
    later, earlier = samples[PILOT_LENGTH:], samples[:-PILOT_LENGTH]
    turn = np.complex64(np.exp(1j * np.angle(np.vdot(earlier, later))))
    return (later - turn * earlier).astype(np.complex64, copy=False)


def _common_lag(part: Samples, whole: Samples) -> int | None:
    """Where `part` begins in `whole`, if one place stands out."""
    size = 1 << (len(whole) + len(part)).bit_length()
    match = np.abs(np.fft.ifft(np.fft.fft(whole, size) * np.fft.fft(part, size).conj()))
    best = int(match.argmax())
    # The subtraction of periods puts a peak of half the height one period to either side.
    rivals = np.roll(match, -best)[PILOT_LENGTH + 16 : -PILOT_LENGTH - 16]
    if not match[best] > 1.5 * rivals.max():
        return None
    return best if best < len(whole) else best - size


def _require_coherence(samples: Samples, bs_chains: int, lock: Lock, rate_hz: float) -> None:
    periods = correlate_periods(samples[None], bs_chains, lock._replace(offset=0.0))[0]
    lasting = float((np.abs(periods.mean(axis=0)) ** 2).sum())
    # Neighbouring periods share their signal but not their noise.
    momentary = float(np.abs((periods[:-1].conj() * periods[1:]).sum())) / (len(periods) - 1)
    if lasting < 0.8 * momentary:
        raise BenchError(
            f"shared_reference is set, but the carrier's phase does not hold still for "
            f"{len(samples) / rate_hz:.2f} s (the offset is about {lock.offset * rate_hz:.0f} Hz). "
            "Lock both oscillators to one reference, or remove the option."
        )


def _not_shown(bound_s: float, delay_is_known: bool) -> Inconclusive:
    if delay_is_known:
        return Inconclusive(
            "The pilots faded while the chains were being aligned.", "Check delay_s, and the BS."
        )
    return Inconclusive(
        "The MS's chains were switched off and on, but the samples did not show it.",
        f"If a change may not arrive within max_delay_s = {bound_s:g} s, raise that; if the array "
        "cannot switch a chain off, give the pipeline's delay as delay_s.",
    )


def _rounded_up(count: float, unit: int) -> int:
    return -int(-count // unit) * unit
