"""Is a poor fit the channel's doing, or the bench's? A few more slots tell.

Whatever the channel, a sound bench reads the same when a slot is sent again.

Several paths and an array that does not focus both leave a pencil beam short of what its elements
hear. But paths also make the elements' amplitudes uneven: if the pencil gathers a share η of the
power, their relative variance is about (1 − η) / 2, up to Rayleigh's 0.27. Wrong phases do not.
"""

import math

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel, Beams
from ..numeric import Complexes, Floats, phasors, squared
from ..sounding.sounder import Sounder
from .fit import Fit

_REPEATS = 3
_MOST_CHANGE = 0.05  # of the energy, between a slot and its repeat
_ELEMENTS_HEARD = 16
_LEAST_ELEMENTS = 4
_LEAST_SNR = 5.0
_MOST_GATHERED = 0.75
_FLANK = 0.4  # of a beam's width: the search's angle may be off by as much
# The relative variance that counts as even, over 1 − η. A horn, unlike a pencil, lets weak
# reflections through. Multipath passes either limit in a few channels of a hundred.
_EVEN_UNDER_PENCIL, _EVEN_UNDER_HORN = 0.1, 0.13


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


def can_measure_focus(sounder: Sounder, array: ArrayModel) -> bool:
    plain = isinstance(array.manifold, Plane) and array.spec.phase_bits > 1
    enough = array.usable.any(axis=0).sum() >= _LEAST_ELEMENTS
    room = sounder.slots + _slots(array) <= sounder.last_slot
    return bool(plain and array.spec.can_disable and enough and room)


def gathered_share(sounder: Sounder, array: ArrayModel, fit: Fit) -> float | None:
    """η, if it is low though the elements hear evenly. The source is the strongest path."""
    other = sounder.ms if array.transmits else sounder.bs
    near, far = (
        fit.directions[side.transmits][fit.gain_powers.argmax()] for side in (array, other)
    )
    beams = array.realize(_pencils_then_elements(array, near))
    aimed = np.zeros((beams.codewords.slots, *other.usable.shape), np.complex128)
    aimed[:, (chain := int(other.usable.sum(axis=1).argmax()))] = other.aim(far)
    held = other.realize(aimed)
    if array.transmits:
        heard = sounder.sound(bs=beams, ms=held)[:, chain]
    else:
        heard = sounder.sound(bs=held, ms=beams)[:, :, chain]

    count = _pencils(array)
    expected, alone = beams.weights @ array.toward(near), beams.codewords.active[count:]
    # Sub-arrays add up to one pencil, where the readback has the phase between them.
    joined = array.spec.wiring and sounder.readback != "power"
    pencils = np.abs((heard if joined else np.abs(heard))[:count].sum(axis=1))
    pencil = pencils.max() / np.abs(expected[0]).sum()
    amplitudes = np.abs(heard[count:][alone] / expected[count:][alone])
    noise = sounder.noise_power * float(np.mean(1 / squared(expected[count:][alone])))
    power = float(np.mean(amplitudes**2)) - noise
    if power < _LEAST_SNR * noise:
        return None
    share, uneven = float(pencil**2 / power), (amplitudes.var(ddof=1) - noise / 2) / power
    horn = other.spec.elements == 1
    limit = (_EVEN_UNDER_HORN if horn else _EVEN_UNDER_PENCIL) * min(len(amplitudes) / 8, 1) ** 2
    return share if uneven < limit * (1 - share) and 0 < share < _MOST_GATHERED else None


def _slots(array: ArrayModel) -> int:
    heard = min(int(array.usable.any(axis=0).sum()), _ELEMENTS_HEARD)
    return _pencils(array) + math.ceil(heard / array.spec.chains)


def _pencils(array: ArrayModel) -> int:
    return 1 + 2 * array.manifold.axes


def _pencils_then_elements(array: ArrayModel, direction: Floats) -> Complexes:
    """[slots, chains, elements]. An irregular choice cannot alias with two paths' ripple."""
    beams = np.zeros((_slots(array), *array.usable.shape), np.complex128)
    steps, count = np.diag(_FLANK * array.manifold.beam_widths), _pencils(array)
    beams[:count] = array.aim(direction + np.vstack([0 * direction, steps, -steps]))[:, None]
    unheard = np.random.default_rng(0).permutation(array.spec.elements).tolist()
    for chain, usable in enumerate(array.usable):
        chosen = [element for element in unheard if usable[element]][: len(beams) - count]
        beams[count + np.arange(len(chosen)), chain, chosen] = 1
        unheard = [element for element in unheard if element not in chosen]
    return beams
