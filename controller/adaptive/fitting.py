"""Fitting a given number of paths, off the grid, by damped Gauss–Newton."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numeric import Complexes, Floats, squared
from .observations import Observations, phase_slopes

_MAX_STEPS = 12
_TOL = 2.0
_ANGLE_PRECISION = 3.0  # of a cosine about which nothing is known
_LEAK_RATIOS = np.array([0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])


class Noise(NamedTuple):
    """A correlation's variance is `floor` + `leakage` × the power that array errors could leak."""

    floor: float = 1.0
    leakage: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """`paths` [4, paths] holds the gains' real and imaginary parts, aoa_cos and aod_cos.

    The rest is per correlation, flattened: `jacobian` [4·paths, correlations], the `residual`,
    and the `exposure`, which is the power that element errors of unit variance would leak in.
    """

    paths: Floats
    jacobian: Complexes
    residual: Complexes
    exposure: Floats

    @property
    def count(self) -> int:
        return self.paths.shape[1]

    @property
    def gain_powers(self) -> Floats:
        return self.paths[0] ** 2 + self.paths[1] ** 2

    @property
    def freedom(self) -> float:
        return max(len(self.residual) - 2.0 * self.count, 1.0)

    def weights(self, noise: Noise) -> Floats:
        return 1 / (noise.floor + noise.leakage * self.exposure)


def responses(beams: Complexes, cos: Floats) -> Complexes:
    """[2, paths, slots, beams]: each beam's response at `cos`, and its slope."""
    slots, chains, elements = beams.shape
    slopes = phase_slopes(elements)
    waves = np.exp(cos[:, None] * slopes - 0.5 * math.log(elements))
    both = np.concatenate([waves, waves * slopes]) @ beams.reshape(-1, elements).T
    return both.reshape(2, len(cos), slots, chains)


def evaluate(seen: Observations, paths: Floats) -> Fit:
    count, size = paths.shape[1], seen.values.size
    gains = paths[0] + 1j * paths[1]
    ms, bs = responses(seen.ms, paths[2]), responses(seen.bs, -paths[3])
    jacobian = np.empty((4, count, *seen.values.shape), np.complex128)
    np.multiply(ms[..., None], bs[0, :, :, None], out=jacobian[::2])
    np.multiply(ms[0, ..., None], bs[1, :, :, None], out=jacobian[3])
    jacobian = jacobian.reshape(4, count, size)
    jacobian[1] = 1j * jacobian[0]
    jacobian[2] *= gains[:, None]
    jacobian[3] *= -gains[:, None]
    model = gains @ jacobian[0]
    values = seen.values
    if not seen.coherent:
        agreement = (values.conj() * model.reshape(values.shape)).sum(axis=(1, 2), keepdims=True)
        values = values * np.exp(1j * np.angle(agreement))
    powers = squared(gains)[:, None, None]
    rows = (squared(ms[0]) * powers).sum(axis=0) / seen.bs.shape[2]
    columns = (squared(bs[0]) * powers).sum(axis=0) / seen.ms.shape[2]
    exposure = rows[:, :, None] + columns[:, None, :]
    return Fit(paths, jacobian.reshape(4 * count, size), values.ravel() - model, exposure.ravel())


def information(seen: Observations, fit: Fit, weights: Floats) -> tuple[Floats, Floats]:
    """Half the Fisher information of `fit.paths`, flattened, and the matching gradient."""
    weighted = (fit.jacobian * weights).view(np.float64)
    normal = weighted @ fit.jacobian.view(np.float64).T
    gradient = weighted @ fit.residual.view(np.float64)
    if not seen.coherent:
        # What a turn of one slot's phase could explain says nothing about the paths.
        slots = len(seen.values)
        turn = 1j * (fit.paths[:2].ravel() @ fit.jacobian[: 2 * fit.count])
        shared = (weighted * turn.view(np.float64)).reshape(len(weighted), slots, -1).sum(axis=2)
        own = (squared(turn) * weights).reshape(slots, -1).sum(axis=1)
        normal -= (shared / (own + 0.15)) @ shared.T
    prior = np.full(len(normal), _ANGLE_PRECISION / 2)
    prior[: 2 * fit.count] = _gain_precision(fit)
    normal.flat[:: len(normal) + 1] += prior
    gradient[: 2 * fit.count] -= prior[0] * fit.paths[:2].ravel()
    return normal, gradient


def _gain_precision(fit: Fit) -> float:
    """A loose prior, so that two paths cannot grow huge by cancelling each other."""
    return 0.5 / (float(fit.gain_powers.max()) + 1.0)


def refine(seen: Observations, paths: Floats, noise: Noise, tolerance: float = 1.0) -> Fit:
    """Descend from `paths` until a step would gain less than `tolerance` noise variances."""
    fit = evaluate(seen, paths)
    if not fit.count:
        return fit
    weights = fit.weights(noise)
    precision = _gain_precision(fit)
    cost = squared(fit.residual) @ weights + precision * fit.gain_powers.sum()
    normal, gradient = information(seen, fit, weights)
    damping = 1e-4
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(normal + np.diag(damping * normal.diagonal()), gradient)
        if step @ gradient < _TOL * tolerance * cost / fit.freedom:
            break
        trial = evaluate(seen, fit.paths + step.reshape(4, -1))
        trial_cost = squared(trial.residual) @ weights + precision * trial.gain_powers.sum()
        if trial_cost < cost:
            fit, cost, damping = trial, trial_cost, damping / 10
            normal, gradient = information(seen, fit, weights)
        else:
            damping = max(10 * damping, 0.1)
    return fit


def estimate_noise(fit: Fit) -> Noise:
    """The likeliest noise behind the residual. It is never below the receiver's own."""
    size = len(fit.residual)
    power = squared(fit.residual) * (size / fit.freedom)
    ratios = _LEAK_RATIOS * (size / (fit.exposure.sum() + 1e-30))
    shapes = 1 + ratios[:, None] * fit.exposure
    misfit = (1 / shapes) @ power
    floors = np.maximum(misfit / size, 1.0)
    surprise = size * np.log(floors) + np.log(shapes).sum(axis=1) + misfit / floors
    surprise[0] -= 2.0  # leakage has to show itself
    best = surprise.argmin()
    return Noise(float(floors[best]), float(floors[best] * ratios[best]))


def significance(fit: Fit, weights: Floats) -> Floats:
    """How much worse the fit would be without each path, in noise variances."""
    atoms = fit.jacobian[: fit.count]
    gram = (atoms * weights) @ atoms.conj().T
    gram.flat[:: fit.count + 1] += _gain_precision(fit)
    return fit.gain_powers / np.linalg.inv(gram).diagonal().real


def deviations(seen: Observations, fit: Fit, weights: Floats) -> Floats:
    """The standard deviations of `fit.paths`."""
    if not fit.count:
        return fit.paths
    variances = np.linalg.inv(information(seen, fit, weights)[0]).diagonal() / 2
    return np.sqrt(np.abs(variances)).reshape(4, -1)
