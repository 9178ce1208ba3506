"""The beams that the search uses on one array: a survey, and a library of every width."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import ArraySpec
from ...model.scan import Map, beam_patterns
from ...numeric import Complexes, Floats, Ints
from .budget import useful_chains

# Chains with elements of their own hear a path independently, and together locate it finely.
_UNLIKE_ON_OWN_ELEMENTS = 0.5


@dataclass(frozen=True, eq=False)
class Library:
    """`survey` [groups, chains, elements] covers every angle once, each group spread over all.

    `beams` [chains, beams, elements] has each width from the survey's down to a pencil, at every
    half width. `gains` are their peak powers and `shapes` [beams, scan directions] their power
    patterns over that peak. `unlike` [beams, beams] is 0 for the same beam and 1 for far ones.
    """

    array: ArrayModel
    survey: Complexes
    beams: Complexes
    gains: Map
    shapes: Map
    unlike: Map

    @property
    def chains(self) -> int:
        return self.survey.shape[1]

    @cached_property
    def amplitudes(self) -> Map:
        return np.sqrt(self.shapes)

    def on_chains(self, chosen: Ints) -> Complexes:
        """From the beams' numbers [slots, chains] to [slots, chains, elements]."""
        return self.beams[np.arange(self.chains) % len(self.beams), chosen]

    def only(self, kept: Ints) -> "Library":
        return replace(
            self,
            beams=self.beams[:, kept],
            gains=self.gains[kept],
            shapes=self.shapes[kept],
            unlike=self.unlike[np.ix_(kept, kept)],
        )


def library_for(array: ArrayModel, groups: int) -> Library:
    """A calibration changes the beams only through its dead elements, so trainings share these."""
    alive = None if array.response is None else (array.response != 0).tobytes()
    return _library(array.spec, array.transmits, alive, groups)


@lru_cache(maxsize=8)
def _library(spec: ArraySpec, transmits: bool, alive: bytes | None, groups: int) -> Library:
    response = None
    if alive:
        response = np.frombuffer(alive, np.bool_).reshape(spec.chains, -1).astype(np.complex128)
    array = ArrayModel(spec, response, transmits=transmits)
    manifold, chains = array.manifold, useful_chains(spec)
    distinct = range(1 if (array.usable == array.usable[0]).all() else chains)

    def wide_beams(centres: Floats, widths: Floats) -> Complexes:
        return np.stack([array.wide_beams(centres, widths, chain) for chain in distinct])

    centres, widest = manifold.tiles(groups * chains)
    tiles = wide_beams(centres, widest)
    order = np.arange(groups * chains).reshape(chains, groups).T
    levels = [np.min([manifold.narrowest(array.usable[chain]) for chain in distinct], axis=0)]
    while (wider := (1.5 * levels[-1] < widest) & (levels[-1] < 1)).any():
        levels.append(levels[-1] * (1 + wider))
    beams = np.concatenate([wide_beams(manifold.grid(2, each), each) for each in levels], axis=1)
    weights = array.realize(beams.swapaxes(0, 1)).weights[:, : len(distinct)]
    patterns = (np.abs(beam_patterns(array, weights)) ** 2).mean(axis=1) + np.float32(1e-12)
    gains = patterns.max(axis=1)
    directions = patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
    alike = np.minimum(directions @ directions.T, 1)
    return Library(
        array=array,
        survey=tiles[np.arange(chains) % len(distinct), order],
        beams=beams,
        gains=gains,
        shapes=patterns / gains[:, None],
        unlike=1 - alike * np.float32(1 - _UNLIKE_ON_OWN_ELEMENTS if spec.wiring else 1),
    )
