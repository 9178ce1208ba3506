"""What the paths leave unexplained: the receiver's noise, paths not found, imperfect arrays."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric import Floats, squared
from .fit import Fit

# What element errors scatter into an average reading, over the floor.
_ERROR_RATIOS = np.array([0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
# Errors are believed only if they make the residual this much likelier, as a log-likelihood.
_ERROR_EVIDENCE = 2.0
# No real array is known better than this: about 2° rms on each element.
_LEAST_ERROR = 1e-3
_QUIET_FLOOR = 1.5
_QUIET_ERROR = 1e-4


class Noise(NamedTuple):
    """A correlation's variance is `floor` + `element_error` × `Fit.error_gain`.

    The receiver alone gives a floor of 1. `element_error` is the variance of the elements' errors.
    `mean` is the variance of an average correlation, and `surprise` the residual's negative
    log-likelihood.
    """

    floor: float = 1.0
    element_error: float = 0.0
    mean: float = 1.0
    surprise: float = math.inf

    @property
    def quiet(self) -> bool:
        """Whether the paths explain everything but the receiver's noise."""
        return (self.floor if self.element_error < _QUIET_ERROR else self.mean) < _QUIET_FLOOR

    def precision(self, fit: Fit) -> Floats:
        return 1 / (self.floor + self.element_error * fit.error_gain)

    def wary_precision(self, fit: Fit) -> Floats:
        """For deciding what is a path: this never takes the arrays to be perfect."""
        return 1 / (self.floor + max(self.element_error, _LEAST_ERROR) * fit.error_gain)


def estimate_noise(fit: Fit) -> Noise:
    """The likeliest noise behind the residual. It is never below the receiver's own."""
    size = fit.seen.count
    ratios = _ERROR_RATIOS * (size / (fit.error_gain.sum() + 1e-30))
    shapes = 1 + ratios[:, None] * fit.error_gain
    misfits = (1 / shapes) @ squared(fit.residual) * (size / fit.freedom)
    floors = np.maximum(misfits / size, 1.0)
    surprises = size * np.log(floors) + np.log(shapes).sum(axis=1) + misfits / floors
    surprises[0] -= _ERROR_EVIDENCE
    best = surprises.argmin()
    floor = float(floors[best])
    element_error, mean = floor * float(ratios[best]), floor * (1 + float(_ERROR_RATIOS[best]))
    return Noise(floor, element_error, mean, float(surprises[best]))
