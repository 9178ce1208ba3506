"""How many paths are there? Add what stands out of the residual, drop what no longer does."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numeric import Complexes, Floats, squared
from .fit import Fit, beam_gains, covariance, deviations, evaluate, no_paths, refine, significance
from .noise import Noise, estimate_noise
from .observations import Observations
from .scan import Scan, Scanner, scan_directions

_MAX_PATHS = 16
# Margins over `chance_score`. They are low, because the next slots put a new path to the test.
_ADD_MARGIN = 2.0
_KEEP_MARGIN = 0.5
_TRIAL_PHASES: Complexes = np.exp(2j * np.pi * np.arange(12) / 12)


@dataclass(frozen=True, eq=False)
class Belief:
    """The paths that explain the observations, and what is left of them."""

    fit: Fit
    noise: Noise
    scan: Scan
    scanner: Scanner
    weights: Floats  # those of the scan

    @property
    def seen(self) -> Observations:
        return self.fit.seen

    @cached_property
    def deviations(self) -> Floats:
        return deviations(self.fit, covariance(self.fit, self.noise.weights(self.fit)))

    @property
    def cost(self) -> float:
        """Lower for the better account of the same observations: each path has to pay its way."""
        return self.noise.surprise + self.fit.count * (chance_score(self.seen) + _ADD_MARGIN)


def chance_score(seen: Observations) -> float:
    """About what noise alone scores, at the luckiest of all angles."""
    return math.log(
        max(len(scan_directions(seen.ms_array)) * len(scan_directions(seen.bs_array)) / 4, 32)
    )


def pursue(seen: Observations, start: Fit | None = None, noise: Noise | None = None) -> Belief:
    """Go on from the paths of `start`, and the noise that they left, or start afresh."""
    scanner, chance, noise = Scanner(seen), chance_score(seen), noise or Noise()
    most = max(1, min(_MAX_PATHS, seen.count // 4))
    fit = evaluate(seen, start.paths, start.prior) if start else evaluate(seen, no_paths(seen))
    tried: set[int] = set()
    while True:
        fit = refine(fit, noise.wary_weights(fit))
        noise = estimate_noise(fit)
        weights = noise.wary_weights(fit)
        scan = scanner.scan(fit, weights)
        peak = int(scan.score.argmax())
        score = _against_rest(float(scan.score.flat[peak]), fit, noise)
        # A signal that no path stands out of still has a likeliest one.
        unexplained = not fit.count and noise.floor > 4
        # Adding comes before dropping: while a path is missing, the others look less sure.
        wanted = score > chance + _ADD_MARGIN or unexplained
        if wanted and fit.count < most and peak not in tried and len(tried) < most:
            tried.add(peak)
            fit = fit.plus(_new_path(fit, weights, scan, peak)[:, None])
            continue
        if fit.count > (noise.floor > 2):
            scores = significance(fit, weights)
            if scores.min() < chance + _KEEP_MARGIN:
                fit = fit.only(np.arange(fit.count) != scores.argmin())
                continue
        return Belief(fit, noise, scan, scanner, weights)


def _against_rest(score: float, fit: Fit, noise: Noise) -> float:
    """The noise was estimated with the candidate still in the residual; take it out."""
    return score * min(noise.floor, 1 / max(1 - score / fit.freedom, 1e-3))


def _new_path(fit: Fit, weights: Floats, scan: Scan, peak: int) -> Floats:
    """A column for `Fit.paths` at one point of the scan."""
    seen = fit.seen
    row, column = divmod(peak, scan.score.shape[1])
    aoa = scan_directions(seen.ms_array)[row : row + 1]
    aod = scan_directions(seen.bs_array)[column : column + 1]
    ms = beam_gains(seen.ms_array, seen.ms, aoa)[0, 0]
    bs = beam_gains(seen.bs_array, seen.bs, aod)[0, 0]
    atom = (ms[:, :, None] * bs[:, None, :]).ravel()
    matches = atom.conj() * weights * fit.residual / scan.energy[row, column]
    if not seen.phases:
        gain = matches.sum()
    else:
        # The unknown phases were chosen without this path, so try its own all round the circle.
        gains = np.abs(matches.reshape(seen.phases, -1).sum(axis=1)).sum() * _TRIAL_PHASES
        models = fit.model + gains[:, None] * atom
        agreement = (models * (seen.values.ravel().conj() * weights)).reshape(
            len(gains), seen.phases, -1
        )
        costs = squared(models) @ weights - 2 * np.abs(agreement.sum(axis=2)).sum(axis=1)
        gain = gains[costs.argmin()]
    return np.array([gain.real, gain.imag, *aoa[0], *aod[0]])
