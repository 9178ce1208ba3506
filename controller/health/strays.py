"""Do a training's readings hold a constant, as a DC offset or leakage would give them?"""

import numpy as np

from ..numeric import Bools, Complexes
from ..sounding.sounder import Sounder
from .readings import readings_of

_SLOTS, _LEAST_READINGS = 32, 8
# A reading is near the constant within this share of its size. On a sound bench at most 0.3 of
# the readings are; with a constant 6 dB over the noise, most are.
_NEAR, _MOST_BY_CHANCE = 0.6, 0.4


def suggests_strays(sounder: Sounder) -> bool:
    """Medians are used, so that the loud slots on a path do not drown the rest."""
    if sounder.readback == "power" or not sounder.history:
        return False
    heard, growth = readings_of(sounder.history[:_SLOTS], sounder.ms.spec)
    values, used = (heard / np.maximum(growth, 1))[:_SLOTS], growth[:_SLOTS] > 0
    if not _cluster(values, used):
        return False
    # A beam that is sent again reads the same for a better reason.
    ms = np.concatenate([past.ms.weights for past in sounder.history])[:_SLOTS]
    bs = np.concatenate([past.bs.weights for past in sounder.history])[:_SLOTS]
    alike = np.abs(np.vecdot(ms[:, None], ms)[..., None] * np.vecdot(bs[:, None], bs)[:, :, None])
    repeats = ((alike > 0.5) & np.tri(len(ms), k=-1, dtype=bool)[..., None, None]).any(axis=1)
    return _cluster(values, used & ~repeats)


def _cluster(values: Complexes, used: Bools) -> bool:
    """Whether many of `values` [slots, MS chains, BS chains] lie near their pair's median."""
    used = used & (used.sum(axis=0) >= 4)
    parts = np.sort(np.where(used, np.stack([values.real, values.imag]), np.inf), axis=1)
    middle = np.take_along_axis(parts, used.sum(axis=0)[None, None] // 2, axis=1)
    real, imaginary = np.where(np.isfinite(middle), middle, 0)
    median = real + 1j * imaginary
    near = (np.abs(values - median) < _NEAR * np.abs(median))[used]
    return near.size >= _LEAST_READINGS and bool(near.mean() > _MOST_BY_CHANCE)
