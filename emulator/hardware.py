"""One emulated array: the weights that its codewords truly produce."""

from dataclasses import replace

import numpy as np

from ..controller.arrays.codewords import Codewords
from ..controller.arrays.model import manifold_of
from ..controller.arrays.spec import ArraySpec, element_positions
from ..controller.errors import InputError
from ..controller.numeric import Complexes, Floats, Ints
from .flaws import ArrayFlaws


class TrueArray:
    """`declared` is what the device says of itself; `geometry` has the true spacing.

    `response` [chains, elements], in the device's order, is what a calibration should find.
    """

    def __init__(self, spec: ArraySpec, flaws: ArrayFlaws, rng: np.random.Generator) -> None:
        self.declared = replace(spec, can_disable=False) if flaws.no_switches else spec
        self.geometry = spec
        if flaws.spacing_wavelengths is not None:
            self.geometry = replace(spec, spacing_wavelengths=flaws.spacing_wavelengths)
        self.response = _response(spec, flaws, rng)
        positions = _positions(spec, flaws)
        if flaws.distance_wavelengths:
            self.response *= _curvature(self.geometry, flaws.distance_wavelengths)[positions]
        self._flaws = flaws
        self._latched = Codewords.idle(spec)
        self._fixed_element_power = spec.fixed_element_power or flaws.fixed_element_power
        self._element_at = np.argsort(positions)
        self._ripple = _ripple(spec.phase_bits, flaws, rng)
        self._perfect = flaws == ArrayFlaws() and not (spec.element_map or spec.fixed_element_power)

    def weights(self, codewords: Codewords) -> Complexes:
        """[slots, chains, elements], in order of position along the array."""
        weights = codewords.weights(self.declared.phase_bits)
        if self._flaws.negated:
            weights = weights.conj()
        if self._perfect:
            return weights
        if self._fixed_element_power:
            weights *= np.sqrt(codewords.fraction_on(self.declared))
        weights = (weights * self._ripple[codewords.codes] * self.response)[..., self._element_at]
        grid = weights.reshape(*weights.shape[:-1], self.geometry.rows, -1)
        leak = 1j * self._flaws.coupling * grid
        grid[..., 1:] += leak[..., :-1]
        grid[..., :-1] += leak[..., 1:]
        grid[..., 1:, :] += leak[..., :-1, :]
        grid[..., :-1, :] += leak[..., 1:, :]
        return grid.reshape(weights.shape)

    def in_force(self, codewords: Codewords) -> Codewords:
        """What the phase shifters hold in each of a run of captures."""
        if not self._flaws.late_latch:
            return codewords
        held, self._latched = self._latched, codewords[-1:]
        return Codewords(
            np.concatenate([held.codes, codewords.codes[:-1]]),
            np.concatenate([held.on, codewords.on[:-1]]),
        )


def _curvature(spec: ArraySpec, distance_wavelengths: float) -> Complexes:
    """By position: how much later a spherical wave is than a plane one, near broadside."""
    manifold = manifold_of(spec)
    if not manifold.has_like_elements:
        raise InputError("The flaw distance_wavelengths needs elements whose positions are known.")
    off_centre_squared = (manifold.offsets_wavelengths**2).sum(axis=1)
    return np.exp(-1j * np.pi * off_centre_squared / distance_wavelengths)


def _response(spec: ArraySpec, flaws: ArrayFlaws, rng: np.random.Generator) -> Complexes:
    gain, phase = rng.standard_normal((2, spec.chains, spec.elements))
    phase_deg = phase * flaws.phase_error_deg + _by_element("phase_offsets_deg", flaws, spec)
    gain_db = gain * flaws.gain_error_db + _by_element("gain_offsets_db", flaws, spec)
    for chain, offset_deg in enumerate(flaws.chain_offsets_deg[: spec.chains]):
        phase_deg[chain] += offset_deg
    response = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    response[:, _existing("dead", flaws.dead, spec)] = 0
    if flaws.sub_connected and not spec.wiring:
        response *= np.arange(spec.elements) * spec.chains // spec.elements == np.c_[: spec.chains]
    return response


def _by_element(name: str, flaws: ArrayFlaws, spec: ArraySpec) -> Floats:
    offsets: tuple[float, ...] = getattr(flaws, name) or (0.0,) * spec.elements
    if len(offsets) != spec.elements:
        raise InputError(
            f"{name} has {len(offsets)} values for {spec.elements} elements. Give one for each."
        )
    return np.array(offsets, np.float64)


def _positions(spec: ArraySpec, flaws: ArrayFlaws) -> Ints:
    positions = element_positions(spec)
    for one, other in _existing("swapped", flaws.swapped, spec).reshape(-1, 2):
        positions[[one, other]] = positions[[other, one]]
    return spec.elements - 1 - positions if flaws.mirrored else positions


def _existing(flaw: str, elements: tuple[int, ...], spec: ArraySpec) -> Ints:
    if max(elements, default=0) >= spec.elements:
        raise InputError(
            f"The flaw {flaw} names element {max(elements)} of an array whose elements are 0 to "
            f"{spec.elements - 1}. Write bs.{flaw} or ms.{flaw} if it is for one side only."
        )
    return np.array(elements, np.int64)


def _ripple(phase_bits: int, flaws: ArrayFlaws, rng: np.random.Generator) -> Complexes:
    """Each code's error. A vector modulator's I/Q imbalance repeats twice round the circle."""
    turn = np.linspace(0, 4 * np.pi, 1 << phase_bits, endpoint=False) + rng.uniform(0, 2 * np.pi)
    gain_db = flaws.gain_ripple_db / 2 * np.cos(turn)
    phase = np.radians(flaws.phase_ripple_deg / 2 * np.sin(turn))
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * phase), np.complex128)
