"""Probing one path through two unknown arrays, and fitting both arrays' views of it.

A correlation is (MS weights · MS view) × (BS weights · BS view) plus noise. With one view held,
the other is a set of contributions, so the fit alternates between two phase retrievals. One array
is probed at a time, while the other is aimed at the path and lends its gain.
"""

import math
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import is_fixed
from ...model.capture import PER_SLOT, Capture
from ...model.contributions import ContributionFit, fewest_slots
from ...numeric import Bools, Complexes, Floats, phasors, squared
from ...sounding.probing import Probes, batches, orthogonal_beams, random_beams, scrambled_beams
from ...sounding.sounder import Sounder

SCOUTING_SLOTS = 8
_GOAL_RAD = math.radians(1.5)
_AVERAGING_ELEMENTS = 16  # with fewer, the same errors move the angles more, so the goal shrinks
_ROUGH_RAD = math.radians(15)
_SUSPECT_MISFIT = 1.5
# A fit that trusts its first few slots too far runs off to explain them exactly. So while
# probing, it takes the SNR to be no better than this.
_PROBING_SNR = 20.0
_FINAL_SNR = 1e8  # keeps the equations solvable on a noiseless link
_MIN_DEGREES_OF_FREEDOM = 16
_TURNS = 16
# To refit all slots after every round takes slots · chains · elements² products each time. Beyond
# this many, which take about ten seconds in all, each round is fitted by itself.
_MOST_PRODUCTS = 10**8


@dataclass(eq=False)
class PathEnd:
    """How the path looks from one array: a beam's gain toward it is Σ weight · `view`.

    `view` [chains, elements], in order of position, is each element's response times the path's
    own there. `variance` [chains] is that of its error.
    """

    array: ArrayModel
    direction: Floats
    view: Complexes
    variance: Floats

    def gains(self, weights: Complexes) -> Complexes:
        """[slots, chains]"""
        return np.einsum("sce,ce->sc", weights, self.view)

    @property
    def error_rad(self) -> float:
        """The rms error to expect of the elements' phases."""
        if is_fixed(self.array.spec):
            return 0.0
        variance = float(self.variance.mean())
        power = float(squared(self.view[self.array.usable]).mean())
        return math.sqrt(variance / 2 / (power + variance / 4))

    @property
    def error_over_goal(self) -> float:
        return self.error_rad / (_GOAL_RAD * min(self.array.spec.elements / _AVERAGING_ELEMENTS, 1))

    def aimed(self) -> Complexes:
        """One slot of each chain's strongest beam. With few bits, its common phase matters."""
        turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS / 2**self.array.spec.phase_bits)
        tried = turns[:, None, None] * np.where(self.view == 0, 1e-12, self.view.conj())
        best = np.abs(self.gains(self.array.realize(tried).weights)).argmax(axis=0)
        return tried[best, np.arange(len(best))][None]


class PathFit(NamedTuple):
    """Both ends, in units of `noise_power`. Of `energy` in so many `readings`, `left` is unfit."""

    bs: PathEnd
    ms: PathEnd
    noise_power: float
    readings: int
    energy: float
    left: float

    def expected(self, *, bs: Complexes, ms: Complexes) -> Complexes:
        """[slots, MS chains, BS chains], with these weights."""
        return self.ms.gains(ms)[:, :, None] * self.bs.gains(bs)[:, None, :]


def fewest_probes(array: ArrayModel, capture: Capture) -> int:
    """A fit that has phase gets some to spare, since its first probes are lent little gain."""
    spare = 1.0 if capture.is_blind(array.spec.chains) else 1.25
    return 0 if is_fixed(array.spec) else math.ceil(spare * fewest_slots(array, capture))


def scouting_slots(sounder: Sounder) -> int:
    """A book's beams get two tries each, since the far side's random beam may have a null."""
    specs = sounder.bs.spec, sounder.ms.spec
    return max(SCOUTING_SLOTS, *(2 * spec.elements * spec.beam_book for spec in specs))


def is_large(sounder: Sounder) -> bool:
    """Whether each round is fitted by itself, which takes more slots."""
    products = (
        (fewest_probes(array, sounder.capture) + scouting_slots(sounder))
        * array.usable.size
        * array.spec.elements
        for array in (sounder.bs, sounder.ms)
    )
    return sum(products) > _MOST_PRODUCTS


def fit_path(
    sounder: Sounder, rng: np.random.Generator, *, aod: Floats, aoa: Floats, last_slot: int
) -> PathFit:
    """From the strongest of a few random beam pairs, until the goal is met or at `last_slot`."""
    heard, bs_weights, ms_weights = _scout(sounder, rng)
    power = float(squared(heard).mean())
    noise_power = max(sounder.noise_power, power / _FINAL_SNR)
    heard = heard / math.sqrt(noise_power)
    slot, ms_chain, bs_chain = np.unravel_index(np.abs(heard).argmax(), heard.shape)
    peak = complex(heard[slot, ms_chain, bs_chain]) or 1.0
    bs_view = bs_weights[slot].conj() * heard[slot, ms_chain, :, None]
    ms_view = ms_weights[slot].conj() * heard[slot, :, bs_chain, None] / peak
    bs = PathEnd(sounder.bs, aod, bs_view, np.full(len(bs_view), 1e6 * abs(peak) ** 2))
    ms = PathEnd(sounder.ms, aoa, ms_view, np.full(len(ms_view), 1e6))
    if is_large(sounder):
        return _fit_each_round(sounder, rng, PathFit(bs, ms, noise_power, 0, 0, 0), last_slot)
    joint = _JointFit(sounder, rng, bs, ms, noise_power, power / noise_power)
    joint.add(heard, {bs: bs_weights, ms: ms_weights}, probed=None)
    return joint.run(last_slot)


def _scout(sounder: Sounder, rng: np.random.Generator) -> tuple[Complexes, Complexes, Complexes]:
    """The loudest round trip of random beams, or a book's own: readings, BS and MS weights."""

    def beams(array: ArrayModel, slots: slice) -> Complexes:
        if not array.spec.beam_book:
            return random_beams(rng, array.spec, slots.stop - slots.start)
        numbers = np.array(range(slots.start, slots.stop), np.int64)
        place = numbers[:, None, None] % array.usable.sum(axis=1, keepdims=True)
        return np.array(array.usable & (array.usable.cumsum(axis=1) == place + 1), np.complex128)

    def round_trip(slots: slice) -> tuple[Complexes, Complexes, Complexes]:
        bs, ms = (array.realize(beams(array, slots)) for array in (sounder.bs, sounder.ms))
        sounder.history.clear()
        return sounder.sound(bs=bs, ms=ms), bs.weights, ms.weights

    trips = map(round_trip, batches(sounder, scouting_slots(sounder)))
    return max(trips, key=lambda trip: np.abs(trip[0]).max())


def _fit_each_round(
    sounder: Sounder, rng: np.random.Generator, fit: PathFit, last_slot: int
) -> PathFit:
    """Each round has slots enough for all of one array's elements, and only its result is kept."""
    capture, totals = sounder.capture, dict[PathEnd, tuple[int, float, float]]()
    for end, far in cycle([(fit.bs, fit.ms), (fit.ms, fit.bs)]):
        room = last_slot - sounder.slots
        if not any(_needs_a_round(each, capture, room) for each in (end, far)):
            break
        if not _needs_a_round(end, capture, room):
            continue
        held, slots = far.array.realize(far.aimed()), fewest_probes(end.array, capture)
        probes = Probes.suited(rng, end.array, capture, end.view.conj(), slots)
        trips: list[Complexes] = []
        for trip in probes.sent(sounder, held):
            trips.append(trip / math.sqrt(fit.noise_power))
            del sounder.history[:-1]  # its weights would fill the memory
        heard = np.concatenate(trips)
        # All far chains hear the same but for a factor each, which is what they lend.
        lent = np.linalg.svd(np.concatenate(heard), full_matrices=False)[2][0]
        lent = capture.kept(np.asarray(lent, np.complex128))
        found = probes.fit((heard @ lent.conj())[..., None], capture, rng, noise_power=1.0)
        expected = probes.gains(found.values[:, 0])[..., None] * lent
        left = squared(capture.aligned(heard, expected, within=(1, 2)) - expected).sum()
        totals[end] = heard.size, float(squared(heard).sum()), float(left)
        size = float(np.linalg.norm(far.gains(held.weights))) or 1.0
        if is_fixed(far.array.spec):  # no round of its own will measure its chains
            far.view = held.weights[0].conj() * size * lent[:, None]
        view, variance = found.values[:, 0] / size, found.variance[:, 0] / size**2
        # The fit's prior shrinks a noisy view, and averaging would not undo that.
        shrunk = 1 + variance.mean() / (squared(view[end.array.usable]).mean() + 1e-300)
        _average(end, view * shrunk, variance * shrunk, capture)
    readings, energy, left = map(sum, zip(*totals.values(), strict=True))
    return fit._replace(readings=readings, energy=energy, left=left)


def _needs_a_round(end: PathEnd, capture: Capture, room: int) -> bool:
    return end.error_over_goal > 1 and fewest_probes(end.array, capture) <= room


def _average(end: PathEnd, view: Complexes, variance: Floats, capture: Capture) -> None:
    """Weigh a new `view` against the one so far, which is trusted only as far as it agrees."""
    elements, power = end.array.usable.sum(axis=1), float(squared(end.view).sum())
    agreement = np.vecdot(end.view, view)[:, None]
    # The far end was known otherwise then, so the two differ by a factor and share no phase.
    scale = np.abs(agreement).sum() / max(power - elements @ end.variance, power / 2, 1e-300)
    turns = capture.at_most(PER_SLOT).turns(np.ones_like(agreement), agreement, within=(0, 1))
    before = end.view * scale * turns
    apart = squared(before - view).sum(axis=1) / elements
    doubt = np.maximum(end.variance * scale**2, apart - 2 * variance)  # twice: `apart` scatters
    weight = variance / (variance + doubt + 1e-300)
    end.view, end.variance = view + weight[:, None] * (before - view), variance * (1 - weight)


class _JointFit:
    """Refits both views to all slots after each short round, so that each improves the next.

    `heard` [slots, MS chains, BS chains] is in units of `noise_power`, and has a mean power of
    `level` with random beams. Each end has its `weights` [slots, chains, elements], and `probed`
    marks the slots in which it was.
    """

    def __init__(
        self,
        sounder: Sounder,
        rng: np.random.Generator,
        bs: PathEnd,
        ms: PathEnd,
        noise_power: float,
        level: float,
    ) -> None:
        self._sounder, self._rng, self._capture = sounder, rng, sounder.capture
        self._bs, self._ms, self._noise_power = bs, ms, noise_power
        self._far = {bs: ms, ms: bs}
        self._assumed_noise = max(level / _PROBING_SNR, 1.0)
        self._prior_power = {bs: max(level - self._assumed_noise, self._assumed_noise / 2), ms: 1.0}
        self._heard: Complexes = np.empty((0, len(ms.view), len(bs.view)), np.complex128)
        self._weights = {end: np.empty((0, *end.view.shape), np.complex128) for end in (bs, ms)}
        self._probed: dict[PathEnd, Bools] = {end: np.empty(0, np.bool_) for end in (bs, ms)}

    def add(
        self, heard: Complexes, weights: dict[PathEnd, Complexes], probed: PathEnd | None
    ) -> None:
        self._heard = np.concatenate([self._heard, heard])
        for end in self._far:
            self._weights[end] = np.concatenate([self._weights[end], weights[end]])
            self._probed[end] = np.append(self._probed[end], np.full(len(heard), end is probed))

    def run(self, last_slot: int) -> PathFit:
        while (room := last_slot - self._sounder.slots) > 0 and (end := self._next_end()):
            self._probe(end, room)
        self._assumed_noise = 1.0
        for end in (self._bs, self._ms) * 5:
            self._refine(end, 25)
        self._assess()
        energy, left = (float(squared(each).sum()) for each in (self._heard, self._residual()))
        return PathFit(self._bs, self._ms, self._noise_power, self._heard.size, energy, left)

    def _next_end(self) -> PathEnd | None:
        """The array to probe, or None when both are known well enough."""
        self._assess()
        worse = max(self._far, key=lambda end: end.error_over_goal)
        better = self._far[worse]
        # An error estimated from few slots can be far too low, so neither array may fall behind.
        if worse.error_over_goal > 1:
            return better if self._progress(worse) > max(1, 2 * self._progress(better)) else worse
        behind = min(self._far, key=self._progress)
        return behind if self._progress(behind) < 1 else None

    def _progress(self, end: PathEnd) -> float:
        fewest = fewest_probes(end.array, self._capture)
        return int(self._probed[end].sum()) / fewest if fewest else math.inf

    def _probe(self, end: PathEnd, room: int) -> None:
        far, spec, done = self._far[end], end.array.spec, int(self._probed[end].sum())
        settled = self._progress(end) >= 1
        slots = min(max(4, spec.elements // 4, done // (4 if settled else 8)), room)
        if self._capture.is_coherent:
            beams = orthogonal_beams(self._rng, end.array, first=done, slots=slots)
        else:
            # A reference tells nothing new, so it shrinks once the fit can do without it.
            fraction = 0.75 if end.error_rad < _ROUGH_RAD and settled else 0.5
            beams = scrambled_beams(self._rng, spec, end.view.conj(), slots, fraction)
        sent = {end: end.array.realize(beams), far: far.array.realize(far.aimed()).repeated(slots)}
        heard = self._sounder.sound(bs=sent[self._bs], ms=sent[self._ms])
        weights = {each: sent[each].weights for each in sent}
        self.add(heard / math.sqrt(self._noise_power), weights, probed=end)
        for _ in range(2):
            self._refine(end, 25)
            self._refine(far, 8)
        if not self._capture.is_coherent and self._misfit(end) > _SUSPECT_MISFIT:
            # It may be stuck in a local minimum.
            end.view = self._equations(end).retrieved(end.view[:, None], self._rng)[:, 0]

    def _refine(self, end: PathEnd, steps: int) -> None:
        end.view = self._equations(end).refined(end.view[:, None], steps)[:, 0]

    def _equations(self, end: PathEnd, far_gains: Complexes | None = None) -> ContributionFit:
        """For `end.view`, with the other end held."""
        return ContributionFit(
            self._weights[end],
            self._heard.mT if end is self._bs else self._heard,
            self._capture,
            noise_power=self._assumed_noise,
            prior_power=self._prior_power[end],
            far_gains=self._gains(self._far[end]) if far_gains is None else far_gains,
        )

    def _gains(self, end: PathEnd) -> Complexes:
        return end.gains(self._weights[end])

    def _residual(self) -> Complexes:
        expected = self._gains(self._ms)[:, :, None] * self._gains(self._bs)[:, None, :]
        return self._capture.aligned(self._heard, expected, within=(1, 2)) - expected

    def _assess(self) -> None:
        """Set each end's variance: from the noise, or from the residual if that is larger."""
        for end in self._far:
            equations = self._equations(end, np.sqrt(self._precision(end))[:, None] + 0j)
            noise = max(self._misfit(end) * self._assumed_noise, 1.0)
            variance = equations.variance(end.view[:, None])[:, 0] * noise
            end.variance = np.minimum(variance, self._prior_power[end])

    def _misfit(self, end: PathEnd) -> float:
        """The residual of the slots that probed `end`, over what the assumed noise would leave."""
        chains = len(end.view)
        parts = self._capture.numbers_per_slot(chains) / chains
        unknowns = 2 * end.array.usable.sum() / chains
        precision = self._precision(end)[self._probed[end]]
        # Early slots had little gain, so they show noise but none of the hardware's own errors.
        effective_slots = float(precision.sum() ** 2 / (precision @ precision + 1e-300))
        spare = len(precision) * parts - unknowns
        if spare * chains < _MIN_DEGREES_OF_FREEDOM:
            return 1.0
        lent, residual = self._gains(self._far[end]), self._residual()
        matched = (lent.conj()[:, None, :] @ (residual if end is self._bs else residual.mT))[:, 0]
        left = squared(matched).mean(axis=1) / (squared(lent).sum(axis=1) ** 2 + 1e-300)
        excess = 2 * float(left[self._probed[end]] @ precision) / self._assumed_noise - spare
        if excess < 0:  # doubled, since a residual with few degrees of freedom can be low by chance
            return min(2 * (1 + excess / spare), 1.0)
        return 1 + excess / max(effective_slots * parts - unknowns, spare / 2)

    def _precision(self, end: PathEnd) -> Floats:
        """One over the noise on a gain of `end` in each slot, all the other's chains combined."""
        lent = self._gains(self._far[end])
        power = squared(lent).sum(axis=1)
        if end is self._ms:
            return power
        # MS chains that listen in one direction hear the same noise, and add nothing.
        listening = self._weights[self._ms] * phasors(self._ms.view)
        noise = squared((lent.conj()[:, None, :] @ listening)[:, 0]).sum(axis=1)
        return power**2 / (noise + 1e-300)
