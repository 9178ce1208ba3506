"""Finding a book's best beam in few probes, when its patterns are known and it faces a horn.

Each probe is the one that should tell most of where the path is, until few beams remain in
question. Then those are read, since no table is good to a decibel.

A path from direction d, of gain g, would give beam b the magnitude g·pattern[d, b]. Real books
depart from their tables, so a reading is taken to scatter about that, with heavy tails, by

    variance = g²·((gain error·pattern)² + (pointing error·slope)² + lobe error²/2) + noise/2.

The posterior is kept over d, g and the size of those errors, so a poor table is trusted less. One
path explains a reflection as well as it does the line of sight. So some of the odds go to a
*hidden* path: a stronger one, wherever no reading has yet been too quiet for it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.scan import Map
from ...numeric import Floats, Ints
from .beam_sets import BeamSet, Readings

_DRAWS = 400
_BINS, _BIN_NEPERS = 64, 0.2
_HIT_NEPERS = 0.115  # 1 dB
_CLOSING_SLOTS = 3
_FAVOURITE = 0.4  # a beam that is this likely to turn a miss into a hit is read at once
# For a good, a fair and a poor table. Lobe errors are against the rms of all beams; element phases
# that are 20° off make them 0.35.
_GAIN_ERRORS = np.array([0.08, 0.13, 0.2])
_POINTING_ERRORS = np.array([0.03, 0.07, 0.12])  # in beam widths
_LOBE_ERRORS = np.array([0.12, 0.32, 0.8])
_FAIR = 1
_TAIL_FREEDOM = 4.0  # of Student's t
_GAIN_STEP = 0.14  # in nepers: 1.2 dB
_HIDDEN_ODDS = 4.0  # before readings rule any out. From 4 to 20, simulated books do equally well.


class Choice(NamedTuple):
    """The best `beam` and its `power`, the path, the chance of a miss and the table's `misfit`."""

    beam: int
    power: float
    direction: Floats
    doubt: float
    misfit: float


def guided_search(readings: Readings, book: BeamSet) -> Choice:
    """Spend the budget on `book`, one of the two sides. The other has one beam."""
    only = np.zeros(1, np.int64)
    normals = np.random.default_rng(1).standard_normal((2, _DRAWS, book.count), np.float32)
    while True:
        outlook = _Outlook(readings, book, normals)
        if not readings.slots_left:
            return outlook.choice()
        beams = outlook.next_beams(closing=readings.slots_left <= _CLOSING_SLOTS)
        if book is readings.bs:
            readings.read(bs=beams, ms=only)
        else:
            readings.read(bs=only, ms=beams)


class _Outlook:
    """What each beam may truly hear, and may read next, as log magnitudes [draws, beams]."""

    def __init__(self, readings: Readings, book: BeamSet, normals: Map) -> None:
        self._book, self._counts = book, readings.counts.ravel()
        self._draws = _draw(readings, book, (np.arange(_DRAWS) + 0.5) / _DRAWS)
        _, mean, variance, unit, _ = self._draws
        read = np.flatnonzero(self._counts)
        # A beam that was read is known as well as its reading and the table together allow.
        noise = (readings.deviations.ravel()[read] / unit) ** 2
        off = readings.amplitudes.ravel()[read] / unit - mean[:, read]
        spread = np.maximum(variance[:, read], off**2 - 4 * noise)
        trust = spread / (spread + noise)
        mean[:, read] += trust * off
        variance[:, read] = trust * noise
        self._best = int(read[mean[:, read].mean(axis=0).argmax()]) if len(read) else None

        floor = readings.sounder.noise_power / unit**2 if len(read) else 1e-6
        truths = np.abs(mean + np.sqrt(variance) * normals[0]) + 1e-20
        self._regrets = np.log(truths.max(axis=1, keepdims=True) / truths)
        self._outcomes = np.log((truths + (floor / 2) ** 0.5 * normals[1]) ** 2 + floor / 2) / 2
        self._blur = (variance + floor / 2) / (mean**2 + floor)

    def next_beams(self, *, closing: bool) -> Ints:
        """One for each chain."""
        # 0 for the best beam, and near 1 for one that is well over 1 dB below it.
        misses = self._regrets**2 / (self._regrets**2 + _HIT_NEPERS**2)
        left = np.ones(_DRAWS, np.float32) if self._best is None else misses[:, self._best]
        worth, chosen = self._information(), list[int]()
        centred = self._outcomes - self._outcomes.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0) + 1e-20
        for wired in self._book.array.usable:
            free = wired & ~np.isin(np.arange(len(wired)), chosen)
            if free.any():
                gained = np.maximum(left[:, None] - misses, 0).mean(axis=0) / (1 + self._counts)
                settling = closing or (gained * free).max() > _FAVOURITE
                chosen.append(int(np.where(free, gained if settling else worth, -1).argmax()))
                left = np.minimum(left, misses[:, chosen[-1]])
                worth *= 1 - (centred[:, chosen[-1]] @ centred) ** 2
        return np.array(chosen)

    def _information(self) -> Floats:
        """[beams]: the entropy of a reading, less what it would have were the path known."""
        bins = ((self._outcomes.max() - self._outcomes) / _BIN_NEPERS).clip(max=_BINS - 1)
        firsts = _BINS * np.arange(self._book.count)
        tally = np.bincount((bins.astype(np.int64) + firsts).ravel(), None, firsts[-1] + _BINS)
        fractions = tally.reshape(-1, _BINS) / _DRAWS
        entropy = -(fractions * np.log(fractions + 1e-12)).sum(axis=1)
        gained = entropy - np.log(self._blur / _BIN_NEPERS**2 + 1 / 12).mean(axis=0) / 2
        return (gained - gained.min() + 1e-9) * np.where(self._counts > 0, 1e-3, 1)

    def choice(self) -> Choice:
        book, doubts = self._book, (self._regrets > _HIT_NEPERS).mean(axis=0)
        beam = self._best or 0
        if doubts.min() < doubts[beam] - _FAVOURITE:  # the slots ran out before it could be read
            beam = int(doubts.argmin())
        power = float(self._draws.unit * self._draws.means[:, beam].mean()) ** 2
        place = int(np.bincount(self._draws.places).argmax())
        # A precoder that goes by the table should come to this beam too.
        own = np.flatnonzero(book.gains.argmax(axis=1) == beam)
        if len(own):
            away = book.array.manifold.distance(book.directions[own], book.directions[place])
            place = int(own[away.argmin()])
        return Choice(beam, power, book.directions[place], float(doubts[beam]), self._draws.misfit)


class _Draws(NamedTuple):
    """For each draw: its `places` among the book's directions, and every beam's magnitude.

    `means` and `variances` [draws, beams] are against `unit`, and free of noise. `misfit` is the
    part of the power read that the likeliest path leaves unexplained.
    """

    places: Ints
    means: Map
    variances: Map
    unit: float
    misfit: float


def _draw(readings: Readings, book: BeamSet, quantiles: Floats) -> _Draws:
    """One draw for each of `quantiles`, which should be spread evenly over [0, 1)."""
    means, variances, prior = _expectations(book)
    counts = readings.counts.ravel()
    read = np.flatnonzero(counts)
    heard, noise_power = np.sqrt(readings.power.ravel()[read]), readings.sounder.noise_power
    unit = max(float(heard.max(initial=0)), math.sqrt(noise_power))
    # From the loudest reading being a peak, to its being a side lobe.
    gains = np.exp(np.arange(-math.log(1.5 * means.max()), math.log(4), _GAIN_STEP), dtype="f4")
    floor = noise_power / unit**2
    fit = np.zeros((*means.shape[:2], len(gains)), np.float32) + prior[:, None]
    strongest = means[_FAIR].max(axis=1)[:, None] * gains
    hidden = np.exp(fit[_FAIR]) * (strongest > 1) / np.sqrt(strongest)
    hidden *= _HIDDEN_ODDS / hidden.sum()
    for beam, value in zip(read, (heard / unit).tolist(), strict=True):
        off = np.sqrt((means[..., beam, None] * gains) ** 2 + floor) - value
        variance = variances[..., beam, None] * gains**2 + floor / 2 / float(counts[beam])
        surprise = (_TAIL_FREEDOM + 1) / 2 * np.log(1 + off**2 / (variance * _TAIL_FREEDOM))
        fit -= np.log(variance) / 2 + surprise
        # Other paths could have made a reading louder than the hidden one alone would.
        hidden *= np.exp(-surprise[_FAIR] * (off[_FAIR] > 0))
    odds = np.exp(fit - fit.max(), dtype=np.float64)
    odds /= odds.sum()
    odds[_FAIR] += hidden
    drawn: Ints = odds.cumsum().searchsorted(quantiles * float(odds.sum()) * (1 - 1e-9))
    errors, places, levels = np.unravel_index(drawn, fit.shape)

    _, place, level = np.unravel_index(fit.argmax(), fit.shape)
    left = heard / unit - np.sqrt((means[0, place, read] * gains[level]) ** 2 + floor)
    return _Draws(
        places,
        gains[levels, None] * means[errors, places],
        gains[levels, None] ** 2 * variances[errors, places],
        unit,
        misfit=float(left @ left - 2 * floor * len(read)) * unit**2 / float(heard @ heard + 1e-300),
    )


@lru_cache(maxsize=4)
def _expectations(book: BeamSet) -> tuple[Map, Map, Map]:
    """At unit gain: magnitudes and variances [errors, directions, beams], and the prior on d."""
    manifold = book.array.manifold

    def pattern(directions: Floats) -> Floats:
        return math.sqrt(book.count) * np.abs(manifold.response(directions))

    steps = 0.1 * np.diag(manifold.beam_widths)[:, None]
    slopes = (pattern(book.directions + steps) - pattern(book.directions - steps)) / 0.2
    gain, pointing, lobes = (
        errors[:, None, None] ** 2 for errors in (_GAIN_ERRORS, _POINTING_ERRORS, _LOBE_ERRORS)
    )
    power = pattern(book.directions) ** 2
    variances = gain * power + pointing * (slopes**2).sum(axis=0) + lobes / 2
    # A book is made to serve the directions that paths come from.
    prior = 2 * np.log(book.gains.max(axis=1) + 0.03)
    return np.sqrt(power + lobes / 2).astype("f4"), variances.astype("f4"), prior.astype("f4")
