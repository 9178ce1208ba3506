"""Fitting a few waves to the field over one array: the path fit, with each element as a beam."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.model import ArrayModel, ideal_model
from ..arrays.spec import ArraySpec
from ..numeric import Bools, Complexes, Floats, squared
from .capture import COHERENT
from .fit import evaluate, no_paths, refine
from .observations import Observations
from .scan import Scanner, scan_directions

_HORN = ideal_model(ArraySpec(1, 1), transmits=True)
_LEVEL = 100.0  # the fit counts in units of the noise; at this level its priors do not pull
_MOST_WAVES = 4
LEAST_FIELD = 6  # elements: a few waves fit any phases on fewer
# Shares of the power, set on the emulator's channels. benchmarks/check.py measures the rates.
_TOLERATED = 0.02  # what errors of 8° rms leave
_FADING, _DEEP = 0.07, 0.15  # amplitudes more uneven than this could go with any phases


@dataclass(frozen=True, eq=False)
class Waves:
    """`directions` [waves, axes] and their sum `field` [positions], gaps filled in.

    `misfit` is the share of the power that they leave, corrected for what any fit would absorb.
    """

    directions: Floats
    field: Complexes
    misfit: float


def fit_waves(array: ArrayModel, field: Complexes, live: Bools, count: int) -> Waves:
    """Add the waves one at a time, each where the rest leave most."""
    size = max(int(live.sum()), 1)
    unit = float(np.linalg.norm(field[live])) / _LEVEL or 1.0
    elements = np.diag(live.astype(np.complex128))[:, None]
    values, horn = (field * live / unit).reshape(-1, 1, 1, 1), np.ones((len(field), 1, 1), complex)
    seen = Observations(values, elements, horn, array, _HORN, COHERENT, unit, size)
    scanner, equal, fit = Scanner(seen), np.ones(len(field)), evaluate(seen, no_paths(seen))
    for _ in range(count):
        direction = scan_directions(array)[scanner.scan(fit, equal).score.max(axis=1).argmax()]
        gain = np.vdot(array.toward_centred(direction)[0], fit.residual)
        added = np.array([gain.real, gain.imag, *direction, 0.0])
        fit = refine(fit.plus(added[:, None]), equal, tolerance=0.01)
    directions = fit.directions[0]
    spare = max(1 - (1 + array.manifold.axes / 2) * count / size, 0.1)
    return Waves(
        directions=directions,
        field=unit * fit.gains @ array.toward_centred(directions)[0],
        misfit=float(squared(fit.residual).sum()) / _LEVEL**2 / spare,
    )


def wrong_phases(array: ArrayModel, field: Complexes, live: Bools, variance: float) -> float:
    """Over 1 if the amplitudes of `field` tell of one or two waves, and its phases of many.

    Multipath disturbs both alike, and errors of phase do not. `variance` is that of each value's
    error, as a share of their power. One rich channel in 200 scores over 1 on 32 elements, and one
    in 30 on 8.
    """
    count, size = int(live.sum()), np.abs(field[live])
    if count < LEAST_FIELD:
        return 0.0
    size /= math.sqrt(np.mean(size**2)) or 1
    plane = fit_waves(array, field, live, 1)
    uneven = max(float(size.var(ddof=1)) - variance / 2, 0)
    beyond_beat = max(_left_by_a_beat(array, size, live, plane.directions[0]) - variance / 2, 0)
    # Across few elements, one beat can mimic deep fading.
    if beyond_beat > _FADING or (count <= 16 and uneven > _DEEP):
        return 0.0
    waves = fit_waves(array, field, live, min(_MOST_WAVES, (count + 1) // 3))
    return max(
        waves.misfit / (_TOLERATED + 2 * variance + (2 + 4 / count) * beyond_beat),
        plane.misfit / (5 * _TOLERATED + 4 * variance + 20 * uneven),  # curves pass for few waves
    )


def _left_by_a_beat(array: ArrayModel, size: Floats, live: Bools, direction: Floats) -> float:
    """The variance of `size` about two waves' beat, in which the power runs as a sinusoid."""
    beats = array.toward(array.manifold.grid(8)) * array.toward(direction).conj()
    terms = np.stack([np.abs(beats), beats.real, beats.imag], axis=2)[:, live]
    fitted = terms @ (np.linalg.pinv(terms, rtol=1e-6) @ size**2)[..., None]
    left = ((np.sqrt(np.maximum(fitted[..., 0], 0)) - size) ** 2).sum(axis=1)
    return float(left.min()) / max(len(size) - 4, 1)
