"""The search where a side has fixed beams: sweep some, and refine by neighbours."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays.geometry import Path
from ...notices import Notice
from ...numeric import Floats, Ints
from ...sounding.detection import signal_heard
from ...sounding.estimate import Estimate
from ...sounding.sounder import Sounder
from .beam_sets import BeamSet, Readings, beam_set_of
from .guided import Choice, guided_search

_GUIDED_SLOTS, _GUIDED_SLOTS_PER_BIT = 15, 2.25  # 16 with the precoder's, for 100 beams
# On simulated books, 97% of hits stay below 0.17 and 0.03.
_DOUBTFUL, _MISFIT = 0.2, 0.12
_SWEEP_PART = 0.75  # of a budget that the user sets
_CLIMBS = 4
_LONGEST_SWEEP = 1024
_CONTENDER = 0.5  # a swept beam may be 6 dB down on the path that it hears
_SIDE_LOBES = 0.4  # −13 dB, and a margin for real arrays
# If most beams hear more than this they are no pencils, and any peak may be a lobe.
_PENCIL_LOBES = 0.15
_LISTED_SNR = 20.0
_SETTLED = 0.03  # the noise on the best amplitude: a quarter of a decibel

Pair = tuple[int, int]  # the MS's beam and the BS's


def search_books(sounder: Sounder, streams: int, max_slots: int | None) -> Estimate:
    """The best pairs of beams that were read, as paths."""
    bs, ms = beam_set_of(sounder.bs), beam_set_of(sounder.ms)
    book = max(bs, ms, key=lambda side: side.count)
    guidable = min(bs.count, ms.count) == 1 < book.count and book.has_patterns and not book.wide
    if guidable:
        usual = max(_GUIDED_SLOTS, math.ceil(_GUIDED_SLOTS_PER_BIT * math.log2(book.count)))
    else:
        covering = _slots(bs, bs.cover) * _slots(ms, ms.cover)
        climb = sum(_slots(side, side.neighbours(int(side.cover[0]))) for side in (bs, ms))
        usual = min(covering, _LONGEST_SWEEP) + _CLIMBS * climb * streams
    readings = Readings(sounder, budget := max_slots or usual, bs=bs, ms=ms)
    if guidable and budget < _slots(book, np.arange(book.count)):
        return _guided(readings, book)

    warnings = _sweep(readings, _SWEEP_PART * budget if max_slots else _LONGEST_SWEEP)
    _refine(readings, streams)
    return as_estimate(readings, _listed(readings, streams), streams, warnings)


def as_estimate(
    readings: Readings, pairs: list[Pair], streams: int, warnings: Sequence[Notice] = ()
) -> Estimate:
    """A path for each pair. The first `streams` of them make up the `channel`.

    That makes `Eigen` use the beams that were read, which the patterns might not choose.
    """
    bs, ms, amplitudes = readings.bs, readings.ms, readings.amplitudes
    rows, columns = np.transpose(pairs[:streams])
    arriving = ms.beams[rows].T * amplitudes[rows, columns]
    paths = [
        Path.between(
            aod=bs.directions[bs.peaks[column]],
            aoa=ms.directions[ms.peaks[row]],
            gain=amplitudes[row, column],
        )
        for row, column in pairs
    ]
    return Estimate(paths, channel=(arriving @ bs.beams[columns]).conj(), warnings=warnings)


def _guided(readings: Readings, book: BeamSet) -> Estimate:
    found = guided_search(readings, book)
    pair = (0, found.beam) if book is readings.bs else (found.beam, 0)
    warnings = list(_doubts(readings, book, found))
    readings.power[pair] = found.power + readings.sounder.noise_power
    estimate = as_estimate(readings, [pair], 1, warnings)
    # The table places the path more finely than the beam's peak does.
    aod, aoa = (
        found.direction if side is book else side.array.directions_of(estimate)[0]
        for side in (readings.bs, readings.ms)
    )
    return estimate.with_paths([Path.between(aod=aod, aoa=aoa, gain=estimate[0].gain)])


def _doubts(readings: Readings, book: BeamSet, found: Choice) -> Iterator[Notice]:
    if not signal_heard(readings.sounder):
        if np.count_nonzero(readings.counts) < len(book.cover):
            yield _thin_sweep(readings.sounder)
    elif found.misfit > _MISFIT:
        yield Notice(
            f"The readings do not fit the {book.array.name}'s patterns, so a better beam may have "
            "been missed. Check the table and its order of beams, or train with the sweep search.",
            "misfit",
        )
    elif found.doubt > _DOUBTFUL:
        yield Notice(
            f"A beam over 1 dB better than beam {found.beam} may have been missed. Raise "
            "max_slots (--max-slots), or the SNR.",
            "few-slots",
        )


def _slots(side: BeamSet, beams: Ints) -> int:
    return len(side.array.layout(beams))


def _sweep(readings: Readings, most_slots: float) -> list[Notice]:
    """Every pair if the budget allows, else beams that cover every direction, or fewer still."""
    sides, budget = (readings.bs, readings.ms), readings.slots_left
    beams = [side.cover if side.wide else np.arange(side.count) for side in sides]
    whole = math.prod(map(_slots, sides, beams)) <= budget and not (sides[0].wide or sides[1].wide)
    allowed = budget if whole else min(most_slots, budget)
    fraction = 1.0
    while math.prod(map(_slots, sides, beams)) > max(allowed, 1):
        beams = [side.sweep(math.ceil(fraction * len(side.cover))) for side in sides]
        fraction *= 0.98
    readings.read(bs=beams[0], ms=beams[1])
    is_thin = any(
        len(each) < len(side.cover) / (2 if side.has_patterns else 5)
        for side, each in zip(sides, beams, strict=True)
    )
    return [_thin_sweep(readings.sounder)] * is_thin


def _thin_sweep(sounder: Sounder) -> Notice:
    return Notice(
        f"{sounder.slots} slots sweep too few of the beams, so the best may have been missed. "
        "Raise max_slots (--max-slots).",
        "few-slots",
    )


def _refine(readings: Readings, streams: int) -> None:
    """Climb from each contender to a pair that beats its neighbours, then average out the noise."""
    while readings.slots_left:
        amplitudes, before = readings.amplitudes, readings.slots_left
        listed = _listed(readings, streams)
        least = _CONTENDER * amplitudes[listed[:streams][-1]]
        order = np.argsort(-amplitudes, axis=None, kind="stable")[: 4 * streams + 4]
        loudest = [divmod(int(each), readings.bs.count) for each in order]
        for pair in (*listed[:streams], *(pair for pair in loudest if amplitudes[pair] > least)):
            if _read_about(readings, pair):
                break
        else:
            if readings.deviations[loudest[0]] > _SETTLED * amplitudes[loudest[0]]:
                _reread_closest(readings, loudest)
        if readings.slots_left == before:
            return


def _read_about(readings: Readings, pair: Pair) -> bool:
    """Read one side's unread neighbours of `pair`. False if it has none, or one has beaten it."""
    row, column = pair
    rows, columns = readings.ms.neighbours(row), readings.bs.neighbours(column)
    power = readings.power
    if max(power[rows, column].max(initial=0), power[row, columns].max(initial=0)) > power[pair]:
        return False
    if len(columns := columns[readings.counts[row, columns] == 0]):
        readings.read(bs=columns, ms=np.array([row]))
    elif len(rows := rows[readings.counts[rows, column] == 0]):
        readings.read(bs=np.array([column]), ms=rows)
    return bool(len(columns) or len(rows))


def _reread_closest(readings: Readings, loudest: list[Pair]) -> None:
    """Read the loudest pair again, with each that may be behind it only because of noise."""
    amplitudes, deviations, best = readings.amplitudes, readings.deviations, loudest[0]
    close = [
        pair
        for pair in loudest
        if amplitudes[best] - amplitudes[pair] < 2 * math.hypot(deviations[pair], deviations[best])
    ]
    for row, column in close if len(close) > 1 else ():
        readings.read(bs=np.array([column]), ms=np.array([row]))


def _listed(readings: Readings, streams: int) -> list[Pair]:
    """The loudest pair, then each peak that neither noise nor a stronger one's lobes explain."""
    amplitudes, bs, ms = readings.amplitudes, readings.bs, readings.ms
    clear = amplitudes**2 > _LISTED_SNR * readings.sounder.noise_power
    left, listed = np.where(readings.counts > 0, amplitudes, -1), list[Pair]()
    while not listed or left.max() > 0:
        row, column = divmod(int(left.argmax()), bs.count)
        listed.append((row, column))
        lobes = np.outer(
            _lobes(ms, row, amplitudes[:, column]), _lobes(bs, column, amplitudes[row])
        )
        left = np.where(clear, left - amplitudes[row, column] * lobes, 0)
        if len(listed) < streams:
            left[ms.array.constraint.excluded_by(row)] = 0
            left[:, bs.array.constraint.excluded_by(column)] = 0
    return listed


def _lobes(side: BeamSet, beam: int, heard: Floats) -> Floats:
    """[beams]: the most that each could hear, as a fraction, of a path that `beam` hears best.

    `heard` [beams] is what they did hear, with the other side on that path; 0 if not read.
    """
    if side.has_patterns:
        about = side.gains[:, beam] >= 0.7 * side.gains[:, beam].max()
        lobes = (side.gains[about] / (side.gains[about, beam, None] + 1e-12)).max(axis=0)
    else:
        # A lobe may be as wide as a fifth of the book, and one at endfire shows at both ends.
        apart = abs(np.arange(side.count) - beam)
        near = np.minimum(apart, side.count - apart) <= max(2, side.count // 10)
        lobes = np.where(near, 1.0, _PENCIL_LOBES)
        if np.mean(heard > _PENCIL_LOBES * heard[beam]) > np.mean(heard > 0) / 2:
            lobes = np.maximum(lobes, heard / heard[beam])
    return np.minimum(lobes + _SIDE_LOBES, 1.01)
