"""Beams that show what each element adds, and the round trip that measures it."""

import numpy as np

from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import ArraySpec
from ..model.shares import Shares, fewest_slots, fit_shares
from ..numeric import Complexes, phasors
from .sounder import Sounder


def measure_shares(
    sounder: Sounder,
    array: ArrayModel,
    *,
    held: Beams,
    rng: np.random.Generator,
    slots: int | None = None,
    reference: Complexes | None = None,
) -> Shares:
    """Probe `array`, one of the sounder's two, in one round trip while the other holds one slot.

    Without phase it helps to give the best beams so far as `reference` [chains, elements].
    """
    slots = slots or fewest_slots(array, sounder.capture)
    best: Complexes = random_beams(rng, array.spec, 1)[0] if reference is None else reference
    if sounder.capture.is_coherent:
        varied = array.realize(orthogonal_beams(rng, array, first=0, slots=slots))
    else:
        varied = array.realize(scrambled_beams(rng, array.spec, best, slots, 0.6))
    return fit_shares(
        varied.weights,
        sounder.sound_against(array, varied, held),
        sounder.capture,
        rng=rng,
        noise_power=sounder.noise_power,
        start=best.conj()[:, None],
    )


def random_beams(rng: np.random.Generator, spec: ArraySpec, slots: int) -> Complexes:
    """[slots, chains, elements]. Their mean gain is 1 in every direction, whatever the errors."""
    return _random_codes(rng, spec, (slots, spec.chains, spec.elements))


def orthogonal_beams(
    rng: np.random.Generator, array: ArrayModel, *, first: int, slots: int
) -> Complexes:
    """Hadamard or Fourier patterns, continuing from row `first`: best if phase is kept."""
    spec, columns = array.spec, np.maximum(array.usable.cumsum(axis=1) - 1, 0)
    elements = int(columns.max()) + 1
    rows = (first + np.arange(slots))[:, None, None]
    if elements.bit_count() == 1 or spec.phase_bits == 1:
        patterns = 1.0 - 2.0 * (np.bitwise_count(rows & columns) % 2)
    else:  # a Fourier basis is whole at any size
        patterns = np.exp(2j * np.pi * rows * columns / elements)
    # A fixed random mask keeps any one row from focusing on a path, which could clip.
    mask = random_beams(np.random.default_rng(0), spec, 1)
    # Turning each beam as a whole visits every code, so that ripple over the codes averages out.
    return patterns * mask * _random_codes(rng, spec, (slots, spec.chains, 1))


def scrambled_beams(
    rng: np.random.Generator, spec: ArraySpec, reference: Complexes, slots: int, share: float
) -> Complexes:
    """`reference` [chains, elements] with a `share` of its elements at random phases.

    For when phase is not kept: against the others, those show in the magnitude.
    """
    kept = phasors(reference) * np.exp(2j * np.pi * rng.random((slots, spec.chains, 1)))
    return np.where(rng.random(kept.shape) < share, random_beams(rng, spec, slots), kept)


def _random_codes(rng: np.random.Generator, spec: ArraySpec, shape: tuple[int, ...]) -> Complexes:
    levels = 2**spec.phase_bits
    return np.exp(2j * np.pi * rng.integers(levels, size=shape) / levels)
