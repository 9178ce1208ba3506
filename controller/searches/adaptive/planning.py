"""Choosing the next slots: from a library of beams, the pairs that should tell the most."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import ArraySpec
from ...model.pursuit import Belief
from ...model.scan import Map, Places, batches, beam_patterns, scan_directions
from ...numeric import Complexes, Floats, Ints
from .doubts import Doubts

# Sub-arrays hear a path independently, and together locate it finely. So one beam on two of them
# is only so much of a repeat.
_SUB_ARRAY_LIKENESS = 0.5
# What a pair is still worth once another slot of the same batch has measured it.
_REPEAT_WORTH = 0.05
# With more beams than this on a side, judging every pair takes too long.
_SHORTLIST = 384
_BEAMS_PER_PATH = 32
# A pair can tell several times more of a path found than of one missed; this evens them out.
_MISSED_BONUS = 6.0


@dataclass(frozen=True, eq=False)
class Library:
    """`beams` [beams, elements] of each width from the survey's down to a pencil, every half width.

    Any chain can take any of them. `gains` are their peak powers, and `shapes` [beams, scan
    directions] their power patterns over that peak.
    """

    array: ArrayModel
    beams: Complexes
    gains: Map
    shapes: Map

    @cached_property
    def chains(self) -> int:
        return useful_chains(self.array.spec)

    @cached_property
    def amplitudes(self) -> Map:
        return np.sqrt(self.shapes)

    @cached_property
    def unlike(self) -> Map:
        """[beams, beams]: 0 for the same beam, and 1 for far ones."""
        unit = self.shapes / np.linalg.norm(self.shapes, axis=1, keepdims=True)
        likeness = _SUB_ARRAY_LIKENESS if self.array.chains_per_beam > 1 else 1
        return 1 - np.minimum(unit @ unit.T, 1) * np.float32(likeness)

    def only(self, kept: Ints) -> "Library":
        return replace(
            self, beams=self.beams[kept], gains=self.gains[kept], shapes=self.shapes[kept]
        )


def useful_chains(spec: ArraySpec) -> int:
    """More beams than elements would only repeat one another."""
    return min(spec.chains, spec.elements)


def survey_beams(array: ArrayModel, slots: int) -> Complexes:
    """[slots, chains, elements]: they cover the view once, and each slot's are spread over it."""
    return array.survey(np.arange(slots * useful_chains(array.spec)).reshape(-1, slots).T)


def library_for(array: ArrayModel, survey_slots: int) -> Library:
    """A calibration changes the beams only through its dead elements, so trainings reuse these."""
    alive = None if array.response is None else array.response.any(axis=0).tobytes()
    return _library(array.spec, array.transmits, alive, survey_slots)


@lru_cache(maxsize=8)
def _library(spec: ArraySpec, transmits: bool, alive: bytes | None, survey_slots: int) -> Library:
    response = None
    if alive:
        response = np.tile(np.frombuffer(alive, np.bool_), (spec.chains, 1)).astype(np.complex128)
    array = ArrayModel(spec, response, transmits=transmits)
    manifold = array.manifold
    widest = manifold.tiles(survey_slots * useful_chains(spec))[1]
    levels = [np.min([manifold.narrowest(usable) for usable in array.usable], axis=0)]
    while (wider := (1.5 * levels[-1] < widest) & (levels[-1] < 1)).any():
        levels.append(levels[-1] * (1 + wider))
    beams = np.concatenate([_beams_of_width(array, widths) for widths in levels])
    patterns = np.empty((len(beams), len(scan_directions(array))), np.float32)
    for part in batches(len(beams), spec.elements * array.chains_per_beam):
        patterns[part] = _power_patterns(array, beams[part])
    gains = patterns.max(axis=1)
    patterns /= gains[:, None]
    return Library(array, beams, gains, patterns)


def _beams_of_width(array: ArrayModel, widths: Floats) -> Complexes:
    """[beams, elements]. Each sub-array's part is shaped by its own elements."""
    centres = array.manifold.grid(2, widths)
    beams = array.wide_beams(centres, widths)
    for chain in range(1, array.chains_per_beam):
        own = array.usable[chain]
        beams[:, own] = array.wide_beams(centres, widths, chain)[:, own]
    return beams


def _power_patterns(array: ArrayModel, beams: Complexes) -> Map:
    """[beams, scan directions], after quantizing: the mean over the chains that carry a beam."""
    slots = math.ceil(len(beams) / array.beams_at_once)
    layout = np.resize(np.arange(len(beams)), (slots, array.beams_at_once))
    powers = np.abs(beam_patterns(array, array.realize(array.spread(beams, layout)).weights)) ** 2
    by_beam = powers.reshape(layout.size, array.chains_per_beam, -1)[: len(beams)]
    return by_beam.mean(axis=1) + np.float32(1e-12)


def plan(
    belief: Belief, doubts: Doubts, slots: int, *, ms: Library, bs: Library
) -> tuple[Complexes, Complexes]:
    """The MS and BS beams [slots, chains, elements] of the next round trip."""
    urgency = np.sqrt(doubts.losses + 1e-12, dtype=np.float32)
    ms = _shortlist(ms, urgency, doubts.aoa_places.chances, doubts.missed_place)
    bs = _shortlist(bs, urgency, doubts.aod_places.chances, doubts.missed_place.T)
    precision = float(belief.precision.mean())
    missed_snr = doubts.missed_power * precision
    worth = _worth_for_missed_paths(doubts.missed_place, missed_snr, ms=ms, bs=bs)
    worth *= np.float32(_MISSED_BONUS * math.sqrt(doubts.missed_loss + 1e-12))
    if len(urgency):
        aimed_snr = (belief.fit.gain_powers * precision).astype(np.float32)
        worth += _worth_for_found_paths(doubts, aimed_snr, urgency, ms=ms, bs=bs)

    rows, columns = np.empty((slots, ms.chains), np.int64), np.empty((slots, bs.chains), np.int64)
    for slot in range(slots):
        rows[slot], columns[slot], new_rows, new_columns = _best_slot(worth, ms=ms, bs=bs)
        if slot < slots - 1:
            worth *= 1 - ((1 - _REPEAT_WORTH) * (1 - new_rows))[:, None] * (1 - new_columns)
    return ms.beams[rows], bs.beams[columns]


def _shortlist(side: Library, urgency: Map, places: Map, missed_place: Map) -> Library:
    """A large array's most promising beams, judged on their own side."""
    if len(side.gains) <= _SHORTLIST:
        return side
    # Half for the paths found, and half for any missed.
    wanted = [missed_place.sum(axis=1), *([urgency @ places] if len(places) else [])]
    promise = np.sqrt(side.gains) * (np.array(wanted) @ side.shapes.T)
    ranks = np.argsort(np.argsort(-promise, axis=1), axis=1)
    return side.only(np.argsort(ranks.min(axis=0))[:_SHORTLIST])


def _worth_for_missed_paths(place: Map, aimed_snr: float, *, ms: Library, bs: Library) -> Map:
    """[MS beams, BS beams]: about how much each pair would tell of a path not yet found.

    It is the chance that the pair covers the path, times what a hit would reveal: no more than
    its SNR allows, and no more than the surprise of a hit, log(1 / chance).
    """
    chance = ms.shapes @ place @ bs.shapes.T
    snr = (ms.gains * np.float32(aimed_snr))[:, None] * bs.gains
    return np.asarray(chance * np.log((1 + snr) / (1 + chance * snr)), np.float32)


def _worth_for_found_paths(
    doubts: Doubts, aimed_snr: Map, urgency: Map, *, ms: Library, bs: Library
) -> Map:
    """Likewise for the paths found. A pair tells most if its reading depends on where they are.

    That is a beam over half of the likely places, or one that has a tight path on its flank.
    """
    rows, ms_cover, ms_gain, ms_steady = _best_beams(ms, doubts.aoa_places)
    columns, bs_cover, bs_gain, bs_steady = _best_beams(bs, doubts.aod_places)
    chance = ms_cover[:, :, None] * bs_cover[:, None]
    varying = np.maximum(1 - ms_steady[:, :, None] * bs_steady[:, None], 0)
    snr = (aimed_snr[:, None] * ms_gain)[:, :, None] * bs_gain[:, None]
    worth = urgency[:, None, None] * chance * np.log1p(snr * varying)
    shape = len(ms.gains), len(bs.gains)
    pairs = (rows * shape[1])[:, :, None] + columns[:, None]
    summed = np.bincount(pairs.ravel(), worth.ravel(), shape[0] * shape[1])
    return summed.astype(np.float32).reshape(shape)


def _best_beams(side: Library, places: Places) -> tuple[Ints, Map, Map, Map]:
    """Each path's best beams, and three figures for each, all [paths, beams].

    Cover is the chance that the beam hears the path, and gain is its gain if it does. Steadiness
    is the fraction of the reading's power that is the same wherever the path is.
    """
    chances, gains = places
    by_gain = np.array([chances, chances * gains, chances * gains * gains])
    mean, reading = by_gain[:2] @ side.amplitudes.T
    power, reading_power = by_gain[::2] @ side.shapes.T + np.float32(1e-30)
    count = min(_BEAMS_PER_PATH, len(side.gains))
    best = np.argpartition(power * np.sqrt(side.gains), -count, axis=1)[:, -count:]
    cover = mean * mean / power
    figures = np.array([cover, side.gains * power / cover, reading * reading / reading_power])
    return best, *figures[:, np.arange(len(best))[:, None], best]


def _best_slot(worth: Map, *, ms: Library, bs: Library) -> tuple[Ints, Ints, Map, Map]:
    """Greedily, the rows and columns of `worth` whose crossings are worth the most together.

    Also returns how much of each row's and each column's beam they leave uncovered.
    """
    row, column = divmod(int(worth.argmax()), worth.shape[1])
    rows, columns = [row], [column]
    new_rows, new_columns = ms.unlike[row], bs.unlike[column]
    # What a further row would earn where it crosses the columns already chosen, and vice versa.
    row_worth, column_worth = worth[:, column], worth[row]
    for chain in range(1, max(ms.chains, bs.chains)):
        if chain < min(ms.chains, bs.chains):
            total = worth * new_columns
            total += row_worth[:, None]
            total *= new_rows[:, None]
            total += column_worth * new_columns
            row, column = divmod(int(total.argmax()), worth.shape[1])
        else:
            row = int((row_worth * new_rows).argmax())
            column = int((column_worth * new_columns).argmax())
        if chain < ms.chains:
            rows.append(row)
            column_worth = column_worth + worth[row] * new_rows[row]
            new_rows = new_rows * ms.unlike[row]
        if chain < bs.chains:
            columns.append(column)
            row_worth = row_worth + worth[:, column] * new_columns[column]
            new_columns = new_columns * bs.unlike[column]
    return np.array(rows), np.array(columns), new_rows, new_columns
