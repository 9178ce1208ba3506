"""The slots of one update: probes aimed at the known paths, and scouts for new ones.

A probe's beam has a lobe for each of several paths, a little to one side of it and with a phase
of its own. So every correlation of a slot hears every path, where pencil beams would leave all
but the diagonal empty, and two slots of 3 × 3 chains tell the gains and angles of six paths.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, cycle, product

import numpy as np

from ..arrays.model import ArrayModel
from ..numeric import Complexes, Floats
from ..searches.adaptive.budget import useful_chains
from ..sounding.sounder import Sounder
from .tracks import Track, Tracks

# Lobes stand on a circle about a path, on the beam's steep flank. It grows with the doubt about
# the path. In beam widths:
_RADIUS, _LARGEST_RADIUS = 0.33, 1.2
# Numbers to measure for each unknown, and a little more. What is left over tests the fit.
_SURPLUS, _SPARE_SLOTS = 1.5, 0.2
# A path's share of a correlation falls as the square of the lobes.
_MOST_LOBES = 8
# A path 20 dB down, or more, gets a lobe 4 dB up. More than that costs the strong paths' angles.
_FAVOUR, _FAVOURED_RANGE = 0.1, 100
_SCOUT_TILES = (3, 6)  # on each side: wide beams find a strong path soon, narrower a weak one


class Probes:
    """`phased` says whether correlations can be compared in phase.

    `scouts` gives one slot's MS and BS beams after another, and the widest of them hear about
    `scout_gain` of a path's power.
    """

    def __init__(self, sounder: Sounder, tracks: Tracks) -> None:
        self._sides, self._tracks = (sounder.ms, sounder.bs), tracks
        self._rng = np.random.default_rng(0)
        self._chains = [useful_chains(side.spec) for side in self._sides]
        # A chain of a sub-connected array has wider beams than the whole.
        self._widths = np.concatenate([side.chain_beam_widths for side in self._sides])
        self._sharpness = (tracks.widths / self._widths) ** 2
        self._widths *= self._widths < 2
        correlations = math.prod(self._chains)
        self.phased = not sounder.capture.is_blind(correlations)
        self._lobes = min(_MOST_LOBES, max(1, correlations - 1)) if self.phased else 1
        # Counted in real numbers: a path's unknowns, and what a slot tells once its phase is spent.
        self._unknowns = 1 + self.phased + tracks.angles
        self._known_per_slot = sounder.capture.numbers_per_slot(correlations)

        tilings = [list(map(_tiling, self._sides, self._chains, [n, n])) for n in _SCOUT_TILES]
        self.scouts = chain.from_iterable(zip(*(cycle(product(*t)) for t in tilings), strict=True))
        self.scout_gain = math.prod(
            each[..., 0].size / side.spec.elements
            for each, side in zip(tilings[0], self._sides, strict=True)
        )

    def slots_for(self, paths: int, blocked: int = 0) -> int:
        """A blocked path counts for half: it has a gain to find, but hardly any angles."""
        groups = math.ceil(paths / self._lobes)
        slots = _SURPLUS * self._unknowns * (paths - blocked / 2) / self._known_per_slot
        return groups * math.ceil((slots + _SPARE_SLOTS) / groups)

    def paths_in(self, slots: int) -> int:
        paths = 1
        while self.slots_for(paths + 1) <= slots:
            paths += 1
        return paths

    def aimed(self, aimed_at: Sequence[Track], slots: int) -> list[Complexes]:
        """The MS's and the BS's beams [about `slots`, chains, elements]."""
        paths, tracks = len(aimed_at), self._tracks
        groups = math.ceil(paths / self._lobes)
        looks, least = slots // groups, max(each.power for each in aimed_at) / _FAVOURED_RANGE
        lobes = np.zeros((groups, paths))
        for number, track in enumerate(aimed_at):
            lobes[number % groups, number] = max(track.power / least, 1) ** -_FAVOUR
        doubts = np.array([[each.variance] for each in aimed_at]) * self._sharpness
        radii = np.minimum(np.sqrt(_RADIUS**2 + doubts), _LARGEST_RADIUS) * self._widths
        circle = _circle(
            looks, *self._chains, paths, self._sides[0].manifold.axes, len(self._widths)
        )
        aims = np.array([each.place for each in aimed_at]) + radii * circle
        phases = np.exp(2j * np.pi * self._rng.random((2, *circle.shape[:2], 1, paths))) * lobes
        beams: list[Complexes] = []
        for side, chains, aim, phase in zip(
            self._sides, self._chains, tracks.by_side(aims), phases, strict=True
        ):
            # [looks, chains, groups, elements]
            mixed = phase[:, :chains] @ side.aim(aim[:, :chains])
            beams.append(mixed.transpose(2, 0, 1, 3).reshape(groups * looks, chains, -1))
        return beams


@lru_cache(maxsize=64)
def _circle(
    looks: int, ms_chains: int, bs_chains: int, paths: int, ms_axes: int, axes: int
) -> Floats:
    """[looks, chains, paths, axes]: even steps round a circle, with each slot's far apart."""
    look, chain, path, axis = np.indices((looks, max(ms_chains, bs_chains), paths, axes))
    at_bs = axis >= ms_axes
    steps = chain * looks + look + (1 + at_bs) * path
    # With one chain a side, both walk in step, so each axis needs a wave of its own.
    wave = axis if ms_chains == bs_chains == 1 else axis - ms_axes * at_bs
    turns = steps * (1 + wave // 2) / (np.where(at_bs, bs_chains, ms_chains) * looks)
    return np.cos(2 * np.pi * (turns + 1 / 8 - wave % 2 / 4))


def _tiling(side: ArrayModel, chains: int, tiles: int) -> Complexes:
    """[slots, chains, elements]: at least so many beams that cover the view, if it has room."""
    slots = math.ceil(min(tiles, len(side.manifold.grid(1))) / chains)
    centres, widths = side.manifold.tiles(slots * chains)
    by_chain = centres.reshape(chains, slots, -1)
    return np.stack([side.wide_beams(by_chain[each], widths, each) for each in range(chains)], 1)
