"""How many paths are there? Add what stands out of the residual, drop what no longer does."""

import math
from dataclasses import dataclass

import numpy as np

from ..numeric import Floats, squared
from .fitting import Fit, Noise, estimate_noise, refine, responses, significance
from .observations import Observations
from .scan import Scan, Scanner, scan_angles

_MAX_PATHS = 16
_LEAST_LEAKAGE = 1e-3
_ADD = 2.5
_KEEP = 1.0


@dataclass(frozen=True, eq=False)
class Belief:
    """The paths that explain the observations, and what is left of them."""

    fit: Fit
    noise: Noise
    significance: Floats
    scan: Scan


def chance_level(seen: Observations) -> float:
    """The score that noise alone reaches somewhere among the angles."""
    return math.log(max(seen.ms.shape[2] * seen.bs.shape[2], 32))


def pursue(seen: Observations, before: Belief | None) -> Belief:
    """Bring the belief up to date with `seen`."""
    scanner, chance = Scanner(seen), chance_level(seen)
    most = max(1, min(_MAX_PATHS, seen.values.size // 4))
    paths, noise = (before.fit.paths, before.noise) if before else (np.zeros((4, 0)), Noise())
    additions, dropped = most, 0
    while True:
        fit = refine(seen, paths, _wary(noise))
        noise = estimate_noise(fit)
        weights = fit.weights(_wary(noise))
        strength = significance(fit, weights) if fit.count else np.zeros(0)
        if fit.count and strength.min() < chance + _KEEP and (fit.count > 1 or noise.floor < 2):
            paths = np.delete(fit.paths, strength.argmin(), axis=1)
            dropped += additions < most
            continue
        scan = scanner.scan(fit, weights)
        peak = int(scan.score.argmax())
        score = float(scan.score.flat[peak])
        # The noise was estimated with this path still in the residual.
        score *= min(noise.floor, 1 / max(1 - score / fit.freedom, 1e-3))
        wanted = score > chance + _ADD or (not fit.count and noise.floor > 4)
        if not wanted or fit.count >= most or not additions or dropped > 1:
            return Belief(fit, noise, strength, scan)
        additions -= 1
        paths = np.column_stack([fit.paths, _new_path(seen, fit, weights, scan, peak)])


def _wary(noise: Noise) -> Noise:
    return Noise(noise.floor, max(noise.leakage, _LEAST_LEAKAGE))


def _new_path(seen: Observations, fit: Fit, weights: Floats, scan: Scan, peak: int) -> Floats:
    row, column = divmod(peak, scan.score.shape[1])
    aoa = scan_angles(seen.ms.shape[2])[row : row + 1]
    aod = scan_angles(seen.bs.shape[2])[column : column + 1]
    atom = responses(seen.ms, aoa)[0, 0, :, :, None] * responses(seen.bs, -aod)[0, 0, :, None, :]
    matched = atom.ravel().conj() * weights
    energy = float(scan.energy[row, column])
    if seen.coherent:
        gain = matched @ fit.residual / energy
    else:
        slots = len(seen.values)
        size = np.abs((matched * fit.residual).reshape(slots, -1).sum(axis=1)).sum() / energy
        gains = size * np.exp(2j * np.pi * np.arange(12) / 12)
        model = fit.paths[:2].ravel() @ fit.jacobian[: 2 * fit.count]
        models = model + gains[:, None] * atom.ravel()
        agreement = (models * (seen.values.ravel().conj() * weights)).reshape(12, slots, -1)
        costs = squared(models) @ weights - 2 * np.abs(agreement.sum(axis=2)).sum(axis=1)
        gain = gains[costs.argmin()]
    return np.array([gain.real, gain.imag, aoa[0], aod[0]])
