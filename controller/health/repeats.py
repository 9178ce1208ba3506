"""Whatever the channel, a sound bench reads the same when a slot is sent again."""

import math

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import Beams
from ..numeric import phasors, squared
from ..sounding.sounder import Sounder
from .readings import readings_of

UNREPEATABLE = (
    "the same beams read differently when sent again. Unless the channel moves, readings seem to "
    "hold part of the slot before"
)
_MOST_CHANGE = 0.05  # of the energy, between a slot and its repeat


def fails_to_repeat(sounder: Sounder, repeats: int = 3) -> bool:
    """Send the loudest slots again, in turn with the quietest, if there is room."""
    if sounder.slots + repeats > sounder.last_slot:
        return False
    slots = [(past, slot) for past in sounder.history for slot in range(len(past.correlations))]
    before, growth = readings_of(sounder.history, sounder.ms.spec)
    # Noise that enters after the combiner grows as elements go off.
    scale = (growth > 0) / np.maximum(growth, 1)
    before = before * scale
    ranked, turn = squared(before).sum(axis=(1, 2)).argsort(), np.arange(repeats)
    order = ranked[np.where(turn % 2, turn // 2, -1 - turn // 4) % len(ranked)]
    chosen, before = [slots[int(each)] for each in order], before[order]
    again = scale[order] * sounder.sound(
        bs=_gathered([(past.bs, slot) for past, slot in chosen]),
        ms=_gathered([(past.ms, slot) for past, slot in chosen]),
    )
    again *= phasors((before * again.conj()).sum(axis=(1, 2), keepdims=True))
    # Each difference has twice the noise, and the loudest may be so only by noise.
    count = np.count_nonzero(again)
    chance = 2 * count + 6 * math.sqrt(count) + repeats / 2 * math.log(scale.size)
    change = squared(again - before).sum() - chance * sounder.noise_power
    return bool(change > _MOST_CHANGE * squared(before).sum())


def _gathered(slots: list[tuple[Beams, int]]) -> Beams:
    codes = np.array([beams.codewords.codes[slot] for beams, slot in slots])
    on = np.array([beams.codewords.on[slot] for beams, slot in slots])
    return Beams(Codewords(codes, on), np.array([beams.weights[slot] for beams, slot in slots]))
