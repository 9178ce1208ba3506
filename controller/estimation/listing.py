"""From the search's working set of paths to those that it is prepared to report."""

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Manifold
from ..numeric import Bools, Floats
from .fit import (
    Fit,
    by_side,
    covariance,
    deviations,
    joint_significance,
    refine,
    significance,
    to_paths,
)
from .noise import estimate_noise
from .pursuit import Belief, chance_score

# Over `chance_score`, for a path that no stream needs.
_LIST_MARGIN = 6.0
# The strongest ghost that element errors make, over the mean power that they scatter.
_GHOST_MARGIN = 30.0
# Ghosts in the fit absorb most of the leakage, so any that is left suggests much more: up to the
# few degrees that remain after calibration. Suspecting more would cost real paths in rich rooms.
_HIDDEN_LEAKAGE_RATIO = 7.0
_MOST_HIDDEN_LEAKAGE = 0.005
# Errors on both arrays together scatter a little of a path everywhere.
_SCATTERED = 0.01
_FINAL_TOLERANCE = 0.05


def listed_paths(belief: Belief, streams: int) -> list[Path]:
    """Strongest first, in the device's units, with the standard deviations of their angles."""
    if not belief.fit.count:
        return []
    fit, seen = _trusted(belief, streams), belief.seen
    noise = belief.noise if fit is belief.fit else estimate_noise(fit)
    fit = _without_stand_ins(fit, noise.weights(fit))
    noise = estimate_noise(fit)
    std = deviations(fit, covariance(fit, noise.weights(fit)))
    for array, part in zip((seen.ms_array, seen.bs_array), by_side(seen, std), strict=True):
        part[:] = np.sqrt(part**2 + _tilt_variance(noise.leakage, array.manifold))
    return sorted(to_paths(fit, std), key=lambda path: -abs(path.gain))


def _trusted(belief: Belief, streams: int) -> Fit:
    """The fit without the paths that noise or element errors could have made."""
    fit, noise = belief.fit, belief.noise
    scores = significance(fit, noise.wary_weights(fit))
    kept = scores > chance_score(fit.seen) + _LIST_MARGIN
    kept[np.argsort(-scores)[:streams]] = True
    while True:
        hidden = min(_HIDDEN_LEAKAGE_RATIO * noise.leakage, _MOST_HIDDEN_LEAKAGE)
        if leakage := max(belief.noise.leakage, hidden):
            kept &= ~_ghosts(fit, leakage)
        if kept.all() or not kept.any():
            return fit
        fit = fit.only(kept)
        fit = refine(fit, noise.wary_weights(fit))
        noise, kept = estimate_noise(fit), np.ones(fit.count, np.bool_)


def _without_stand_ins(fit: Fit, weights: Floats) -> Fit:
    """The converged fit, less any path that only makes up for a neighbour's being a little off."""
    chance = chance_score(fit.seen)
    fit = refine(fit, weights, _FINAL_TOLERANCE)
    while fit.count > 1:
        scores = joint_significance(fit, covariance(fit, weights))
        if scores.min() > chance:
            break
        fewer = fit.only(np.arange(fit.count) != scores.argmin())
        fewer = refine(fewer, weights, _FINAL_TOLERANCE)
        if fewer.misfit(weights) > fit.misfit(weights) + chance:
            break
        fit = fewer
    return fit


def _ghosts(fit: Fit, leakage: float) -> Bools:
    """Errors on one array copy a strong path to other angles there, at its own on the other."""
    ms, bs, (aoa, aod) = fit.seen.ms_array.manifold, fit.seen.bs_array.manifold, fit.directions
    shadows = _alike(aoa, ms) * (bs.elements > 1) / bs.elements
    shadows += _alike(aod, bs) * (ms.elements > 1) / ms.elements
    shadows *= fit.gain_powers > fit.gain_powers[:, None]
    return fit.gain_powers < _GHOST_MARGIN * leakage * (shadows @ fit.gain_powers)


def _alike(directions: Floats, manifold: Manifold) -> Floats:
    """[paths, paths]: 1 at the same angle, and little from a beam's width away."""
    return 1 / (1 + manifold.distance(directions[:, None], directions) ** 4) + _SCATTERED


def _tilt_variance(leakage: float, manifold: Manifold) -> Floats:
    """Phase errors have a slope by chance, which no number of slots can tell from an angle."""
    return 3 * leakage * manifold.beam_widths**2 / (np.pi**2 * manifold.elements)
