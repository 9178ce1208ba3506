"""Choosing the next slots: the beam pairs that should tell the most."""

import numpy as np

from ..numeric import Floats, Ints, squared
from .beams import Library
from .pursuit import Belief
from .scan import Map, scan_angles

_HUNT = 1.0
_FRESH = 0.2
_FRESH_W = 0.3
_LOOSE = 0.15
_BLUR = 0.3
_INFLATE = 1.5
_RHO = 1.0


def pair_values(
    belief: Belief, deviations: Floats, streams: int, *, ms: Library, bs: Library
) -> Map:
    """[MS beams, BS beams]: what measuring each pair is worth."""
    power = belief.scan.faint_power()
    chance = ms.shapes @ belief.scan.posterior(power) @ bs.shapes.T
    snr = np.outer(ms.gains * np.float32(_RHO * power / belief.noise.floor), bs.gains)
    values = _HUNT * chance * np.log((1 + snr) / (1 + chance * snr))
    fit = belief.fit
    if fit.count:
        powers = fit.gain_powers
        spent = squared(fit.jacobian[: fit.count]).sum(axis=1)
        looseness = (deviations[2] * ms.beams.shape[1] / 2) ** 2 * (ms.beams.shape[1] > 1) + (
            deviations[3] * bs.beams.shape[1] / 2
        ) ** 2 * (bs.beams.shape[1] > 1)
        need = _FRESH_W / (1 + (spent / _FRESH) ** 2) + looseness / (looseness + _LOOSE**2)
        need *= np.minimum(1, powers / np.sort(powers)[-min(streams, fit.count)]) ** 0.5
        rows = _aim(ms, fit.paths[2], deviations[2])
        columns = _aim(bs, fit.paths[3], deviations[3])
        values += (rows * need.astype(np.float32)) @ columns.T
    return values


def _aim(side: Library, cos: Floats, std_cos: Floats) -> Map:
    """[beams, paths]: how well each beam would pin down each path."""
    elements = side.beams.shape[1]
    width = np.hypot(_INFLATE * std_cos, _BLUR * 2 / elements)
    offset = (scan_angles(elements)[:, None] - cos + 1) % 2 - 1
    blob = np.exp(-np.minimum(0.5 * (offset / width) ** 2, 30))
    chance = side.shapes @ (blob / blob.sum(axis=0)).astype(np.float32)
    return chance * np.sqrt(side.gains)[:, None] * np.maximum(1.2 - chance, 0) * np.float32(2)


def choose_slots(
    values: Map, slots: int, *, ms: Library, bs: Library, ms_chains: int, bs_chains: int
) -> tuple[Ints, Ints]:
    """Greedily, the MS and BS beams [slots, chains] whose pairs are worth the most together."""
    all_rows: list[list[int]] = []
    all_columns: list[list[int]] = []
    for _ in range(slots):
        row, column = divmod(int(values.argmax()), values.shape[1])
        rows, columns = [row], [column]
        new_row, new_column = 1 - ms.overlap[row], 1 - bs.overlap[column]
        row_worth, column_worth = values[:, column].copy(), values[row].copy()
        for chain in range(1, max(ms_chains, bs_chains)):
            if chain < min(ms_chains, bs_chains):
                total = values * new_column
                total += row_worth[:, None]
                total *= new_row[:, None]
                total += column_worth * new_column
                row, column = divmod(int(total.argmax()), values.shape[1])
            else:
                row = int((row_worth * new_row).argmax())
                column = int((column_worth * new_column).argmax())
            if chain < ms_chains:
                rows.append(row)
                column_worth += values[row] * new_row[row]
                new_row *= 1 - ms.overlap[row]
            if chain < bs_chains:
                columns.append(column)
                row_worth += values[:, column] * new_column[column]
                new_column *= 1 - bs.overlap[column]
        all_rows.append(rows)
        all_columns.append(columns)
        if len(all_rows) < slots:
            values = values * (1 - np.outer(0.95 * (1 - new_row), 1 - new_column))
    return np.array(all_rows), np.array(all_columns)
