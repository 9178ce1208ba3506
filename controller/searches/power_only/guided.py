"""Finding a book's best beam in few probes, when its patterns are known and it faces a horn.

Each probe is the one that should tell most of where the path is, until few beams remain in
question. Then those are read, since no table is good to a decibel.
"""

from typing import NamedTuple

import numpy as np

from ...model.scan import Map
from ...numeric import Floats, Ints
from .beam_sets import BeamSet, Readings
from .posterior import draw

_DRAWS = 400
_BINS, _BIN_NEPERS = 64, 0.2
_HIT_NEPERS = 0.115  # 1 dB
_CLOSING_SLOTS = 3
_FAVOURITE = 0.4  # a beam that is this likely to turn a miss into a hit is read at once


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
        self._draws = draw(readings, book, (np.arange(_DRAWS) + 0.5) / _DRAWS)
        _, mean, variance, unit, _ = self._draws
        read = np.flatnonzero(self._counts)
        # A beam that was read is known as well as its reading and the table together allow.
        noise = (readings.deviations.ravel()[read] / unit) ** 2
        off = readings.amplitudes.ravel()[read] / unit - mean[:, read]
        stray = np.maximum(variance[:, read], off**2 - 4 * noise)
        trust = stray / (stray + noise)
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
        shares = tally.reshape(-1, _BINS) / _DRAWS
        entropy = -(shares * np.log(shares + 1e-12)).sum(axis=1)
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
