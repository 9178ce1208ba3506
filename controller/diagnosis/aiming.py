"""Finding the best pair of beams, with no trust in phase, calibration or switches."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays.codebook import cell_centre, chirp
from ..arrays.codewords import Codewords, quantize
from ..arrays.geometry import steering
from ..arrays.spec import element_positions
from ..numeric import Complexes, Floats, Ints, squared
from .fields import Field, measure_field, phasors
from .probe import MAX_SETTLING, Probe, all_on, only_chain, other
from .report import SIDES, Side

_SURVEY_CELLS_PER_CHAIN = 8
_RUNNERS_UP = 5
_TRIAL_SLOTS = 4
_MAX_ROUNDS = 8
_SETTLED_GAIN = 1.15
# A beam on one path lights the other array more evenly than a slightly stronger one on several.
_PLAIN_BEAM_BONUS = 1.25
# An element's error, as a share of its power, above which more slots are spent; and how many.
_WANTED_VARIANCE = 0.007
_MAX_EFFORT = 4
_HOPELESS_EFFORT = 25
_GLANCE = 1.2  # in units of 1/elements of cosine: about 6 dB down the beam


@dataclass(eq=False)
class Aim:
    """The best beams so far: `codes` [1, chains, elements] and the strongest `chain` of a side."""

    codes: dict[Side, Ints]
    chain: dict[Side, int]
    fields: dict[Side, Field] = field(default_factory=dict[Side, Field])

    def held(self, side: Side) -> Codewords:
        return only_chain(self.codes[side], self.chain[side])


def survey(probe: Probe) -> Aim:
    """The strongest pair of a coarse sweep."""
    bs, ms = (_survey_codes(probe, side) for side in SIDES)
    bs, ms = bs.repeat(len(ms), axis=0), np.tile(ms, (len(bs), 1, 1))
    ranked = np.argsort(-squared(probe.sound(bs=all_on(bs), ms=all_on(ms))).max(axis=(1, 2)))
    # A stale readback credits the strongest pair to a later slot, and noise to any other.
    earlier = [(int(ranked[0]) - lag) % len(bs) for lag in range(MAX_SETTLING + 1)]
    rivals = np.union1d(ranked[: 1 + _RUNNERS_UP], earlier)
    order = rivals.repeat(MAX_SETTLING + _TRIAL_SLOTS)
    power = squared(probe.sound(bs=all_on(bs[order]), ms=all_on(ms[order])))
    by_rival = power.reshape(len(rivals), -1, *power.shape[1:])
    totals: Floats = by_rival[:, MAX_SETTLING:].sum(axis=1)
    rival, ms_chain, bs_chain = map(int, np.unravel_index(np.argmax(totals), totals.shape))
    return Aim(
        codes={
            "bs": np.tile(bs[rivals[rival], bs_chain], (1, bs.shape[1], 1)),
            "ms": np.tile(ms[rivals[rival], ms_chain], (1, ms.shape[1], 1)),
        },
        chain={"bs": bs_chain, "ms": ms_chain},
    )


def align(probe: Probe, aim: Aim) -> None:
    """Match each side's beams to what the other sends, in turn, until nothing is gained."""
    sides: list[Side] = [side for side in SIDES if probe.specs[side].elements > 1]
    noisy = False
    for turn in range(_MAX_ROUNDS if sides else 0):
        side = sides[turn % len(sides)]
        aim.fields[side] = measure_field(
            probe, side, aim.codes[side], aim.held(other(side)), effort=2 if noisy else 1
        )
        noisy = aim.fields[side].relative_variance.min() > 0.2
        if _improve(probe, aim, side) < _SETTLED_GAIN and turn > (3 if noisy else 0):
            break


def precise_field(probe: Probe, aim: Aim, side: Side, ceiling: float) -> Field:
    """The side's field, measured again if that can help, or if the receiver clips at `ceiling`."""
    field = aim.fields[side]
    if ceiling == math.inf and not 1 < _effort(field) < _HOPELESS_EFFORT:
        return field
    effort = min(max(_effort(field), 2), _MAX_EFFORT)
    return measure_field(probe, side, aim.codes[side], aim.held(other(side)), effort, ceiling)


def side_glances(probe: Probe, aim: Aim, side: Side, ceiling: float) -> list[Field]:
    """The side's field with the far beam turned a little each way, where it can be turned.

    That changes the mix of paths, and with it which elements fade.
    """
    far = other(side)
    spec, levels = probe.specs[far], probe.levels(far)
    if spec.elements == 1:
        return []
    position = element_positions(spec)
    turn = np.rint(_GLANCE * position / spec.elements * levels / 2).astype(np.int64)
    effort = min(max(2 * _effort(aim.fields[side]), 1), _MAX_EFFORT)
    beams = [only_chain((aim.codes[far] + way * turn) % levels, aim.chain[far]) for way in (-1, 1)]
    return [measure_field(probe, side, aim.codes[side], beam, effort, ceiling) for beam in beams]


def _effort(field: Field) -> float:
    return float(np.median(field.relative_variance)) / _WANTED_VARIANCE


def _improve(probe: Probe, aim: Aim, side: Side) -> float:
    """Try the beams that the side's field suggests, keep the best, and return the power gained."""
    model, values = probe.models[side], aim.fields[side].values
    elements, chain = model.spec.elements, aim.chain[side]
    # A field too noisy to be matched element by element may still show a direction.
    seen = values if model.response is None else values * model.response.conj()
    seen = seen[:, np.argsort(element_positions(model.spec))]
    cos = squared(np.fft.fft(seen, 8 * elements)).sum(axis=0).argmax() / (4 * elements)
    plain = model.realize(np.tile(steering(elements, -float(cos)), (1, len(values), 1)))
    beams = np.array(
        [aim.codes[side][0], _matched(values, model.spec.phase_bits), plain.codewords.codes[0]]
    )
    heard = probe.sound_from(
        side, near=all_on(beams.repeat(_TRIAL_SLOTS, axis=0)), far=aim.held(other(side))
    )[:, :, aim.chain[other(side)]]
    power = squared(heard).reshape(len(beams), _TRIAL_SLOTS, -1).mean(axis=1)
    # On a tie, as when the receiver saturates, the newer beams are the better bet.
    best = (power * np.array([[1.0], [1.1], [_PLAIN_BEAM_BONUS]])).argmax(axis=0)
    chains = np.arange(len(values))
    aim.codes[side], aim.chain[side] = beams[None, best, chains], int(power[best, chains].argmax())
    return float(power[best, chains].max() / (power[0, chain] or 1))


def _survey_codes(probe: Probe, side: Side) -> Ints:
    elements, chains = probe.specs[side].elements, probe.specs[side].chains
    slots = min(_SURVEY_CELLS_PER_CHAIN, elements)
    cells = slots * chains
    # Each chain looks all round, so that a dead one hides no direction for good.
    beams = steering(elements, cell_centre(cells, np.arange(cells).reshape(slots, chains)))
    if cells < elements:
        beams = beams * chirp(elements, centre_cos=0.0, width_cos=2 / cells)
    return probe.models[side].realize(beams).codewords.codes


def _matched(values: Complexes, phase_bits: int) -> Ints:
    """The codes [chains, elements] that add `values` up best. Coarse steps favour some phases."""
    levels = 2**phase_bits
    turns = np.exp(2j * np.pi * np.arange(8) / (8 * levels))
    codes = quantize(turns[:, None, None] * values.conj(), phase_bits).codes
    power = squared((values * phasors(codes, levels)).sum(axis=-1))
    return codes[power.argmax(axis=0), np.arange(len(values))]
