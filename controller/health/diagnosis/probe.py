"""The tests' view of the link: the best pair of beams, and what each element contributes.

Only magnitudes are trusted, since the link's phase and the arrays' calibration are in doubt.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays.codewords import Codewords
from ...arrays.model import ArrayModel, Beams
from ...arrays.spec import Side
from ...model.capture import POWER
from ...model.waves import fit_waves
from ...numeric import NOISELESS, Complexes, Floats, phasors, squared
from ...sounding.background import Background
from ...sounding.calibration import Calibration
from ...sounding.link import Link
from ...sounding.probing import Probes, batches, scrambled_beams
from ...sounding.sounder import Sounder
from .report import SIDES

# Drivers queue up to 8 buffers, and phase shifters may add one capture to that.
MAX_LATE = 9
_SURVEY_SLOTS = 8  # on each side
_RUNNERS_UP = 5
_TRIAL_SLOTS = 4
_SLOTS_PER_ELEMENT = 6
_MAX_ROUNDS = 8
_SETTLED_GAIN = 1.15
# For the beam so far, the matched one and a pencil. On a tie, as when the receiver saturates, the
# newer are the better bet, and a pencil on one path lights the other array most evenly.
_PREFERENCE = np.array([[1.0], [1.1], [1.25]])


def other(side: Side) -> Side:
    return "ms" if side == "bs" else "bs"


class Probe:
    """`beams` [chains, elements] are each side's best so far, and `chain` its strongest.

    `late` is how many readings to throw away after each change of beams. Magnitudes over
    `ceiling` may have clipped, and `phased` says that the phase between chains holds.
    """

    def __init__(self, link: Link, calibration: Calibration | None) -> None:
        self.sounder = Sounder(link, calibration)
        self.background = Background(0.0)  # what is taken out of the readings
        self.arrays: dict[Side, ArrayModel] = {"bs": self.sounder.bs, "ms": self.sounder.ms}
        self.beams: dict[Side, Complexes] = {
            side: np.ones(self.arrays[side].usable.shape, np.complex128) for side in SIDES
        }
        self.chain: dict[Side, int] = {"bs": 0, "ms": 0}
        # The beams only have to be irregular. A fixed seed keeps `check` repeatable.
        self.rng = np.random.default_rng(0)
        self.measured_noise_power = self._peak_power = 0.0
        self.late, self.ceiling, self.phased = 0, np.inf, False

    @property
    def noise_power(self) -> float:
        """Safe to divide by: a noiseless link gets −120 dB of noise."""
        return max(self.measured_noise_power, NOISELESS * self._peak_power) or 1.0

    def size(self, side: Side) -> int:
        """The most elements whose phases one chain sets."""
        array = self.arrays[side]
        return 1 if array.spec.beam_book else int(array.usable.sum(axis=1).max())

    def alone(self, side: Side) -> Complexes:
        """One slot with the side's strongest chain on its best beam, and the others idle."""
        beams = self.beams[side]
        return (beams * (np.arange(len(beams)) == self.chain[side])[:, None])[None]

    def scrambled(self, side: Side, slots: int, fraction: float) -> Complexes:
        """The best beams with that `fraction` of their phases at random; of a book, any beams."""
        spec = self.arrays[side].spec
        beams = scrambled_beams(self.rng, spec, self.beams[side], slots, fraction)
        return beams * self.rng.random(beams.shape) if spec.beam_book else beams

    def sound(self, *, bs: Complexes, ms: Complexes, settled: bool = True) -> Complexes:
        """[slots, MS chains, BS chains]. A side that gives one slot holds it throughout."""
        heard: list[Complexes] = []
        for part in batches(self.sounder, max(len(bs), len(ms))):
            sent = self.sounder.bs.realize(bs[part] if len(bs) > 1 else bs)
            held = self.sounder.ms.realize(ms[part] if len(ms) > 1 else ms)
            heard.append(self.send(sent, held, settled))
        return np.concatenate(heard)

    def send(self, bs: Beams, ms: Beams, settled: bool = True) -> Complexes:
        """Likewise, in one round trip."""
        repeats, slots = 1 + self.late * settled, max(len(bs.weights), len(ms.weights))
        times = (repeats * slots // len(each.weights) for each in (bs, ms))
        bs, ms = (b.repeated(n) if n > 1 else b for b, n in zip((bs, ms), times, strict=True))
        heard = self.sounder.sound(bs=bs, ms=ms)
        self.sounder.history.clear()
        spec = self.sounder.ms.spec
        heard = self.background.removed(heard, bs=bs.codewords, ms=ms.codewords, ms_spec=spec)
        self._peak_power = max(self._peak_power, float(squared(heard).max()))
        return heard[repeats - 1 :: repeats]

    def vary(
        self, side: Side, varied: Complexes | Probes | Codewords, far: Complexes | None = None
    ) -> Complexes:
        """[slots, chains]: what the side exchanges with the strongest chain of the other.

        That holds the beams `far`, by default its best alone.
        """
        array, far_side = self.arrays[side], other(side)
        held = self.arrays[far_side].realize(self.alone(far_side) if far is None else far)
        heard: list[Complexes] = []
        slots = len(varied) if isinstance(varied, np.ndarray) else varied.slots
        for part in batches(self.sounder, slots):
            beams = varied[part]
            if isinstance(beams, Codewords):
                beams = Beams(beams, array.weights(beams))
            else:
                beams = array.realize(beams)
            both = self.send(beams, held).mT if side == "bs" else self.send(held, beams)
            heard.append(both[:, :, self.chain[far_side]].copy())
        return np.concatenate(heard)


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

    def negated(self, array: ArrayModel) -> "Field":
        """What the same readings say of an array whose codes turn the other way."""
        response = phasors(array.constraint.responses)
        return replace(self, values=(self.values * response).conj() / response)


def survey(probe: Probe) -> None:
    """Take the strongest pair of a coarse sweep."""
    bs, ms = (_survey_beams(probe, side) for side in SIDES)
    bs, ms = bs.repeat(len(ms), axis=0), np.tile(ms, (len(bs), 1, 1))
    ranked = np.argsort(-squared(probe.sound(bs=bs, ms=ms)).max(axis=(1, 2)), kind="stable")
    # A late readback credits the strongest pair to a later slot, and noise to any other.
    finalists = np.union1d(
        ranked[: 1 + _RUNNERS_UP], (ranked[0] - np.arange(MAX_LATE + 1)) % len(bs)
    )
    order = finalists.repeat(MAX_LATE + _TRIAL_SLOTS)
    power = squared(probe.sound(bs=bs[order], ms=ms[order]))
    totals = power.reshape(len(finalists), -1, *power.shape[1:])[:, MAX_LATE:].sum(axis=1)
    best, ms_chain, bs_chain = map(int, np.unravel_index(np.argmax(totals), totals.shape))
    probe.beams = {"bs": bs[finalists[best]], "ms": ms[finalists[best]]}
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
        each = np.eye(spec.elements, dtype=np.complex128)[:, None]
        beams = np.broadcast_to(each, (spec.elements, *array.usable.shape))
        values = np.abs(probe.vary(side, beams, far)).T * array.usable
        variation = values[probe.chain[side]].std() / (values[probe.chain[side]].mean() + 1e-300)
        return Field(values + 0j, np.full(spec.chains, probe.noise_power), float(variation))

    coarse = 2 if spec.phase_bits == 1 else 1  # two phases tell less than four
    slots = round(effort * coarse * max(_SLOTS_PER_ELEMENT * size, 48))
    # The elements that stay on the beam give a reference against which the others' phases show.
    staying = min(0.4, (2 if probe.ceiling == math.inf else 1) / math.sqrt(size)) / coarse
    probes = Probes.scrambled(probe.rng, array, probe.beams[side], np.full(slots, 1 - staying))
    heard = probe.vary(side, probes, far)
    found = probes.fit(heard[..., None], POWER, probe.rng, ceiling=probe.ceiling)
    values, strongest = found.values[:, 0], int(squared(heard).sum(axis=0).argmax())
    fitted = probes.gains(values)
    conjugated = None
    if probe.sounder.capture.has_phase and spec.phase_bits > 1:
        straight = _phase_match(heard, fitted, strongest)
        reverse = _phase_match(heard.conj(), fitted, strongest)
        conjugated = reverse > straight if abs(reverse - straight) > 0.5 else None
    turns = (heard.conj() if conjugated else heard) * fitted.conj()
    size_heard = np.abs(heard[:, strongest])
    return Field(
        values=values * phasors(turns.T @ turns[:, strongest].conj())[:, None] * array.usable,
        variance=coarse * found.variance[:, 0],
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
    spec = probe.arrays[side].spec
    slots = min(_SURVEY_SLOTS * (4 if spec.beam_book else 1), spec.elements)
    return probe.arrays[side].survey(np.arange(slots * spec.chains).reshape(slots, -1), all_on=True)
