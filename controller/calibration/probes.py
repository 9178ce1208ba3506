"""The beams that calibration sends: [slots, chains, elements], with every element on.

`view` [chains, elements] is the present estimate of how the path looks from one array: a beam's
gain toward the path is Σ weight · view.
"""

import numpy as np

from ..arrays.codewords import ArraySpec
from ..arrays.model import ArrayModel
from ..numeric import Complexes, Floats

_TURNS = 16
_NULL_CANDIDATES = 32


def random_beams(rng: np.random.Generator, spec: ArraySpec, slots: int) -> Complexes:
    """Their mean gain is 1 in every direction, whatever the array's errors."""
    return _random_codes(rng, spec, (slots, spec.chains, spec.elements))


def aimed_beams(array: ArrayModel, view: Complexes, slots: int) -> Complexes:
    """Each chain's strongest beam. With few phase bits, the beam's common phase matters."""
    turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS / 2**array.spec.phase_bits)
    candidates = turns[:, None, None] * _against(view)
    best = _gains(array, candidates, view).argmax(axis=0)
    return np.broadcast_to(candidates[best, np.arange(len(view))], (slots, *view.shape))


def orthogonal_beams(
    rng: np.random.Generator, spec: ArraySpec, *, first: int, slots: int
) -> Complexes:
    """Hadamard patterns of 0° and 180°, continuing from row `first`: best if phase is kept."""
    order = 1 << (spec.elements - 1).bit_length()
    rows = (first + np.arange(slots)) % order
    signs = 1.0 - 2.0 * (np.bitwise_count(rows[:, None] & np.arange(spec.elements)) % 2)
    # A fixed random mask keeps any one row from focusing on the path, which could clip.
    mask = random_beams(np.random.default_rng(0), spec, 1)
    # Turning each beam as a whole visits every code, so that ripple over the codes averages out.
    return signs[:, None] * mask * _random_codes(rng, spec, (slots, spec.chains, 1))


def scrambled_beams(
    rng: np.random.Generator, spec: ArraySpec, view: Complexes, slots: int, share: float
) -> Complexes:
    """Aimed beams with a `share` of the elements at random phases: for when phase is not kept.

    The aimed elements are a reference against which the others show in the magnitude.
    """
    aimed = _against(view) * np.exp(2j * np.pi * rng.random((slots, spec.chains, 1)))
    scrambled = rng.random(aimed.shape) < share
    return np.where(scrambled, random_beams(rng, spec, slots), aimed)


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


def _random_codes(rng: np.random.Generator, spec: ArraySpec, shape: tuple[int, ...]) -> Complexes:
    levels = 2**spec.phase_bits
    return np.exp(2j * np.pi * rng.integers(levels, size=shape) / levels)


def _against(view: Complexes) -> Complexes:
    return np.exp(-1j * np.angle(view))


def _gains(array: ArrayModel, beams: Complexes, view: Complexes) -> Floats:
    return np.abs((array.realize(beams).weights * view).sum(axis=-1))
