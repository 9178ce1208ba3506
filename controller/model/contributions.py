"""What each element contributes to the readings of a steady channel: the one phase retrieval.

One array varies its beams while the far one holds still. Then

    heard[slot, chain, far chain] = Σ weights[slot, chain] · contributions[chain, far chain] + noise

less the phase that the readback loses: none, one for each slot, or all. That is linear in the
contributions once the phase is back, so each step puts back the phase that the fit expects and
solves by least squares (Gerchberg–Saxton, softened into expectation–maximization by the noise).
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.model import ArrayModel
from ..numeric import NOISELESS, Complexes, Floats, Ints, complex_normal, phasors, squared
from .capture import Capture

_MOMENTUM, _STEPS = 0.9, 60
_SHAKES = (0.0, 0.7, 1.5, 3.0)  # how far each start is disturbed, against its own size
# Products in one step, of all starts together. Large fits seldom stick, so they get fewer starts.
_MOST_PRODUCTS = 10**8
_MOST_INVERTED = 64  # elements: the variance of more is that of a sample of them
_TINY = 1e-300
_ONE_SLOT = (-3, -2)  # of [..., chains, far chains, slots]


@dataclass(frozen=True, eq=False)
class Contributions:
    """`values` [chains, far chains, elements]: what each element adds at a weight of 1.

    An element that was never on has 0. With a per-slot phase all values lack one common phase, and
    on power each pair of chains lacks its own. `misfit` [chains, far chains] is the noise power
    that the residual implies, and `variance` that of one value's error.
    """

    values: Complexes
    variance: Floats
    misfit: Floats


def fewest_slots(array: ArrayModel, capture: Capture) -> int:
    """With fewer slots than this, wrong contributions could fit as well as the right ones."""
    elements = int(array.usable.sum(axis=1).max())
    return elements * (
        1 if capture.is_coherent else 5 if capture.is_blind(array.spec.chains) else 2
    )


def fit_contributions(
    weights: Complexes,
    heard: Complexes,
    capture: Capture,
    *,
    rng: np.random.Generator,
    noise_power: float = 0.0,
    start: Complexes | None = None,
    ceiling: float = math.inf,
    lags: Ints | None = None,
) -> Contributions:
    """From `weights` [slots, chains, elements] and `heard` [slots, chains, far chains].

    `start` is a guess at the values, of any scale; by default, those that the mean beam would
    suit. Give `POWER` as the capture to trust no phase. The rest is as for `ContributionFit`.
    """
    fit = ContributionFit(
        weights, heard, capture, noise_power=noise_power, ceiling=ceiling, lags=lags
    )
    values = fit.retrieved(weights.mean(axis=0).conj()[:, None] if start is None else start, rng)
    numbers = (np.abs(fit.heard) < ceiling).sum(axis=2) * fit.numbers_per_reading
    spare = numbers - 2 * weights.any(axis=0).sum(axis=1, keepdims=True)
    left = squared(fit.residual(values)).sum(axis=2)
    misfit = np.where(spare > 0, 2 * left / np.maximum(spare, 1), noise_power)
    return Contributions(values, fit.variance(values) * np.maximum(misfit, fit.noise_power), misfit)


class ContributionFit:
    """The equations of `fit_contributions`, for callers that refit as they go.

    Methods take values [..., chains, far chains, elements], of an expected power `prior_power`.
    A magnitude at or over `ceiling` may have clipped, and counts as a lower bound.

    With `lags` [chains], `weights` is [slots, 1, elements]: all chains ran through that one cycle,
    each so many slots ahead. They then have one set of equations, which spares time and memory.
    With `far_gains` [slots, far chains], all far chains heard one set of values, through those.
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
        lags: Ints | None = None,
        far_gains: Complexes | None = None,
    ) -> None:
        slots, chains, _ = heard.shape
        self.capture, self._ceiling = capture, ceiling
        self.heard = heard.transpose(1, 2, 0)  # [chains, far chains, slots]
        self.numbers_per_reading = capture.numbers_per_slot(chains) / chains
        self._by_slot, self._by_row = (_shifter(lags, way, self.heard.shape) for way in (1, -1))
        self._far_gains = None
        if far_gains is not None:
            size = np.sqrt(squared(far_gains).sum(axis=1, keepdims=True)) + 1e-150
            weights, self._far_gains = weights * size[..., None], (far_gains / size).T
        self._weights = np.ascontiguousarray(weights.transpose(1, 0, 2))  # [chains, slots, ...]
        power = float(squared(heard).mean(axis=0).max()) or 1.0  # Idle chains would dilute a mean.
        self.noise_power = max(noise_power, NOISELESS * power)
        gram = self._weights.mT @ self._weights.conj()
        self._probed = gram.diagonal(axis1=1, axis2=2).real > 0
        beam_power = float(np.trace(gram, axis1=1, axis2=2).real.mean()) / slots or 1.0
        self._ridge = self.noise_power / (prior_power or power / beam_power)
        inverse = np.linalg.inv(gram + self._ridge * np.eye(gram.shape[1]))
        self._inverse = np.asarray(inverse, np.complex128)

    def given(self, heard: Complexes) -> Self:
        """The same equations for other readings."""
        other = copy(self)
        other.heard = heard.transpose(1, 2, 0)
        return other

    def expected(self, values: Complexes) -> Complexes:
        """[..., chains, far chains, slots]"""
        readings = self._by_slot(_product(values, self._weights.mT))
        return readings if self._far_gains is None else readings * self._far_gains

    def residual(self, values: Complexes) -> Complexes:
        """What `values` leave unexplained, [..., chains, far chains, slots]."""
        expected = self.expected(values)
        return self._restored(expected, 0.0) - expected

    def refined(self, values: Complexes, steps: int) -> Complexes:
        linear = self.capture.is_coherent and self._ceiling == math.inf
        solved = values
        for step in range(1 if linear else steps):
            restored = self._restored(self.expected(values), self.noise_power)
            before, solved = solved, self._solved(restored)
            # Momentum: plain steps crawl along what the magnitudes constrain only weakly.
            values = solved + min(step / (step + 2), _MOMENTUM) * (solved - before)
        return solved

    def retrieved(self, start: Complexes, rng: np.random.Generator) -> Complexes:
        """The best fit from `start` and from disturbed copies, since there are local minima."""
        loudness = self._summed(self.heard * self.heard.conj()).real.mean(axis=2, keepdims=True)
        start = start * np.ones_like(loudness)
        if self.capture.is_coherent:
            return self.refined(start, _STEPS)
        size = np.sqrt(squared(start).mean(axis=2, keepdims=True))
        shakes = _SHAKES[: max(_MOST_PRODUCTS // (start.size * self.heard.shape[2]), 1)]
        starts = np.array([start + k * size * complex_normal(rng, start.shape) for k in shakes])
        expected = squared(_product(starts, self._weights.mT)).mean(axis=3, keepdims=True)
        tried = self.refined(starts * np.sqrt(loudness / (expected + _TINY)), _STEPS)
        left = self._summed(squared(self.residual(tried)).sum(axis=3, keepdims=True) + 0j)
        left = self.capture.pooled(left, _ONE_SLOT).real
        return np.take_along_axis(tried, left.argmin(axis=0)[None], axis=0)[0]

    def variance(self, values: Complexes) -> Floats:
        """Of a value's error at unit noise, [chains, far chains]."""
        each, probed = self._inverse.diagonal(axis1=1, axis2=2).real[:, None], self._probed
        each = each * (2 / self.numbers_per_reading)
        if self.numbers_per_reading == 1:
            # A sample with as many slots to each element is as well determined as the whole.
            step = math.ceil(values.shape[2] / _MOST_INVERTED)
            each, probed = self._variance_from_magnitudes(values, step), probed[:, ::step]
        mean = (each * probed[:, None]).sum(axis=2) / np.maximum(probed.sum(axis=1), 1)[:, None]
        return np.broadcast_to(mean, values.shape[:2])

    def _variance_from_magnitudes(self, values: Complexes, step: int) -> Floats:
        """Of each `step`th element. A magnitude measures one mixture of a value's two parts."""
        usable = (np.abs(self._by_row(self.heard)) < self._ceiling)[:, : values.shape[1]]
        turns = (phasors(_product(values, self._weights.mT)).conj() * usable)[..., ::step, None]
        slopes = np.ascontiguousarray(self._weights[:, None, ::step, ::step] * turns)
        slopes = slopes.view(np.float64)
        information = 2 * step * slopes.mT @ slopes
        # The common phase can be neither measured nor wrong.
        common = np.ascontiguousarray(1j * values[..., ::step].conj()).view(np.float64)
        common = common / (np.linalg.norm(common, axis=2, keepdims=True) + _TINY)
        certain = np.trace(information, axis1=2, axis2=3)[..., None, None]
        information += certain * common[..., None] * common[..., None, :]
        information += 2 * self._ridge * np.eye(slopes.shape[3])
        parts = np.asarray(np.linalg.inv(information), np.float64).diagonal(axis1=2, axis2=3)
        return np.asarray(parts[..., ::2] + parts[..., 1::2], np.float64)

    def _solved(self, readings: Complexes) -> Complexes:
        """By regularized least squares."""
        if self._far_gains is not None:
            readings = self._summed(readings * self._far_gains.conj())
        return _product(
            _product(self._by_row(readings).conj(), self._weights).conj(), self._inverse
        )

    def _summed(self, values: Complexes) -> Complexes:
        """Over the far chains that heard one set of values."""
        return values if self._far_gains is None else values.sum(axis=-2, keepdims=True)

    def _restored(self, expected: Complexes, noise_power: float) -> Complexes:
        """`heard`, turned to agree with `expected` and shrunk where that turn is in doubt."""
        heard = self.capture.softly_aligned(self.heard, expected, noise_power, _ONE_SLOT)
        if self._ceiling < math.inf:
            louder = np.abs(expected) > np.abs(self.heard)
            return np.where(louder & (np.abs(self.heard) >= self._ceiling), expected, heard)
        return heard


def _product(rows: Complexes, matrices: Complexes) -> Complexes:
    """`rows @ matrices`. One matrix for all chains is read only once."""
    if len(matrices) > 1:
        return rows @ matrices
    return (rows.reshape(-1, rows.shape[-1]) @ matrices[0]).reshape(*rows.shape[:-1], -1)


def _shifter(
    lags: Ints | None, way: int, shape: tuple[int, ...]
) -> Callable[[Complexes], Complexes]:
    """For [..., chains, far chains, slots]: from the cycle's order to that in time, or back."""
    if lags is None or not lags.any():
        return lambda values: values
    chains, far, slots = shape
    order = np.add.outer(way * lags, np.arange(slots)) % slots
    flat = slots * np.arange(chains * far).reshape(chains, far, 1) + order[:, None]
    return lambda values: values.reshape(*values.shape[:-3], -1).take(flat, axis=-1)
