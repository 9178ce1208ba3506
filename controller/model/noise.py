"""What the paths leave unexplained: the receiver's noise, paths not found, imperfect arrays."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric import Floats, squared
from .fit import Fit

# Leakage over the floor, in a correlation of average exposure.
_LEAK_RATIOS = np.array([0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
# Leakage is believed only if it makes the residual this much likelier, as a log-likelihood.
_LEAK_EVIDENCE = 2.0
# No real array is known better than this: about 2° rms on each element.
_LEAST_LEAKAGE = 1e-3
_QUIET_FLOOR = 1.5
_QUIET_LEAKAGE = 1e-4


class Noise(NamedTuple):
    """A correlation's variance is `floor` + `leakage` × `Fit.exposure`.

    The receiver alone gives a floor of 1. `leakage` is the variance of the elements' errors.
    `mean` is the variance of an average correlation, and `surprise` the residual's negative
    log-likelihood.
    """

    floor: float = 1.0
    leakage: float = 0.0
    mean: float = 1.0
    surprise: float = math.inf

    @property
    def quiet(self) -> bool:
        """Whether the paths explain everything but the receiver's noise."""
        return (self.floor if self.leakage < _QUIET_LEAKAGE else self.mean) < _QUIET_FLOOR

    def weights(self, fit: Fit) -> Floats:
        return 1 / (self.floor + self.leakage * fit.exposure)

    def wary_weights(self, fit: Fit) -> Floats:
        """For deciding what is a path: these never take the arrays to be perfect."""
        return 1 / (self.floor + max(self.leakage, _LEAST_LEAKAGE) * fit.exposure)


def estimate_noise(fit: Fit) -> Noise:
    """The likeliest noise behind the residual. It is never below the receiver's own."""
    size = fit.seen.count
    ratios = _LEAK_RATIOS * (size / (fit.exposure.sum() + 1e-30))
    shapes = 1 + ratios[:, None] * fit.exposure
    misfits = (1 / shapes) @ squared(fit.residual) * (size / fit.freedom)
    floors = np.maximum(misfits / size, 1.0)
    surprises = size * np.log(floors) + np.log(shapes).sum(axis=1) + misfits / floors
    surprises[0] -= _LEAK_EVIDENCE
    best = surprises.argmin()
    floor = float(floors[best])
    leakage, mean = floor * float(ratios[best]), floor * (1 + float(_LEAK_RATIOS[best]))
    return Noise(floor, leakage, mean, float(surprises[best]))
