"""Each element's share of a steady channel, on any readback: the one phase retrieval.

One array varies its beams while the far one holds still. Then

    heard[slot, chain, far chain] = Σ weights[slot, chain] · shares[chain, far chain] + noise,

less the phase that the readback loses: none, one for each slot, or all. That is linear in the
shares once the phase is back, so each step puts back the phase that the fit expects and solves by
least squares (Gerchberg–Saxton, softened into expectation–maximization where there is noise).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.model import ArrayModel
from ..numeric import NOISELESS, Bools, Complexes, Floats, complex_normal, phasors, squared
from .capture import PER_SLOT, Capture

_MOMENTUM = 0.9
_SHAKES = (0.0, 0.7, 1.5, 3.0)  # how far each start is disturbed, against its own size
_TINY = 1e-300
_ONE_SLOT = (-3, -2)  # of [..., chains, far chains, slots]


@dataclass(frozen=True, eq=False)
class Shares:
    """`values` [chains, far chains, elements]: what each element adds at a weight of 1.

    An element that was never on has 0. With a per-slot phase all values lack one common phase, and
    on power each pair of chains lacks its own. `misfit` [chains, far chains] is the noise power
    that the residual implies, and `variance` that of one value's error.
    """

    values: Complexes
    variance: Floats
    misfit: Floats


def fewest_slots(array: ArrayModel, capture: Capture) -> int:
    """With fewer slots than this, wrong shares could fit as well as the right ones."""
    elements = int(array.usable.sum(axis=1).max())
    return elements * (
        1 if capture.is_coherent else 5 if capture.is_blind(array.spec.chains) else 2
    )


def fit_shares(
    weights: Complexes,
    heard: Complexes,
    capture: Capture,
    *,
    rng: np.random.Generator,
    noise_power: float = 0.0,
    start: Complexes | None = None,
    ceiling: float = math.inf,
) -> Shares:
    """From `weights` [slots, chains, elements] and `heard` [slots, chains, far chains].

    `start` is a guess at the values, of any scale; by default, those that the mean beam would
    suit. Give `POWER` as the capture to trust no phase. A magnitude at or over `ceiling` may have
    clipped, and counts as a lower bound.
    """
    fit = ShareFit(weights, heard, capture, noise_power=noise_power, ceiling=ceiling)
    values = fit.retrieved(weights.mean(axis=0).conj()[:, None] if start is None else start, rng)
    linear = np.abs(fit.heard) < ceiling
    spare = linear.sum(axis=2) * fit.parts - 2 * fit.probed.sum(axis=1, keepdims=True)
    left = squared(fit.residual(values)).sum(axis=2)
    misfit = np.where(spare > 0, 2 * left / np.maximum(spare, 1), noise_power)
    variance = fit.variance(values, linear / np.maximum(misfit, fit.noise_power)[..., None])
    return Shares(values, variance, misfit)


class ShareFit:
    """The equations of `fit_shares`, for callers that refit as they go.

    `prior_power` is the expected |share|². Methods take values [..., chains, far chains, elements].
    """

    def __init__(
        self,
        weights: Complexes,
        heard: Complexes,
        capture: Capture,
        *,
        noise_power: float,
        prior_power: float | None = None,
        ceiling: float = math.inf,
    ) -> None:
        self.capture = capture
        self.heard = heard.transpose(1, 2, 0)  # [chains, far chains, slots]
        self._weights = weights.transpose(1, 2, 0)  # [chains, elements, slots]
        self.probed: Bools = np.asarray(weights.any(axis=0))
        self.parts: float = (
            capture.numbers_per_slot(weights.shape[1]) / weights.shape[1]
        )  # for each chain
        self._ceiling = ceiling
        power = float(squared(heard).mean()) or 1.0
        self.noise_power = max(noise_power, NOISELESS * power)
        beam_power = float(squared(weights).sum(axis=2).mean()) or 1.0
        self._prior_power = prior_power or power / beam_power

    @cached_property
    def _solver(self) -> Complexes:
        """[chains, slots, elements]: regularized least squares, from correlations to values."""
        adjoint = self._weights.conj().mT
        ridge = np.eye(adjoint.shape[2]) * (self.noise_power / self._prior_power)
        return np.asarray(adjoint @ np.linalg.inv(self._weights @ adjoint + ridge), np.complex128)

    def refined(self, values: Complexes, steps: int) -> Complexes:
        linear = self.capture.is_coherent and self._ceiling == math.inf
        solved = values
        for step in range(1 if linear else steps):
            restored = self._restored(values @ self._weights, self.noise_power)
            before, solved = solved, restored @ self._solver
            # Momentum: plain steps crawl along what the magnitudes constrain only weakly.
            values = solved + min(step / (step + 2), _MOMENTUM) * (solved - before)
        return solved

    def retrieved(self, start: Complexes, rng: np.random.Generator) -> Complexes:
        """The best fit from `start` and from disturbed copies, since there are local minima."""
        loudness = squared(self.heard).mean(axis=2, keepdims=True)
        start = start * np.ones_like(loudness)
        if self.capture.is_coherent:
            return self.refined(start, 60)
        size = np.sqrt(squared(start).mean(axis=2, keepdims=True))
        starts = np.array([start + k * size * complex_normal(rng, start.shape) for k in _SHAKES])
        if self.capture is PER_SLOT and loudness.size > 1:
            starts[-1] = (self.heard * self._slot_phases()) @ self._solver
        expected = squared(starts @ self._weights).mean(axis=3, keepdims=True)
        tried = self.refined(starts * np.sqrt(loudness / (expected + _TINY)), 60)
        left = squared(self.residual(tried)).sum(axis=3, keepdims=True)
        left = self.capture.pooled(left + 0j, _ONE_SLOT).real
        return np.take_along_axis(tried, left.argmin(axis=0)[None], axis=0)[0]

    def residual(self, values: Complexes) -> Complexes:
        """What `values` leave unexplained, [..., chains, far chains, slots]."""
        expected = values @ self._weights
        return self._restored(expected, 0.0) - expected

    def variance(self, values: Complexes, precision: Floats) -> Floats:
        """Of a value's error, [chains, far chains], if each slot's noise is 1 / `precision`."""
        slopes, per_value = self._weights[:, None], self.probed[:, None].astype(float)
        if self.parts == 1:
            # A magnitude measures one mixture of the real and imaginary parts.
            turned = slopes * phasors(values @ self._weights).conj()[:, :, None]
            slopes = np.concatenate([turned.real, -turned.imag], axis=2)
            information = 2 * (slopes * precision[..., None, :]) @ slopes.mT
            # The common phase can be neither measured nor wrong.
            common = np.concatenate([-values.imag, values.real], axis=2)
            common /= np.linalg.norm(common, axis=2, keepdims=True) + _TINY
            certain = np.trace(information, axis1=2, axis2=3)[..., None, None]
            information += certain * common[..., None] * common[..., None, :]
            information += np.eye(slopes.shape[2]) * (2 / self._prior_power)
            per_value = np.tile(per_value, 2)
        else:
            information = (slopes * precision[..., None, :]) @ slopes.conj().mT * (self.parts / 2)
            information += np.eye(slopes.shape[2]) / self._prior_power
        inverse = np.asarray(np.linalg.inv(information), np.complex128)
        each = np.diagonal(inverse, axis1=2, axis2=3).real
        return (each * per_value).sum(axis=2) / np.maximum(self.probed.sum(axis=1), 1)[:, None]

    def _slot_phases(self) -> Complexes:
        """The turns [slots] that bring all pairs nearest to something that the weights can make."""
        unit = self.heard / np.sqrt(squared(self.heard).sum(axis=(0, 1)) + _TINY)
        fitted = ((unit.mT @ unit.conj()) * (self._solver @ self._weights)).sum(axis=0)
        return phasors(np.linalg.eigh(fitted)[1][:, -1].conj().astype(np.complex128))

    def _restored(self, expected: Complexes, noise_power: float) -> Complexes:
        """`heard`, turned to agree with `expected` and shrunk where that turn is in doubt."""
        heard = self.capture.softly_aligned(self.heard, expected, noise_power, _ONE_SLOT)
        if self._ceiling < math.inf:
            louder = np.abs(expected) > np.abs(self.heard)
            return np.where(louder & (np.abs(self.heard) >= self._ceiling), expected, heard)
        return heard
