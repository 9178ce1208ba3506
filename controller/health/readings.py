"""Readings that no receiver of the declared kind could give, whatever the channel."""

from collections.abc import Sequence

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..arrays.spec import ArraySpec
from ..causes import Cause
from ..numeric import Complexes, Floats, squared
from ..sounding import background
from ..sounding.link import Readback
from ..sounding.sounder import NOISELESS, Measurement

# Fewer readings than this can have any of these looks by chance.
_ENOUGH = 8
_TIED = 1 - 1e-6  # equal, but for the wire's rounding


def readings_of(history: Sequence[Measurement], ms: ArraySpec) -> tuple[Complexes, Floats]:
    """All correlations, and for each its `background.growth`, or 0 if either chain was idle."""
    on = np.concatenate([past.ms.codewords.on for past in history])
    listening = Codewords(np.zeros(on.shape, np.int64), on)
    sending = np.concatenate([past.bs.codewords.on for past in history]).any(axis=2)
    heard = np.concatenate([past.correlations for past in history])
    return heard, background.growth(listening, ms) * np.atleast_3d(sending).mT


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


def implausible(
    heard: Complexes, growth: Floats, readback: Readback, noise_power: float
) -> Cause | None:
    """`impossible`, or else what a training can suspect and only `check` can confirm.

    A driver multiplies what the instrument gave by `growth`, and a user's own link may not.
    """
    if cause := impossible(heard, readback):
        return cause
    power = squared(heard) / noise_power
    if power.max(initial=0) > 0.5 / NOISELESS:
        return causes.ZERO_FLOOR
    if heard.size < _ENOUGH or not heard.any():
        return None
    for each in (power, power / growth**2):
        highest = each.max()
        if np.count_nonzero(each > _TIED * highest) > max(heard.size / 3, 3):
            return causes.CLIPPING
        # Noise alone scatters a power by as much as its mean, and beams scatter it more.
        if highest < 5 and each.std() < 0.25 * each.mean():
            return causes.LEVEL if readback == "power" else causes.CLIPPING
    return None
