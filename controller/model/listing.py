"""From the search's working set of paths to those that it is prepared to report."""

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Manifold
from ..numeric import Bools, Floats
from .fit import Fit, by_side, covariance, deviations, joint_significance, pruned, refine, to_paths
from .noise import Noise, estimate_noise
from .pursuit import Belief, chance_score

# Over `chance_score`, for a path that no stream needs.
_LIST_MARGIN = 6.0
# The strongest ghost that element errors make, over the mean power that they scatter.
_GHOST_MARGIN = 30.0
# Ghosts in the fit absorb most of the errors, so any that is left suggests much more: up to the
# few degrees that remain after calibration. Suspecting more would cost real paths in rich rooms.
_HIDDEN_ERROR_RATIO = 7.0
_MOST_HIDDEN_ERROR = 0.005
# Errors on both arrays together scatter a little of a path everywhere.
_SCATTERED = 0.01
_FINAL_TOLERANCE = 0.2
_ROUGH_TOLERANCE_A_PATH = 0.5


def listed_paths(belief: Belief, streams: int) -> list[Path]:
    """Strongest first, in the device's units, with the standard deviations of their angles."""
    if not belief.fit.count:
        return []
    fit, seen = _trusted(belief, streams), belief.seen
    noise = belief.noise if fit is belief.fit else estimate_noise(fit)
    fit, noise, spread = _without_stand_ins(fit, noise)
    std = deviations(fit, spread)
    for array, part in zip((seen.ms_array, seen.bs_array), by_side(seen, std), strict=True):
        part[:] = np.sqrt(part**2 + _tilt_variance(noise.element_error, array.manifold))
    return sorted(to_paths(fit, std), key=lambda path: -abs(path.gain))


def _trusted(belief: Belief, streams: int) -> Fit:
    """The fit without the paths that noise or element errors could have made."""
    fit, noise = belief.fit, belief.noise
    fewer = pruned(fit, noise.wary_precision(fit), chance_score(fit.seen) + _LIST_MARGIN, streams)
    while True:
        hidden = min(_HIDDEN_ERROR_RATIO * noise.element_error, _MOST_HIDDEN_ERROR)
        element_error = max(belief.noise.element_error, hidden)
        if element_error and (ghosts := _ghosts(fewer, element_error)).any():
            fewer = fewer.only(~ghosts)
        if fewer is fit:
            return fit
        fit = fewer = refine(fewer, noise.wary_precision(fewer))
        noise = estimate_noise(fit)


def _without_stand_ins(fit: Fit, noise: Noise) -> tuple[Fit, Noise, Floats]:
    """The converged fit, less any path that only makes up for a neighbour's being a little off.

    Also returns its noise and its covariance.
    """
    chance = chance_score(fit.seen)
    # Where the paths do not explain everything, they are not worth placing so finely.
    tolerance = _FINAL_TOLERANCE if noise.quiet else _ROUGH_TOLERANCE_A_PATH * fit.count
    fit = refine(fit, noise.precision(fit), tolerance)
    while True:
        noise = estimate_noise(fit)
        precision = noise.precision(fit)
        spread = covariance(fit, precision)
        scores = joint_significance(fit, spread)
        if fit.count == 1 or scores.min() > chance:
            return fit, noise, spread
        fewer = refine(fit.only(np.arange(fit.count) != scores.argmin()), precision, tolerance)
        if fewer.misfit(precision) > fit.misfit(precision) + chance:
            return fit, noise, spread
        fit = fewer


def _ghosts(fit: Fit, element_error: float) -> Bools:
    """Errors on one array copy a strong path to other angles there, at its own on the other."""
    ms, bs, (aoa, aod) = fit.seen.ms_array.manifold, fit.seen.bs_array.manifold, fit.directions
    shadows = _alike(aoa, ms) * (bs.elements > 1) / bs.elements
    shadows += _alike(aod, bs) * (ms.elements > 1) / ms.elements
    shadows *= fit.gain_powers > fit.gain_powers[:, None]
    return fit.gain_powers < _GHOST_MARGIN * element_error * (shadows @ fit.gain_powers)


def _alike(directions: Floats, manifold: Manifold) -> Floats:
    """[paths, paths]: 1 at the same angle, and little from a beam's width away."""
    return 1 / (1 + manifold.distance(directions[:, None], directions) ** 4) + _SCATTERED


def _tilt_variance(element_error: float, manifold: Manifold) -> Floats:
    """Phase errors have a slope by chance, which no number of slots can tell from an angle."""
    return 3 * element_error * manifold.beam_widths**2 / (np.pi**2 * manifold.elements)
