"""Finding the best pair of beams, and with them what each element contributes.

Only magnitudes are trusted, since the link's phase and the arrays' calibration are in doubt.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...model.capture import POWER
from ...model.contributions import fit_contributions
from ...model.waves import fit_waves
from ...numeric import Complexes, Floats, phasors, squared
from .probe import MAX_LATE, Probe
from .report import SIDES, Side

_SURVEY_SLOTS = 8  # on each side
_RUNNERS_UP = 5
_TRIAL_SLOTS = 4
_SLOTS_PER_ELEMENT = 6
_MAX_ROUNDS = 8
_SETTLED_GAIN = 1.15
# For the beam so far, the matched one and a pencil. On a tie, as when the receiver saturates, the
# newer are the better bet, and a pencil on one path lights the other array most evenly.
_PREFERENCE = np.array([[1.0], [1.1], [1.25]])


@dataclass(frozen=True, eq=False)
class Field:
    """`values` [chains, positions]: what each element adds, after any calibration.

    `variance` [chains] is each value's error. The chains share one phase reference if the link's
    correlations have one within a slot. `variation` is how far the beams moved the strongest
    chain's magnitude, over its mean. `conjugated` says that the phase turns against the codes, and
    is None where no phase shows.
    """

    values: Complexes
    variance: Floats
    variation: float
    conjugated: bool | None = None

    @property
    def relative_variance(self) -> Floats:
        power = squared(self.values).sum(axis=1) / np.maximum((self.values != 0).sum(axis=1), 1)
        return self.variance / np.maximum(power, 1e-300)


def survey(probe: Probe) -> None:
    """Take the strongest pair of a coarse sweep."""
    bs, ms = (_survey_beams(probe, side) for side in SIDES)
    bs, ms = bs.repeat(len(ms), axis=0), np.tile(ms, (len(bs), 1, 1))
    ranked = np.argsort(-squared(probe.sound(bs=bs, ms=ms)).max(axis=(1, 2)), kind="stable")
    # A late readback credits the strongest pair to a later slot, and noise to any other.
    rivals = np.union1d(ranked[: 1 + _RUNNERS_UP], (ranked[0] - np.arange(MAX_LATE + 1)) % len(bs))
    order = rivals.repeat(MAX_LATE + _TRIAL_SLOTS)
    power = squared(probe.sound(bs=bs[order], ms=ms[order]))
    totals = power.reshape(len(rivals), -1, *power.shape[1:])[:, MAX_LATE:].sum(axis=1)
    rival, ms_chain, bs_chain = map(int, np.unravel_index(np.argmax(totals), totals.shape))
    probe.beams = {"bs": bs[rivals[rival]], "ms": ms[rivals[rival]]}
    probe.chain = {"bs": bs_chain, "ms": ms_chain}
    for side in SIDES:
        if not probe.arrays[side].spec.wiring:
            probe.beams[side][:] = probe.beams[side][probe.chain[side]]


def align(probe: Probe) -> dict[Side, Field]:
    """Match each side's beams to what the other sends, in turn, until nothing is gained."""
    sides: list[Side] = [side for side in SIDES if probe.arrays[side].spec.elements > 1]
    fields: dict[Side, Field] = {}
    noisy = False
    for turn in range(_MAX_ROUNDS if sides else 0):
        side = sides[turn % len(sides)]
        fields[side] = measure_field(probe, side, effort=2 if noisy else 1)
        noisy = fields[side].relative_variance.min() > 0.2
        if _improve(probe, side, fields[side]) < _SETTLED_GAIN and turn > (3 if noisy else 0):
            break
    return fields


def measure_field(
    probe: Probe, side: Side, effort: float = 1, far: Complexes | None = None
) -> Field:
    """Scramble the side's beams while the other holds `far`, by default its best."""
    array, size = probe.arrays[side], probe.size(side)
    spec = array.spec
    if spec.beam_book:
        beams = np.tile(np.eye(spec.elements, dtype=np.complex128)[:, None], (1, spec.chains, 1))
        values = np.abs(probe.vary(side, beams, far)).T * array.usable
        variation = values[probe.chain[side]].std() / (values[probe.chain[side]].mean() + 1e-300)
        return Field(values + 0j, np.full(spec.chains, probe.noise_power), float(variation))

    coarse = 2 if spec.phase_bits == 1 else 1  # two phases tell less than four
    slots = round(effort * coarse * max(_SLOTS_PER_ELEMENT * size, 48))
    # The elements that stay on the beam give a reference against which the others' phases show.
    staying = min(0.4, (2 if probe.ceiling == math.inf else 1) / math.sqrt(size)) / coarse
    beams = probe.scrambled(side, np.full(slots, 1 - staying))
    heard, weights = probe.vary(side, beams, far), array.realize(beams).weights
    sizes, start = np.abs(heard)[..., None] + 0j, probe.beams[side].conj()[:, None]
    shares = fit_contributions(weights, sizes, POWER, rng=probe.rng, start=start, ceiling=probe.ceiling)
    values, strongest = shares.values[:, 0], int(squared(heard).sum(axis=0).argmax())
    fitted = (weights * values).sum(axis=2)
    conjugated = None
    if probe.sounder.capture.has_phase and spec.phase_bits > 1:
        straight = _phase_match(heard, fitted, strongest)
        reverse = _phase_match(heard.conj(), fitted, strongest)
        conjugated = reverse > straight if abs(reverse - straight) > 0.5 else None
    turns = (heard.conj() if conjugated else heard) * fitted.conj()
    size_heard = np.abs(heard[:, strongest])
    return Field(
        values=values * phasors(turns.T @ turns[:, strongest].conj())[:, None] * array.usable,
        variance=coarse * shares.variance[:, 0],
        variation=float(size_heard.std() / size_heard.mean()) if size_heard.any() else math.inf,
        conjugated=conjugated,
    )


def _phase_match(heard: Complexes, fitted: Complexes, strongest: int) -> float:
    """1 if the phases follow `fitted`, from slot to slot or between chains; near 0 if neither."""
    turns = heard * fitted.conj()
    between = turns * turns[:, strongest, None].conj()
    between[:, strongest] = 0
    return max(
        float(np.abs(each.sum(axis=0)).sum() / (np.abs(each).sum() or 1))
        for each in (turns, between)
    )


def _improve(probe: Probe, side: Side, field: Field) -> float:
    """Try the beams that the side's field suggests, keep the best, and return the power gained."""
    array, chains = probe.arrays[side], np.arange(len(field.values))
    matched = np.array(
        [array.constraint.best_weights(c, field.values[c].conj()) for c in chains.tolist()]
    )
    pencil = matched = np.where(matched == 0, 1e-12 * phasors(field.values.conj()), matched)
    if not array.spec.beam_book:
        # A field too noisy to be matched element by element may still show a direction.
        own = probe.chain[side]
        direction = fit_waves(array, field.values[own], array.usable[own], 1).directions
        pencil = np.tile(phasors(array.aim(direction)), (len(chains), 1))
    beams = np.array([probe.beams[side], matched, pencil])
    heard = probe.vary(side, beams.repeat(_TRIAL_SLOTS, axis=0))
    power = squared(heard).reshape(len(beams), _TRIAL_SLOTS, -1).mean(axis=1)
    liking = _PREFERENCE ** (power > 20 * probe.noise_power)  # a faint signal has none to spare
    best, before = (power * liking).argmax(axis=0), power[0, probe.chain[side]]
    probe.beams[side], probe.chain[side] = beams[best, chains], int(power[best, chains].argmax())
    return float(power[best, chains].max() / (before or 1))


def _survey_beams(probe: Probe, side: Side) -> Complexes:
    """Each chain looks all round, so that a dead one hides no direction for good."""
    array = probe.arrays[side]
    chains, elements = array.usable.shape
    if array.spec.beam_book:
        slots = min(elements, 4 * _SURVEY_SLOTS)
        looks = [each * elements // (slots * chains) for each in range(slots * chains)]
        return np.eye(elements, dtype=np.complex128)[looks].reshape(slots, chains, elements)
    slots = min(_SURVEY_SLOTS, elements)
    centres, widths = array.manifold.tiles(slots * chains)
    beams = np.ones((slots, chains, elements), np.complex128)
    for chain in array.live_chains:
        wide = array.manifold.wide_beams(
            centres[chain::chains], widths, usable=array.usable[chain], switched=False
        )
        beams[:, chain] = phasors(array.matched(wide))
    return beams
