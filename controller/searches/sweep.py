"""The sequential search: measure every pair of steering vectors, then pick the peaks."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ..arrays.geometry import Path, grid, steering
from ..arrays.model import ArrayModel, Beams
from ..numeric import Bools, Complexes, Floats, require_int
from ..sounding.packing import Packing, pack, spread
from ..sounding.sounder import Sounder

# Bounds one round trip's codewords, a side. 32 × 32 elements with 3 chains still take one trip.
_WEIGHTS_AT_ONCE = 2**16


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Measures `oversampling` (K) beams for each element, every BS beam against every MS beam.

    It compares magnitudes only, so it works with every readback.
    """

    oversampling: int = 2

    def __post_init__(self) -> None:
        require_int("oversampling", self.oversampling, 1, 64)

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        bs_elements, ms_elements = sounder.bs.spec.elements, sounder.ms.spec.elements
        # A single element has no direction to over-sample.
        aod_cos = grid(self.oversampling * bs_elements if bs_elements > 1 else 1)
        aoa_cos = grid(self.oversampling * ms_elements if ms_elements > 1 else 1)
        gains = _measure(sounder, aod_cos=aod_cos, aoa_cos=aoa_cos)
        return [
            Path(
                aod_cos=float(aod_cos[column]),
                aoa_cos=float(aoa_cos[row]),
                gain=complex(gains[row, column]),
            )
            for row, column in _peaks(
                np.abs(gains), streams, bs_elements=bs_elements, ms_elements=ms_elements
            )
        ]


def _measure(sounder: Sounder, *, aod_cos: Floats, aoa_cos: Floats) -> Complexes:
    """The paper's G, [AoA, AoD], tile by tile."""
    bs, ms = sounder.bs.spec, sounder.ms.spec
    widest = max(bs.chains * bs.elements, ms.chains * ms.elements)
    groups = math.isqrt(_WEIGHTS_AT_ONCE // widest)

    @cache  # the history keeps every batch, so tiles must share their beams
    def aimed(tile: range, packing: Packing, receives: bool) -> tuple[Beams, Floats]:
        array, cos = (sounder.ms, -aoa_cos) if receives else (sounder.bs, aod_cos)
        return _aimed(array, cos[tile], packing, receives)

    gains = np.empty((len(aoa_cos), len(aod_cos)), np.complex128)
    for rows, columns in product(
        _tiles(len(aoa_cos), groups * ms.chains), _tiles(len(aod_cos), groups * bs.chains)
    ):
        packing = pack(
            bs_beams=len(columns), ms_beams=len(rows), bs_chains=bs.chains, ms_chains=ms.chains
        )
        bs_beams, bs_gain = aimed(columns, packing, False)
        ms_beams, ms_gain = aimed(rows, packing, True)
        correlations = sounder.sound(bs=bs_beams, ms=ms_beams)
        evened = correlations / (ms_gain[:, :, None] * bs_gain[:, None, :])
        gains[rows.start : rows.stop, columns.start : columns.stop] = packing.unpack(evened)
    return gains


def _tiles(beams: int, size: int) -> list[range]:
    return [range(first, min(first + size, beams)) for first in range(0, beams, size)]


def _aimed(
    array: ArrayModel, cos: Floats, packing: Packing, receives: bool
) -> tuple[Beams, Floats]:
    """A tile's beams, and their gains [slots, chains], which quantization and chains vary."""
    wanted, layout = steering(array.spec.elements, cos), packing.ms if receives else packing.bs
    key = (Sweep, cos.tobytes(), packing, receives)
    beams = array.realize_once(key, lambda: spread(wanted, layout))
    gain = np.abs(np.vecdot(wanted[layout], beams.weights))
    return beams, np.where(gain > 1e-9, gain, 1.0)


def _peaks(
    magnitude: Floats, count: int, *, bs_elements: int, ms_elements: int
) -> list[tuple[int, int]]:
    """Up to `count` local maxima, each ranked by what the lobes of those before cannot explain."""
    bs_lobes = _lobe_envelope(bs_elements, magnitude.shape[1])
    ms_lobes = _lobe_envelope(ms_elements, magnitude.shape[0])
    rows, columns = np.nonzero(_local_maxima(magnitude))
    unexplained = magnitude[rows, columns]
    peaks: list[tuple[int, int]] = []
    while len(peaks) < count and unexplained.max() > 1e-6 * magnitude.max():
        best = int(unexplained.argmax())
        row, column = int(rows[best]), int(columns[best])
        peaks.append((row, column))
        # A negative offset indexes from the end, which is the wrap at ±1.
        unexplained -= magnitude[row, column] * ms_lobes[rows - row] * bs_lobes[columns - column]
    return peaks


def _local_maxima(magnitude: Floats) -> Bools:
    highest = magnitude
    for axis in (0, 1):
        highest = np.max([np.roll(highest, shift, axis) for shift in (-1, 0, 1)], axis=0)
    return magnitude == highest


def _lobe_envelope(elements: int, cells: int) -> Floats:
    """The most that a path can show at each offset from its peak, relative to the peak.

    The path may lie half a cell off the peak, which lowers the peak and brings its lobes nearer.
    """
    offset = np.minimum(np.arange(cells), cells - np.arange(cells))
    half_cell = np.pi / (2 * cells)
    lowest_peak = math.sin(elements * half_cell) / math.sin(half_cell)
    return np.minimum(1 / np.abs(np.sin((2 * offset - 1) * half_cell)) / lowest_peak, 1.0)
