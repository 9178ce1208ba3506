"""Choosing the next slots: the beam pairs that should tell the most."""

import numpy as np

from ...estimation.fit import by_side, in_beam_widths
from ...estimation.pursuit import Belief
from ...estimation.scan import Map, scan_directions
from ...numeric import Complexes, Floats, Ints
from .beams import Library

# A path wants a closer look until it has had about this much of one pencil-beam correlation,
_CLOSE_LOOK = 0.2
_CLOSE_LOOK_WORTH = 0.3
# and until its angles are good to about this share of a beam's width.
_TIGHT = 0.15
# Beams are aimed at a spot around each path: this share of a beam's width, or as many standard
# deviations. A second path may hide that close.
_SPOT_WIDTHS = 0.3
_SPOT_DEVIATIONS = 1.5
# A beam is best placed when it covers half this share of the spot.
_FLANK = 1.2
# What a pair is still worth once another slot of the same batch has measured it.
_REPEAT_WORTH = 0.05
# The worth of every pair of more beams than this takes too long to work out.
_SHORTLIST = 384


def plan(
    belief: Belief, slots: int, streams: int, *, ms: Library, bs: Library
) -> tuple[Complexes, Complexes]:
    """The MS and BS beams [slots, chains, elements] of the next round trip."""
    faint_power = belief.scan.faint_power()
    posterior = belief.scan.posterior(faint_power)
    (aoa, aod), (aoa_std, aod_std) = belief.fit.directions, by_side(belief.seen, belief.deviations)
    doubt = doubts(belief, streams).astype(np.float32)
    at_ms, at_bs = _aim(ms, aoa, aoa_std), _aim(bs, aod, aod_std)
    ms, at_ms = _shortlist(ms, at_ms, doubt, posterior)
    bs, at_bs = _shortlist(bs, at_bs, doubt, posterior.T)
    aimed_snr = faint_power * float(belief.noise.wary_weights(belief.fit).mean())
    worth = _worth_for_missed_paths(posterior, aimed_snr, ms=ms, bs=bs)
    worth += (at_ms * doubt) @ at_bs.T

    rows, columns = np.empty((slots, ms.chains), np.int64), np.empty((slots, bs.chains), np.int64)
    for slot in range(slots):
        rows[slot], columns[slot], new_rows, new_columns = _best_slot(worth, ms=ms, bs=bs)
        if slot < slots - 1:
            worth *= 1 - ((1 - _REPEAT_WORTH) * (1 - new_rows))[:, None] * (1 - new_columns)
    return ms.on_chains(rows), bs.on_chains(columns)


def doubts(belief: Belief, streams: int) -> Floats:
    """How much each path needs measuring again, from 0 to about 1."""
    fit, seen = belief.fit, belief.seen
    if not fit.count:
        return np.zeros(0)
    looseness = (in_beam_widths(seen, belief.deviations) ** 2).sum(axis=0)
    doubt = looseness / (looseness + _TIGHT**2)
    doubt += _CLOSE_LOOK_WORTH / (1 + (fit.attention / _CLOSE_LOOK) ** 2)
    weakest_stream = np.sort(fit.gain_powers)[-min(streams, fit.count)]
    return doubt * np.sqrt(np.minimum(1, fit.gain_powers / (weakest_stream + 1e-30)))


def _shortlist(side: Library, aims: Map, doubt: Map, posterior: Map) -> tuple[Library, Map]:
    """A large array's most promising beams, judged on their own side, and their rows of `aims`."""
    if len(side.gains) <= _SHORTLIST:
        return side, aims
    # Half for the paths found, and half for any missed.
    chances = np.sqrt(side.gains) * (side.shapes @ posterior.sum(axis=1))
    ranks = [np.argsort(np.argsort(-promise)) for promise in ((aims * doubt).sum(axis=1), chances)]
    kept = np.argsort(np.minimum(*ranks))[:_SHORTLIST]
    return side.only(kept), aims[kept]


def _worth_for_missed_paths(posterior: Map, aimed_snr: float, *, ms: Library, bs: Library) -> Map:
    """[MS beams, BS beams]: about how much each pair would tell of a path not yet found.

    It is the chance that the pair covers the path, times what a hit would reveal: no more than
    its SNR allows, and no more than the surprise of a hit, log(1 / chance).
    """
    chance = ms.shapes @ posterior @ bs.shapes.T
    snr = (ms.gains * np.float32(aimed_snr))[:, None] * bs.gains
    return np.asarray(chance * np.log((1 + snr) / (1 + chance * snr)), np.float32)


def _aim(side: Library, directions: Floats, std: Floats) -> Map:
    """[beams, paths]: a beam tells most of a path if it is narrow and has the path on its flank."""
    manifold = side.array.manifold
    spot = np.hypot(_SPOT_DEVIATIONS * std, _SPOT_WIDTHS * manifold.beam_widths)
    offsets = manifold.offset(scan_directions(side.array)[:, None], directions) / spot
    spots = np.exp(np.maximum(-0.5 * np.vecdot(offsets, offsets), -30), dtype=np.float32)
    covered = side.shapes @ (spots / spots.sum(axis=0))
    return np.asarray(2 * np.sqrt(side.gains)[:, None] * covered * (_FLANK - covered), np.float32)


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
