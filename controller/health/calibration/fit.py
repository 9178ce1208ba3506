"""Fitting one path, seen through two unknown arrays, to every slot measured so far.

A correlation is (MS weights · MS view) × (BS weights · BS view) plus noise. With one view held,
the other is a set of shares, so the fit alternates between two phase retrievals.
"""

import math

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import is_fixed
from ...model.capture import Capture
from ...model.contributions import ContributionFit, fewest_slots
from ...numeric import Bools, Complexes, Floats, phasors, squared

_MIN_DEGREES_OF_FREEDOM = 16


def fewest_probes(array: ArrayModel, capture: Capture) -> int:
    """A fit that has phase gets some to spare, since its first probes are lent little gain."""
    spare = 1.0 if capture.is_blind(array.spec.chains) else 1.25
    return 0 if is_fixed(array.spec) else math.ceil(spare * fewest_slots(array, capture))


class PathEnd:
    """One array's part of the fit, with elements in order of position.

    `view` [chains, elements] is each element's response times the path's own there, and
    `prior_power` its expected |view|². `weights` is [slots, chains, elements], and `probed`
    marks the slots in which this array was probed while the other was held on the path.
    """

    def __init__(
        self, array: ArrayModel, direction: Floats, view: Complexes, prior_power: float
    ) -> None:
        self.array, self.direction = array, direction
        self.view, self.prior_power = view, prior_power
        self.weights: Complexes = np.empty((0, *view.shape), np.complex128)
        self.probed: Bools = np.empty(0, np.bool_)

    def gains(self, weights: Complexes | None = None) -> Complexes:
        """Toward the path, [slots, chains]: by default of the slots so far."""
        return np.einsum("sce,ce->sc", self.weights if weights is None else weights, self.view)


class PathFit:
    """`heard` [slots, MS chains, BS chains] is scaled to unit noise.

    That noise may be overstated, to keep the fit steady. The receiver's own is `least_noise`.
    """

    def __init__(self, capture: Capture, *, bs: PathEnd, ms: PathEnd, least_noise: float) -> None:
        self.capture = capture
        self.bs, self.ms, self._least_noise = bs, ms, least_noise
        self.heard: Complexes = np.empty((0, len(ms.view), len(bs.view)), np.complex128)

    def add(
        self, heard: Complexes, *, bs: Complexes, ms: Complexes, probed: PathEnd | None
    ) -> None:
        """Take in more slots, and the weights [slots, chains, elements] that they applied."""
        self.heard = np.concatenate([self.heard, heard])
        for end, weights in ((self.bs, bs), (self.ms, ms)):
            end.weights = np.concatenate([end.weights, weights])
            end.probed = np.concatenate([end.probed, np.full(len(heard), end is probed)])

    def amplify(self, factor: float) -> None:
        """Take the noise to be weaker than so far assumed, by `factor` in amplitude."""
        self.heard, self.bs.view = self.heard * factor, self.bs.view * factor
        self.bs.prior_power *= factor**2
        self._least_noise *= factor**2

    def other(self, end: PathEnd) -> PathEnd:
        return self.ms if end is self.bs else self.bs

    def refine(self, end: PathEnd, steps: int) -> None:
        """Improve `end.view`, with the other end held."""
        end.view = self._shares(end).refined(end.view[:, None], steps)[:, 0]

    def shake(self, end: PathEnd, rng: np.random.Generator) -> None:
        """Refit from disturbed starts, in case `end.view` is stuck in a local minimum."""
        end.view = self._shares(end).retrieved(end.view[:, None], rng)[:, 0]

    def expected(self, *, bs: Complexes | None = None, ms: Complexes | None = None) -> Complexes:
        """[slots, MS chains, BS chains] with these weights: by default, the slots so far."""
        return self.ms.gains(ms)[:, :, None] * self.bs.gains(bs)[:, None, :]

    def residual(self) -> Complexes:
        """What the fit leaves unexplained, [slots, MS chains, BS chains]."""
        expected = self.expected()
        return self.capture.aligned(self.heard, expected, within=(1, 2)) - expected

    def variance(self, end: PathEnd) -> Floats:
        """Of the error in `end.view`, [chains]: from the noise, or from the residual if larger."""
        weights = end.weights * np.sqrt(self._precision(end))[:, None, None]
        variance = self._equations(end, weights, end.gains()).variance(end.view[:, None])[:, 0]
        return np.minimum(variance * max(self.misfit(end), self._least_noise), end.prior_power)

    def error_rad(self, end: PathEnd) -> float:
        """The rms error to expect of the elements' phases."""
        if is_fixed(end.array.spec):
            return 0.0
        variance = float(self.variance(end).mean())
        power = float(squared(end.view[end.array.usable]).mean())
        return math.sqrt(variance / 2 / (power + variance / 4))

    def misfit(self, end: PathEnd) -> float:
        """The residual of the slots that probed `end`, over what noise alone would leave."""
        chains = len(end.view)
        parts = self.capture.numbers_per_slot(chains) / chains
        unknowns = 2 * end.array.usable.sum() / chains
        precision = self._precision(end)[end.probed]
        # Early slots had little gain, so they show noise but none of the hardware's own errors.
        effective_slots = float(precision.sum() ** 2 / (precision @ precision + 1e-300))
        spare = len(precision) * parts - unknowns
        if spare * chains < _MIN_DEGREES_OF_FREEDOM:
            return 1.0
        lent = self.other(end).gains()
        matched = (lent.conj()[:, None, :] @ self._far_first(self.residual(), end))[:, 0]
        left = squared(matched).mean(axis=1) / (squared(lent).sum(axis=1) ** 2 + 1e-300)
        excess = 2 * float(left[end.probed] @ precision) - spare
        if excess < 0:  # doubled, since a residual with few degrees of freedom can be low by chance
            return min(2 * (1 + excess / spare), 1.0)
        return 1 + excess / max(effective_slots * parts - unknowns, spare / 2)

    def _shares(self, end: PathEnd) -> ContributionFit:
        """The retrieval of `end.view`, with the gain that the other end lends in the weights."""
        lent, heard = self.other(end).gains(), self._far_first(self.heard, end)
        if not self.capture.has_phase:  # no phase to add far chains by, so each counts as a slot
            weights = np.abs(lent)[..., None, None] * end.weights[:, None]
            return self._equations(end, np.concatenate(weights), np.concatenate(heard))
        size = np.sqrt(squared(lent).sum(axis=1, keepdims=True)) + 1e-150
        matched = ((lent.conj() / size)[:, None, :] @ heard)[:, 0]
        return self._equations(end, end.weights * size[..., None], matched)

    def _equations(self, end: PathEnd, weights: Complexes, heard: Complexes) -> ContributionFit:
        return ContributionFit(
            weights, heard[..., None], self.capture, noise_power=1.0, prior_power=end.prior_power
        )

    def _far_first(self, correlations: Complexes, end: PathEnd) -> Complexes:
        """[slots, the other end's chains, this end's chains]"""
        return correlations if end is self.bs else correlations.mT

    def _precision(self, end: PathEnd) -> Floats:
        """One over the noise on a gain of `end` in each slot, all the other's chains combined."""
        lent = self.other(end).gains()
        power = squared(lent).sum(axis=1)
        if end is self.ms:
            return power
        # MS chains that listen in one direction hear the same noise, and add nothing.
        listening = self.ms.weights * phasors(self.ms.view)
        noise = squared((lent.conj()[:, None, :] @ listening)[:, 0]).sum(axis=1)
        return power**2 / (noise + 1e-300)
