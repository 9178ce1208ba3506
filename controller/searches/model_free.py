"""Finding beams with no geometry and no calibration.

One side holds its beams while the other runs through patterns, which gives each element's
contribution to each correlation: H·Fᵀ if the BS holds F, and R·H if the MS holds R. Least squares
joins all rounds so far into one H, an ascent on its rate picks the beams to hold next, and the
sides swap. This is a block Krylov iteration, so the strongest singular vectors come first.

An element's phase error is simply part of H. Only what differs from chain to chain is not, and
that shows in the same contributions.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import element_positions, wired
from ..model.capture import COHERENT, PER_SLOT, Capture
from ..model.contributions import Contributions, fewest_slots, fit_contributions
from ..notices import Notice
from ..numeric import Complexes, Floats, complex_normal, phasors, require_int, squared
from ..precoders.ascent import Modes, best_analog_beams
from ..precoders.baseband import one_chain_warning
from ..released import logged
from ..sounding.estimate import Estimate
from ..sounding.probing import batches, measure_contributions, random_beams
from ..sounding.sounder import Sounder
from .needs import most_slots, require_room

_USUAL_TURNS = 2  # rounds for each side
_MOST_TURNS = 4  # by then the beams have settled, and more slots do better in longer rounds
_LEAST_USUAL_SLOTS = 32
# The largest singular value of noise alone is about this many times the mean, in power.
_NOISE_MARGIN = 2.0
# Sound benches predict 0.7 or more of their last round; drifting or stale ones under 0.3.
_LEAST_PREDICTED = 0.5
# Of the slots that make retrieval from magnitudes sure. More such rounds beat fewer sure ones.
_ROUGH_ROUND = 0.8
# Beams that differ by less than this, in power, are too alike to learn from their difference.
_DAMPING = 0.02
# Chains are taken to agree unless their errors explain this much each. Chance explains a half.
_ERROR_MARGIN = 2.0


@dataclass(frozen=True, kw_only=True)
class ModelFree:
    """Finds beams on any array, with any phase on every element. It gives streams, but no paths.

    It spends `max_slots` slots. With None that follows the arrays: for 32 elements a side it is
    128 slots, 256 with a per-slot phase and 512 on power alone. Where memory holds fewer it
    spends those, or refuses if they cannot measure every element. Only `Eigen` can follow it.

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

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        """No paths, but a `channel`, and `arrays` with their chains' errors."""
        rng = np.random.default_rng(0)
        budget, afforded, warnings = self._budget(sounder)
        bs, ms = (_Side(sounder, array, afforded, rng) for array in (sounder.bs, sounder.ms))
        modes, noise, predicted = None, 0.0, 1.0
        for side, slots in _schedule(budget, bs=bs, ms=ms):
            far = ms if side is bs else bs
            side.probe(far, slots)
            if modes and len(side.rounds) > 1:
                predicted = _predicted_part(modes, near=side, far=far)
            modes, noise = _least_squares(bs=bs, ms=ms)
            scaled = modes.times(1 / math.sqrt(sounder.noise_power))
            beams = best_analog_beams(bs.model, ms.model, scaled, min(streams, len(modes.singular)))
            bs.held, ms.held = (each.codewords for each in beams)
        assert modes
        warnings += [*bs.warnings, *ms.warnings]
        if predicted < _LEAST_PREDICTED:
            message = (
                f"The earlier slots explain only {predicted:.0%} of the last ones, so the beams "
                "may be poor. Allow more slots (max_slots, --max-slots) or raise the SNR; if "
                "neither helps, run `beamloop check`."
            )
            warnings.append(Notice(message, "misfit"))
        powers = np.maximum(modes.singular**2 - _NOISE_MARGIN * noise, 0)
        powers[0] = powers[0] or modes.singular[0] ** 2
        channel = modes.ms.T * np.sqrt(powers) @ modes.bs
        return Estimate(channel=channel, arrays=(bs.model, ms.model), warnings=warnings)

    def _budget(self, sounder: Sounder) -> tuple[int, float, list[Notice]]:
        """The slots, the part of the elements that so many can measure, and any warning of that."""
        arrays = [array for array in (sounder.bs, sounder.ms) if array.spec.elements > 1]
        once = sum(_round_slots(array, sounder.capture) for array in arrays)
        usual = max(_USUAL_TURNS * once, _LEAST_USUAL_SLOTS)
        most = most_slots(sounder, max(sounder.bs.usable.size, sounder.ms.usable.size))
        budget = self.max_slots or max(min(usual, most), once)
        remedy = f"Set max_slots (--max-slots) to {most} or less" + (
            ", which measures only some of the elements" if most < once else ""
        )
        require_room(sounder, "The model-free search", slots=budget, most=most, remedy=remedy)
        message = (
            f"With max_slots={budget} not every element could be measured, so the beams fall "
            f"short. These arrays need at least {once} slots, and {usual} suit them."
        )
        return budget, budget / max(once, budget), [Notice(message, "few-slots")] * (budget < once)


def _round_slots(array: ArrayModel, capture: Capture) -> int:
    if not array.constraint.steers:
        return int(array.usable.any(axis=0).sum())
    fraction = _ROUGH_ROUND if capture.is_blind(array.spec.chains) else 1.0
    return max(round(fraction * fewest_slots(array, capture)), 1)


class _Round(NamedTuple):
    """The far side's `held` codewords, and the contributions [chains, far chains, elements]."""

    number: int
    held: Codewords
    contributions: Complexes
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
        self.warnings: list[Notice] = []
        steers = array.constraint.steers
        if not (sounder.capture.has_phase if steers else sounder.capture.is_coherent):
            # Chains cannot be added up without phase, so the first that works is used alone.
            self._response[array.live_chains[0] + 1 :] = 0
            if steers and array.chains_per_beam > 1:
                self.warnings.append(one_chain_warning(array))
        if afforded < 1 and (spec.can_disable or not steers):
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
        self.round_slots = _round_slots(self.array, sounder.capture)

    def probe(self, far: "_Side", slots: int) -> None:
        sounder, array, rng = self._sounder, self.array, self._rng
        held = Beams(far.held, far.array.weights(far.held))
        if not array.constraint.steers:
            found = _sweep_book(sounder, array, held, slots, rng)
        else:
            best = array.weights(self.held)[0]
            reference = best + (best == 0) * random_beams(rng, array.spec, 1)[0]
            found = measure_contributions(
                sounder, array, held=held, rng=rng, slots=slots, reference=reference
            )
        variance = found.variance[np.ix_(array.usable.any(axis=1), far.held.active[0])].mean()
        number = len(self.rounds) + len(far.rounds)
        self.rounds.append(_Round(number, far.held, found.values, 1 / float(variance)))
        self._find_errors()

    def pooled(self, each: _Round) -> Complexes:
        """[far chains, elements]: a round's contributions, less the chains' errors, summed."""
        return (each.contributions * self.errors.conj()[:, None]).sum(axis=0)

    def _find_errors(self) -> None:
        """An element's contributions are its chains' errors times something common to them all."""
        heard = np.hstack([r.contributions * math.sqrt(r.precision) for r in self.rounds])
        leading = np.linalg.svd(heard.transpose(2, 0, 1), full_matrices=False)[0][..., 0].T
        spec, usable = self.array.spec, self.array.usable
        errors = phasors(leading * leading.sum(axis=0).conj()) * usable
        aligned, plain = (
            squared((heard * e.conj()[:, None]).sum(axis=0)) for e in (errors, usable)
        )
        explained = ((aligned - plain) / np.maximum(usable.sum(axis=0), 1)).sum()
        unknowns = usable.sum() - usable.any(axis=0).sum()
        self.errors = errors if explained > _ERROR_MARGIN * (unknowns + 4) else usable + 0j
        response = self._response * self.errors[:, element_positions(spec)]
        self.model = ArrayModel(spec, response, transmits=self.array.transmits)


def _schedule(budget: int, *, bs: _Side, ms: _Side) -> list[tuple[_Side, int]]:
    """Who is probed in each round, and for how many slots. A horn has nothing to learn."""
    sides = [side for side in (ms, bs) if side.array.spec.elements > 1] or [ms]
    # Random phases hear every direction, where one fixed beam may hear nothing: books go first.
    sides.sort(key=lambda side: side.array.constraint.steers)
    turns = min(max(budget / sum(side.round_slots for side in sides), 1), _MOST_TURNS)
    rounds = (sides * _MOST_TURNS)[: int(turns * len(sides))]
    needs = np.array([side.round_slots for side in rounds])
    ends = np.rint(budget * needs.cumsum() / needs.sum()).astype(int)
    slots = np.diff(ends, prepend=0).tolist()
    return [(side, count) for side, count in zip(rounds, slots, strict=True) if count]


def _sweep_book(
    sounder: Sounder, book: ArrayModel, held: Beams, slots: int, rng: np.random.Generator
) -> Contributions:
    """One beam a slot. Only one is chosen in the end, so no phase between them is needed."""
    beams = np.resize(np.flatnonzero(book.usable.any(axis=0)), slots)
    alone = book.pencils(1)[beams, None]
    trips = (book.realize(alone[slots] * book.usable) for slots in batches(sounder, len(beams)))
    heard = np.concatenate([sounder.sound_against(book, varied, held) for varied in trips])
    first = heard[:, :1, :1]
    heard = heard * sounder.capture.turns(first, np.ones_like(first), within=())
    # All chains tried the same beam, so they have one set of equations, but for their responses.
    found = fit_contributions(alone, heard, COHERENT, rng=rng, noise_power=sounder.noise_power)
    undone = book.usable / np.where(book.usable, book.constraint.responses, 1)
    values = found.values * undone[:, None]
    return Contributions(values, found.variance / book.typical_norm**2, found.misfit)


def _predicted_part(earlier: Modes, *, near: _Side, far: _Side) -> float:
    """The part of the power in `near`'s last round that the `earlier` estimate accounts for."""
    heard, held = near.pooled(near.rounds[-1]), far.model.weights(far.held)[0]
    mine, theirs = (earlier.bs, earlier.ms) if near.array.transmits else (earlier.ms, earlier.bs)
    predicted = (held @ theirs.T * earlier.singular) @ mine
    powers = squared(predicted).sum() * squared(heard).sum()
    return abs(np.vdot(predicted, heard)) ** 2 / (powers + 1e-300)


def _least_squares(*, bs: _Side, ms: _Side) -> tuple[Modes, Floats]:
    """H, and the power that noise adds to each of its singular values.

    It minimizes Σ precision · ‖H·Fᵀ − what the MS's rounds gave‖², plus the like for R·H.
    """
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
        total += PER_SLOT.aligned(part, total, within=(0, 1))
    # The normal equations, seen[ms]·H + H·seen[bs]ᵀ = total, are diagonal in these bases.
    (ms_seen, ms_basis), (bs_seen, bs_basis) = np.linalg.eigh(seen[ms]), np.linalg.eigh(seen[bs])
    precision = np.abs(ms_seen[:, None] + bs_seen)
    gain = 1 / (precision + _DAMPING * precision.max() + 1e-300)
    modes = Modes.of_matrix((ms_basis.conj().T @ total @ bs_basis.conj()) * gain)
    variance = precision * gain * gain
    noise = squared(modes.ms) @ variance.sum(axis=1) + squared(modes.bs) @ variance.sum(axis=0)
    return Modes(modes.ms @ ms_basis.T, modes.singular, modes.bs @ bs_basis.T), noise
