"""A short test of the arrays on one path, for flaws that a search's own slots cannot show.

In those, wrong phases or a dead element look like a rich channel. The inspection

1. sends some of the search's slots again, since late readings do not repeat;
2. takes a quick look at each array: its best beam against its single elements (`focus`);
3. takes a close look, at each element's phase, where that gives cause.

Each step is left out if the slots allowed do not hold it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import element_positions
from ..causes import Symptom
from ..model.capture import PER_SLOT
from ..model.contributions import fewest_slots
from ..model.waves import LEAST_FIELD, bend, fit_waves, wrong_phases
from ..numeric import squared
from ..sounding.probing import measure_contributions
from ..sounding.sounder import Measurement, Sounder
from .field import Aperture, Curvature, join_chains, source_distance
from .focus import LEAK, Focus, can_measure_focus, far_pencil, focus_slots, measure_focus
from .readings import readings_of

_REPEATS, FEWEST_REPEATS = 7, 3
_MOST_CHANGE = 0.05  # of the energy, between a slot and its repeat
_ELEMENTS_HEARD = (32, 16)  # one by one, if there is room
# Multiples of what multipath gives. The first is small, since a needless look costs only slots.
_WORTH_A_LOOK, _PLAIN_WITHOUT = 0.4, 2.0
_LEAST_SLOTS, _LARGEST_FIELD = 32, 64
# On a sound bench an element adds to a beam all the power that it reads alone. This is the least
# part that is accepted.
_LEAST_ADDED = 0.3
# If so many waves leave this part of a field, a rich channel cannot be told from a flaw.
_FEW_WAVES, _MOST_MISFIT = 3, 0.6
# Leakage makes single elements louder all alike, and noise after the combiner does so unevenly.
_MOST_UNEVEN = 0.06


class Verdict(NamedTuple):
    """What was found wrong, if anything. `is_clear`: both arrays were surely sound.

    `suggests_bypass`: something may be reaching the receiver past the arrays. `snr` is the path's.
    """

    symptom: Symptom | None = None
    is_made: bool = True
    is_clear: bool = False
    suggests_bypass: bool = False
    has_clipped: bool = False
    snr: float = math.inf

    def is_worth_another_try(self, snr: float) -> bool:
        """Whether it decided nothing, and the level is now 6 dB better."""
        is_better = 4 * snr < self.snr if self.has_clipped else snr > 4 * self.snr
        return is_better and not (self.symptom or self.is_clear)


NOT_MADE = Verdict(is_made=False)


def can_inspect(sounder: Sounder) -> bool:
    return not sounder.has_beam_book and any(map(can_measure_focus, (sounder.ms, sounder.bs)))


def inspect(
    sounder: Sounder, searched: Sequence[Measurement], path: Path, slots: float, *, may_move: bool
) -> Verdict:
    """In at most `slots`, on a `path` that was found in the slots `searched`.

    If the channel `may_move`, its phases are trusted only from one slot to the next.
    """
    if may_move:
        sounder.capture = sounder.capture.at_most(PER_SLOT)
    repeats = _REPEATS if slots == math.inf else FEWEST_REPEATS
    if sounder.has_beam_book or slots < repeats:
        return NOT_MADE
    if _fails_to_repeat(sounder, searched, repeats, may_move):
        return _failed(
            "the same beams read differently when sent again. Unless the channel moves, readings "
            "seem to hold part of the slot before"
        )
    foci = list(_quick_looks(sounder, path, slots))
    # Leakage may have drowned the path, which leaves the beam no better than any other.
    drowned = any(each.leaks or each.pencil**2 < 0.05 * each.power for each in foci)
    unclear = sum(side.spec.elements > 1 for side in (sounder.ms, sounder.bs))
    for focus in foci:
        why, is_sure = focus.symptom, focus.is_clear
        if not why and focus.is_lopsided(_WORTH_A_LOOK):
            why, is_sure = _close_look(sounder, focus, path, slots)
        if why and may_move and _fails_to_repeat(sounder, sounder.history[1:2], FEWEST_REPEATS):
            return NOT_MADE  # The path has moved off the beams meanwhile.
        if why:
            return _failed(why)._replace(suggests_bypass=drowned)
        unclear -= is_sure
    return Verdict(is_made=bool(foci), is_clear=not unclear, suggests_bypass=drowned)


def _failed(why: str) -> Verdict:
    return Verdict(causes.FAILED_INSPECTION.seen(why=why))


def _fails_to_repeat(
    sounder: Sounder, searched: Sequence[Measurement], repeats: int, may_move: bool = False
) -> bool:
    """Send the loudest slots again, in turn with the quietest.

    If the channel `may_move`, each is held for a run, whose last reading is set against its first.
    """
    slots = [(past, slot) for past in searched for slot in range(len(past.readings))]
    before, gain = readings_of(searched, sounder.ms.spec)
    # Noise that enters after the combiner grows as elements go off.
    scale = (gain > 0) / np.maximum(gain, 1)
    before = before * scale
    ranked, turn = squared(before).sum(axis=(1, 2, 3)).argsort(), np.arange(repeats)
    order = ranked[np.where(turn % 2, turn // 2, -1 - turn // 4) % len(ranked)]
    runs = 1 + may_move * (1 + turn // 2 % 2)  # uneven, so that no queue's length hides in them
    chosen = [slots[int(each)] for each in order.repeat(runs)]
    sounder.sound(
        bs=_gathered([(past.bs, slot) for past, slot in chosen]),
        ms=_gathered([(past.ms, slot) for past, slot in chosen]),
    )
    heard, last = sounder.history[-1].readings, runs.cumsum() - 1
    before = scale[order] * heard[last + 1 - runs] if may_move else before[order]
    again = PER_SLOT.aligned(scale[order] * heard[last], before)
    # Each difference has twice the noise, and the loudest may be so only by noise.
    count = np.count_nonzero(again)
    chance = 2 * count + 6 * math.sqrt(count) + repeats / 2 * math.log(scale.size)
    change = squared(again - before).sum() - chance * sounder.noise_power
    return bool(change > _MOST_CHANGE * squared(before).sum())


def _gathered(slots: list[tuple[Beams, int]]) -> Beams:
    codes = np.array([beams.codewords.codes[slot] for beams, slot in slots])
    on = np.array([beams.codewords.on[slot] for beams, slot in slots])
    return Beams(Codewords(codes, on), np.array([beams.weights[slot] for beams, slot in slots]))


def _quick_looks(sounder: Sounder, path: Path, slots: float) -> Iterator[Focus]:
    arrays = list(filter(can_measure_focus, (sounder.ms, sounder.bs)))
    for elements in _ELEMENTS_HEARD:
        if sounder.slots + sum(focus_slots(array, elements) for array in arrays) <= slots:
            yield from (measure_focus(sounder, array, path, elements) for array in arrays)
            return


def _flaw_of(seen: Aperture) -> str | None:
    """In words that follow "the phases"."""
    if seen.turn_deg:
        return "jump from one chain to the next, as after a restart"
    if wrong_phases(seen.array, seen.field, seen.live, seen.variance) <= 1:
        return None  # Any bend may be that of two paths.
    if Curvature.at(source_distance(seen), bend(seen.array)):
        return "are curved, as from too near a source"
    return "look wrong. The array may need calibration, or its elements may be out of order"


def _close_look(
    sounder: Sounder, focus: Focus, path: Path, slots: float
) -> tuple[str | None, bool]:
    """What is wrong with the array that gave `focus`, if anything, and whether that is sure."""
    array = _middle_of(focus.array)
    needed = max(fewest_slots(array, sounder.capture), _LEAST_SLOTS)
    if sounder.slots + needed > slots:
        why = (
            f"the best beam gathers only {focus.gathered:.0%} of what single elements hear, so "
            f"{causes.WRONG_MODEL.format(array.name)}"
        )
        return why if focus.is_lopsided(_PLAIN_WITHOUT) else None, False
    held, far_chain = far_pencil(sounder, array, path)
    reference = array.aim(array.directions_of([path])).repeat(array.spec.chains, axis=0)
    rng = np.random.default_rng(0)
    found = measure_contributions(
        sounder, array, held=held, rng=rng, slots=needed, reference=reference
    )
    values = found.values[:, far_chain]
    # The focus counts in the whole array's unit response, which is 1 / √elements at each.
    added = squared(values[array.usable]).mean() * array.spec.elements
    if added < _LEAST_ADDED * focus.power and focus.uneven < _MOST_UNEVEN:
        return f"the {array.name}'s elements read more alone than they add to a beam, {LEAK}", True
    chains = sounder.joinable_chains(array)
    variance = float(found.variance[chains, far_chain].mean())
    aperture = join_chains(array, values[chains], array.usable[chains], variance, phased=True)
    if words := _flaw_of(aperture):
        return f"the phases at the {array.name}'s elements {words}", True
    field, live = aperture.field, aperture.live
    has_few_waves = fit_waves(array, field, live, _FEW_WAVES).misfit < _MOST_MISFIT
    return None, bool(live.sum() >= LEAST_FIELD and has_few_waves)


def _middle_of(array: ArrayModel) -> ArrayModel:
    """A large array as if all but its middle were dead, to spare slots."""
    spec, manifold = array.spec, array.manifold
    if spec.elements <= _LARGEST_FIELD or not manifold.has_like_elements:
        return array
    rank = np.linalg.norm(manifold.offsets_wavelengths, axis=1).argsort().argsort()
    kept = np.tile(rank[element_positions(spec)] < _LARGEST_FIELD, (spec.chains, 1)) + 0j
    response = kept if array.response is None else kept * array.response
    return ArrayModel(spec, response, transmits=array.transmits)
