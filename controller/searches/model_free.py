"""Finding beams with no geometry and no calibration.

One side holds its beams while the other runs through patterns, which gives each element's share
of each correlation: H·Fᵀ if the BS holds F, and R·H if the MS holds R. Least squares joins all
rounds so far into one H, an ascent on its rate picks the beams to hold next, and the sides swap.
This is a block Krylov iteration, so the strongest singular vectors come first.

An element's phase error is simply part of H. Only what differs from chain to chain is not, and
that shows in the same shares.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import element_positions, wired
from ..calibration.shares import (
    Shares,
    fewest_slots,
    fit_shares,
    is_blind,
    measure_shares,
    random_beams,
)
from ..numeric import Complexes, Floats, complex_normal, phasors, require_int, squared
from ..precoders.ascent import Modes, best_analog_beams
from ..sounding.link import Readback
from ..sounding.sounder import Sounder

_USUAL_TURNS = 2  # rounds for each side
_MOST_TURNS = 4  # by then the beams have settled, and more slots do better in longer rounds
_LEAST_USUAL_SLOTS = 32
# Of the slots that make retrieval from magnitudes sure. More such rounds beat fewer sure ones.
_ROUGH_ROUND = 0.8
# Beams that differ by less than this, in power, are too alike to learn from their difference.
_DAMPING = 0.02
# The largest singular value of noise alone is about this many times the mean, in power.
_NOISE_MARGIN = 2.0

# Chains are taken to agree unless their errors explain this much each. Chance explains a half.
_ERROR_MARGIN = 2.0


@dataclass(frozen=True, kw_only=True)
class ModelFree:
    """Finds beams on any array, with any phase on every element. It gives streams, but no paths.

    It spends `max_slots` slots. With None that follows the arrays: for 32 elements a side it is
    128 slots, 256 with a per-slot phase and 512 on power alone. Only `Eigen` can follow it.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), 3, ModelFree(max_slots=128))
    >>> result.streams, result.paths, result.slots
    (3, (), 129)
    """

    max_slots: int | None = None
    lists_paths: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.max_slots is not None:
            require_int("max_slots", self.max_slots, 1)

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        """Leaves what it learns in the sounder's `channel`, `bs` and `ms`."""
        rng = np.random.default_rng(0)
        budget, afforded = self._budget(sounder)
        bs, ms = (_Side(sounder, array, afforded, rng) for array in (sounder.bs, sounder.ms))
        for side, slots in _schedule(budget, bs=bs, ms=ms):
            side.probe(ms if side is bs else bs, slots)
            modes, _ = _estimate(bs=bs, ms=ms)
            modes = modes.times(1 / math.sqrt(sounder.noise_power))
            beams = best_analog_beams(bs.model, ms.model, modes, min(streams, len(modes.singular)))
            bs.held, ms.held = (each.codewords for each in beams)
        modes, noise = _estimate(bs=bs, ms=ms)
        powers = np.maximum(modes.singular**2 - _NOISE_MARGIN * noise, 0)
        powers[0] = powers[0] or modes.singular[0] ** 2
        sounder.channel = modes.ms.T * np.sqrt(powers) @ modes.bs
        sounder.bs, sounder.ms = bs.model, ms.model
        return []

    def _budget(self, sounder: Sounder) -> tuple[int, float]:
        """The slots, and the share of the elements that so many can measure."""
        arrays = [array for array in (sounder.bs, sounder.ms) if array.spec.elements > 1]
        once = sum(_round_slots(array, sounder.readback) for array in arrays)
        usual = max(_USUAL_TURNS * once, _LEAST_USUAL_SLOTS)
        budget = self.max_slots or usual
        if budget < once:
            sounder.warn(
                f"With max_slots={budget} not every element could be measured, so the beams fall "
                f"short. These arrays need at least {once} slots, and {usual} suit them.",
                "few-slots",
            )
        return budget, budget / max(once, budget)


def _round_slots(array: ArrayModel, readback: Readback) -> int:
    if array.spec.beam_book:
        return int(array.usable.any(axis=0).sum())
    share = _ROUGH_ROUND if is_blind(readback, chains=array.spec.chains) else 1.0
    return max(round(share * fewest_slots(array, readback)), 1)


def _schedule(budget: int, *, bs: "_Side", ms: "_Side") -> list[tuple["_Side", int]]:
    """Who is probed in each round, and for how many slots. A horn has nothing to learn."""
    sides = [side for side in (ms, bs) if side.array.spec.elements > 1] or [ms]
    turns = min(max(budget / sum(side.round_slots for side in sides), 1), _MOST_TURNS)
    rounds = (sides * _MOST_TURNS)[: int(turns * len(sides))]
    needs = np.array([side.round_slots for side in rounds])
    ends = np.rint(budget * needs.cumsum() / needs.sum()).astype(int)
    slots = np.diff(ends, prepend=0).tolist()
    return [(side, count) for side, count in zip(rounds, slots, strict=True) if count]


class _Round(NamedTuple):
    """The far side's `held` codewords, and the shares [chains, far chains, elements] they gave."""

    number: int
    held: Codewords
    shares: Complexes
    precision: float


class _Side:
    """One array: as it was believed to be, `array`, and with its chains' `errors`, `model`."""

    def __init__(
        self, sounder: Sounder, array: ArrayModel, afforded: float, rng: np.random.Generator
    ) -> None:
        self._sounder, self._rng, spec = sounder, rng, array.spec
        self._response = wired(spec).astype(np.complex128)
        if array.response is not None:
            self._response *= array.response
        has_book = sounder.bs.spec.beam_book or sounder.ms.spec.beam_book
        if sounder.readback == "power" or (has_book and sounder.readback == "per-slot"):
            self._response[1:] = 0  # chains cannot be added up without phase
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
        self.round_slots = _round_slots(self.array, sounder.readback)

    def probe(self, far: "_Side", slots: int) -> None:
        sounder, array, rng = self._sounder, self.array, self._rng
        held = Beams(far.held, far.array.weights(far.held))
        if array.spec.beam_book:
            shares = _sweep_book(sounder, array, held, slots, rng)
        else:
            best = array.weights(self.held)[0]
            reference = np.where(best == 0, random_beams(rng, array.spec, 1)[0], best)
            shares = measure_shares(
                sounder, array, held=held, rng=rng, slots=slots, reference=reference
            )
        variance = shares.variance[np.ix_(array.usable.any(axis=1), far.held.active[0])].mean()
        number = len(self.rounds) + len(far.rounds)
        self.rounds.append(_Round(number, far.held, shares.values, 1 / float(variance)))
        self._find_errors()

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
    """One beam a slot. Magnitudes are enough to choose a beam by, so no phase is retrieved."""
    beams = np.resize(np.flatnonzero(book.usable.any(axis=0)), slots)
    varied = book.realize(np.eye(book.spec.elements)[beams, None] * book.usable + 0j)
    far = Beams(
        Codewords(held.codewords.codes[0 * beams], held.codewords.on[0 * beams]),
        held.weights[0 * beams],
    )
    heard = (
        sounder.sound(bs=varied, ms=far).mT if book.transmits else sounder.sound(bs=far, ms=varied)
    )
    heard = heard if sounder.readback == "coherent" else np.abs(heard) + 0j
    return fit_shares(varied.weights, heard, "coherent", rng=rng, noise_power=sounder.noise_power)


def _estimate(*, bs: _Side, ms: _Side) -> tuple[Modes, Floats]:
    """The least-squares H, and the power that noise adds to each of its singular values."""
    seen = {side: np.zeros([side.array.spec.elements] * 2, np.complex128) for side in (bs, ms)}
    total = np.zeros((len(seen[ms]), len(seen[bs])), np.complex128)
    rounds = [(each, near, far) for near, far in ((ms, bs), (bs, ms)) for each in near.rounds]
    for each, near, far in sorted(rounds, key=lambda entry: entry[0].number):
        held = far.model.weights(each.held)[0]
        chains = max(1, near.array.usable.sum(axis=0).max())
        heard = (each.shares * near.errors.conj()[:, None]).sum(axis=0)  # [far chains, elements]
        seen[far] += each.precision * chains * (held.conj().T @ held)
        part = each.precision * (held.conj().T @ heard)
        part = part if far is ms else part.T
        # Rounds overlap, which gives back the phase that a link may lose between them.
        total += part * phasors(np.vdot(part, total))
    # The normal equations, seen[ms]·H + H·seen[bs]ᵀ = total, are diagonal in these bases.
    (ms_seen, ms_basis), (bs_seen, bs_basis) = np.linalg.eigh(seen[ms]), np.linalg.eigh(seen[bs])
    precision = np.abs(ms_seen[:, None] + bs_seen)
    gain = 1 / (precision + _DAMPING * precision.max() + 1e-300)
    modes = Modes.of_matrix((ms_basis.conj().T @ total @ bs_basis.conj()) * gain)
    variance = precision * gain * gain
    noise = squared(modes.ms) @ variance.sum(axis=1) + squared(modes.bs) @ variance.sum(axis=0)
    return Modes(modes.ms @ ms_basis.T, modes.singular, modes.bs @ bs_basis.T), noise
