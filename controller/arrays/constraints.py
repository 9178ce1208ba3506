"""What weights a chain can apply: one class for each kind of hardware.

Weights are [..., elements] in order of position. Wiring needs no class of its own: an element that
a chain does not reach has a response of 0 there, like a dead one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..numeric import Bools, Complexes, Floats, Ints, phasors, squared
from .codewords import Codewords, quantize
from .manifold import Manifold
from .spec import ArraySpec, is_coarse

# One chain, with weights [elements], or several at once, with weights [chains, elements].
Chains = int | slice

# Common phases tried within one step of the phase shifter.
_TURNS = np.arange(16)[:, None] / 16 + 1e-6


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """`responses` [chains, elements] are the weights at code 0.

    `switches_freely`: a beam can leave elements off, at no cost in transmit power.
    """

    spec: ArraySpec
    manifold: Manifold
    responses: Complexes
    switches_freely: bool

    steers = False  # whether a chain has phases to steer by

    @abstractmethod
    def codewords(self, wanted: Complexes) -> Codewords:
        """The nearest to `wanted` [slots, chains, elements], both in the device's order."""

    @abstractmethod
    def best_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        """Of all weights w that `chains` can apply, those of most |wantedᴴ·w| / ‖w‖, unscaled."""

    def free_phase_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        """Likewise were phases continuous and switches unused: a quick stand-in."""
        return self.best_weights(chains, wanted)

    def free_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        """Likewise were gains free too."""
        return self.best_weights(chains, wanted)

    def gapless(self, weights: Complexes) -> Complexes:
        """`weights`, with no zero that the hardware cannot make."""
        return weights

    @abstractmethod
    def pencil_directions(self, per_beam: float) -> Floats:
        """[beams, axes]: where narrow beams point; if there is a choice, so many to a width."""

    @abstractmethod
    def pencils(self, per_beam: float) -> Complexes:
        """The wavefronts [beams, elements] that those beams match."""

    def wide_beams(self, centres: Floats, widths: Floats, chain: int, *, all_on: bool) -> Complexes:
        """Wavefronts as `Manifold.wide_beams` gives them, as far as `chain` can widen a beam."""
        return self.manifold.response(centres)

    @abstractmethod
    def chain_groups(self, chains: int, streams: int) -> list[slice]:
        """The first `chains`, in groups that may choose weights for so many streams at once."""

    @abstractmethod
    def queues(self, beams: Ints, at_once: int) -> list[Ints]:
        """Numbered `beams`, dealt out to those places in a slot that can hold them."""

    def excluded_by(self, beam: int) -> Ints:
        """The numbered beams that cannot be in force together with `beam`."""
        return np.zeros(0, np.int64)


class PhaseShifters(Constraint):
    """A phase code for each element, and perhaps a switch."""

    steers = True

    def codewords(self, wanted: Complexes) -> Codewords:
        return quantize(wanted.conj() if self.spec.negate_codes else wanted, self.spec.phase_bits)

    def best_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        """Besides rounding, this chooses the common phase (on a grid) and what to leave off."""
        spec, response = self.spec, self.responses[chains]
        step = 2 * np.pi / 2**spec.phase_bits
        ideal = (wanted * response.conj()).reshape(-1, 1, spec.elements)
        # [chains, turns, elements]. The offset keeps symmetric beams from falling between codes.
        turned = np.angle(ideal) / step + (_TURNS if is_coarse(spec) else _TURNS[:1])
        codes: Floats = np.rint(turned)
        adds, each = np.abs(ideal) * np.cos((turned - codes) * step), np.arange(len(ideal))
        if self.switches_freely:
            # The best to leave on are the first few in order of what each adds for its noise.
            costs = squared(response).reshape(ideal.shape) + 1e-300
            order = (-adds / costs).argsort(kind="stable")
            rows = each[:, None, None]
            gains = adds[rows, np.arange(adds.shape[1])[:, None], order].cumsum(axis=2) ** 2
            gains /= costs[rows, 0, order].cumsum(axis=2)
            turn, last = np.divmod(_first_best(gains.reshape(len(each), -1)), spec.elements)
            on = order[each, turn].argsort() <= last[:, None]
        else:
            turn, on = _first_best(adds.sum(axis=2)), True
        weights = np.exp(1j * step * codes[each, turn]) * (on & ideal.any(axis=2))
        return response * weights.reshape(response.shape)

    def free_phase_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        return phasors(wanted) * np.abs(self.responses[chains])

    def free_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        wanted = wanted * (self.responses[chains] != 0)
        return wanted / (np.linalg.norm(wanted, axis=-1, keepdims=True) + 1e-300)

    def gapless(self, weights: Complexes) -> Complexes:
        if self.spec.can_disable:
            return weights
        return np.where(weights == 0, 1e-12, weights) * weights.any(axis=-1, keepdims=True)

    def pencil_directions(self, per_beam: float) -> Floats:
        return self.manifold.grid(per_beam)

    def pencils(self, per_beam: float) -> Complexes:
        return self.gapless(self.manifold.response(self.pencil_directions(per_beam)))

    def wide_beams(self, centres: Floats, widths: Floats, chain: int, *, all_on: bool) -> Complexes:
        usable, switched = self.responses[chain] != 0, self.switches_freely and not all_on
        if not usable.any():
            return self.gapless(self.manifold.response(centres))
        return self.manifold.wide_beams(centres, widths, usable=usable, switched=switched)

    def chain_groups(self, chains: int, streams: int) -> list[slice]:
        # Chains with the same stream and the same elements would overshoot together.
        size = chains if self.spec.wiring or chains <= streams else 1
        return [slice(first, first + size) for first in range(0, chains, size)]

    def queues(self, beams: Ints, at_once: int) -> list[Ints]:
        return _in_turn(beams, at_once)


class LoneAntenna(PhaseShifters):
    """One element, such as a horn. It may have no phase shifter, so its code stays 0."""

    steers = False

    def codewords(self, wanted: Complexes) -> Codewords:
        return super().codewords(_magnitudes(wanted))


class BeamBook(Constraint):
    """Fixed beams, each of which counts as an element. A chain has one on, with code 0."""

    def codewords(self, wanted: Complexes) -> Codewords:
        return quantize(_magnitudes(wanted) * _largest(squared(wanted)), self.spec.phase_bits)

    def best_weights(self, chains: Chains, wanted: Complexes) -> Complexes:
        response = self.responses[chains]
        return response * _largest(squared(wanted) * (response != 0))

    def pencil_directions(self, per_beam: float) -> Floats:
        fine = self.manifold.grid(8)
        return fine[np.abs(self.manifold.response(fine)).argmax(axis=0)]

    def pencils(self, per_beam: float) -> Complexes:
        return np.eye(self.spec.elements, dtype=np.complex128)

    def chain_groups(self, chains: int, streams: int) -> list[slice]:
        # Chains that chose at once could all take the same beam.
        return [slice(chain, chain + 1) for chain in range(chains)]

    def queues(self, beams: Ints, at_once: int) -> list[Ints]:
        if self.spec.wiring:
            return [beams[own[beams] != 0] for own in self.responses]
        return _in_turn(beams, at_once)

    def excluded_by(self, beam: int) -> Ints:
        if self.spec.wiring:
            return np.flatnonzero(self.responses[np.abs(self.responses[:, beam]).argmax()])
        return np.array([beam])


def constraint_for(spec: ArraySpec) -> type[Constraint]:
    return BeamBook if spec.beam_book else PhaseShifters if spec.elements > 1 else LoneAntenna


def _in_turn(beams: Ints, places: int) -> list[Ints]:
    return [beams[place::places] for place in range(places)]


def _magnitudes(values: Complexes) -> Complexes:
    return np.abs(values).astype(np.complex128)


def _largest(power: Floats) -> Bools:
    """Marks each row's greatest entry, unless that is 0."""
    is_greatest = np.equal(power.argmax(axis=-1, keepdims=True), np.arange(int(power.shape[-1])))
    return np.asarray(is_greatest & (power > 0), np.bool_)


def _first_best(gains: Floats) -> Ints:
    """Of each row. Ties go the same way on every machine."""
    return (gains >= (1 - 1e-9) * gains.max(axis=1, keepdims=True)).argmax(axis=1)
