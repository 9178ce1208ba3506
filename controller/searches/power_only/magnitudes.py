"""What the magnitudes of correlations say about where the paths are.

A joint fit would have to guess the phases between paths, and has false optima for it. So paths
are fitted one at a time, each to what no choice of phases lets those before it explain. Only
on very small arrays does `joint_channel` then try for those phases.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import Path
from ...model.capture import POWER
from ...model.fit import Fit, covariance, deviations, evaluate, no_paths, refine, to_paths
from ...model.observations import Observations
from ...model.scan import Scanner, beam_patterns, scan_directions
from ...numeric import Bools, Complexes, Floats, squared
from ...sounding.sounder import Sounder
from .plan import Aperture

# An array's small errors fill the nulls of its beams to about this amplitude: −22 dB.
_SIDE_LOBE_FLOOR = 0.08
# In beam widths. Left free, a fit may run into a null, where any gain is possible.
_FURTHEST_MOVE = 0.3
_FIT_TOLERANCE = 0.05
_MOST_ATOMS = 2**15  # correlations × directions. Larger arrays tell their paths apart.
_MOST_PATHS = 4
_KEPT, _TRIED = 4, 12  # accounts at each number of paths
_TRIAL_GAINS = np.outer([0.35, 0.7], np.exp(2j * np.pi * np.arange(8) / 8)).ravel().astype(complex)
_NOISE_MISFIT = 0.75  # noise alone leaves 0.5 on a magnitude
_PATH_COST = 4.0  # as a log-likelihood


class Peak(NamedTuple):
    """A path, as far as magnitudes can tell. Its `amplitude` is against the noise."""

    aoa: Floats
    aod: Floats
    amplitude: float
    fit: Fit

    def part(self, floor: float = 0.0) -> Floats:
        """What it alone would give in each correlation, were no gain below `floor`."""
        ms, bs = np.abs(self.fit.ms[0]) + floor, np.abs(self.fit.bs[0]) + floor
        return self.amplitude * (ms[:, :, None] * bs[:, None, :]).ravel()


class Magnitudes:
    """The magnitudes of the sounder's last round trip, and of later ones given to `take_in`."""

    def __init__(self, sounder: Sounder, *, bs: Aperture, ms: Aperture) -> None:
        self._reach = _FURTHEST_MOVE * np.append(ms.narrowest, bs.narrowest)
        self._sounder = sounder
        self._hold(1, None)

    def take_in(self, trips: int) -> None:
        self._hold(trips, self.seen)

    def _hold(self, trips: int, earlier: Observations | None) -> None:
        # With all noise taken to be each chain's own, the chains are not mixed.
        seen = self._sounder.observe(self._sounder.history[-trips:], earlier, chain_noise=1.0)
        self.seen = seen.as_captured(POWER)
        self._heard: Floats = self.seen.values.real.ravel()
        self._scanner, self._equal_precision = Scanner(self.seen), np.ones(len(self._heard))

    def strongest(self, beside: Sequence[Peak]) -> Peak:
        """The one path that best fits what the paths `beside` it leave unexplained."""
        seen = replace(
            self.seen, values=self._unexplained(beside).reshape(self.seen.values.shape) + 0j
        )
        scan = self._scanner.scan(evaluate(seen, no_paths(seen)), self._equal_precision)
        place = np.unravel_index(scan.score.argmax(), scan.score.shape)
        amplitude = np.sqrt(scan.score[place] / scan.energy[place])
        aoa = scan_directions(seen.ms_array)[place[0]]
        aod = scan_directions(seen.bs_array)[place[1]]
        start = np.array([amplitude, 0, *aoa, *aod])[:, None]
        return _fitted(seen, start, self._equal_precision, self._reach)

    def refined(self, peak: Peak, slots: Bools) -> Peak:
        """The top of the lobe at `peak`, from these slots alone."""
        return _fitted(self.seen, peak.fit.paths, self._only(slots), self._reach)

    def as_path(self, peak: Peak, slots: Bools) -> Path:
        fit, precision = peak.fit, self._only(slots)
        scatter = max(fit.misfit(precision) / max(precision.sum(), 1), 1.0)
        return to_paths(fit, deviations(fit, scatter * covariance(fit, precision)))[0]

    def expected(self, peak: Peak, slots: Bools, *, filled: bool = False) -> Floats:
        """What `peak` alone would give in these slots; if `filled`, through imperfect arrays."""
        return peak.part(_SIDE_LOBE_FLOOR * filled) * self._only(slots)

    def misfit(self, peaks: Sequence[Peak]) -> float:
        """The part of the power heard that neither `peaks` nor noise can account for."""
        left = self._unexplained(peaks)
        excess = float(left @ left) - self.seen.count
        return excess / float(self._heard @ self._heard) if excess > 0 else 0.0

    def _only(self, slots: Bools) -> Floats:
        return slots.repeat(len(self._heard) // len(slots)).astype(np.float64)

    def _unexplained(self, peaks: Sequence[Peak]) -> Floats:
        parts = np.array([peak.part() for peak in peaks]).reshape(len(peaks), len(self._heard))
        # Paths add with unknown phases, so they explain any magnitude in a range.
        most = parts.sum(axis=0)
        least = 2 * parts.max(axis=0, initial=0.0) - most
        left = np.maximum(np.maximum(self._heard - most, least - self._heard), 0)
        return np.sqrt(np.maximum(left**2 - 1, 0))


def _fitted(seen: Observations, start: Floats, precision: Floats, reach: Floats) -> Peak:
    """The best single path within `reach` [axes of both sides] of `start`."""
    fit = refine(evaluate(seen, start), precision, _FIT_TOLERANCE)
    moved = (fit.paths - start)[2:, 0]
    if (np.abs(moved) > reach).any():
        held = np.array([1, 0, *start[2:, 0] + moved.clip(-reach, reach)])[:, None]
        shape = np.abs(evaluate(seen, held).model)
        held[0] = (shape * precision) @ seen.values.real.ravel() / (shape**2 @ precision + 1e-300)
        fit = evaluate(seen, held)
    aoa, aod = fit.directions
    return Peak(aoa[0], aod[0], float(abs(fit.gains[0])), fit)


def joint_channel(seen: Observations, strongest: Floats) -> Complexes | None:
    """H [MS elements, BS elements] up to one phase, or None if the `strongest` path will do.

    Where one beam hears several paths at once the best beam adds them up, and aiming at the
    strongest loses 2 dB. Several accounts are grown side by side, a path at a time, then averaged.
    """
    aoa, aod = scan_directions(seen.ms_array), scan_directions(seen.bs_array)
    if seen.values.size * len(aoa) * len(aod) > _MOST_ATOMS:
        return None
    precision = np.ones(seen.values.size)
    ms, bs = beam_patterns(seen.ms_array, seen.ms), beam_patterns(seen.bs_array, seen.bs)
    atoms = np.einsum("sra,scd->srcad", ms, bs).reshape(len(precision), -1)
    directions = np.hstack([aoa.repeat(len(aod), axis=0), np.tile(aod, (len(aoa), 1))])
    kept: list[Fit] = [refine(evaluate(seen, strongest), precision)]
    accounts = list(kept)
    while kept[0].count < _MOST_PATHS and kept[0].misfit(precision) > _NOISE_MISFIT * seen.count:
        grown = [
            refine(fit.plus(path[:, None]), precision, 0.2)
            for fit in kept
            for path in _further_paths(fit, atoms, directions)[: _TRIED // len(kept)]
        ]
        kept = sorted(grown, key=lambda fit: fit.misfit(precision))[:_KEPT]
        accounts += kept

    # The errors may be the table's as well as the receiver's, so their size is left free.
    misfits = np.array([fit.misfit(precision) for fit in accounts]) + seen.count / 4
    costs = seen.count / 2 * np.log(misfits) + _PATH_COST * np.array([f.count for f in accounts])
    if costs.argmin() == 0:
        return None
    odds = np.exp(costs.min() - costs)
    channels = np.sqrt(odds / odds.sum())[:, None] * [_channel(fit).ravel() for fit in accounts]
    _, sizes, shapes = np.linalg.svd(channels, full_matrices=False)
    return np.asarray(seen.unit * sizes[0] * shapes[0], np.complex128).reshape(seen.ms.shape[2], -1)


def _further_paths(fit: Fit, atoms: Complexes, directions: Floats) -> Floats:
    """[directions, unknowns]: a start for one more path in each direction, likeliest first."""
    heard = fit.seen.values.real.ravel()
    gains = _TRIAL_GAINS[:, None] * np.sqrt(heard @ heard / (squared(atoms).sum(axis=0) + 1e-9))
    trials = np.abs(fit.model[:, None, None] + atoms[:, None] * gains)
    match = np.tensordot(heard, trials, 1) ** 2 / ((trials**2).sum(axis=0) + 1e-300)
    best = np.take_along_axis(gains, match.argmax(axis=0)[None], axis=0)[0]
    return np.column_stack([best.real, best.imag, directions])[np.argsort(-match.max(axis=0))]


def _channel(fit: Fit) -> Complexes:
    aoa, aod = fit.directions
    arriving = fit.seen.ms_array.toward_centred(aoa)[0].T * fit.gains
    return arriving @ fit.seen.bs_array.toward_centred(aod)[0]
