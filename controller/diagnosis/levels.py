"""Tests that the level follows the beams as it must, on any channel and any calibration."""

import math

import numpy as np

from ..arrays.codewords import Codewords
from ..numeric import Bools, Floats, Ints, decibels, squared
from .aiming import Aim
from .probe import Probe, all_on, only_chain, other
from .report import SIDES, Finding, Sheet, Side

_RUNG_SLOTS = 16
_COMPRESSION = 10 ** (0.7 / 10)
# Scrambling a beam moves a linear receiver's magnitude by a third of its mean, or more.
_LEAST_SWING = 0.15
_CLIPPING_REMEDY = (
    "Lower the receiver's gain or the transmit power until this finding goes, and turn "
    "automatic gain control off."
)


def unmoved_sides(aim: Aim) -> list[Side]:
    return [side for side, field in aim.fields.items() if field.swing < _LEAST_SWING]


def find_clipping(probe: Probe, aim: Aim, flagged_slots: int, sheet: Sheet) -> bool:
    """`flagged_slots` is how many slots the receiver itself has called clipped."""
    unmoved = unmoved_sides(aim)
    moving: list[Side] = [side for side in SIDES if side not in unmoved]
    side = max(moving or SIDES, key=lambda side: probe.specs[side].elements)
    testable = probe.specs[side].elements >= 4 and side not in unmoved
    compression = _compression(probe, aim, side) if testable else 1.0
    if compression > _COMPRESSION:
        seen = f"the strongest beams read at least {decibels(compression):.1f} dB too low"
    elif flagged_slots:
        seen = f"it flagged {flagged_slots} of the slots"
    elif testable and _saturates(probe, aim, side):
        seen = "the best beams read little more than random ones"
    elif unmoved and len(unmoved) == len(aim.fields):
        seen = "it reads the same level whatever the beams (or no codeword reaches an array)"
    else:
        if not testable:
            sheet.skip(["clipping"], "It takes an array of 4 elements or more to vary the level.")
        return False
    sheet.add(
        Finding(kind="clipping", message=f"The receiver clips: {seen}.", remedy=_CLIPPING_REMEDY)
    )
    return True


def linear_ceiling(probe: Probe, aim: Aim) -> float:
    """The magnitude up to which one pilot is surely not clipped. I and Q are limited apart."""
    bs = aim.held("bs")
    heard = probe.sound(bs=bs, ms=all_on(_turned(probe, aim, "ms")))
    return float(np.abs(heard).max()) / math.sqrt(2)


def _saturates(probe: Probe, aim: Aim, side: Side) -> bool:
    """Whether even random beams reach the limit, so that no level is left on the line.

    Where they are heard this well, aiming wins a linear receiver most of the array's gain.
    """
    elements, far = probe.specs[side].elements, aim.held(other(side))
    if elements < 16:
        return False
    power: list[float] = []
    for codes in (_turned(probe, aim, side), probe.random_codes(side, 3 * _RUNG_SLOTS)):
        heard = probe.sound_from(side, near=only_chain(codes, aim.chain[side]), far=far)
        power.append(float(squared(heard[:, aim.chain[side], aim.chain[other(side)]]).mean()))
    aimed, scrambled = power
    return scrambled > 4 * probe.noise_power and aimed < math.sqrt(elements) * scrambled * 0.9


def _compression(probe: Probe, aim: Aim, side: Side) -> float:
    """By what power ratio the best beams surely fall short of the line that weaker ones set.

    With k of N elements inverted at random, a linear receiver's mean power is linear in
    (1 − 2k/N)², whatever each element carries. Every chain sends, which is the worst case.
    """
    elements, levels = probe.specs[side].elements, probe.levels(side)

    def rung(inverted: int) -> tuple[float, float, float]:
        codes = _turned(probe, aim, side) + _chosen(probe, elements, inverted) * (levels // 2)
        heard = probe.sound_from(
            side, near=all_on(codes % levels), far=all_on(aim.codes[other(side)])
        )
        return (1 - 2 * inverted / elements) ** 2, *_mean_and_variance(squared(heard))

    (_, top, top_variance), (low, bottom, bottom_variance) = rung(0), rung(elements // 2)
    compression = 1.0
    for inverted in sorted({elements // 4, 3 * elements // 8}):
        level, power, variance = rung(inverted)
        share = (level - low) / (1 - low)
        error = math.sqrt(variance + share**2 * top_variance + (1 - share) ** 2 * bottom_variance)
        line = (power - (1 - share) * bottom) / share
        if line - 5 * error / share > top:
            compression = max(compression, line / top)
    return compression


def judge_switches(probe: Probe, aim: Aim, side: Side, sheet: Sheet) -> None:
    """Half of an aligned array gives half the power; a quarter if each element's is fixed."""
    spec = probe.specs[side]
    if not spec.can_disable or spec.elements == 1:
        return
    if spec.elements < 8:
        sheet.skip(["switches"], "It takes 8 elements or more to test the switches.", side)
        return
    power: list[float] = []
    for count in (spec.elements, spec.elements // 2):
        codes = _turned(probe, aim, side)
        on = np.broadcast_to(_chosen(probe, spec.elements, count), codes.shape)
        heard = probe.sound_from(side, near=Codewords(codes, on), far=aim.held(other(side)))
        strongest = heard[:, aim.chain[side], aim.chain[other(side)]]
        power.append(float(squared(strongest).mean()) - probe.noise_power)
    name, ratio = side.upper(), power[1] / power[0]
    if power[0] < 100 * probe.noise_power:
        sheet.skip(["switches"], "The signal is too weak to weigh half of the array.", side)
    elif ratio > 0.85:
        sheet.add(
            Finding(
                kind="switches",
                side=side,
                message=f"Switching half of the {name}'s elements off does not lower the signal.",
                remedy="Repair the switches, or have the device declare that it has none.",
            )
        )
    elif ratio < 0.33 and side == "bs" and not spec.fixed_element_power:
        sheet.add(
            Finding(
                kind="element-power",
                side=side,
                message=f"With half of its elements off the BS loses {-decibels(ratio):.1f} dB, "
                "not 3: its power falls with the number of elements on.",
                remedy="Set fixed_element_power = true under [bs] in the bench file.",
            )
        )


def _turned(probe: Probe, aim: Aim, side: Side) -> Ints:
    """The side's best beams, turned as a whole in each slot so that gain ripple averages out."""
    levels = probe.levels(side)
    turns = np.arange(_RUNG_SLOTS) * levels // _RUNG_SLOTS
    return (aim.codes[side] + turns[:, None, None]) % levels


def _chosen(probe: Probe, elements: int, count: int) -> Bools:
    """[slots, 1, elements], with `count` elements drawn afresh for each slot."""
    return probe.rng.permuted(np.tile(np.arange(elements) < count, (_RUNG_SLOTS, 1, 1)), axis=-1)


def _mean_and_variance(power: Floats) -> tuple[float, float]:
    per_slot = power.mean(axis=(1, 2))
    return float(per_slot.mean()), float(per_slot.var(ddof=1)) / len(per_slot)
