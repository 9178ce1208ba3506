"""Probing one side at a time, and the channel that best explains all such rounds.

It minimizes Σ precision · ‖H·Fᵀ − MS shares‖² + Σ precision · ‖R·H − BS shares‖², where F and R
[chains, elements] are the weights that the far side held in each round.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.codewords import Codewords
from ...arrays.model import ArrayModel, Beams
from ...arrays.spec import element_positions, wired
from ...model.capture import COHERENT, Capture
from ...model.shares import Shares, fewest_slots, fit_shares
from ...notices import Notice
from ...numeric import Complexes, Floats, complex_normal, phasors, squared
from ...precoders.ascent import Modes
from ...precoders.phasing import one_chain_warning
from ...sounding.probing import measure_shares, random_beams
from ...sounding.sounder import Sounder

# Of the slots that make retrieval from magnitudes sure. More such rounds beat fewer sure ones.
_ROUGH_ROUND = 0.8
# Beams that differ by less than this, in power, are too alike to learn from their difference.
_DAMPING = 0.02
# Chains are taken to agree unless their errors explain this much each. Chance explains a half.
_ERROR_MARGIN = 2.0


def round_slots(array: ArrayModel, capture: Capture) -> int:
    if array.spec.beam_book:
        return int(array.usable.any(axis=0).sum())
    share = _ROUGH_ROUND if capture.is_blind(array.spec.chains) else 1.0
    return max(round(share * fewest_slots(array, capture)), 1)


class _Round(NamedTuple):
    """The far side's `held` codewords, and the shares [chains, far chains, elements] they gave."""

    number: int
    held: Codewords
    shares: Complexes
    precision: float


class ProbedArray:
    """One array: as it was believed to be, `array`, and with its chains' `errors`, `model`."""

    def __init__(
        self, sounder: Sounder, array: ArrayModel, afforded: float, rng: np.random.Generator
    ) -> None:
        self._sounder, self._rng, spec = sounder, rng, array.spec
        self._response = wired(spec).astype(np.complex128)
        if array.response is not None:
            self._response *= array.response
        self.warnings: list[Notice] = []
        if not (sounder.capture.is_coherent if spec.beam_book else sounder.capture.has_phase):
            # Chains cannot be added up without phase, so the first that works is used alone.
            self._response[array.live_chains[0] + 1 :] = 0
            if spec.wiring and spec.chains > 1 and not spec.beam_book:
                self.warnings.append(one_chain_warning(array))
        if afforded < 1 and (spec.can_disable or spec.beam_book):
            # A few elements measured well are worth far more than all of them measured badly.
            order = rng.permutation(spec.elements)
            for chain in self._response:
                live = order[chain[order] != 0]
                chain[live[max(int(afforded * len(live)), 1) :]] = 0
        self.array = self.model = ArrayModel(spec, self._response, transmits=array.transmits)
        self.errors = self.array.usable + 0j
        self.rounds: list[_Round] = []
        first = complex_normal(rng, (1, spec.chains, spec.elements)) * self.array.usable
        self.held = self.array.realize(first).codewords
        self.round_slots = round_slots(self.array, sounder.capture)

    def probe(self, far: "ProbedArray", slots: int) -> None:
        sounder, array, rng = self._sounder, self.array, self._rng
        held = Beams(far.held, far.array.weights(far.held))
        if array.spec.beam_book:
            shares = _sweep_book(sounder, array, held, slots, rng)
        else:
            best = array.weights(self.held)[0]
            reference = best + (best == 0) * random_beams(rng, array.spec, 1)[0]
            shares = measure_shares(
                sounder, array, held=held, rng=rng, slots=slots, reference=reference
            )
        variance = shares.variance[np.ix_(array.usable.any(axis=1), far.held.active[0])].mean()
        number = len(self.rounds) + len(far.rounds)
        self.rounds.append(_Round(number, far.held, shares.values, 1 / float(variance)))
        self._find_errors()

    def pooled(self, each: _Round) -> Complexes:
        """[far chains, elements]: a round's shares, with the chains' errors undone, added up."""
        return (each.shares * self.errors.conj()[:, None]).sum(axis=0)

    def _find_errors(self) -> None:
        """Each element's shares are its chains' errors times something common to all chains."""
        shares = np.hstack([each.shares * math.sqrt(each.precision) for each in self.rounds])
        leading = np.linalg.svd(shares.transpose(2, 0, 1), full_matrices=False)[0][..., 0].T
        spec, usable = self.array.spec, self.array.usable
        errors = phasors(leading * leading.sum(axis=0).conj()) * usable
        aligned, plain = (
            squared((shares * e.conj()[:, None]).sum(axis=0)) for e in (errors, usable)
        )
        explained = ((aligned - plain) / np.maximum(usable.sum(axis=0), 1)).sum()
        unknowns = usable.sum() - usable.any(axis=0).sum()
        self.errors = errors if explained > _ERROR_MARGIN * (unknowns + 4) else usable + 0j
        response = self._response * self.errors[:, element_positions(spec)]
        self.model = ArrayModel(spec, response, transmits=self.array.transmits)


def _sweep_book(
    sounder: Sounder, book: ArrayModel, held: Beams, slots: int, rng: np.random.Generator
) -> Shares:
    """One beam a slot. Only one is chosen in the end, so no phase between them is needed."""
    beams = np.resize(np.flatnonzero(book.usable.any(axis=0)), slots)
    varied = book.realize(
        np.eye(book.spec.elements, dtype=np.complex128)[beams, None] * book.usable
    )
    heard = sounder.sound_against(book, varied, held)
    if not sounder.capture.is_coherent:
        heard = heard * phasors(heard[:, :1, :1].conj())
    return fit_shares(varied.weights, heard, COHERENT, rng=rng, noise_power=sounder.noise_power)


def predicted_part(earlier: Modes, *, near: ProbedArray, far: ProbedArray) -> float:
    """The part of the power in `near`'s last round that the `earlier` estimate accounts for."""
    heard, held = near.pooled(near.rounds[-1]), far.model.weights(far.held)[0]
    mine, theirs = (earlier.bs, earlier.ms) if near.array.transmits else (earlier.ms, earlier.bs)
    predicted = (held @ theirs.T * earlier.singular) @ mine
    powers = squared(predicted).sum() * squared(heard).sum()
    return abs(np.vdot(predicted, heard)) ** 2 / (powers + 1e-300)


def estimate(*, bs: ProbedArray, ms: ProbedArray) -> tuple[Modes, Floats]:
    """The least-squares H, and the power that noise adds to each of its singular values."""
    seen = {side: np.zeros([side.array.spec.elements] * 2, np.complex128) for side in (bs, ms)}
    total = np.zeros((len(seen[ms]), len(seen[bs])), np.complex128)
    rounds = [(each, near, far) for near, far in ((ms, bs), (bs, ms)) for each in near.rounds]
    for each, near, far in sorted(rounds, key=lambda entry: entry[0].number):
        held = far.model.weights(each.held)[0]
        chains = max(1, near.array.usable.sum(axis=0).max())
        heard = near.pooled(each)
        seen[far] += each.precision * chains * (held.conj().T @ held)
        part = each.precision * (held.conj().T @ heard)
        part = part if far is ms else part.T
        # Rounds overlap, which gives back the phase that a link may lose between them.
        total += part * np.exp(1j * np.angle(np.vdot(part, total)))
    # The normal equations, seen[ms]·H + H·seen[bs]ᵀ = total, are diagonal in these bases.
    (ms_seen, ms_basis), (bs_seen, bs_basis) = np.linalg.eigh(seen[ms]), np.linalg.eigh(seen[bs])
    precision = np.abs(ms_seen[:, None] + bs_seen)
    gain = 1 / (precision + _DAMPING * precision.max() + 1e-300)
    modes = Modes.of_matrix((ms_basis.conj().T @ total @ bs_basis.conj()) * gain)
    variance = precision * gain * gain
    noise = squared(modes.ms) @ variance.sum(axis=1) + squared(modes.bs) @ variance.sum(axis=0)
    return Modes(modes.ms @ ms_basis.T, modes.singular, modes.bs @ bs_basis.T), noise
