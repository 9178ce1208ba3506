"""Fitting a given number of paths to observations, off the grid.

For MS weights r, BS weights f and a tone ν from the carrier, the model is

    y = exp(jφ) · Σₚ βₚ · (r · a_MS(aoaₚ)) · (f · a_BS(aodₚ)) · exp(−j2π·ν·τₚ) + n,

where a is `ArrayModel.toward_centred` and n is complex Gaussian, of a variance that `precision`
holds the inverse of. The `Capture` sets each turn φ to its best value, which eliminates it. The
gains β, the directions, the delays τ and any free block then maximize the likelihood, by the
damped Gauss–Newton steps of Levenberg and Marquardt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.geometry import Path
from ..numeric import Bools, Complexes, Floats, Ints, squared
from .capture import COHERENT
from .observations import Observations

_MAX_STEPS = 12
_ANGLE_PRECISION = 3.0  # 1 / variance of a cosine about which nothing is known
_PHASE_PRECISION = 0.3  # likewise, of a phase


@dataclass(frozen=True, eq=False)
class Fit:
    """`paths` [unknowns, paths]: the gains' real and imaginary parts, aoa, aod, and any delay.

    `prior` [2, unknowns, paths], if any, holds what was expected of them and 1 / its variance.
    `jacobian` [unknowns·paths, readings], `model` and `residual` are flattened over the readings,
    and the residual is what is left after `turns`. `ms` and `bs` [paths, slots, chains] are each
    beam's gain toward each path, and `responses` [paths, elements] each element's, at the MS and
    at the BS.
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
    turns: Complexes | float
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

    @property
    def delays(self) -> Floats:
        """[paths, 1] in the tones' `delay_unit_s`, or [paths, 0] on one tone."""
        return _delays(self.seen, self.paths)

    @property
    def atoms(self) -> Complexes:
        """[paths, readings]: what each path would give at unit gain."""
        return self.jacobian[: self.count]

    @cached_property
    def freedom(self) -> float:
        """The readings left over to judge the fit by. Each real unknown uses half of one."""
        seen = self.seen
        unknowns = self.paths.size + (len(seen.free.values) if seen.free else 0)
        turns = min(seen.unknown_turns, seen.count) if self.count else 0
        return max(seen.count - (unknowns + turns) / 2, 1.0)

    @property
    def coverage(self) -> Floats:
        """How much each path has been measured, in readings with pencil beams on it."""
        return np.vecdot(self.atoms, self.atoms).real

    def through(self, **weights: Complexes) -> Complexes:
        """The model, had the `ms` or the `bs` applied other weights."""
        return evaluate(replace(self.seen, capture=COHERENT, **weights), self.paths).model

    def misfit(self, precision: Floats) -> float:
        return float(np.vdot(self.residual, precision * self.residual).real)

    def unexplained(self, regained: float = 0.0) -> float:
        """The part of the energy left, less noise of up to a third more than was measured."""
        count, values = self.seen.count, self.seen.values
        left = (np.vdot(self.residual, self.residual).real - regained) * count / self.freedom
        return float((left - 1.3 * count - 4 * count**0.5) / (np.vdot(values, values).real or 1))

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
    def error_gain(self) -> Floats:
        """The power that element errors of unit variance would scatter into each reading.

        What one side's beam gathers, the other side's errors scatter into all of its beams.
        """
        seen = self.seen
        slots, rows, columns, tones = seen.values.shape
        at_ms = self.gain_powers @ squared(self.ms).reshape(self.count, slots * rows)
        at_bs = self.gain_powers @ squared(self.bs).reshape(self.count, slots * columns)
        return (
            at_ms.reshape(slots, rows, 1) / seen.bs.shape[2]
            + at_bs.reshape(slots, 1, columns) / seen.ms.shape[2]
        ).repeat(tones)


def no_paths(seen: Observations) -> Floats:
    axes = seen.ms_array.manifold.axes + seen.bs_array.manifold.axes + seen.tones.axes
    return np.zeros((2 + axes, 0))


def by_side(seen: Observations, rows: Floats) -> tuple[Floats, Floats]:
    """The aoa's and the aod's part, each [paths, axes], of something shaped like `Fit.paths`."""
    first_aod = 2 + seen.ms_array.manifold.axes
    return rows[2:first_aod].T, rows[first_aod : len(rows) - seen.tones.axes].T


def _delays(seen: Observations, paths: Floats) -> Floats:
    return paths[len(paths) - seen.tones.axes :].T


def in_beam_widths(seen: Observations, std: Floats) -> Floats:
    """[axes of both sides, paths]. An axis with no aperture has no angle to be unsure of."""
    widths = np.append(seen.ms_array.manifold.beam_widths, seen.bs_array.manifold.beam_widths)
    return std[2 : 2 + len(widths)] * ((widths < 2) / widths)[:, None]


def from_paths(seen: Observations, paths: Sequence[Path]) -> Floats:
    """A search's `paths`, laid out as `Fit.paths`."""
    aoa, aod = seen.ms_array.directions_of(paths), seen.bs_array.directions_of(paths)
    centred = seen.ms_array.toward_centred(aoa)[0], seen.bs_array.toward_centred(aod)[0]
    gains = np.array([path.gain for path in paths], np.complex128)
    gains /= _gain_units(seen, (aoa, aod), centred)
    return np.vstack(
        [gains.real, gains.imag, aoa.T, aod.T, np.zeros((seen.tones.axes, len(paths)))]
    )


def to_paths(fit: Fit, std: Floats) -> list[Path]:
    """In the fit's order and the device's units. `std` is shaped like `fit.paths`."""
    seen, (aoa, aod) = fit.seen, fit.directions
    aoa, aod = (
        array.manifold.offset(directions, np.zeros(1))
        for array, directions in ((seen.ms_array, aoa), (seen.bs_array, aod))
    )
    gains = seen.capture.kept(fit.gains * _gain_units(seen, fit.directions, fit.responses))
    aoa_std, aod_std = by_side(seen, std)
    return [
        Path.between(aod=aod[p], aoa=aoa[p], gain=gains[p], aod_std=aod_std[p], aoa_std=aoa_std[p])
        for p in range(fit.count)
    ]


def beam_gains(toward: Complexes, weights: Complexes) -> Complexes:
    """[1 + axes, paths, slots, chains]: each beam's gain toward each path, and its slopes."""
    slots, chains, elements = weights.shape
    gains = toward.reshape(-1, elements) @ weights.reshape(-1, elements).T
    return gains.reshape(*toward.shape[:2], slots, chains)


def evaluate(seen: Observations, paths: Floats, prior: Floats | None = None) -> Fit:
    count, shape = paths.shape[1], seen.values.shape
    gains = paths[0] + 1j * paths[1]
    aoa, aod = by_side(seen, paths)
    arriving, leaving = seen.ms_array.toward_centred(aoa), seen.bs_array.toward_centred(aod)
    ms, bs = beam_gains(arriving, seen.ms), beam_gains(leaving, seen.bs)
    # Every row of the Jacobian is an MS factor times a BS factor, times one for the tone.
    scaled = gains[:, None, None] * ms
    ms_factors = np.concatenate([ms[0], 1j * ms[0], *scaled[1:], *[scaled[0]] * (len(bs) - 1)])
    bs_factors = np.concatenate([*[bs[0]] * (len(ms) + 1), *bs[1:]])
    jacobian = ms_factors[..., None] * bs_factors[:, :, None]
    if seen.tones.axes:
        by_tone = np.tile(seen.tones.toward(_delays(seen, paths)), (len(paths) - 1, 1))
        jacobian = jacobian[..., None] * by_tone[:, None, None, None]
        by_delay = gains.reshape(-1, 1, 1, 1, 1) * jacobian[:count] * seen.tones.slopes[0]
        jacobian = np.concatenate([jacobian, by_delay])
    jacobian = jacobian.reshape(paths.size, seen.values.size)
    model = gains @ jacobian[:count]
    turns = seen.capture.turns(seen.values, model.reshape(shape))
    residual = (seen.values * turns).ravel() - model
    toward = (arriving[0], leaving[0]), ms[0], bs[0]
    return Fit(seen, paths, prior, squared(gains), *toward, jacobian, model, turns, residual)


def refine(fit: Fit, precision: Floats, tolerance: float = 2.0) -> Fit:
    """Descend until a step would gain less than `tolerance` times one reading's misfit."""
    if not (fit.count or fit.seen.free):
        return fit
    gain_precision = fit.gain_precision

    def cost(fit: Fit) -> float:
        cost = fit.misfit(precision) + gain_precision * float(fit.gain_powers.sum())
        if fit.prior is not None:
            cost += float((fit.prior[1] * (fit.paths - fit.prior[0]) ** 2).sum()) / 2
        return cost

    best, damping = cost(fit), 1e-4
    normal, gradient = _normal_equations(fit, precision)
    for _ in range(_MAX_STEPS):
        damped = normal.copy()
        damped.flat[:: len(normal) + 1] *= 1 + damping
        step = np.asarray(np.linalg.solve(damped, gradient), np.float64)
        if step @ gradient <= tolerance * best / fit.freedom:
            break
        trial = _moved(fit, step)
        if (trial_cost := cost(trial)) < best:
            fit, best, damping = trial, trial_cost, damping / 10
            normal, gradient = _normal_equations(fit, precision)
        else:
            damping = max(10 * damping, 0.1)
    return fit


def _moved(fit: Fit, step: Floats) -> Fit:
    """`step` is for the paths, flattened, and then for the free block."""
    seen, size = fit.seen, fit.paths.size
    paths = fit.paths + step[:size].reshape(fit.paths.shape)
    aoa, aod = by_side(seen, paths)
    aoa[:], aod[:] = seen.ms_array.manifold.confined(aoa), seen.bs_array.manifold.confined(aod)
    return evaluate(seen.free.moved(seen, step[size:]) if seen.free else seen, paths, fit.prior)


def significance(fit: Fit, precision: Floats) -> Floats:
    """How much worse the fit would be without each path, with the other paths' angles held."""
    return fit.gain_powers / _gain_covariance(fit, precision).diagonal().real


def pruned(fit: Fit, precision: Floats, least: float, fewest: int) -> Fit:
    """Without the paths whose `significance` is under `least`, but with at least `fewest`.

    They go one by one, and the others' gains make up for each: neither of two twins is needed
    while the other stays.
    """
    if fit.count <= fewest:
        return fit
    gains, spread, kept = fit.gains, _gain_covariance(fit, precision), np.ones(fit.count, np.bool_)
    for _ in range(fit.count - fewest):
        scores = np.full(fit.count, np.inf)
        scores[kept] = squared(gains[kept]) / spread.diagonal().real[kept]
        if scores[weakest := scores.argmin()] >= least:
            break
        handed_on, kept[weakest] = spread[:, weakest] / spread[weakest, weakest], False
        gains, spread = (
            gains - handed_on * gains[weakest],
            spread - np.outer(handed_on, spread[weakest]),
        )
    if kept.all():
        return fit
    return replace(fit, paths=np.vstack([gains.real, gains.imag, fit.paths[2:]])).only(kept)


def _gain_covariance(fit: Fit, precision: Floats) -> Complexes:
    overlap = (fit.atoms.conj() * precision) @ fit.atoms.T
    overlap.flat[:: fit.count + 1] += fit.gain_precision
    return np.asarray(np.linalg.inv(overlap), np.complex128)


def joint_significance(fit: Fit, covariance: Floats) -> Floats:
    """Likewise, but with the other paths free to move. It is only a first-order estimate."""
    gains, path = fit.paths[:2], np.arange(fit.count)
    blocks = covariance.reshape(*fit.paths.shape, *fit.paths.shape)[:2, path, :2, path]
    radial = 2 * np.einsum("ap,pab,bp->p", gains, blocks, gains)
    return fit.gain_powers**2 / (np.abs(radial) + 1e-300)


def covariance(fit: Fit, precision: Floats) -> Floats:
    """Of `fit.paths`, flattened."""
    whole, size = np.linalg.inv(_normal_equations(fit, precision)[0]), fit.paths.size
    return np.asarray(whole[:size, :size] / 2, np.float64)


def deviations(fit: Fit, covariance: Floats) -> Floats:
    """The standard deviations of `fit.paths`."""
    return np.sqrt(np.abs(covariance.diagonal())).reshape(fit.paths.shape)


def information(fit: Fit, precision: Floats, phase_precision: float) -> tuple[Floats, Floats]:
    """Half the Fisher information of `fit.paths` and then any free block, and the gradient."""
    seen = fit.seen
    jacobian = np.vstack([fit.jacobian, seen.free.slopes(fit)]) if seen.free else fit.jacobian
    # Seen as pairs of floats, a plain product of complex vectors is the real part of the inner one.
    weighted = (jacobian * precision).view(np.float64)
    normal = weighted @ jacobian.view(np.float64).T
    if runs := seen.unknown_turns:
        # What an unknown turn could explain says nothing about the rest.
        turns = (1j * fit.model).view(np.float64).reshape(runs, -1)
        shared = np.vecdot(weighted.reshape(len(weighted), *turns.shape), turns)
        own = (squared(fit.model) * precision).reshape(runs, -1).sum(axis=1)
        normal -= (shared / (own + phase_precision / 2)) @ shared.T
    return normal, weighted @ fit.residual.view(np.float64)


def _normal_equations(fit: Fit, precision: Floats) -> tuple[Floats, Floats]:
    """`information`, with the priors."""
    normal, gradient = information(fit, precision, _PHASE_PRECISION)
    diagonal, gain_rows, size = normal.ravel()[:: len(normal) + 1], 2 * fit.count, fit.paths.size
    diagonal[:gain_rows] += fit.gain_precision
    diagonal[gain_rows:size] += _ANGLE_PRECISION / 2
    diagonal[size:] += _PHASE_PRECISION / 2
    gradient[:gain_rows] -= fit.gain_precision * fit.paths[:2].ravel()
    if fit.prior is not None:
        diagonal[:size] += fit.prior[1].ravel() / 2
        gradient[:size] += (fit.prior[1] * (fit.prior[0] - fit.paths)).ravel() / 2
    return normal, gradient


def _gain_units(
    seen: Observations, directions: tuple[Floats, Floats], centred: tuple[Complexes, Complexes]
) -> Complexes:
    """A `Path` has the device's units and its phase at the first element, not at the centre."""
    turn = np.vecdot(seen.ms_array.toward(directions[0]), centred[0])
    return seen.unit * turn * np.vecdot(seen.bs_array.toward(directions[1]), centred[1])
