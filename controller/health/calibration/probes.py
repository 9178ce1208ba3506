"""The beams [slots, chains, elements] that calibration sends besides those of the retrieval.

`view` [chains, elements] is the present estimate of how the path looks from one array: a beam's
gain toward the path is Σ weight · view.
"""

import numpy as np

from ...arrays.model import ArrayModel
from ...numeric import Complexes, Floats
from ...sounding.probing import random_beams

_TURNS = 16
_NULL_CANDIDATES = 32


def scouting_beams(rng: np.random.Generator, array: ArrayModel, slots: int) -> Complexes:
    """Random beams, or a book's own in turn."""
    spec = array.spec
    if not spec.beam_book:
        return random_beams(rng, spec, slots)
    place = np.arange(slots)[:, None, None] % array.usable.sum(axis=1, keepdims=True)
    return (array.usable & (array.usable.cumsum(axis=1) == place + 1)) + 0j


def aimed_beams(array: ArrayModel, view: Complexes, slots: int) -> Complexes:
    """Each chain's strongest beam. With few phase bits, the beam's common phase matters."""
    turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS / 2**array.spec.phase_bits)
    candidates = turns[:, None, None] * np.where(view == 0, 1e-12, view.conj())
    best = _gains(array, candidates, view).argmax(axis=0)
    return np.broadcast_to(candidates[best, np.arange(len(view))], (slots, *view.shape))


def nulled_beams(
    rng: np.random.Generator, array: ArrayModel, view: Complexes, slots: int
) -> Complexes:
    """Random beams that happen to be deaf to the path, and so hear whatever else there is."""
    beams = np.empty((slots, *view.shape), np.complex128)
    for slot in range(slots):
        candidates = random_beams(rng, array.spec, _NULL_CANDIDATES)
        best = _gains(array, candidates, view).argmin(axis=0)
        beams[slot] = candidates[best, np.arange(len(view))]
    return beams


def _gains(array: ArrayModel, beams: Complexes, view: Complexes) -> Floats:
    return np.abs((array.realize(beams).weights * view).sum(axis=-1))
