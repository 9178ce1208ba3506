"""Choosing among fixed beams: what each side offers, and what has been read from each pair."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays.model import IDLE, ArrayModel, Beams
from ...numeric import Complexes, Floats, Ints, squared
from ...sounding.probing import batches
from ...sounding.sounder import Sounder
from ..needs import most_slots
from .plan import SWEEP_WIDTH

_POINTS_PER_BEAM = {1: 8, 2: 4}  # by the number of axes
_PENCILS_PER_BEAM = 3  # of a steerable array; a path between two loses at most 0.4 dB
_COVERED = 0.6  # −4.4 dB, a little outside a beam's half-power width
_UNCOVERED_PART = 0.01
_NUMBERED_NEIGHBOURS = 2  # to either side. On measured walks, one alone loses the best beam.


@dataclass(frozen=True, eq=False)
class BeamSet:
    """One side's `beams` [beams, elements]: a book's own, or a set made for a steerable array.

    `gains` [directions, beams] holds their magnitudes toward `directions`, the greatest being 1.
    The last `wide` beams are only for sweeping.
    """

    array: ArrayModel
    beams: Complexes
    directions: Floats
    gains: Floats
    wide: int = 0

    @property
    def count(self) -> int:
        return len(self.beams)

    @property
    def has_patterns(self) -> bool:
        return not self.array.manifold.is_nominal

    @cached_property
    def peaks(self) -> Ints:
        """[beams]: where each points, among `directions`: where it does best against the others."""
        return (self.gains**2 / (self.gains.max(axis=1, keepdims=True) + 1e-12)).argmax(axis=0)

    @cached_property
    def cover(self) -> Ints:
        """Few beams that together hear every direction; those that add the most come first."""
        if self.wide or not self.has_patterns:
            return np.arange(self.count)[-self.wide :]
        best = self.gains.max(axis=1, keepdims=True) + 1e-12
        worth = best**2 * np.minimum(self.gains / best / _COVERED, 1) ** 2
        chosen: list[int] = []
        reached = np.zeros_like(best)
        while (best**2 - reached).sum() > _UNCOVERED_PART * (best**2).sum():
            chosen.append(int(np.maximum(worth, reached).sum(axis=0).argmax()))
            reached = np.maximum(reached, worth[:, chosen[-1], None])
        return np.array(chosen)

    def sweep(self, count: int) -> Ints:
        """The best `count` beams of `cover`. Without patterns, evenly spaced numbers."""
        if self.has_patterns and not self.wide:
            return self.cover[:count]
        return self.cover[((np.arange(count) + 0.5) * len(self.cover) / count).astype(np.int64)]

    def neighbours(self, beam: int) -> Ints:
        """The beams that could be better where `beam` is good, nearest first."""
        narrow = np.arange(self.count - self.wide)
        if not self.has_patterns:
            return np.argsort(abs(narrow - beam), kind="stable")[1 : 1 + 2 * _NUMBERED_NEIGHBOURS]
        manifold, aims = self.array.manifold, self.directions[self.peaks]
        order = np.argsort(manifold.distance(aims[narrow], aims[beam]).round(6), kind="stable")
        there, own = self.gains[self.peaks[order], beam], self.gains[self.peaks[order], order]
        better = (own > _COVERED * there) & (order != beam)
        strong = _COVERED * self.gains[:, beam].max()
        near = better & ((there > strong) | (better.cumsum() < 3**manifold.axes))
        # An irregular beam has several lobes, with other neighbours on each.
        lobes = self.gains[:, beam] > np.minimum(strong, _COVERED * self.gains.max(axis=1))
        lobes &= self.gains[:, beam] > _COVERED * strong
        winners = np.isin(order, self.gains[lobes].argmax(axis=1))
        return order[near | (winners & (order != beam))]

    def realized(self, layout: Ints) -> Beams:
        return self.array.realize(self.array.spread(self.beams, layout))


@lru_cache(maxsize=8)
def beam_set_of(array: ArrayModel) -> BeamSet:
    manifold, wide = array.manifold, 0
    directions = manifold.grid(_POINTS_PER_BEAM[manifold.axes])
    beams = array.pencils(_PENCILS_PER_BEAM)
    if array.constraint.steers and len(beams) > 1:
        widths = manifold.beam_widths * SWEEP_WIDTH ** (1 / manifold.axes)
        tiles = array.wide_beams(manifold.grid(1, widths), widths)
        beams, wide = np.vstack([beams, tiles]), len(tiles)
    unit = beams / np.linalg.norm(beams, axis=1, keepdims=True)
    gains = np.abs(array.toward(directions) @ unit.T) * manifold.level(directions)[:, None]
    return BeamSet(array, beams, directions, gains / gains.max(), wide)


class Readings:
    """`counts` and mean `power` [MS beams, BS beams] of the pairs read so far.

    It keeps within the `budget` of slots, and within what memory holds.
    """

    def __init__(self, sounder: Sounder, budget: int, *, bs: BeamSet, ms: BeamSet) -> None:
        self.sounder, self.bs, self.ms = sounder, bs, ms
        most = most_slots(sounder, bs.array.usable.size + ms.array.usable.size)
        self._last_slot = sounder.slots + min(budget, most)
        self.counts = np.zeros((ms.count, bs.count))
        self.power = np.zeros((ms.count, bs.count))

    @property
    def slots_left(self) -> int:
        return self._last_slot - self.sounder.slots

    @property
    def amplitudes(self) -> Floats:
        """Less the noise; 0 where nothing was read."""
        return np.sqrt(np.maximum(self.power - self.sounder.noise_power, 1e-6 * self.power))

    @property
    def deviations(self) -> Floats:
        """Of `amplitudes`, from the noise."""
        return math.sqrt(self.sounder.noise_power / 2) / np.sqrt(self.counts + 1e-12)

    def read(self, *, bs: Ints, ms: Ints) -> None:
        """Every pair of these beams, or the first that the budget allows."""
        columns, rows = self.bs.array.layout(bs), self.ms.array.layout(ms)
        columns, rows = (
            np.tile(columns, (len(rows), 1))[: self.slots_left],
            rows.repeat(len(columns), axis=0)[: self.slots_left],
        )
        for slots in batches(self.sounder, len(rows)):
            self._read(columns[slots], rows[slots])

    def _read(self, columns: Ints, rows: Ints) -> None:
        sent, held = self.bs.realized(columns), self.ms.realized(rows)
        heard = self.sounder.sound(bs=sent, ms=held)
        heard = self.ms.array.joined(held, heard, rows.shape[1])
        heard = self.bs.array.joined(sent, heard.mT, columns.shape[1]).mT
        slot, row, column = np.nonzero((rows != IDLE)[:, :, None] & (columns != IDLE)[:, None, :])
        pairs = rows[slot, row], columns[slot, column]
        self.counts[pairs] += 1
        excess = squared(heard[slot, row, column]) - self.power[pairs]
        self.power[pairs] += excess / self.counts[pairs]
