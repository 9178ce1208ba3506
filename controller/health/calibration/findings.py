"""What a finished fit says of the bench: the responses, dead elements, and reasons for doubt.

At a distance d, elements that lie p and q across the path at its two ends are joined with the
extra phase π·(p − q)²/d, all in wavelengths. The terms p² and q² end up in the responses, and show
only if the elements' own errors are mild. The cross term p·q belongs to neither array, so it shows
whatever their errors, provided that both have an aperture.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ... import causes
from ...arrays.model import ArrayModel
from ...arrays.spec import element_positions, is_fixed
from ...causes import Symptom, worded
from ...model.capture import Capture
from ...model.chance import FALSE_ALARM, chance_of_leaving
from ...model.waves import beats, bend
from ...numeric import Bools, Complexes, Floats, decibels, phasors, squared
from ...sounding.calibration import Calibration
from ...sounding.sounder import Sounder
from ...wording import listed
from ..field import (
    Curvature,
    join_chains,
    quiet_elements,
    silent_chains,
    source_distance,
    typical_size,
)
from .fit import PathEnd, PathFit

_NULL_AMPLITUDE = 0.25  # −12 dB: in a deeper null, a table's small errors are large
_SURE_AMPLITUDE = 0.7  # −3 dB: below it, a null that the table missed could pass for a dead element
_TABLE_HOLDS = 0.7  # the length of the mean phasor, for errors of about 50° rms
_FAINTEST_PATH = 0.01  # −20 dB: weaker paths do no harm
POOR_ERROR_DEG = 6.0
_POOR_FIT = 0.03
_WAVELENGTH_AT_28_GHZ_M = 0.0107
_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])  # flanks of the path: the BS's, the MS's


class CrossTerm(NamedTuple):
    """What the term p·q showed: the distance, and its power against the path's."""

    distance_wavelengths: float = math.inf
    power: float = 0.0


@dataclass(frozen=True, eq=False)
class _Response:
    """`values` and the masks are [chains, elements], in order of position.

    `trusted` elements are alive and were well measured. `unknown` ones have a null toward the
    path, and the table's phase cannot stand in for theirs.
    """

    end: PathEnd
    values: Complexes
    trusted: Bools
    unknown: Bools


def conclude(sounder: Sounder, fit: PathFit, other_power: float, crossed: CrossTerm) -> Calibration:
    """`other_power` was heard with nulls on the path, over the noise."""
    bs, ms = both = _response(fit.bs, sounder.capture), _response(fit.ms, sounder.capture)
    snr = math.prod(float(squared(each.end.view[each.values != 0]).mean()) for each in both)
    distance = min(crossed.distance_wavelengths, *map(_distance, both))
    curved = Curvature.at(distance, *(bend(end.array, end.direction) for end in (fit.bs, fit.ms)))
    # Curvature gets past the nulls too, and the estimate of that is good to a factor of two.
    other = max(other_power / snr - 2 * crossed.power, *map(_standing_wave, both))
    other_db = decibels(other) if other > _FAINTEST_PATH and not curved else None

    seen: list[Symptom] = []
    if curved:
        metres = curved.needed * _WAVELENGTH_AT_28_GHZ_M
        seen.append(causes.CURVED.seen(needed=curved.needed, metres=metres))
    if fit.left - 1.5 * fit.readings > _POOR_FIT * fit.energy:
        seen.append(causes.UNSTEADY_PATH.seen())
    if other_db is not None:
        seen.append(causes.MULTIPATH.seen(other_db=other_db))
    seen += (symptom for each in both for symptom in _doubts(each, sounder.capture))
    return Calibration(
        bs_response=bs.values[:, element_positions(sounder.bs.spec)],
        ms_response=ms.values[:, element_positions(sounder.ms.spec)],
        readback=sounder.readback,
        slots=sounder.slots,
        snr_db=decibels(snr * fit.noise_power / sounder.noise_power),
        bs_error_deg=math.degrees(fit.bs.error_rad),
        ms_error_deg=math.degrees(fit.ms.error_rad),
        residual_db=decibels(max(fit.left / fit.energy, 1e-30)),
        other_paths_db=other_db,
        warnings=worded(seen),
    )


def _doubts(found: _Response, capture: Capture) -> Iterator[Symptom]:
    side, error_deg = found.end.array.side, math.degrees(found.end.error_rad)
    if error_deg > POOR_ERROR_DEG:
        yield causes.IMPRECISE.seen(side, error_deg=error_deg)
    for chain in np.flatnonzero(~found.trusted.any(axis=1)):
        yield causes.SILENT_CHAIN.seen(side, chain=chain)
    if elements := np.flatnonzero(found.unknown.any(axis=0)).tolist():
        yield causes.PATTERN_NULL.seen(side, which=listed("element", elements))
    if _has_twin(found.end.array, capture):
        yield causes.TWIN.seen(side)


def _response(end: PathEnd, capture: Capture) -> _Response:
    """Take the path's own part out of the view, and leave a response of unit rms."""
    array, wired = end.array, end.array.usable
    if array.spec.beam_book:
        return _Response(end, wired.astype(np.complex128), wired, wired & False)
    path = array.toward(end.direction) * math.sqrt(array.spec.elements)
    typical = np.sqrt(wired @ squared(path) / wired.sum(axis=1))[:, None]
    seen = wired & (np.abs(path) >= _NULL_AMPLITUDE * typical)
    path = np.where(path == 0, 1e-12, path)
    response = end.view / path
    trusted = _alive(response, end.variance[:, None] / squared(path), seen)
    seen &= trusted | (np.abs(path) >= _SURE_AMPLITUDE * typical)
    if _has_twin(array, capture):
        # Real weights hear a view and its conjugate alike. Take the one nearer to no error.
        twin = end.view.conj() / path
        nearer = np.abs((twin * trusted).sum(axis=1)) > np.abs((response * trusted).sum(axis=1))
        response[nearer] = twin[nearer]
    # Power alone says nothing of the phase between chains, so each gets a mean of zero.
    mean = capture.pooled((response * trusted).sum(axis=1, keepdims=True), within=(0,))
    response *= phasors(mean).conj() / math.sqrt(squared(response[trusted]).mean())

    in_null = wired & ~seen & trusted.any(axis=1, keepdims=True)
    common = (phasors(response) * trusted).sum(axis=1, keepdims=True)
    table_holds = np.abs(common) > _TABLE_HOLDS * trusted.sum(axis=1, keepdims=True)
    stand_in = phasors(np.where(table_holds, common, response))
    response = response * trusted + stand_in * in_null
    return _Response(end, response, trusted, in_null & ~table_holds)


def _has_twin(array: ArrayModel, capture: Capture) -> bool:
    blind = capture.is_blind(array.spec.chains)
    return blind and array.spec.phase_bits == 1 and not is_fixed(array.spec)


def _alive(response: Complexes, variance: Floats, seen: Bools) -> Bools:
    """Among the `seen` elements. One clear path has no fades, so all that are quiet are dead."""
    size = np.abs(response)
    typical = np.array([[typical_size(each)] for each in map(np.extract, seen, size)])
    silent = silent_chains((size**2).mean(axis=1, where=seen), variance.mean(axis=1, where=seen))
    return seen & ~quiet_elements(size / typical, variance / typical**2) & ~silent[:, None]


def _distance(found: _Response) -> float:
    """Of the source, from the term p² in one array's response."""
    array = found.end.array
    if not bend(array).any():
        return math.inf
    aperture = join_chains(array, phasors(found.values), found.trusted, 0.0, phased=False)
    return source_distance(aperture, found.end.direction)


def _standing_wave(found: _Response) -> float:
    """The relative power of a second path that shows as a ripple in gain over one array.

    A path that the other array cannot tell from the known one leaves no other trace.
    """
    array, trusted, live = found.end.array, found.trusted, np.asarray(found.trusted.any(axis=0))
    spare = int(live.sum()) - 2 - array.manifold.axes
    if spare < 4 or not array.manifold.has_like_elements:
        return 0.0
    levels = np.log(np.abs(found.values) + 1e-300) * trusted
    levels -= trusted * (levels.sum(axis=1) / np.maximum(trusted.sum(axis=1), 1))[:, None]
    level = levels.sum(axis=0)[live] / trusted.sum(axis=0)[live]
    # Less than a cycle and a half across the aperture could be a taper.
    ripple = beats(array, level, live, found.end.direction, apart=1.5).var(axis=1).max(initial=0)
    tries = 2 * array.manifold.axes * array.spec.elements
    is_sure = ripple > 0 and chance_of_leaving(1 - ripple / level.var(), spare, tries) < FALSE_ALARM
    return 2 * float(ripple) if is_sure else 0.0


def corner_slots(bs: ArrayModel, ms: ArrayModel) -> int:
    return _CORNERS.shape[1] * len(_axes(bs)) * len(_axes(ms))


def corner_beams(fit: PathFit) -> tuple[Complexes, Complexes]:
    """BS and MS beams whose first nulls lie on the path, on either side of it, axis by axis."""
    pairs = _axis_pairs(fit)
    bs, ms = (
        np.array([_tilted(end, pair[role], side) for pair in pairs for side in _CORNERS[role]])
        for role, end in enumerate((fit.bs, fit.ms))
    )
    return bs, ms


def cross_term(
    fit: PathFit, heard: Complexes, bs: Complexes, ms: Complexes, other_power: float
) -> CrossTerm:
    """`heard` is at unit noise, through the weights that `corner_beams` became.

    The term p·q is equally loud in all four corners. A reflection favours one, and scatter is no
    louder there than in any other null.
    """
    pairs = _axis_pairs(fit)
    by_corner = (len(pairs), _CORNERS.shape[1], -1)
    remnant = squared(fit.expected(bs=bs, ms=ms)).reshape(by_corner).mean(axis=2)
    excess = squared(heard).reshape(by_corner).mean(axis=2) - remnant - 1
    found = CrossTerm()
    for index, (bs_axis, ms_axis) in enumerate(pairs):
        slots = slice(index * by_corner[1], (index + 1) * by_corner[1])
        level = float(excess[index].mean())
        floor = max(level / 4, 2 * other_power, 2 * float(remnant[index].mean()), 6.0)
        if excess[index].min() > floor:
            p, q = _offsets(fit.bs, bs_axis), _offsets(fit.ms, ms_axis)
            unit_level = squared(fit.bs.gains(bs[slots] * p)).mean()
            unit_level *= squared(fit.ms.gains(ms[slots] * q)).mean()
            spread = np.mean(p[fit.bs.array.usable] ** 2) * np.mean(q[fit.ms.array.usable] ** 2)
            slant = _slant(fit.bs, bs_axis) * _slant(fit.ms, ms_axis)
            distance = 2 * math.pi * slant * math.sqrt(unit_level / level)
            power = found.power + float(level / unit_level * spread)
            found = CrossTerm(min(distance, found.distance_wavelengths), power)
    return found


def _slant(end: PathEnd, axis: int) -> float:
    """How much of a length along `axis` lies across the path."""
    return math.sqrt(max(1 - (end.direction[axis] * end.array.manifold.cos_per_unit) ** 2, 1e-6))


def _axes(array: ArrayModel) -> list[int]:
    """Those along which every chain has an aperture."""
    positions = array.manifold.offsets_wavelengths
    spreads = np.min([positions[wired].std(axis=0) for wired in array.usable], axis=0)
    return [] if is_fixed(array.spec) else np.flatnonzero(spreads > 0.1).tolist()


def _axis_pairs(fit: PathFit) -> list[tuple[int, int]]:
    return list(product(_axes(fit.bs.array), _axes(fit.ms.array)))


def _offsets(end: PathEnd, axis: int) -> Floats:
    """[chains, elements]: in wavelengths along `axis`, from the centre of each chain's elements."""
    along, usable = end.array.manifold.offsets_wavelengths[:, axis], end.array.usable
    return along - (usable @ along / usable.sum(axis=1))[:, None]


def _tilted(end: PathEnd, axis: int, side: int) -> Complexes:
    array = end.array
    widths = np.array([array.manifold.narrowest(wired) for wired in array.usable])
    return phasors(end.view).conj() * array.aim(side * widths * np.eye(widths.shape[1])[axis])
