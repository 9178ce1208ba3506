"""Readings that no receiver of the declared kind could give, whatever the channel."""

import numpy as np

from .. import causes
from ..causes import Cause
from ..numeric import Complexes, squared
from ..sounding.link import Readback
from ..sounding.sounder import NOISELESS

# Fewer readings than this can have any of these looks by chance.
_ENOUGH = 8


def impossible(heard: Complexes, readback: Readback) -> Cause | None:
    """What is wrong with the readings `heard`, in one row, of several different beams."""
    if readback == "power" and (heard.real < 0).any():
        return causes.NEGATIVE
    if heard.size < _ENOUGH or not heard.any():
        return None
    if (heard == heard[0]).all():
        return causes.CONSTANT
    # The squares of real numbers, turned by any one angle, all point the same way.
    real = readback != "power" and abs(heard @ heard) > (1 - 1e-9) * np.vdot(heard, heard).real
    return causes.REAL if real and len(set(heard)) >= _ENOUGH else None


def implausible(heard: Complexes, readback: Readback, noise_power: float) -> Cause | None:
    """`impossible`, or else what a training can suspect and only `check` can confirm."""
    if cause := impossible(heard, readback):
        return cause
    power = squared(heard) / noise_power
    if power.max(initial=0) > 0.5 / NOISELESS:
        return causes.ZERO_FLOOR
    # Noise alone scatters a power by as much as its mean, and beams scatter it more.
    faint = readback == "power" and heard.size >= _ENOUGH and power.max() < 5
    return causes.LEVEL if faint and power.std() < 0.25 * power.mean() else None
