"""Finding the pilots' timing and carrier offset in a block of samples, and correlating.

The pilots loop, so any PILOT_LENGTH samples hold one period, rotated. Rotation by a fraction of
a chip is a phase ramp over their spectrum, which keeps them orthogonal. Blocks begin at
multiples of PILOT_LENGTH, so that a lag means the same in all of them.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....controller.numeric import Complexes, Floats, squared
from ...pilots import PILOT_LENGTH, pilots
from .framing import Samples

# Periods added coherently. Beyond this, a free-running oscillator's phase noise eats the gain.
GROUP_PERIODS = 16
GROUP = GROUP_PERIODS * PILOT_LENGTH
# How far two free-running sample clocks may differ.
CHIP_CLOCK_TOLERANCE = 20e-6

_BINS = 2 * GROUP
_BINS_PER_LINE = _BINS // PILOT_LENGTH
# For each cell of a search, which has up to 2**18 of them.
_FALSE_ALARM = 1e-12
_LINES = np.fft.fftfreq(PILOT_LENGTH)

Energy = NDArray[np.float32]


class Lock(NamedTuple):
    """`lag`: the sample at which chip 0 falls, modulo a period. `offset`: cycles a sample.

    `snr` is that of one period, over all BS chains. Sidelobes keep it below about 100.
    `agreed` is false if some stream, or part of the block, has its pilots elsewhere.
    """

    lag: float = 0.0
    offset: float = 0.0
    snr: float = 0.0
    agreed: bool = True


def max_offset(bs_chains: int) -> float:
    """In cycles a sample. Four times as much would make one Walsh row look like another."""
    return 1 / max(16, 4 << (bs_chains - 1).bit_length())


def next_period(index: int) -> int:
    """The first sample, from `index` on, at which a block may begin."""
    return index + -index % PILOT_LENGTH


def wrap_lag(lag: float) -> float:
    return (lag + PILOT_LENGTH / 2) % PILOT_LENGTH - PILOT_LENGTH / 2


def acquire(block: Samples, bs_chains: int) -> Lock | None:
    """Search every lag and offset of `block`, [aligned streams, whole groups of samples]."""
    return _search(block, bs_chains, 0.0, round(max_offset(bs_chains) * _BINS))


def acquire_anywhere(block: Samples, bs_chains: int) -> Lock | None:
    """Search all offsets, though far out one BS chain may be taken for another. It is slow."""
    reach = round(max_offset(bs_chains) * _BINS)
    centres = sorted(np.arange(-0.5, 0.5, 2 * reach / _BINS).tolist(), key=abs)
    locks = [lock for centre in centres if (lock := _search(block, bs_chains, centre, reach))]
    powers = [squared(correlate_periods(block, bs_chains, lock)).sum() for lock in locks]
    # Of offsets that fit about as well, the nearest.
    return next(
        (lock for lock, p in zip(locks, powers, strict=True) if p > 0.95 * max(powers)), None
    )


def track(block: Samples, bs_chains: int, last: Lock, *, adjoins: bool) -> Lock | None:
    """Search every lag, at offsets near the last. `adjoins`: no time has passed since."""
    if adjoins:
        return _search(block, bs_chains, last.offset, 0)
    # A carrier that has jumped out of reach leaves sidelobes, which are highest near the ends.
    lock = _search(block, bs_chains, last.offset, _BINS_PER_LINE)
    return lock if lock and abs(lock.offset - last.offset) < 0.5 / PILOT_LENGTH else None


def correlate_periods(block: Samples, bs_chains: int, lock: Lock) -> Complexes:
    """[streams, periods, BS chains], with the carrier offset taken out."""
    templates = _as_received(bs_chains, lock).conj() / PILOT_LENGTH
    periods = block.reshape(len(block), -1, PILOT_LENGTH)
    starts = PILOT_LENGTH * np.arange(periods.shape[1])
    return (periods @ templates.T) * _turning(lock.offset, starts)[:, None]


def without_pilots(block: Samples, bs_chains: int, lock: Lock) -> Samples:
    """What is left of `block` when each period's pilots are taken away: the noise."""
    waves, periods = _as_received(bs_chains, lock), block.reshape(-1, PILOT_LENGTH)
    fitted = periods @ (waves.conj().T / PILOT_LENGTH) @ waves
    return (periods - fitted).reshape(block.shape).astype(np.complex64, copy=False)


def level_in_cells(samples: Samples, bs_chains: int, lock: Lock, cell_periods: int) -> Floats:
    """The pilots' amplitude in each run of `cell_periods` periods of one stream."""
    cell = cell_periods * PILOT_LENGTH
    cells = samples[: len(samples) // cell * cell].reshape(-1, cell)
    energy = _energy(_folded_lines(cells, lock.offset), bs_chains)
    reach = 1 + CHIP_CLOCK_TOLERANCE * len(samples)
    near = [abs(wrap_lag(lag - lock.lag)) <= reach for lag in range(PILOT_LENGTH)]
    return np.sqrt(energy[:, near].max(axis=1).astype(np.float64))


def _as_received(bs_chains: int, lock: Lock) -> Samples:
    rotated = np.fft.ifft(_spectra(bs_chains) * _turning(lock.lag, _LINES))
    return (rotated * _turning(-lock.offset, np.arange(PILOT_LENGTH))).astype(np.complex64)


def _search(block: Samples, bs_chains: int, centre: float, reach: int) -> Lock | None:
    """Try the offsets within `reach` bins of `centre`."""
    groups = block.reshape(-1, GROUP)
    # Scaled, so that single precision neither overflows nor underflows in any units.
    groups = groups * np.float32(1 / max(float(np.abs(groups.view(np.float32)).max()), 1e-30))
    if reach:
        bins = round(centre * _BINS) + np.arange(-reach, reach + 1)
        lines = (bins[:, None] + _BINS_PER_LINE * np.arange(PILOT_LENGTH)) % _BINS
        each = np.stack([_energy(np.fft.fft(group, _BINS)[lines], bs_chains) for group in groups])
        offsets = bins / _BINS
    else:
        each, offsets = _energy(_folded_lines(groups, centre), bs_chains)[:, None], [centre]
    energy = each.sum(axis=0)  # [offsets, lags]
    # Each offset has its own floor: a spur raises all the lags of its offset alike.
    floors = energy.mean(axis=1)
    row, lag = divmod(int((energy - floors[:, None]).argmax()), PILOT_LENGTH)
    # Streams may share all their noise, so only one stream's terms count as independent.
    if not energy[row, lag] > floors[row] * _threshold(block.shape[1] // GROUP * bs_chains):
        return None
    offset = float(offsets[row])
    lock = Lock(_fine_lag(groups, bs_chains, lag, offset), offset)
    return Lock(
        lag=lock.lag % PILOT_LENGTH,
        offset=float(lock.offset + _residual_offset(groups, bs_chains, lock)),
        snr=float(energy[row, lag] / floors[row] - 1) * bs_chains / GROUP_PERIODS,
        agreed=_agree(each[:, row], bs_chains, lock.lag),
    )


def _agree(energy: Energy, bs_chains: int, lag: float) -> bool:
    """Whether no group, of `energy` [groups, lags], has a clear peak away from `lag`."""
    peaks = energy.max(axis=1)
    clear = peaks > energy.mean(axis=1) * _threshold(bs_chains)
    nearest = [round(lag - 0.1) % PILOT_LENGTH, round(lag + 0.1) % PILOT_LENGTH]
    return not (clear & (peaks > 4 * energy[:, nearest].max(axis=1))).any()


def _fine_lag(groups: Samples, bs_chains: int, lag: int, offset: float) -> float:
    lines = _folded_lines(groups, offset) * _turning(-lag, _LINES)
    matched = (lines[:, None] * _spectra(bs_chains).conj()).reshape(-1, PILOT_LENGTH)
    steps, ramps = _fractions()
    return lag + _peak(steps, (np.abs(matched @ ramps) ** 2).sum(axis=0))


def _residual_offset(groups: Samples, bs_chains: int, lock: Lock) -> float:
    steps = np.linspace(-1, 1, 17) / _BINS
    turns = _turning(1.0, np.outer(steps, PILOT_LENGTH * np.arange(GROUP_PERIODS)))
    sums = turns @ correlate_periods(groups, bs_chains, lock)
    return _peak(steps, (np.abs(sums) ** 2).sum(axis=(0, 2)))


def _peak(grid: Floats, heights: Floats) -> float:
    """The top of the parabola through the highest point and its neighbours."""
    best = 1 + int(heights[1:-1].argmax())
    left, top, right = heights[best - 1 : best + 2]
    curve = 2 * top - left - right
    shift = np.clip((right - left) / (2 * curve), -1, 1) if curve > 0 else 0.0
    return float(grid[best] + shift * (grid[1] - grid[0]))


def _folded_lines(cells: Samples, offset: float) -> Samples:
    """The spectrum of the sum of each cell's periods: [cells, PILOT_LENGTH]."""
    periods = cells.reshape(len(cells), -1, PILOT_LENGTH)
    between = _turning(offset, PILOT_LENGTH * np.arange(periods.shape[1])).astype(np.complex64)
    within = _turning(offset, np.arange(PILOT_LENGTH)).astype(np.complex64)
    return np.fft.fft((between @ periods) * within).astype(np.complex64, copy=False)


def _energy(lines: NDArray[np.complexfloating], bs_chains: int) -> Energy:
    """From spectra [..., PILOT_LENGTH], the correlations' power at each lag, over all pilots."""
    energy = np.zeros(lines.shape, np.float32)
    for spectrum in _spectra(bs_chains).conj().astype(np.complex64):
        energy += np.abs(np.fft.ifft(lines * spectrum)) ** 2
    return energy


def _turning(rate: float, steps: NDArray[np.number]) -> Complexes:
    return np.exp(-2j * np.pi * rate * steps).astype(np.complex128, copy=False)


@cache
def _spectra(bs_chains: int) -> Complexes:
    return np.fft.fft(pilots(bs_chains))


@cache
def _fractions() -> tuple[Floats, Complexes]:
    steps = np.linspace(-0.75, 0.75, 25)
    return steps, _turning(-1.0, np.outer(_LINES, steps))


@cache
def _threshold(terms: int) -> float:
    """The ratio to its mean that a sum of `terms` noise powers passes with _FALSE_ALARM."""
    # Chernoff's bound on the gamma distribution's tail: ratio − 1 − ln(ratio) = level.
    level, ratio = -math.log(_FALSE_ALARM) / terms, 2.0
    for _ in range(50):
        ratio = 1 + level + math.log(ratio)
    return ratio
