"""Fitting a given number of paths to observations, off the grid.

For slot s, MS weights r and BS weights f, the model is

    y = exp(jφ) · Σₚ βₚ · (r · a_MS(aoaₚ)) · (f · a_BS(aodₚ)) + n,

where a is `ArrayModel.toward_centred` and n is complex Gaussian, of a variance that `weights`
holds the inverse of. The phase φ is 0 on a coherent link, one unknown for each slot on a per-slot
link, and one for each correlation on power alone. It is set to its best value and so eliminated.
The gains β and the directions then maximize the likelihood, by the damped Gauss–Newton steps of
Levenberg and Marquardt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.geometry import Path
from ..arrays.paths import make_path
from ..numeric import Bools, Complexes, Floats, Ints, phasors, squared
from .observations import Observations

_MAX_STEPS = 12
_ANGLE_PRECISION = 3.0  # 1 / variance of a cosine about which nothing is known
_PHASE_PRECISION = 0.3  # likewise, of a phase


@dataclass(frozen=True, eq=False)
class Fit:
    """`paths` [unknowns, paths] holds the gains' real and imaginary parts, the aoa, the aod.

    `prior` [2, unknowns, paths], if any, holds what was expected of them and 1 / its variance.
    `jacobian` [unknowns·paths, correlations], `model` and `residual` are flattened over the
    correlations; `ms` and `bs` [paths, slots, chains] are each beam's gain toward each path, and
    `responses` [paths, elements] each element's, at the MS and at the BS.
    """

    seen: Observations
    paths: Floats
    prior: Floats | None
    gain_powers: Floats
    responses: tuple[Complexes, Complexes]
    ms: Complexes
    bs: Complexes
    jacobian: Complexes
    model: Complexes
    residual: Complexes

    @property
    def count(self) -> int:
        return self.paths.shape[1]

    @property
    def gains(self) -> Complexes:
        return self.paths[0] + 1j * self.paths[1]

    @property
    def directions(self) -> tuple[Floats, Floats]:
        """The aoa and the aod, each [paths, axes]."""
        return by_side(self.seen, self.paths)

    @cached_property
    def freedom(self) -> float:
        """The correlations left over to judge the fit by. Each real unknown uses half of one."""
        phases = min(self.seen.phases, self.seen.count) if self.count else 0
        return max(self.seen.count - (self.paths.size + phases) / 2, 1.0)

    @property
    def attention(self) -> Floats:
        """How much each path has been measured, in correlations with pencil beams on it."""
        atoms = self.jacobian[: self.count]
        return np.vecdot(atoms, atoms).real

    def misfit(self, weights: Floats) -> float:
        return float(np.vdot(self.residual, weights * self.residual).real)

    def only(self, kept: Bools | Ints) -> "Fit":
        prior = None if self.prior is None else self.prior[..., kept]
        return evaluate(self.seen, self.paths[:, kept], prior)

    def plus(self, paths: Floats) -> "Fit":
        """With more `paths` [unknowns, paths], of which nothing is expected."""
        prior = self.prior
        if prior is not None:
            prior = np.concatenate([prior, np.zeros((2, *paths.shape))], axis=2)
        return evaluate(self.seen, np.concatenate([self.paths, paths], axis=1), prior)

    @cached_property
    def gain_precision(self) -> float:
        """A loose prior, so that two paths cannot grow huge by cancelling each other."""
        return 0.5 / (float(self.gain_powers.max(initial=0.0)) + 1.0)

    @cached_property
    def exposure(self) -> Floats:
        """The power that element errors of unit variance would leak into each correlation.

        What one side's beam gathers, the other side's errors scatter into all of its beams.
        """
        seen = self.seen
        slots, rows, columns = seen.values.shape
        at_ms = self.gain_powers @ squared(self.ms).reshape(self.count, slots * rows)
        at_bs = self.gain_powers @ squared(self.bs).reshape(self.count, slots * columns)
        return (
            at_ms.reshape(slots, rows, 1) / seen.bs.shape[2]
            + at_bs.reshape(slots, 1, columns) / seen.ms.shape[2]
        ).ravel()


def no_paths(seen: Observations) -> Floats:
    return np.zeros((2 + seen.ms_array.manifold.axes + seen.bs_array.manifold.axes, 0))


def by_side(seen: Observations, rows: Floats) -> tuple[Floats, Floats]:
    """The aoa's and the aod's part, each [paths, axes], of something shaped like `Fit.paths`."""
    first_aod = 2 + seen.ms_array.manifold.axes
    return rows[2:first_aod].T, rows[first_aod:].T


def in_beam_widths(seen: Observations, std: Floats) -> Floats:
    """[axes of both sides, paths]. An axis with no aperture has no angle to be unsure of."""
    widths = np.append(seen.ms_array.manifold.beam_widths, seen.bs_array.manifold.beam_widths)
    return std[2:] * ((widths < 2) / widths)[:, None]


def from_paths(seen: Observations, paths: Sequence[Path]) -> Floats:
    """A search's `paths`, laid out as `Fit.paths`."""
    aoa, aod = seen.ms_array.directions_of(paths), seen.bs_array.directions_of(paths)
    centred = seen.ms_array.toward_centred(aoa)[0], seen.bs_array.toward_centred(aod)[0]
    gains = np.array([path.gain for path in paths], np.complex128)
    gains /= _gain_units(seen, (aoa, aod), centred)
    return np.vstack([gains.real, gains.imag, aoa.T, aod.T])


def to_paths(fit: Fit, std: Floats) -> list[Path]:
    """In the fit's order and the device's units. `std` is shaped like `fit.paths`."""
    seen, (aoa, aod) = fit.seen, fit.directions
    aoa, aod = (
        array.manifold.offset(directions, np.zeros(1))
        for array, directions in ((seen.ms_array, aoa), (seen.bs_array, aod))
    )
    gains = fit.gains * _gain_units(seen, fit.directions, fit.responses)
    if seen.readback == "power":
        gains = np.abs(gains) + 0j
    aoa_std, aod_std = by_side(seen, std)
    return [
        make_path(aod=aod[p], aoa=aoa[p], gain=gains[p], aod_std=aod_std[p], aoa_std=aoa_std[p])
        for p in range(fit.count)
    ]


def beam_gains(toward: Complexes, weights: Complexes) -> Complexes:
    """[1 + axes, paths, slots, chains]: each beam's gain toward each path, and its slopes."""
    slots, chains, elements = weights.shape
    gains = toward.reshape(-1, elements) @ weights.reshape(-1, elements).T
    return gains.reshape(*toward.shape[:2], slots, chains)


def evaluate(seen: Observations, paths: Floats, prior: Floats | None = None) -> Fit:
    count, values = paths.shape[1], seen.values.ravel()
    gains = paths[0] + 1j * paths[1]
    aoa, aod = by_side(seen, paths)
    arriving, leaving = seen.ms_array.toward_centred(aoa), seen.bs_array.toward_centred(aod)
    ms, bs = beam_gains(arriving, seen.ms), beam_gains(leaving, seen.bs)
    # Every row of the Jacobian is an MS factor times a BS factor.
    scaled = gains[:, None, None] * ms
    ms_factors = np.concatenate([ms[0], 1j * ms[0], *scaled[1:], *[scaled[0]] * (len(bs) - 1)])
    bs_factors = np.concatenate([*[bs[0]] * (len(ms) + 1), *bs[1:]])
    jacobian = (ms_factors[..., None] * bs_factors[:, :, None]).reshape(paths.size, values.size)
    model = gains @ jacobian[:count]
    if runs := seen.phases:
        by_run = values.reshape(runs, -1)
        values = (by_run * phasors(np.vecdot(by_run, model.reshape(runs, -1)))[:, None]).ravel()
    toward = (arriving[0], leaving[0]), ms[0], bs[0]
    return Fit(seen, paths, prior, squared(gains), *toward, jacobian, model, values - model)


def refine(fit: Fit, weights: Floats, tolerance: float = 2.0) -> Fit:
    """Descend until a step would gain less than `tolerance` times one correlation's misfit."""
    if not fit.count:
        return fit
    seen, precision = fit.seen, fit.gain_precision

    def cost(fit: Fit) -> float:
        cost = fit.misfit(weights) + precision * float(fit.gain_powers.sum())
        if fit.prior is not None:
            cost += float((fit.prior[1] * (fit.paths - fit.prior[0]) ** 2).sum()) / 2
        return cost

    best, damping = cost(fit), 1e-4
    normal, gradient = _normal_equations(fit, weights)
    for _ in range(_MAX_STEPS):
        damped = normal.copy()
        damped.flat[:: len(normal) + 1] *= 1 + damping
        step = np.linalg.solve(damped, gradient)
        if step @ gradient <= tolerance * best / fit.freedom:
            break
        paths = fit.paths + step.reshape(fit.paths.shape)
        aoa, aod = by_side(seen, paths)
        aoa[:], aod[:] = seen.ms_array.manifold.confined(aoa), seen.bs_array.manifold.confined(aod)
        trial = evaluate(seen, paths, fit.prior)
        if (trial_cost := cost(trial)) < best:
            fit, best, damping = trial, trial_cost, damping / 10
            normal, gradient = _normal_equations(fit, weights)
        else:
            damping = max(10 * damping, 0.1)
    return fit


def significance(fit: Fit, weights: Floats) -> Floats:
    """How much worse the fit would be without each path, with the other paths' angles held."""
    return fit.gain_powers / _gain_covariance(fit, weights).diagonal().real


def pruned(fit: Fit, weights: Floats, least: float, fewest: int) -> Fit:
    """Without the paths whose `significance` is under `least`, but with at least `fewest`.

    They go one by one, and the others' gains make up for each: neither of two twins is needed
    while the other stays.
    """
    if fit.count <= fewest:
        return fit
    gains, spread, kept = fit.gains, _gain_covariance(fit, weights), np.ones(fit.count, np.bool_)
    for _ in range(fit.count - fewest):
        scores = np.full(fit.count, np.inf)
        scores[kept] = squared(gains[kept]) / spread.diagonal().real[kept]
        if scores[weakest := scores.argmin()] >= least:
            break
        shares, kept[weakest] = spread[:, weakest] / spread[weakest, weakest], False
        gains, spread = gains - shares * gains[weakest], spread - np.outer(shares, spread[weakest])
    if kept.all():
        return fit
    return replace(fit, paths=np.vstack([gains.real, gains.imag, fit.paths[2:]])).only(kept)


def _gain_covariance(fit: Fit, weights: Floats) -> Complexes:
    atoms = fit.jacobian[: fit.count]
    overlap = (atoms.conj() * weights) @ atoms.T
    overlap.flat[:: fit.count + 1] += fit.gain_precision
    return np.asarray(np.linalg.inv(overlap), np.complex128)


def joint_significance(fit: Fit, covariance: Floats) -> Floats:
    """Likewise, but with the other paths free to move. It is only a first-order estimate."""
    gains, path = fit.paths[:2], np.arange(fit.count)
    blocks = covariance.reshape(*fit.paths.shape, *fit.paths.shape)[:2, path, :2, path]
    radial = 2 * np.einsum("ap,pab,bp->p", gains, blocks, gains)
    return fit.gain_powers**2 / (np.abs(radial) + 1e-300)


def covariance(fit: Fit, weights: Floats) -> Floats:
    """Of `fit.paths`, flattened."""
    return np.asarray(np.linalg.inv(_normal_equations(fit, weights)[0]) / 2, np.float64)


def deviations(fit: Fit, covariance: Floats) -> Floats:
    """The standard deviations of `fit.paths`."""
    return np.sqrt(np.abs(covariance.diagonal())).reshape(fit.paths.shape)


def information(fit: Fit, weights: Floats, phase_precision: float) -> tuple[Floats, Floats]:
    """Half the Fisher information of `fit.paths`, flattened, and the matching gradient."""
    # Seen as pairs of floats, a plain product of complex vectors is the real part of the inner one.
    weighted = (fit.jacobian * weights).view(np.float64)
    normal = weighted @ fit.jacobian.view(np.float64).T
    if runs := fit.seen.phases:
        # What a turn of an unknown phase could explain says nothing about the paths.
        turns = (1j * fit.model).view(np.float64).reshape(runs, -1)
        shared = np.vecdot(weighted.reshape(len(weighted), *turns.shape), turns)
        own = (squared(fit.model) * weights).reshape(runs, -1).sum(axis=1)
        normal -= (shared / (own + phase_precision / 2)) @ shared.T
    return normal, weighted @ fit.residual.view(np.float64)


def _normal_equations(fit: Fit, weights: Floats) -> tuple[Floats, Floats]:
    """`information`, with the priors."""
    normal, gradient = information(fit, weights, _PHASE_PRECISION)
    diagonal, gain_rows = normal.ravel()[:: len(normal) + 1], 2 * fit.count
    diagonal[:gain_rows] += fit.gain_precision
    diagonal[gain_rows:] += _ANGLE_PRECISION / 2
    gradient[:gain_rows] -= fit.gain_precision * fit.paths[:2].ravel()
    if fit.prior is not None:
        diagonal += fit.prior[1].ravel() / 2
        gradient += (fit.prior[1] * (fit.prior[0] - fit.paths)).ravel() / 2
    return normal, gradient


def _gain_units(
    seen: Observations, directions: tuple[Floats, Floats], centred: tuple[Complexes, Complexes]
) -> Complexes:
    """A `Path` has the device's units and its phase at the first element, not at the centre."""
    turn = np.vecdot(seen.ms_array.toward(directions[0]), centred[0])
    return seen.unit * turn * np.vecdot(seen.bs_array.toward(directions[1]), centred[1])
