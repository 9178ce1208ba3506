"""Recognizing a path that is too short to be a plane wave.

At a distance d, elements that lie p and q across the path at its two ends are joined with the
extra phase π·(p − q)²/d, all in wavelengths. The terms p² and q² end up in the calibration. They
show only if the elements' own errors are mild. The term p·q belongs to neither array, so it shows
whatever their errors, provided that both have an aperture.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.manifold import Plane
from ...arrays.model import ArrayModel
from ...arrays.spec import is_fixed
from ...numeric import Bools, Complexes, Floats, phasors, squared
from .fit import PathEnd, PathFit

_FALSE_ALARM = 1e-5
_BENDS_RAD = np.geomspace(0.04, 6, 96)  # rms over the array, in steps of 5%
_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])  # flanks of the path: the BS's, the MS's


class Coupling(NamedTuple):
    """What the term p·q showed: the distance, and its power against the path's."""

    distance_wavelengths: float = math.inf
    power: float = 0.0


def bend_rad(end: PathEnd) -> float:
    """The rms phase that the term p² puts on an array, times the distance in wavelengths."""
    return math.pi * float(_across_squared(end).std())


def distance_from_phases(end: PathEnd, response: Complexes, trusted: Bools) -> float:
    """In wavelengths, from a parabola in `response` [chains, elements]; infinite if it has none."""
    array, shape = end.array, _across_squared(end)
    # One phase for each chain, the bend and a slope on each axis are free.
    spare = trusted.sum() - trusted.any(axis=1).sum() - 1 - array.manifold.axes
    spare = min(spare, trusted.any(axis=0).sum() - 2 - array.manifold.axes)
    if spare < 3 or shape.std() < 1e-9:
        return math.inf
    bends = np.concatenate([[0], _BENDS_RAD, -_BENDS_RAD])
    flattened = (
        np.exp(1j * bends[:, None, None] * shape / shape.std()) * phasors(response) * trusted
    )
    # The slope allows for a known path that is up to a beam off.
    ticks = np.linspace(-1, 1, 33 if array.manifold.axes == 1 else 9)
    tilts = np.stack(np.meshgrid(*np.outer(array.manifold.beam_widths, ticks)), axis=-1)
    slopes = array.toward(tilts.reshape(-1, array.manifold.axes)) * math.sqrt(len(shape))
    ragged = 1 - np.abs(flattened @ slopes.T).sum(axis=1).max(axis=1) / trusted.sum()
    best = int(ragged.argmin())
    chance = len(bends) * (max(ragged[best], 0) / max(ragged[0], 1e-12)) ** (spare / 2)
    return bend_rad(end) / abs(bends[best]) if chance < _FALSE_ALARM else math.inf


def corner_slots(*, bs: ArrayModel, ms: ArrayModel) -> int:
    return _CORNERS.shape[1] * len(_axes(bs)) * len(_axes(ms))


def corner_beams(fit: PathFit) -> tuple[Complexes, Complexes]:
    """BS and MS beams whose first nulls lie on the path, on either side of it, axis by axis."""
    pairs = _axis_pairs(fit)
    bs, ms = (
        np.array([_tilted(end, pair[role], side) for pair in pairs for side in _CORNERS[role]])
        for role, end in enumerate((fit.bs, fit.ms))
    )
    return bs, ms


def coupling_from_corners(
    fit: PathFit, heard: Complexes, *, bs: Complexes, ms: Complexes, other_power: float
) -> Coupling:
    """`heard` is at unit noise, through the weights that `corner_beams` became.

    The term p·q is equally loud in all four corners. A reflection favours one, and scatter is no
    louder there than in any other null.
    """
    pairs = _axis_pairs(fit)
    by_corner = (len(pairs), _CORNERS.shape[1], -1)
    leak = squared(fit.expected(bs=bs, ms=ms)).reshape(by_corner).mean(axis=2)
    excess = squared(heard).reshape(by_corner).mean(axis=2) - leak - 1
    found = Coupling()
    for index, (bs_axis, ms_axis) in enumerate(pairs):
        slots = slice(index * by_corner[1], (index + 1) * by_corner[1])
        level = float(excess[index].mean())
        floor = max(level / 4, 2 * other_power, 2 * float(leak[index].mean()), 6.0)
        if excess[index].min() > floor:
            p, q = _offsets(fit.bs, bs_axis), _offsets(fit.ms, ms_axis)
            unit_level = squared(fit.bs.gains(bs[slots] * p)).mean()
            unit_level *= squared(fit.ms.gains(ms[slots] * q)).mean()
            spread = np.mean(p[fit.bs.array.usable] ** 2) * np.mean(q[fit.ms.array.usable] ** 2)
            slant = _slant(fit.bs, bs_axis) * _slant(fit.ms, ms_axis)
            distance = 2 * math.pi * slant * math.sqrt(unit_level / level)
            power = found.power + float(level / unit_level * spread)
            found = Coupling(min(distance, found.distance_wavelengths), power)
    return found


def _positions(array: ArrayModel) -> Floats:
    """[elements, axes], in wavelengths from the centre. Zeros if only patterns are known."""
    manifold = array.manifold
    if not isinstance(manifold, Plane):
        return np.zeros((manifold.elements, manifold.axes))
    return manifold.offsets_wavelengths


def _across_squared(end: PathEnd) -> Floats:
    """[elements]: p²."""
    positions, cosines = _positions(end.array), end.direction * end.array.manifold.cos_per_unit
    return (positions**2).sum(axis=1) - (positions @ cosines) ** 2


def _slant(end: PathEnd, axis: int) -> float:
    """How much of a length along `axis` lies across the path."""
    return math.sqrt(max(1 - (end.direction[axis] * end.array.manifold.cos_per_unit) ** 2, 1e-6))


def _axes(array: ArrayModel) -> list[int]:
    """Those along which every chain has an aperture."""
    spreads = np.min([_positions(array)[wired].std(axis=0) for wired in array.usable], axis=0)
    return [] if is_fixed(array.spec) else np.flatnonzero(spreads > 0.1).tolist()


def _axis_pairs(fit: PathFit) -> list[tuple[int, int]]:
    return [(one, other) for one in _axes(fit.bs.array) for other in _axes(fit.ms.array)]


def _offsets(end: PathEnd, axis: int) -> Floats:
    """[chains, elements]: in wavelengths along `axis`, from the centre of each chain's elements."""
    along, usable = _positions(end.array)[:, axis], end.array.usable
    return along - (usable @ along / usable.sum(axis=1))[:, None]


def _tilted(end: PathEnd, axis: int, side: int) -> Complexes:
    array = end.array
    assert isinstance(array.manifold, Plane)
    widths = np.array([array.manifold.narrowest(wired) for wired in array.usable])
    return phasors(end.view).conj() * array.aim(side * widths * np.eye(widths.shape[1])[axis])
