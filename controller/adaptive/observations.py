"""Everything measured so far, scaled and whitened so that its noise is white and of unit power."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..numeric import Complexes, Floats, squared
from ..sounder import Sounder

# The share of the noise taken to be each chain's own. It keeps whitening from magnifying the
# difference between two beams that are nearly the same.
_CHAIN_NOISE = 0.02
# A link that is quieter than this, beside its loudest correlation, shows only rounding error.
_DYNAMIC_RANGE = 1e-10


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` [slots, MS beams, BS beams] = ms·H·bsᵀ + noise, in multiples of `unit`.

    `ms` and `bs` are [slots, beams, elements]. Unless `coherent`, each slot has its own phase.
    """

    values: Complexes
    ms: Complexes
    bs: Complexes
    unit: float
    coherent: bool

    @property
    def slots(self) -> int:
        return len(self.values)

    @property
    def ms_elements(self) -> int:
        return self.ms.shape[2]

    @property
    def bs_elements(self) -> int:
        return self.bs.shape[2]


def observe(
    sounder: Sounder, earlier: Observations | None, *, bs: Complexes, ms: Complexes
) -> Observations:
    """`earlier`, and one more round trip. Both sides' beams are written as the BS would aim."""
    sent, heard = sounder.bs.realize(bs), sounder.ms.realize(ms.conj())
    values = sounder.sound(bs=sent, ms=heard)[:, : ms.shape[1], : bs.shape[1]]
    bs, ms = sent.weights[:, : bs.shape[1]], heard.weights[:, : ms.shape[1]]
    if earlier:
        unit = earlier.unit
    else:
        unit = math.sqrt(max(sounder.noise_power, _DYNAMIC_RANGE * squared(values).max()))
    whitener = _whitener(ms)
    values, ms = whitener @ values / unit, whitener @ ms
    if earlier:
        values = np.concatenate([earlier.values, values])
        ms, bs = np.concatenate([earlier.ms, ms]), np.concatenate([earlier.bs, bs])
    return Observations(values, ms, bs, unit, sounder.readback == "coherent")


def _whitener(ms: Complexes) -> Complexes:
    """MS beams that overlap hear the same noise; this mixes them into beams that do not."""
    slots, beams, _ = ms.shape
    # The noise power is that of a typical beam, whatever scale a calibration gives the weights.
    typical = np.vdot(ms, ms).real / (slots * beams) or 1.0
    shared = ms @ ms.conj().mT * ((1 - _CHAIN_NOISE) / typical)
    return np.linalg.inv(np.linalg.cholesky(shared + _CHAIN_NOISE * np.eye(beams)))


@lru_cache(maxsize=32)
def phase_slopes(elements: int) -> Complexes:
    """j·π·position from the array's centre, where a path's phase does not move with its angle."""
    return 1j * np.pi * (np.arange(elements) - (elements - 1) / 2)


def centred_steering(elements: int, cos: Floats) -> Complexes:
    """[angles, elements], with zero phase at the array's centre."""
    return np.exp(cos[:, None] * phase_slopes(elements) - 0.5 * math.log(elements))
