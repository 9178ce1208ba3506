"""Do an array's controls do what they should: its phase codes, their sign, its switches?"""

from dataclasses import replace

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.matching import element_responses
from ..numeric import Floats, decibels, phasors, squared
from .aiming import Field
from .probe import Probe, other
from .report import Sheet, Side

_SWITCHED_SLOTS = 16
# Scrambling a beam moves a linear receiver's magnitude by a third of its mean, or more.
_LEAST_SWING = 0.15


def is_unresponsive(field: Field, side: Side, sheet: Sheet) -> bool:
    if field.swing < _LEAST_SWING:
        sheet.add(
            "unresponsive",
            f"The {side.upper()}'s codewords make no difference to the signal.",
            "Check that its firmware writes and latches each codeword, and that more than one of "
            "its elements works. If it has fixed beams, describe it with beam_book = true.",
            side=side,
        )
    return field.swing < _LEAST_SWING


def judge_conjugation(
    probe: Probe, fields: dict[Side, Field], known: dict[Side, Floats], sheet: Sheet
) -> list[Side]:
    """Returns the sides whose codes are negated.

    Negated codes turn one side's phases backwards, and mirror it. Swapped I and Q turn both sides'
    backwards, and mirror neither. Of the two accounts, the one with fewer faults is given.
    """
    backwards = {side: bool(f.conjugated) for side, f in fields.items() if f.conjugated is not None}
    if not any(backwards.values()):
        return []
    mirrored = {
        side: _is_mirrored(probe, side, fields[side], known.get(side)) for side in backwards
    }

    def faults(swapped: bool) -> int:
        negated = {side: backwards[side] != swapped for side in backwards}
        mirrors = sum(mirrored[side] not in (None, negated[side]) for side in backwards)
        return swapped + sum(negated.values()) + mirrors

    swapped = faults(True) <= faults(False)
    if swapped:
        unsure = set(mirrored.values()) == {None}
        sheet.prescribe(
            "conjugated",
            "Every correlation is conjugated: I and Q are swapped, or the spectrum is inverted.",
            "ms",
            "swap_iq",
            not probe.arrays["ms"].spec.swap_iq,
            remedy="Negated phase codes can look the same; a check on a known path, after any "
            "calibration, tells." * unsure,
        )
    negated: list[Side] = [side for side in backwards if backwards[side] != swapped]
    for side in negated:
        message = (
            f"The {side.upper()}'s phase codes turn the wrong way, which conjugates its beams."
        )
        wanted = not probe.arrays[side].spec.negate_codes
        sheet.prescribe("conjugated", message, side, "negate_codes", wanted, side=side)
    return negated


def with_codes_negated(probe: Probe, side: Side, field: Field) -> Field:
    """What the same readings say of an array whose codes turn the other way."""
    response = phasors(element_responses(probe.arrays[side]))
    return replace(field, values=(field.values * response).conj() / response)


def _is_mirrored(probe: Probe, side: Side, field: Field, known: Floats | None) -> bool | None:
    """Whether the known wave shows only with the codes negated; None if neither way is clear."""
    if known is None:
        return None
    wave = probe.arrays[side].toward(known).conj()
    straight, negated = (
        float(squared(each.values @ wave).sum())
        for each in (field, with_codes_negated(probe, side, field))
    )
    whole = float(squared(field.values).sum(axis=1) @ (probe.arrays[side].usable @ squared(wave)))
    return negated > straight if abs(negated - straight) > 0.5 * whole else None


def judge_switches(probe: Probe, side: Side, sheet: Sheet) -> None:
    """Half of an aligned array gives half the power; a quarter if each element's is fixed."""
    array, own = probe.arrays[side], probe.chain[side]
    if not array.spec.can_disable:
        return
    if probe.size(side) < 8 or array.spec.patterns:
        sheet.skip(["switches"], "It takes 8 like elements on a chain to test the switches.", side)
        return
    # Each element keeps its code, which is what an array that ignores its switches would use.
    near = array.realize(probe.scrambled(side, np.zeros(2 * _SWITCHED_SLOTS))).codewords
    on, wired = near.on.copy(), np.flatnonzero(near.on[0, own])
    for slot in on[_SWITCHED_SLOTS:]:
        slot[own, probe.rng.permutation(wired)[: len(wired) // 2]] = False
    far = probe.arrays[other(side)].realize(probe.alone(other(side))).codewords
    both = {side: Codewords(near.codes, on), other(side): far}
    heard = probe.send(both["bs"], both["ms"])[:, probe.chain["ms"], probe.chain["bs"]]
    power = squared(heard).reshape(2, -1).mean(axis=1) - probe.noise_power
    ratio = float(power[1] / power[0])
    if power[0] < 100 * probe.noise_power:
        sheet.skip(["switches"], "The signal is too weak to weigh half of the array.", side)
    elif ratio > 0.85:
        message = f"Switching half of the {array.name}'s elements off does not lower the signal."
        remedy = "Or repair the switches."
        sheet.prescribe("switches", message, side, "can_disable", False, side=side, remedy=remedy)
    elif ratio < 0.36 and side == "bs" and not array.spec.fixed_element_power:
        message = (
            f"With half of its elements off the BS loses {-decibels(ratio):.1f} dB, not 3: its "
            "power falls with the number of elements on."
        )
        sheet.prescribe("element-power", message, side, "fixed_element_power", True, side=side)
