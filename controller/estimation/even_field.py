"""One source, seen through elements that are alike in gain but each have a phase of their own.

    y = exp(jφ) · Σₙ wₙ · exp(level + jθₙ) + noise

The weights w include the far side's gain toward the source, and φ is as in `fit`. Errors of
calibration, geometry or wiring, and a curved wavefront, all make such a field. Several paths
seldom do, since they disturb the amplitude along an array as much as the phase.
"""

import numpy as np

from ..numeric import Complexes, Floats, complex_normal, phasors, squared

_SHAKES = np.array([0.0, 0.5, 0.5, 1.0, 1.0, 1.0, 2.0, 2.0])[:, None]
_STEPS = 20


def even_residual(weights: Complexes, values: Complexes, runs: int, start: Complexes) -> float:
    """The least energy that such a field leaves of `values` [correlations].

    `weights` is [correlations, elements], and `runs` is `Observations.phases`. The descent begins
    at the field `start` and at disturbed copies, since there are local minima.
    """
    shaken = _SHAKES * complex_normal(np.random.default_rng(0), (len(_SHAKES), len(start)))
    fields = phasors(phasors(start) + shaken)
    fields *= np.sqrt(squared(values).sum() / squared(fields @ weights.T).sum(axis=1))[:, None]
    least = np.inf
    for step in range(_STEPS):
        parts = fields[..., None] * weights.T  # [starts, elements, correlations]
        model = parts.sum(axis=1)
        slopes, turned = np.concatenate([model[:, None], 1j * parts], axis=1), values
        if runs:
            by_run, due = values.reshape(runs, -1), model.reshape(len(model), runs, -1)
            turned = (by_run * phasors(np.vecdot(by_run, due))[..., None]).reshape(model.shape)
            # What a turn of an unknown phase could explain says nothing about the field.
            turn = (1j * due / (np.linalg.norm(due, axis=2, keepdims=True) + 1e-300))[:, None]
            along = np.vecdot(turn, slopes.reshape(*slopes.shape[:2], runs, -1)).real
            slopes = slopes - (along[..., None] * turn).reshape(slopes.shape)
        residual = turned - model
        least = min(least, float(squared(residual).sum(axis=1).min()))
        normal: Floats = np.real(slopes.conj() @ slopes.mT)
        damping = (0.3 * 0.75**step) * squared(parts).sum(axis=2).mean(axis=1)
        normal += damping[:, None, None] * np.eye(normal.shape[1])
        gradient: Floats = np.real(slopes.conj() @ residual[..., None])
        change = np.linalg.solve(normal, gradient)[..., 0]
        fields = fields * np.exp(change[:, :1].clip(-1, 1) + 1j * change[:, 1:])
    return least
