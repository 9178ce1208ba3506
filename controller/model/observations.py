"""Measurements, scaled and whitened so that their noise is white and of unit power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ..arrays.model import ArrayModel
from ..numeric import Bools, Complexes, squared
from ..sounding.link import Readback
from ..sounding.sounder import Measurement, Sounder

# The share of the noise taken to be each chain's own. It keeps whitening from magnifying the
# difference between two beams that are nearly the same.
_CHAIN_NOISE = 0.02
# A link that is quieter than this, beside its loudest correlation, shows only rounding error.
_DYNAMIC_RANGE = 1e-10

Part = TypeVar("Part", Bools, Complexes)


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` [slots, MS chains, BS chains] = ms·H·bsᵀ + noise, with H in multiples of `unit`.

    `ms` and `bs` are weights, [slots, chains, elements]. An idle chain's values are zero, and
    `count` is the number of the others.
    """

    values: Complexes
    ms: Complexes
    bs: Complexes
    ms_array: ArrayModel
    bs_array: ArrayModel
    readback: Readback
    unit: float
    count: int

    @property
    def slots(self) -> int:
        return len(self.values)

    @cached_property
    def phases(self) -> int:
        """The unknown phases: none, or one for each of so many equal runs of the flat values."""
        return {"coherent": 0, "per-slot": self.slots, "power": self.values.size}[self.readback]


def observe(
    sounder: Sounder,
    measurements: Sequence[Measurement],
    earlier: Observations | None = None,
    *,
    chain_noise: float = _CHAIN_NOISE,
) -> Observations:
    """`earlier`, with these round trips of the sounder's history after it."""
    active = _joined([each.active for each in measurements])
    values = _joined([each.correlations for each in measurements]) * active
    ms, bs = (
        _joined([each.ms.weights for each in measurements]),
        _joined([each.bs.weights for each in measurements]),
    )
    bs_scale, ms_scale = _weight_scale(sounder.bs), _weight_scale(sounder.ms)
    if sounder.bs.response is not None:
        bs, ms = bs / bs_scale, ms / ms_scale
    if earlier:
        unit = earlier.unit
    else:
        noise_power = max(sounder.noise_power, _DYNAMIC_RANGE * squared(values).max())
        unit = math.sqrt(noise_power) / (bs_scale * ms_scale)
    values /= unit * bs_scale * ms_scale
    # A book without phases says nothing of how two beams' correlations relate.
    phased = sounder.bs.manifold.has_phase and sounder.ms.manifold.has_phase
    readback = sounder.readback if phased else "power"
    if readback == "power":
        values = np.abs(values) + 0j
    else:
        whitener = _whitener(ms, chain_noise)
        values, ms = whitener @ values, whitener @ ms
    count = int(np.count_nonzero(active))
    if earlier:
        values, count = np.concatenate([earlier.values, values]), earlier.count + count
        ms, bs = np.concatenate([earlier.ms, ms]), np.concatenate([earlier.bs, bs])
    return Observations(values, ms, bs, sounder.ms, sounder.bs, readback, unit, count)


def _joined(parts: list[Part]) -> Part:
    return parts[0] if len(parts) == 1 else cast(Part, np.concatenate(parts))


def _weight_scale(array: ArrayModel) -> float:
    """The norm of a typical beam, whose noise the link reports. A calibration may scale it."""
    if array.response is None or not array.response.any():
        return 1.0
    return math.sqrt(squared(array.response).sum() / np.count_nonzero(array.response))


def _whitener(ms: Complexes, chain_noise: float) -> Complexes:
    """MS beams that overlap hear the same noise; this mixes them into beams that do not."""
    shared = (1 - chain_noise) * (ms @ ms.conj().mT)
    root = np.linalg.cholesky(shared + chain_noise * np.eye(ms.shape[1]))
    return np.asarray(np.linalg.inv(root), np.complex128)
