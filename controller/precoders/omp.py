"""Hybrid beams by orthogonal matching pursuit (OMP): one quantized steering vector a chain."""

from typing import NamedTuple

import numpy as np

from ..arrays.geometry import steering
from ..arrays.model import ArrayModel, Beams
from ..numeric import Complexes, squared

# Past this share of the target's energy, another chain would only fit quantization error.
_EXPLAINED = 1 - 1e-6


class Hybrid(NamedTuple):
    """One slot's `analog` beams, and the `digital` weights [chains, targets] that sum them."""

    analog: Beams
    digital: Complexes


def least_squares(columns: Complexes, wanted: Complexes) -> Complexes:
    """The weights of `columns` that come nearest to `wanted`; repeated columns share theirs."""
    return np.asarray(np.linalg.lstsq(columns, wanted, rcond=1e-6)[0], np.complex128)


def match_hybrid(array: ArrayModel, targets: Complexes, *, chains: int, directions: int) -> Hybrid:
    """Approximate `targets` [elements, targets] on up to `chains` chains; the others idle.

    Each chain takes one of `directions` evenly spaced steering vectors. The fit uses the weights
    that the chain really applies, so later chains make up for quantization and calibration.
    """
    elements = array.spec.elements
    chosen: list[int] = []
    residual = targets
    while True:
        # Bin k of the FFT is the correlation with the steering vector at cos = 2k / directions.
        match = squared(np.fft.fft(residual, directions, axis=0)).sum(axis=1)
        match[chosen] = 0
        # Symmetric targets tie. The margin settles a tie the same way on every machine.
        chosen.append(int(np.argmax(match >= (1 - 1e-9) * match.max())))
        analog = array.realize(steering(elements, 2.0 * np.array([chosen]) / directions))
        digital = least_squares(analog.weights[0].T, targets)
        residual = targets - analog.weights[0].T @ digital
        explained = 1 - squared(residual).sum() / squared(targets).sum()
        if len(chosen) == min(chains, elements) or explained > _EXPLAINED:
            return Hybrid(analog, digital)
