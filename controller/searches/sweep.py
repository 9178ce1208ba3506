"""The sequential search: measure every pair of steering vectors, then pick the peaks."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..numeric import Complexes, Floats, Ints, require_int
from ..released import logged
from ..sounding.estimate import Estimate
from ..sounding.packing import Packing
from ..sounding.sounder import Sounder
from .needs import most_slots, require_room, silent_chain_warnings

# Bounds one round trip's codewords, a side. 32 × 32 elements with 3 chains still take one trip.
_WEIGHTS_AT_ONCE = 2**16
# In cells. Diagonal neighbours on a plane are √2 apart.
_NEIGHBOURING = 1.5


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Measures `oversampling` (K) beams for each element, every BS beam against every MS beam.

    It compares magnitudes only, so it works with every readback, and on every kind of array:
    a plane has K beams to a beam's width on each axis, and a book has its own beams.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> train(DirectLink(Radio(seed=1)), 3, Sweep()).slots
    485
    """

    oversampling: int = 2

    def __post_init__(self) -> None:
        require_int("oversampling", self.oversampling, 1, 64)

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        bs, ms = _Grid(sounder.bs, self.oversampling), _Grid(sounder.ms, self.oversampling)
        _require_room(sounder, bs, ms)
        gains = _measure(sounder, bs=bs, ms=ms)
        peaks, channel = _peaks(np.abs(gains), streams, bs=bs, ms=ms), None
        if peaks and sounder.has_beam_book:
            # The beams that were heard best need not be those that the patterns would choose.
            rows, columns = np.transpose(peaks)
            arriving = ms.beams[rows].conj() * gains[rows, columns, None]
            channel = arriving.T @ bs.beams[columns].conj()
        paths = [
            Path.between(aod=bs.directions[column], aoa=ms.directions[row], gain=gains[row, column])
            for row, column in peaks
        ]
        return Estimate(
            paths, channel=channel, warnings=silent_chain_warnings(sounder, "the sweep")
        )


class _Grid:
    """One side's beams, and the `directions` [beams, axes] in which they point."""

    def __init__(self, array: ArrayModel, oversampling: int) -> None:
        self.array, self._oversampling = array, oversampling
        self.directions = array.constraint.pencil_directions(oversampling)

    @cached_property
    def beams(self) -> Complexes:
        return self.array.pencils(self._oversampling)

    def tiles(self, slots: int) -> list[range]:
        count, size = len(self.directions), slots * self.array.beams_at_once
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def realized(self, tile: range, packing: Packing) -> tuple[Beams, Floats]:
        """A tile's beams, and their gains [slots, beams], which quantization and chains vary."""
        array, wanted = self.array, self.beams[tile.start : tile.stop]
        layout = packing.bs if array.transmits else packing.ms
        beams = array.realize_once(
            (Sweep, self._oversampling, tile, packing), lambda: array.spread(wanted, layout)
        )
        gain = np.abs(np.vecdot(wanted[layout], array.joined(beams, beams.weights)))
        # Among unlike elements some directions are truly served better than others.
        return beams, np.where((gain > 1e-9) & array.manifold.has_like_elements, gain, 1.0)

    def neighbours(self, index: int) -> Ints:
        widths = self.array.manifold.distance(self.directions, self.directions[index])
        return np.flatnonzero(widths * self._oversampling < _NEIGHBOURING)

    def lobes(self, index: int) -> Floats:
        """The most that a path can show in each beam, over what it shows in its best, `index`.

        It may lie half a cell off, which lowers the peak and brings its lobes nearer.
        """
        manifold = self.array.manifold
        corners = np.indices([3] * manifold.axes).reshape(manifold.axes, -1).T - 1
        offsets = corners * manifold.beam_widths / (2 * self._oversampling)
        toward = self.array.toward(self.directions[index] + offsets)
        shown = np.abs(self.beams @ toward.T)
        return (shown / (shown[index] + 1e-12)).max(axis=1).clip(max=1)


def _require_room(sounder: Sounder, *sides: _Grid) -> None:
    runs = [math.ceil(len(side.directions) / side.array.beams_at_once) for side in sides]
    # Each side's beams are kept once, however many of the other's they meet.
    weights = sum(run * side.array.usable.size for run, side in zip(runs, sides, strict=True))
    slots = math.prod(runs)
    most = most_slots(sounder, weights / slots)
    require_room(sounder, "The sweep", slots=slots, most=most, remedy="Lower its oversampling")


def _measure(sounder: Sounder, *, bs: _Grid, ms: _Grid) -> Complexes:
    """The paper's G, [AoA, AoD], tile by tile."""
    widest = max(side.array.spec.chains * side.array.spec.elements for side in (bs, ms))
    slots = math.isqrt(_WEIGHTS_AT_ONCE // widest)
    realized = cache(_Grid.realized)  # the history keeps every batch, so tiles must share beams
    gains = np.empty((len(ms.directions), len(bs.directions)), np.complex128)
    for rows, columns in product(ms.tiles(slots), bs.tiles(slots)):
        packing = sounder.packing(bs_beams=len(columns), ms_beams=len(rows))
        (sent, bs_gain), (held, ms_gain) = (
            realized(bs, columns, packing),
            realized(ms, rows, packing),
        )
        correlations = sounder.joined(sounder.sound(bs=sent, ms=held), bs=sent, ms=held)
        evened = correlations / (ms_gain[:, :, None] * bs_gain[:, None, :])
        gains[rows.start : rows.stop, columns.start : columns.stop] = packing.unpack(evened)
    return gains


def _peaks(magnitude: Floats, count: int, *, bs: _Grid, ms: _Grid) -> list[tuple[int, int]]:
    """Up to `count` local maxima, each ranked by what the lobes of those before cannot explain."""
    unexplained, least = magnitude.copy(), 1e-6 * magnitude.max()
    peaks: list[tuple[int, int]] = []
    while len(peaks) < count and unexplained.max() > least:
        row, column = divmod(int(unexplained.argmax()), magnitude.shape[1])
        around = np.ix_(ms.neighbours(row), bs.neighbours(column))
        if magnitude[row, column] == magnitude[around].max():
            peaks.append((row, column))
            unexplained -= magnitude[row, column] * np.outer(ms.lobes(row), bs.lobes(column))
        unexplained[row, column] = 0
    return peaks
