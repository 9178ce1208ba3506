"""Do an array's controls do what they should: the sign of its codes, and its switches?"""

from dataclasses import replace

import numpy as np

from ... import causes
from ...arrays.codewords import Codewords
from ...numeric import Floats, decibels, phasors, squared
from .aiming import Field
from .probe import Probe, other
from .report import Draft, Side

_SWITCHED_SLOTS = 16


def judge_conjugation(
    probe: Probe, fields: dict[Side, Field], known: dict[Side, Floats], draft: Draft
) -> list[Side]:
    """Returns the sides whose codes are negated.

    Negated codes turn one side's phases backwards, and mirror it. Swapped I and Q turn both sides'
    backwards, and mirror neither. Of the two accounts, the one with fewer faults is given.
    """
    backwards: dict[Side, bool] = {
        s: f.conjugated for s, f in fields.items() if f.conjugated is not None
    }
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
        cause = causes.PERHAPS_SWAPPED_IQ if unsure else causes.SWAPPED_IQ
        draft.add(cause, value=not probe.arrays["ms"].spec.swap_iq)
    negated: list[Side] = [side for side in backwards if backwards[side] != swapped]
    for side in negated:
        draft.add(causes.NEGATED, side, not probe.arrays[side].spec.negate_codes)
    return negated


def with_codes_negated(probe: Probe, side: Side, field: Field) -> Field:
    """What the same readings say of an array whose codes turn the other way."""
    response = phasors(probe.arrays[side].constraint.responses)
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


def judge_switches(probe: Probe, side: Side, draft: Draft) -> None:
    """Half of an aligned array gives half the power; a quarter if each element's is fixed."""
    array, own = probe.arrays[side], probe.chain[side]
    if not array.spec.can_disable:
        return
    if probe.size(side) < 8 or array.spec.patterns:
        draft.skip(["switches"], "It takes 8 like elements on a chain to test the switches.", side)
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
        draft.skip(["switches"], "The signal is too weak to weigh half of the array.", side)
    elif ratio > 0.85:
        draft.add(causes.SWITCHES, side, False)
    elif ratio < 0.36 and side == "bs" and not array.spec.fixed_element_power:
        draft.add(causes.ELEMENT_POWER, side, True, loss_db=-decibels(ratio))
