"""Everything measured so far, scaled and whitened so that its noise is white and of unit power."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..numeric import Complexes, Floats

# The share of the noise taken to be each chain's own. It keeps whitening from magnifying the
# difference between two beams that are nearly the same.
_CHAIN_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` [slots, MS beams, BS beams] = ms·H·bsᵀ + noise.

    `ms` and `bs` are [slots, beams, elements]. Unless `coherent`, each slot has its own phase.
    """

    values: Complexes
    ms: Complexes
    bs: Complexes
    coherent: bool

    def followed_by(self, later: "Observations") -> "Observations":
        return Observations(
            np.concatenate([self.values, later.values]),
            np.concatenate([self.ms, later.ms]),
            np.concatenate([self.bs, later.bs]),
            self.coherent,
        )


def whitened(values: Complexes, *, ms: Complexes, bs: Complexes, coherent: bool) -> Observations:
    """MS beams that overlap hear the same noise; mix them into beams that do not."""
    covariance = (1 - _CHAIN_NOISE) * (ms @ ms.conj().mT) + _CHAIN_NOISE * np.eye(ms.shape[1])
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    return Observations(whitener @ values, whitener @ ms, bs, coherent)


@lru_cache(maxsize=32)
def phase_slopes(elements: int) -> Complexes:
    """j·π·position from the array's centre, where a path's phase does not move with its angle."""
    return 1j * np.pi * (np.arange(elements) - (elements - 1) / 2)


def centred_steering(elements: int, cos: Floats) -> Complexes:
    """[angles, elements], with zero phase at the array's centre."""
    return np.exp(cos[:, None] * phase_slopes(elements)) / math.sqrt(elements)
