"""Fitting one path, seen through two unknown arrays, to every slot measured so far.

A correlation is (MS weights · MS view) × (BS weights · BS view) plus noise. With one view held,
that is linear in the other, so the fit alternates between the two. Where the readback loses
phase, each step first puts back the phase that the fit expects (expectation–maximization).
"""

import math

import numpy as np

from ..arrays.model import ArrayModel
from ..numeric import Bools, Complexes, Floats, complex_normal, squared
from ..sounding.link import Readback

_MIN_DEGREES_OF_FREEDOM = 16
_MOMENTUM = 0.9


class Side:
    """One array's part of the fit, with elements in order of position.

    `view` [chains, elements] is each element's response times the path's phase there, and
    `prior_power` its expected |view|². `weights` is [chains, slots, elements], and `probed`
    marks the slots in which this array was probed while the other was held on the path.
    `blind`: the phase of this array's gain is never seen, not even against another chain.
    """

    def __init__(
        self, array: ArrayModel, readback: Readback, view: Complexes, prior_power: float
    ) -> None:
        self.array, self.spec = array, array.spec
        self.view, self.prior_power = view, prior_power
        self.blind = is_blind(readback, chains=self.spec.chains)
        self.weights: Complexes = np.empty((self.spec.chains, 0, self.spec.elements), np.complex128)
        self.probed: Bools = np.empty(0, np.bool_)

    def gains(self) -> Complexes:
        """Toward the path, [slots, chains]."""
        return (self.weights @ self.view[..., None])[..., 0].T


def is_blind(readback: Readback, *, chains: int) -> bool:
    return readback == "power" or (readback == "per-slot" and chains == 1)


class Fit:
    """`heard` [slots, MS chains, BS chains] is scaled to unit noise."""

    def __init__(self, readback: Readback, *, bs: Side, ms: Side) -> None:
        self.readback: Readback = readback
        self.bs, self.ms = bs, ms
        self.heard: Complexes = np.empty((0, ms.spec.chains, bs.spec.chains), np.complex128)

    def add(self, heard: Complexes, *, bs: Complexes, ms: Complexes, probed: Side | None) -> None:
        """Take in more slots, and the weights [slots, chains, elements] that they applied."""
        self.heard = np.concatenate([self.heard, heard])
        for side, weights in ((self.bs, bs), (self.ms, ms)):
            side.weights = np.concatenate([side.weights, weights.swapaxes(0, 1)], axis=1)
            side.probed = np.concatenate([side.probed, np.full(len(heard), side is probed)])

    def amplify(self, factor: float) -> None:
        """Take the noise to be weaker than so far assumed, by `factor` in amplitude."""
        self.heard, self.bs.view = self.heard * factor, self.bs.view * factor
        self.bs.prior_power *= factor**2

    def other(self, side: Side) -> Side:
        return self.ms if side is self.bs else self.bs

    def refine(self, side: Side, steps: int) -> None:
        """Improve `side.view` by regularized least squares, with the other side held."""
        held, heard = self.other(side).gains(), self._heard_by(side)
        adjoint = side.weights.conj().mT
        normal: Complexes = (adjoint * squared(held).sum(axis=1)) @ side.weights
        normal += np.eye(side.spec.elements) / side.prior_power
        inverse = np.asarray(np.linalg.inv(normal), np.complex128)
        solved = side.view
        for step in range(1 if self.readback == "coherent" else steps):
            expected = held[:, :, None] * side.gains()[:, None, :]
            restored = self._with_phase(heard, expected, soft=True)
            matched = (held.conj()[:, None, :] @ restored)[:, 0]
            before, solved = solved, (inverse @ (adjoint @ matched.T[..., None]))[..., 0]
            # Momentum: plain steps crawl along what the magnitudes constrain only weakly.
            side.view = solved + min(step / (step + 2), _MOMENTUM) * (solved - before)
        side.view = solved

    def shake(self, side: Side, rng: np.random.Generator) -> None:
        """Refit a blind side from disturbed starts, in case it is stuck in a local minimum."""
        best, least = side.view, self._chain_residuals(side)
        size = np.sqrt(squared(best).mean(axis=1, keepdims=True))
        for strength in (0.7, 1.5, 3.0):
            shaken = best + strength * size * complex_normal(rng, best.shape)
            side.view = shaken / math.hypot(1, strength)
            self.refine(side, 60)
            left = self._chain_residuals(side)
            best = np.where((left < least)[:, None], side.view, best)
            least = np.minimum(left, least)
        side.view = best

    def residual(self) -> Complexes:
        """What the fit leaves unexplained, [slots, MS chains, BS chains]."""
        expected = self.ms.gains()[:, :, None] * self.bs.gains()[:, None, :]
        return self._with_phase(self.heard, expected, soft=False) - expected

    def variance(self, side: Side) -> Floats:
        """Of the error in `side.view`, [chains]: from the noise, or from the residual if larger."""
        precision, elements = self._precision(side), side.spec.elements
        # Real and imaginary parts count separately, since a magnitude measures only one mixture.
        if side.blind:
            turned = side.weights * np.exp(-1j * np.angle(side.gains().T))[..., None]
            slopes = np.concatenate([turned.real, -turned.imag], axis=-1)
            information = 2 * (slopes.mT * precision) @ slopes
            # A chain's common phase can be neither measured nor wrong.
            common = np.concatenate([-side.view.imag, side.view.real], axis=-1)
            common /= np.linalg.norm(common, axis=-1, keepdims=True) + 1e-300
            information += precision.sum() * common[:, :, None] * common[:, None, :]
            information += 2 * np.eye(2 * elements) / side.prior_power
        else:
            information = (side.weights.conj().mT * precision) @ side.weights
            information *= self._measured_parts(side) / 2
            information += np.eye(elements) / side.prior_power
        variance = np.trace(np.linalg.inv(information), axis1=1, axis2=2).real / elements
        return np.minimum(variance * max(self.misfit(side), 1.0), side.prior_power)

    def error_rad(self, side: Side) -> float:
        """The rms error to expect of the elements' phases."""
        if side.spec.elements == 1:
            return 0.0
        variance = float(self.variance(side).mean())
        return math.sqrt(variance / 2 / (float(squared(side.view).mean()) + variance / 4))

    def misfit(self, side: Side) -> float:
        """The residual of the slots that probed `side`, over what noise alone would leave."""
        parts, unknowns = self._measured_parts(side), 2 * side.spec.elements
        precision = self._precision(side)[side.probed]
        # Early slots had little gain, so they show noise but none of the hardware's own errors.
        telling = float(precision.sum() ** 2 / (precision @ precision + 1e-300))
        spare = len(precision) * parts - unknowns
        if spare * side.spec.chains < _MIN_DEGREES_OF_FREEDOM:
            return 1.0
        held, residual = self.other(side).gains(), self.residual()
        matched = (held.conj()[:, None, :] @ (residual if side is self.bs else residual.mT))[:, 0]
        left = squared(matched).mean(axis=1) / (squared(held).sum(axis=1) ** 2 + 1e-300)
        excess = 2 * float(left[side.probed] @ precision) - spare
        return 1 + excess / max(telling * parts - unknowns, spare / 2)

    def _chain_residuals(self, side: Side) -> Floats:
        return squared(self.residual()).sum(axis=(0, 1 if side is self.bs else 2))

    def _heard_by(self, side: Side) -> Complexes:
        """[slots, the other side's chains, this side's chains]"""
        return self.heard if side is self.bs else self.heard.mT

    def _measured_parts(self, side: Side) -> float:
        """How many real numbers one slot tells of each chain."""
        if self.readback == "coherent":
            return 2.0
        return 1.0 if side.blind else 2.0 - 1.0 / side.spec.chains

    def _precision(self, side: Side) -> Floats:
        """One over the noise on a gain of `side` in each slot, all the other's chains combined."""
        held = self.other(side).gains()
        power = squared(held).sum(axis=1)
        if side is self.ms:
            return power
        # MS chains that listen in one direction hear the same noise, and add nothing.
        listening = self.ms.weights * np.exp(1j * np.angle(self.ms.view))[:, None, :]
        noise = squared((held.T.conj()[..., None] * listening).sum(axis=0)).sum(axis=1)
        return power**2 / (noise + 1e-300)

    def _with_phase(self, heard: Complexes, expected: Complexes, *, soft: bool) -> Complexes:
        """Turn `heard` to agree with `expected`; `soft` shrinks it where that turn is in doubt."""
        if self.readback == "coherent":
            return heard
        agreement = expected * heard.conj()
        if self.readback == "per-slot":
            agreement = agreement.sum(axis=(1, 2), keepdims=True)
        if not soft:
            return heard * np.exp(1j * np.angle(agreement))
        # The mean of a von Mises phasor, I₁/I₀ at 2·|agreement|, by Amos's bound.
        return heard * (agreement / (0.25 + np.sqrt(squared(agreement) + 0.5625)))
