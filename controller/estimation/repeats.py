"""Whatever the channel, a sound bench reads the same when a slot is sent again."""

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import Beams
from ..numeric import phasors, squared
from ..sounding.sounder import Sounder

UNREPEATABLE = (
    "the same beams read differently when sent again. Unless the channel moves, readings seem to "
    "hold part of the slot before"
)
_REPEATS = 3
_MOST_CHANGE = 0.05  # of the energy, between a slot and its repeat


def fails_to_repeat(sounder: Sounder) -> bool:
    """Send the loudest slot again, before and after the quietest, if there is room."""
    if sounder.slots + _REPEATS > sounder.last_slot:
        return False
    slots = [(past, slot) for past in sounder.history for slot in range(len(past.correlations))]
    before = np.concatenate([past.correlations for past in sounder.history])
    loudness = squared(before).sum(axis=(1, 2))
    order = [int(loudness.argmax()), int(loudness.argmin()), int(loudness.argmax())]
    chosen, before = [slots[each] for each in order], before[order]
    again = sounder.sound(
        bs=_gathered([(past.bs, slot) for past, slot in chosen]),
        ms=_gathered([(past.ms, slot) for past, slot in chosen]),
    )
    again = again * phasors((before * again.conj()).sum(axis=(1, 2), keepdims=True))
    change = squared(again - before).sum() - 6 * again.size * sounder.noise_power
    return bool(change > _MOST_CHANGE * squared(before).sum())


def _gathered(slots: list[tuple[Beams, int]]) -> Beams:
    codes = np.array([beams.codewords.codes[slot] for beams, slot in slots])
    on = np.array([beams.codewords.on[slot] for beams, slot in slots])
    return Beams(Codewords(codes, on), np.array([beams.weights[slot] for beams, slot in slots]))
