"""Everything measured so far, scaled and whitened so that its noise is white and of unit power."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays.model import ArrayModel
from ...numeric import Complexes, Floats, squared
from ...sounding.sounder import Sounder

# The share of the noise taken to be each chain's own. It keeps whitening from magnifying the
# difference between two beams that are nearly the same.
_CHAIN_NOISE = 0.02
# A link that is quieter than this, beside its loudest correlation, shows only rounding error.
_DYNAMIC_RANGE = 1e-10


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` [slots, MS beams, BS beams] = ms·H·bsᵀ + noise; H in multiples of `unit`.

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
    bs_scale, ms_scale = _weight_scale(sounder.bs), _weight_scale(sounder.ms)
    bs, ms = sent.weights[:, : bs.shape[1]] / bs_scale, heard.weights[:, : ms.shape[1]] / ms_scale
    if earlier:
        unit = earlier.unit
    else:
        noise_power = max(sounder.noise_power, _DYNAMIC_RANGE * squared(values).max())
        unit = math.sqrt(noise_power) / (bs_scale * ms_scale)
    whitener = _whitener(ms)
    values, ms = whitener @ values / (unit * bs_scale * ms_scale), whitener @ ms
    if earlier:
        values = np.concatenate([earlier.values, values])
        ms, bs = np.concatenate([earlier.ms, ms]), np.concatenate([earlier.bs, bs])
    return Observations(values, ms, bs, unit, sounder.readback == "coherent")


def _weight_scale(array: ArrayModel) -> float:
    """The norm of a typical beam, whose noise the link reports. A calibration may scale it."""
    if array.response is None or not array.response.any():
        return 1.0
    return math.sqrt(squared(array.response).sum() / np.count_nonzero(array.response))


def _whitener(ms: Complexes) -> Complexes:
    """MS beams that overlap hear the same noise; this mixes them into beams that do not."""
    shared = (1 - _CHAIN_NOISE) * (ms @ ms.conj().mT)
    root = np.linalg.cholesky(shared + _CHAIN_NOISE * np.eye(ms.shape[1]))
    return np.asarray(np.linalg.inv(root), np.complex128)


@lru_cache(maxsize=32)
def phase_slopes(elements: int) -> Complexes:
    """j·π·position from the array's centre, where a path's phase does not move with its angle."""
    return np.asarray(1j * np.pi * (np.arange(elements) - (elements - 1) / 2), np.complex128)


def centred_steering(elements: int, cos: Floats) -> Complexes:
    """[angles, elements], with zero phase at the array's centre."""
    return np.exp(cos[:, None] * phase_slopes(elements) - 0.5 * math.log(elements))
