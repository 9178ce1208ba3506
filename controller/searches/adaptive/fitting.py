"""Fitting a given number of paths, off the grid, by damped Gauss–Newton."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numeric import Complexes, Floats, squared
from .observations import Observations, centred_steering, phase_slopes

# The rows of `Fit.paths`, after the gain's real and imaginary parts.
AOA, AOD = 2, 3

_MAX_STEPS = 12
_ANGLE_PRECISION = 3.0  # 1 / variance of a cosine about which nothing is known
_PHASE_PRECISION = 0.3  # likewise, of a phase


@dataclass(frozen=True, eq=False)
class Fit:
    """`paths` [4, paths] holds the gains' real and imaginary parts, aoa_cos and aod_cos.

    The gains' phases are those at the arrays' centres. `jacobian` [4·paths, correlations] and
    `residual` are flattened over the correlations; `ms` and `bs` [paths, slots, beams] are each
    beam's response to each path.
    """

    seen: Observations
    paths: Floats
    gain_powers: Floats
    ms: Complexes
    bs: Complexes
    jacobian: Complexes
    model: Complexes
    residual: Complexes

    @property
    def count(self) -> int:
        return self.paths.shape[1]

    @property
    def freedom(self) -> float:
        """The correlations left over to judge the fit by. A path uses two, a phase half of one."""
        phases = 0 if self.seen.coherent or not self.count else self.seen.slots
        return max(len(self.residual) - 2 * self.count - phases / 2, 1.0)

    @property
    def attention(self) -> Floats:
        """How much each path has been measured, in correlations with pencil beams on it."""
        return squared(self.jacobian[: self.count]).sum(axis=1)

    def misfit(self, weights: Floats) -> float:
        return float(np.vdot(self.residual, weights * self.residual).real)

    @cached_property
    def gain_precision(self) -> float:
        """A loose prior, so that two paths cannot grow huge by cancelling each other."""
        return 0.5 / (float(self.gain_powers.max(initial=0.0)) + 1.0)

    @cached_property
    def exposure(self) -> Floats:
        """The power that element errors of unit variance would leak into each correlation.

        What one side's beam gathers, the other side's errors scatter into all of its beams.
        """
        slots, rows, columns = self.seen.values.shape
        at_ms = self.gain_powers @ squared(self.ms).reshape(self.count, slots * rows)
        at_bs = self.gain_powers @ squared(self.bs).reshape(self.count, slots * columns)
        return (
            at_ms.reshape(slots, rows, 1) / self.seen.bs_elements
            + at_bs.reshape(slots, 1, columns) / self.seen.ms_elements
        ).ravel()


def responses(beams: Complexes, cos: Floats) -> Complexes:
    """[2, paths, slots, beams]: each beam's response at `cos`, and its slope."""
    slots, chains, elements = beams.shape
    waves = centred_steering(elements, cos)
    both = np.concatenate([waves, waves * phase_slopes(elements)]) @ beams.reshape(-1, elements).T
    return both.reshape(2, len(cos), slots, chains)


def evaluate(seen: Observations, paths: Floats) -> Fit:
    count, values = paths.shape[1], seen.values
    gains = paths[0] + 1j * paths[1]
    ms, bs = responses(seen.ms, paths[AOA]), responses(seen.bs, -paths[AOD])
    scale = gains[:, None, None]
    # Every row of the Jacobian is an MS factor times a BS factor.
    ms_factors = np.concatenate([ms[0], 1j * ms[0], scale * ms[1], -scale * ms[0]])
    bs_factors = np.concatenate([bs[0], bs[0], bs[0], bs[1]])
    jacobian = (ms_factors[..., None] * bs_factors[:, :, None]).reshape(4 * count, values.size)
    model = gains @ jacobian[:count]
    if not seen.coherent:
        agreement = np.vecdot(values.reshape(seen.slots, -1), model.reshape(seen.slots, -1))
        values = values * np.exp(1j * np.angle(agreement))[:, None, None]
    return Fit(seen, paths, squared(gains), ms[0], bs[0], jacobian, model, values.ravel() - model)


def refine(fit: Fit, weights: Floats, tolerance: float = 2.0) -> Fit:
    """Descend until a step would gain less than `tolerance` times one correlation's misfit.

    `weights` are the correlations' inverse variances.
    """
    if not fit.count:
        return fit
    precision = fit.gain_precision

    def cost(fit: Fit) -> float:
        return fit.misfit(weights) + precision * float(fit.gain_powers.sum())

    best, damping = cost(fit), 1e-4
    normal, gradient = _normal_equations(fit, weights)
    for _ in range(_MAX_STEPS):
        damped = normal.copy()
        damped.flat[:: len(normal) + 1] *= 1 + damping
        step = np.linalg.solve(damped, gradient)
        if step @ gradient <= tolerance * best / fit.freedom:
            break
        trial = evaluate(fit.seen, fit.paths + step.reshape(4, -1))
        if (trial_cost := cost(trial)) < best:
            fit, best, damping = trial, trial_cost, damping / 10
            normal, gradient = _normal_equations(fit, weights)
        else:
            damping = max(10 * damping, 0.1)
    return fit


def significance(fit: Fit, weights: Floats) -> Floats:
    """How much worse the fit would be without each path, with the other paths' angles held."""
    atoms = fit.jacobian[: fit.count]
    overlap = (atoms * weights) @ atoms.conj().T
    overlap.flat[:: fit.count + 1] += fit.gain_precision
    return fit.gain_powers / np.linalg.inv(overlap).diagonal().real


def joint_significance(fit: Fit, weights: Floats) -> Floats:
    """Likewise, but with the other paths free to move. It is only a first-order estimate."""
    gains, path = fit.paths[:2], np.arange(fit.count)
    inverse = np.linalg.inv(_normal_equations(fit, weights)[0]).reshape(4, fit.count, 4, fit.count)
    radial = np.einsum("ap,pab,bp->p", gains, inverse[:2, path, :2, path], gains)
    return fit.gain_powers**2 / (np.abs(radial) + 1e-300)


def deviations(fit: Fit, weights: Floats) -> Floats:
    """The standard deviations of `fit.paths`."""
    variances = np.linalg.inv(_normal_equations(fit, weights)[0]).diagonal() / 2
    return np.sqrt(np.abs(variances)).reshape(4, fit.count)


def _normal_equations(fit: Fit, weights: Floats) -> tuple[Floats, Floats]:
    """Half the Fisher information of `fit.paths`, flattened, and the matching gradient."""
    # Seen as pairs of floats, a plain product of complex vectors is the real part of the inner one.
    weighted = (fit.jacobian * weights).view(np.float64)
    normal = weighted @ fit.jacobian.view(np.float64).T
    gradient = weighted @ fit.residual.view(np.float64)
    if not fit.seen.coherent:
        # What a turn of one slot's phase could explain says nothing about the paths.
        slots = fit.seen.slots
        turns = (1j * fit.model).view(np.float64).reshape(slots, -1)
        shared = np.vecdot(weighted.reshape(len(weighted), *turns.shape), turns)
        own = (squared(fit.model) * weights).reshape(slots, -1).sum(axis=1)
        normal -= (shared / (own + _PHASE_PRECISION / 2)) @ shared.T
    diagonal, gain_rows = normal.ravel()[:: len(normal) + 1], 2 * fit.count
    diagonal[:gain_rows] += fit.gain_precision
    diagonal[gain_rows:] += _ANGLE_PRECISION / 2
    gradient[:gain_rows] -= fit.gain_precision * fit.paths[:2].ravel()
    return normal, gradient
