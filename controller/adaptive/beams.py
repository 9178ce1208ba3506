"""The beams that the search chooses from: every width, at every half beam's width."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..geometry import grid
from ..numeric import Complexes, Floats
from .observations import centred_steering
from .scan import Map, scan_angles

_CHIRP = 1.0
_OV = 1.0


def wide_beams(elements: int, cells: int, centres_cos: Floats, *, switched: bool) -> Complexes:
    """Unit-norm BS beams [centres, elements], each about 1/`cells` of all angles wide."""
    beams = centred_steering(elements, centres_cos)
    if cells >= elements:
        return beams
    position = np.arange(elements) - (elements - 1) / 2
    if switched:
        return beams * (np.abs(position + 0.25) < cells / 2) * np.sqrt(elements / cells)
    return beams * np.exp(1j * np.pi * _CHIRP * position**2 / (cells * elements))


@dataclass(frozen=True, eq=False)
class Library:
    """`beams` [beams, elements] with their peak power `gains`.

    `shapes` [beams, scan angles] are their power patterns over that peak, and `overlap`
    [beams, beams] runs from 0 for beams that see different angles to 1 for the same beam.
    """

    beams: Complexes
    gains: Map
    shapes: Map
    overlap: Map


@lru_cache(maxsize=8)
def library(elements: int, fewest_cells: int, *, switched: bool) -> Library:
    widths = [elements]
    while widths[-1] > max(1.5 * fewest_cells, 2):
        widths.append((widths[-1] + 1) // 2)
    beams = np.concatenate(
        [wide_beams(elements, cells, scan_angles(cells), switched=switched) for cells in widths]
    )
    patterns = np.abs(beams @ centred_steering(elements, -scan_angles(elements)).T) ** 2
    patterns = patterns.astype(np.float32)
    gains = patterns.max(axis=1)
    unit = patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
    return Library(beams, gains, patterns / gains[:, None], np.minimum(unit @ unit.T, 1) ** _OV)


def survey_beams(elements: int, slots: int, chains: int, *, switched: bool) -> Complexes:
    """[slots, chains, elements] that cover all angles once, each slot spread over all of them."""
    cells = slots * chains
    beams = wide_beams(elements, cells, grid(cells), switched=switched)
    return beams.reshape(chains, slots, elements).swapaxes(0, 1)
