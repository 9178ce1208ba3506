"""Packing a grid of beam pairs into slots. One slot measures a rectangle of the grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays.model import IDLE
from ..numeric import Complexes, Ints


@dataclass(frozen=True, eq=False)
class Packing:
    """`bs` and `ms` [slots, chains] give each chain's beam, or IDLE.

    `source` [MS beams, BS beams] says where each pair lies in the flattened correlations.
    """

    bs: Ints
    ms: Ints
    source: Ints

    @property
    def slots(self) -> int:
        return len(self.bs)

    def unpack(self, correlations: Complexes) -> Complexes:
        """From [slots, MS chains, BS chains] to [MS beams, BS beams]."""
        return correlations.take(self.source)


@lru_cache(maxsize=128)
def pack(
    *, bs_beams: int, ms_beams: int, bs_chains: int, ms_chains: int, reserved: int = 0
) -> Packing:
    """Cover every pair, leaving the last `reserved` chains of each side idle."""
    rows, columns = _groups(ms_beams, ms_chains - reserved), _groups(bs_beams, bs_chains - reserved)
    rectangles = [(row, column) for row in rows for column in columns]
    if len(rows) == len(columns) == 2:
        rows, columns = (
            _leave_out(ms_beams, ms_chains - reserved),
            _leave_out(bs_beams, bs_chains - reserved),
        )
        if rows and columns:
            rectangles = list(zip(rows, columns, strict=True))

    bs = np.full((len(rectangles), bs_chains), IDLE, np.int64)
    ms = np.full((len(rectangles), ms_chains), IDLE, np.int64)
    source = np.empty((ms_beams, bs_beams), np.int64)
    within_slot = np.arange(ms_chains * bs_chains).reshape(ms_chains, bs_chains)
    for slot, (row, column) in enumerate(rectangles):
        ms[slot, : len(row)], bs[slot, : len(column)] = row, column
        used = within_slot[: len(row), : len(column)]
        source[np.ix_(row, column)] = slot * within_slot.size + used
    return Packing(bs, ms, source)


def _groups(beams: int, chains: int) -> list[list[int]]:
    return [list(range(first, min(first + chains, beams))) for first in range(0, beams, chains)]


def _leave_out(beams: int, chains: int) -> list[list[int]]:
    """Three groups that each lack different beams, or none if the chains are too few.

    A pair is then missing from at most two rectangles, so three slots do the work of four.
    """
    excess = beams - chains
    if 3 * excess > beams:
        return []
    return [[beam for beam in range(beams) if beam // excess != turn] for turn in range(3)]
