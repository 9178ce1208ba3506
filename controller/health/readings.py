"""Readings that no receiver of the declared kind could give, whatever the channel."""

from collections.abc import Sequence

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..arrays.spec import ArraySpec
from ..causes import Cause
from ..model.capture import Capture
from ..numeric import NOISELESS, Complexes, Floats, squared
from ..sounding.background import bypass_gain
from ..sounding.sounder import Measurement

# Fewer readings than this can have any of these looks by chance.
_ENOUGH = 8
_TIED = 1 - 1e-6  # equal, but for the wire's rounding


def readings_of(history: Sequence[Measurement], ms: ArraySpec) -> tuple[Complexes, Floats]:
    """All readings, and for each its `bypass_gain`, or 0 if either chain was idle."""
    on = np.concatenate([past.ms.codewords.on for past in history])
    sending = np.concatenate([past.bs.codewords.on for past in history]).any(axis=2)
    heard = np.concatenate([past.readings for past in history])
    gain = bypass_gain(Codewords(np.zeros(on.shape, np.int64), on), ms) * np.atleast_3d(sending).mT
    return heard, gain[..., None].repeat(heard.shape[3], axis=3)


def impossible(heard: Complexes, capture: Capture) -> Cause | None:
    """What is wrong with the readings `heard`, in one row, of several different beams."""
    if not capture.has_phase and (heard.real < 0).any():
        return causes.NEGATIVE
    if heard.size < _ENOUGH or not heard.any():
        return None
    if (heard == heard[0]).all():
        return causes.CONSTANT
    # The squares of real numbers, turned by any one angle, all point the same way.
    real = capture.has_phase and abs(heard @ heard) > (1 - 1e-9) * np.vdot(heard, heard).real
    return causes.REAL if real and len(set(heard)) >= _ENOUGH else None


def implausible(
    heard: Complexes, scale: Floats, capture: Capture, noise_power: float
) -> Cause | None:
    """`impossible`, or else what a training can suspect and only `check` can confirm.

    A driver multiplies what the instrument gave by `scale`, and a user's own link may not.
    """
    if cause := impossible(heard, capture):
        return cause
    power = squared(heard) / noise_power
    if power.max(initial=0) > 0.5 / NOISELESS:
        return causes.ZERO_FLOOR
    if heard.size < _ENOUGH or not heard.any():
        return None
    for each in (power, power / scale**2):
        highest = each.max()
        if np.count_nonzero(each > _TIED * highest) > max(heard.size / 3, 3):
            return causes.CLIPPING
        # Noise alone scatters a power by as much as its mean, and beams scatter it more.
        if highest < 5 and each.std() < 0.25 * each.mean():
            return causes.CLIPPING if capture.has_phase else causes.LEVEL
    return None
