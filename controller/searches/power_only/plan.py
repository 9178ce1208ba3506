"""The beams of the power-only search, and how a budget of slots is divided among them.

Magnitudes cannot be added across chains, so the narrowest beam is that of one chain's elements.
A sweep covers every direction. A look is three beams a side about one place.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays.model import ArrayModel, Beams
from ...errors import InputError
from ...numeric import Floats, Ints
from ...sounding.packing import pack

SWEEP_WIDTH = 3.6  # as many narrowest beams
_MOST_SWEEP_BEAMS = 18  # on each axis
_LOOKS = 6  # the fewest that the default budget allows for
# A look's beams, in their own widths from its centre: a row on a line, a triangle on a plane.
_LOOK_OFFSETS = {
    1: np.array([[0], [-0.6], [0.6]]),
    2: np.array([[0, 0.4], [-0.35, -0.2], [0.35, -0.2]]),
}


@dataclass(frozen=True, eq=False)
class Aperture:
    """One side as this search uses it. Widths are [axes]."""

    array: ArrayModel

    @cached_property
    def narrowest(self) -> Floats:
        live = [wired for wired in self.array.usable if wired.any()]
        return np.median([self.array.manifold.narrowest(wired) for wired in live], axis=0)

    @cached_property
    def cells(self) -> float:
        """How many of the narrowest beams it takes to cover the view."""
        manifold = self.array.manifold
        return float(np.maximum((manifold.high - manifold.low) / self.narrowest, 1).prod().round(6))

    @property
    def steers(self) -> bool:
        return bool((self.narrowest < 2).any())

    def sweep_beams(self, width: float) -> int:
        """Enough to cover the view with `width` cells each, and more if chains would idle."""
        chains = self.array.spec.chains
        beams = math.ceil(max(self.cells / width, 3) / chains) * chains
        return min(beams, max(math.ceil(2 * self.cells), 3)) if self.steers else 1

    def narrower(self, widths: Floats) -> Floats:
        """Those of a look at a place that beams of `widths` have seen."""
        return np.where(widths > 6 * self.narrowest, widths / 3, self.narrowest)

    def look(self, centre: Floats, widths: Floats) -> Floats:
        """Its beams' centres. The first is the nearest to `centre`."""
        if not self.steers:
            return centre[None]
        return centre + _LOOK_OFFSETS[len(centre)] * widths * (self.narrowest < 2)

    def realized(self, centres: Floats, widths: Floats, layout: Ints) -> Beams:
        """The beams about `centres`, on the slots and chains that `layout` gives them."""
        return self.array.realize(self.array.wide_on_chains(centres, widths, layout))


def look_parts(bs: Aperture, ms: Aperture) -> list[tuple[list[int], list[int]]]:
    """Which BS and MS beams of a look are paired: all nine, or a cross where that saves slots."""
    bs_all, ms_all = ([0, 1, 2] if side.steers else [0] for side in (bs, ms))
    if bs.array.spec.chains * ms.array.spec.chains > 2 or not (bs.steers and ms.steers):
        return [(bs_all, ms_all)]
    return [(bs_all, [0]), ([0], [1, 2])]


def _slots(bs: Aperture, ms: Aperture, bs_beams: int, ms_beams: int) -> int:
    bs_chains, ms_chains = bs.array.spec.chains, ms.array.spec.chains
    if bs_beams * ms_beams > 4 * bs_chains * ms_chains:  # too many for any clever packing
        return math.ceil(bs_beams / bs_chains) * math.ceil(ms_beams / ms_chains)
    return pack(
        bs_beams=bs_beams, ms_beams=ms_beams, bs_chains=bs_chains, ms_chains=ms_chains
    ).slots


def look_slots(bs: Aperture, ms: Aperture) -> int:
    return sum(_slots(bs, ms, len(one), len(other)) for one, other in look_parts(bs, ms))


def sweep_size(bs: Aperture, ms: Aperture, budget: int) -> tuple[int, int]:
    """The most beams that half of the budget can sweep, up to two a cell."""
    size = 1, 1
    for width in np.geomspace(0.5, max(bs.cells, ms.cells), 200).tolist():
        size = bs.sweep_beams(width), ms.sweep_beams(width)
        if 2 * _slots(bs, ms, *size) <= budget:
            return size
    if _slots(bs, ms, *size) > budget:
        raise InputError(
            f"The power-only search needs at least {_slots(bs, ms, *size)} slots on these arrays, "
            f"not {budget}. Raise max_slots; {default_slots(bs, ms)} suits them."
        )
    return size


def default_slots(bs: Aperture, ms: Aperture) -> int:
    beams: list[int] = []
    zooms = 1
    for side in (bs, ms):
        most = _MOST_SWEEP_BEAMS * side.array.manifold.axes
        beams.append(side.sweep_beams(max(SWEEP_WIDTH, side.cells / most)))
        widths, steps = side.array.manifold.tiles(beams[-1])[1], 1
        while ((widths := side.narrower(widths)) > side.narrowest).any():
            steps += 1
        zooms = max(zooms, steps)
    return 2 * max(_slots(bs, ms, *beams), _LOOKS * zooms * look_slots(bs, ms))
