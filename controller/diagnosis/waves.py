"""Fitting a few plane waves to the field along one array."""

from dataclasses import dataclass

import numpy as np

from ..arrays.geometry import wrap
from ..numeric import Bools, Complexes, Floats, squared

_OVERSAMPLING = 16
_STEPS = 6


@dataclass(frozen=True, eq=False)
class Waves:
    """`cos` [waves], strongest first, and their sum `field` [elements], gaps filled in.

    `misfit` is the share of the power that they leave, made up for what any fit would absorb.
    """

    cos: Floats
    field: Complexes
    misfit: float


def fit_waves(field: Complexes, live: Bools, count: int) -> Waves:
    """Add the waves exp(jπ·position·cos) one at a time, refining all of them by Gauss–Newton."""
    everywhere = np.arange(len(field), dtype=np.float64) - (len(field) - 1) / 2
    position, values = everywhere[live], field[live]
    cos, gains, residual = np.zeros(0), np.zeros(0, np.complex128), values
    for _ in range(count):
        padded = np.zeros(_OVERSAMPLING * len(field), np.complex128)
        padded[np.flatnonzero(live)] = residual
        cos = np.append(cos, 2 * np.abs(np.fft.fft(padded)).argmax() / len(padded))
        waves, gains, residual = _solve(position, values, cos)
        for _ in range(_STEPS):
            slopes = 1j * np.pi * position[:, None] * waves * gains
            slopes -= waves @ _least_squares(waves, slopes)
            curvature = (slopes.conj().T @ slopes).real
            step = np.linalg.lstsq(curvature, (slopes.conj().T @ residual).real, rcond=1e-9)[0]
            moved = cos + np.clip(step, -0.5 / len(field), 0.5 / len(field))
            trial = _solve(position, values, moved)
            if squared(trial[2]).sum() >= squared(residual).sum():
                break
            cos, (waves, gains, residual) = moved, trial
    # A wave has three real parameters, against two for each value.
    spare = max(1 - 1.5 * count / len(values), 0.1)
    return Waves(
        cos=wrap(cos[np.argsort(-np.abs(gains))]),
        field=np.exp(1j * np.pi * np.outer(everywhere, cos)) @ gains,
        misfit=float(squared(residual).sum() / (squared(values).sum() or 1)) / spare,
    )


def _solve(
    position: Floats, values: Complexes, cos: Floats
) -> tuple[Complexes, Complexes, Complexes]:
    waves = np.exp(1j * np.pi * np.outer(position, cos))
    gains = _least_squares(waves, values)
    return waves, gains, values - waves @ gains


def _least_squares(waves: Complexes, values: Complexes) -> Complexes:
    # The ridge keeps two waves from merging into a huge pair that cancels only where it is fitted.
    gram = waves.conj().T @ waves + 1e-4 * len(waves) * np.eye(waves.shape[1])
    return np.asarray(np.linalg.solve(gram, waves.conj().T @ values), np.complex128)
