"""Choosing the next slots: the beam pairs that should tell the most."""

import numpy as np

from ..geometry import wrap
from ..numeric import Complexes, Floats, Ints
from .beams import Library
from .fitting import AOA, AOD
from .pursuit import Belief
from .scan import Map, scan_angles

# A path wants a closer look until it has had about this much of one pencil-beam correlation,
_CLOSE_LOOK = 0.2
_CLOSE_LOOK_WORTH = 0.3
# and until its angles are good to about this share of a beam's width.
_TIGHT = 0.15
# Beams are aimed at a spot around each path: this share of a beam's width, or as many standard
# deviations. A second path may hide that close.
_SPOT_WIDTHS = 0.3
_SPOT_DEVIATIONS = 1.5
# What a pair is still worth once another slot of the same batch has measured it.
_REPEAT_WORTH = 0.05


def plan(
    belief: Belief, slots: int, streams: int, *, ms: Library, bs: Library
) -> tuple[Complexes, Complexes]:
    """The MS and BS beams [slots, chains, elements] of the next round trip."""
    worth = _worth_for_missed_paths(belief, ms=ms, bs=bs)
    if belief.fit.count:
        angles, deviations = belief.fit.paths, belief.deviations
        at_ms = _aim(ms, angles[AOA], deviations[AOA])
        at_bs = _aim(bs, angles[AOD], deviations[AOD])
        worth += (at_ms * doubts(belief, streams).astype(np.float32)) @ at_bs.T
    rows, columns = np.empty((slots, ms.chains), np.int64), np.empty((slots, bs.chains), np.int64)
    for slot in range(slots):
        rows[slot], columns[slot], new_rows, new_columns = _best_slot(worth, ms=ms, bs=bs)
        if slot < slots - 1:
            worth *= 1 - ((1 - _REPEAT_WORTH) * (1 - new_rows))[:, None] * (1 - new_columns)
    return ms.beams[rows], bs.beams[columns]


def doubts(belief: Belief, streams: int) -> Floats:
    """How much each path needs measuring again, from 0 to about 1."""
    fit, seen = belief.fit, belief.seen
    # A single element has no angle to be unsure of.
    looseness = ((belief.deviations[AOA] * (seen.ms_elements - 1)) ** 2) / 4
    looseness += ((belief.deviations[AOD] * (seen.bs_elements - 1)) ** 2) / 4
    doubt = looseness / (looseness + _TIGHT**2)
    doubt += _CLOSE_LOOK_WORTH / (1 + (fit.attention / _CLOSE_LOOK) ** 2)
    weakest_stream = np.sort(fit.gain_powers)[-min(streams, fit.count)]
    return doubt * np.sqrt(np.minimum(1, fit.gain_powers / weakest_stream))


def _worth_for_missed_paths(belief: Belief, *, ms: Library, bs: Library) -> Map:
    """[MS beams, BS beams]: about how much each pair would tell of a path not yet found.

    It is the chance that the pair covers the path, times what a hit would reveal: no more than
    its SNR allows, and no more than the surprise of a hit, log(1 / chance).
    """
    power = belief.scan.faint_power()
    chance = ms.shapes @ belief.scan.posterior(power) @ bs.shapes.T
    snr = (ms.gains * np.float32(power / belief.noise.floor))[:, None] * bs.gains
    return chance * np.log((1 + snr) / (1 + chance * snr))


def _aim(side: Library, cos: Floats, std_cos: Floats) -> Map:
    """[beams, paths]: a beam tells most of a path if it is narrow and has the path on its flank."""
    spot_cos = np.hypot(_SPOT_DEVIATIONS * std_cos, _SPOT_WIDTHS * 2 / side.elements)
    offsets = wrap(scan_angles(side.elements)[:, None] - cos) / spot_cos
    spots = np.exp(np.maximum(-0.5 * offsets * offsets, -30), dtype=np.float32)
    covered = side.shapes @ (spots / spots.sum(axis=0))
    return 2 * np.sqrt(side.gains)[:, None] * covered * (1.2 - covered)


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
