"""The beams that the search uses on one array: a survey, and a library of every width."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays.codewords import element_positions
from ...arrays.geometry import grid
from ...arrays.model import ArrayModel
from ...numeric import Bools, Complexes, Floats, Ints
from .budget import useful_chains
from .observations import centred_steering
from .scan import Map, beam_patterns, scan_angles

# Chirps that merely abut leave gaps between them, and false optima in the fit.
_CHIRP_WIDENING = 1.5


@dataclass(frozen=True, eq=False)
class Library:
    """`survey` [groups, chains, elements] covers every angle once, each group spread over all.

    `beams` [beams, elements] has each width from the survey's down to a pencil, at every half
    width. `gains` are their peak powers and `shapes` [beams, scan angles] their power patterns
    over that peak. `unlike` [beams, beams] is 0 for the same beam and 1 for beams far apart.
    """

    survey: Complexes
    beams: Complexes
    gains: Map
    shapes: Map
    unlike: Map

    @property
    def chains(self) -> int:
        return self.survey.shape[1]

    @property
    def elements(self) -> int:
        return self.survey.shape[2]

    def only(self, kept: Ints) -> "Library":
        unlike = self.unlike[np.ix_(kept, kept)]
        return Library(self.survey, self.beams[kept], self.gains[kept], self.shapes[kept], unlike)


def library_for(array: ArrayModel, groups: int) -> Library:
    spec = array.spec
    switched = spec.can_disable and not spec.fixed_element_power
    dead: tuple[int, ...] = ()
    if array.response is not None:
        dead = tuple(element_positions(spec)[(array.response == 0).any(axis=0)].tolist())
    return _library(spec.elements, useful_chains(spec), groups, switched, dead)


@lru_cache(maxsize=8)
def _library(
    elements: int, chains: int, groups: int, switched: bool, dead: tuple[int, ...]
) -> Library:
    def wide_beams(cells: int, centres_cos: Floats) -> Complexes:
        """Unit-norm beams, each about 1/`cells` of all angles wide."""
        pencils = centred_steering(elements, centres_cos)
        if cells >= elements:
            return pencils
        # A short run of elements has a smoother pattern than any chirp, and the same gain.
        run = _live_run(elements, cells, dead) if switched else None
        if run is not None:
            return pencils * run * np.sqrt(elements / cells)
        position = np.arange(elements) - (elements - 1) / 2
        return pencils * np.exp(1j * np.pi * _CHIRP_WIDENING * position**2 / (cells * elements))

    survey = wide_beams(groups * chains, grid(groups * chains))
    levels = [elements]
    while levels[-1] > max(1.5 * groups * chains, 2):
        levels.append((levels[-1] + 1) // 2)
    beams = np.concatenate([wide_beams(cells, scan_angles(cells)) for cells in levels])
    patterns = np.abs(beam_patterns(beams[None], -1)[0]) ** 2
    gains = patterns.max(axis=1)
    directions = patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
    return Library(
        survey=survey.reshape(chains, groups, elements).swapaxes(0, 1),
        beams=beams,
        gains=gains,
        shapes=patterns / gains[:, None],
        unlike=1 - np.minimum(directions @ directions.T, 1),
    )


def _live_run(elements: int, length: int, dead: tuple[int, ...]) -> Bools | None:
    """The most central `length` neighbours with the fewest dead, unless too many are."""
    firsts = np.arange(elements - length + 1)[:, None]
    runs = (np.arange(elements) >= firsts) & (np.arange(elements) < firsts + length)
    losses = runs[:, list(dead)].sum(axis=1)
    best = np.argmin(losses * elements + np.abs(firsts[:, 0] - (elements - length) / 2))
    return runs[best] if losses[best] <= length // 4 else None
