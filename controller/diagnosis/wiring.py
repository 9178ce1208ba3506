"""Which element sits where, from the phases that a known path lays along the array."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.geometry import degrees, wrap
from ..arrays.spec import ArraySpec, element_positions
from ..numeric import Bools, Complexes, Floats, Ints
from ..wording import listed
from .report import Finding, Kind, Sheet, Side
from .waves import fit_waves

WIRING: tuple[Kind, ...] = ("mirrored", "misordered")
NOT_PLANE = (
    "The field is not one plane wave. It takes one clear path, and arrays that need no "
    "calibration or have one made at broadside."
)

# Nearer than this to broadside or to the axis, a path and its mirror image are too alike.
_LEAST_COS = 0.04
_ASTRAY_RAD = math.radians(30)
# What a calibration and weak reflections leave of a plane wave's purity.
_PLANE_MISFIT = 0.035
# Up to here the wave's direction can be read, if not each element's place in it.
_READABLE_MISFIT = 0.25


@dataclass(frozen=True, eq=False)
class Aperture:
    """The `field` [positions] along an array, where it is `live`, and its relative `variance`."""

    field: Complexes
    live: Bools
    variance: float


def judge_wiring(
    aperture: Aperture, spec: ArraySpec, side: Side, sheet: Sheet, known_cos: float
) -> bool:
    """Whether some order of the elements makes the field one plane wave, which settles it."""
    if side == "bs":  # H conjugates the transmit vector
        aperture = replace(aperture, field=aperture.field.conj())
    cos = wrap(2 * spec.spacing_wavelengths * known_cos)
    tolerance = 0.03 + 0.5 / spec.elements
    telling = abs(wrap(2 * cos)) >= 2 * _LEAST_COS and spec.phase_bits > 1
    if telling:
        tolerance = min(tolerance, abs(wrap(2 * cos)) / 2)
    plane = fit_waves(aperture.field, aperture.live, 1)
    seen, pure = float(plane.cos[0]), plane.misfit < _PLANE_MISFIT + aperture.variance
    as_known, mirrored = abs(wrap(seen - cos)) < tolerance, abs(wrap(seen + cos)) < tolerance

    # Some other order can often turn a wave from the wrong direction into the right one.
    if telling and (as_known or mirrored or not pure):
        for positions in _usual_orders(spec.elements):
            if repaired := _repair(aperture, positions, cos, tolerance):
                _report(*repaired, spec, side, sheet)
                return True

    # On a short array, even random phases come near some wave's.
    if not pure and (plane.misfit > _READABLE_MISFIT or spec.elements < 12):
        shuffled = _by_phase(aperture, cos, tolerance) if telling else None
        if shuffled:
            _report(*shuffled, spec, side, sheet)
        else:
            sheet.skip(WIRING, NOT_PLANE, side)
        return shuffled is not None

    if not (as_known or mirrored):
        sheet.add(_direction_finding(seen, known_cos, spec, side))
    elif not telling:
        reason = (
            "With one phase bit a beam and its mirror image are the same."
            if spec.phase_bits == 1
            else "At this angle every order of the elements looks alike. Turn the array."
        )
        sheet.skip(WIRING, reason, side)
    else:
        if mirrored:
            _report(np.arange(spec.elements)[::-1], True, spec, side, sheet)
        sheet.skip(["misordered"], NOT_PLANE, side)
    return pure


def _usual_orders(elements: int) -> Iterator[Ints]:
    """True positions of the declared ones: as declared first, then the common mistakes."""
    order = np.arange(elements)
    mistakes = [order]
    if elements >= 8:
        mistakes += [np.roll(order, 1), np.roll(order, -1)]  # counted from 1 on one side
        for size in (size for size in range(2, elements) if elements % size == 0):
            chips = order.reshape(-1, size)
            mistakes += [chips[:, ::-1].ravel(), chips.T.ravel()]
    for positions in mistakes:
        yield positions
        yield elements - 1 - positions


def _repair(
    aperture: Aperture, positions: Ints, cos: float, tolerance: float
) -> tuple[Ints, bool] | None:
    """`positions`, with a few strays exchanged, if that gives the known plane wave.

    The flag says whether only one exchange does.
    """
    order = np.argsort(positions)
    field, live = aperture.field[order], aperture.live[order]
    astray = np.zeros_like(live)
    plane = fit_waves(field, live, 1)
    if abs(wrap(float(plane.cos[0]) - cos)) >= tolerance:
        return None
    for _ in range(3):
        astray = live & (np.abs(np.angle(field * plane.field.conj())) > _ASTRAY_RAD)
        if astray.sum() > live.sum() // 4:
            return None
        plane = fit_waves(field, live & ~astray, 1)
    if plane.misfit > _PLANE_MISFIT + aperture.variance:
        return None
    if not astray.any():
        return positions, True

    # A dead element shows no phase, so its place is free for a stray to claim.
    strays, places = np.flatnonzero(astray), np.flatnonzero(astray | ~live)
    distance = np.abs(np.angle(np.outer(field[strays], plane.field[places].conj())))
    reach = 0.03 + 3.5 * math.sqrt(plane.misfit / 2)
    if 2 * reach > distance[np.arange(len(strays)), np.searchsorted(places, strays)].max():
        return None  # no further out than the others' errors can carry them
    near = distance < reach
    if not near.any(axis=1).all() or near.any(axis=0).sum() < len(strays):
        return None
    claimed = places[distance.argmin(axis=1)]
    if len(set(claimed.tolist())) < len(strays) or near.sum() > len(strays):
        return positions, False
    moved = np.arange(len(positions))
    moved[np.setdiff1d(claimed, strays)] = np.setdiff1d(strays, claimed)
    moved[strays] = claimed
    return moved[positions], len(np.setdiff1d(claimed, strays)) < 2


def _by_phase(aperture: Aperture, cos: float, tolerance: float) -> tuple[Ints, bool] | None:
    """Any order at all: the phases, sorted, must be those of the known wave, sorted.

    Their order gives the positions only if the wave turns less than once along the array.
    """
    elements = len(aperture.field)
    if elements < 16 or not aperture.live.all():
        return None
    phases = np.angle(aperture.field)
    order = np.argsort(phases)
    shifts = np.add.outer(np.arange(elements), np.arange(elements)) % elements
    candidates = np.exp(1j * phases[order])[shifts]

    def misfits(trial_cos: float) -> Floats:
        due = np.sort(np.pi * trial_cos * np.arange(elements) % (2 * np.pi))
        return 2 - 2 * np.abs(candidates @ np.exp(-1j * due)) / elements

    trials = cos + tolerance * np.linspace(-1, 1, 401)
    seen = float(min(trials, key=lambda trial: misfits(trial).min()))
    error_rad = math.sqrt(max(float(misfits(seen).min()), 0))
    # Sorted, even random phases come within about 1/√elements rad of some wave's.
    if error_rad > 0.3 / math.sqrt(elements):
        return None
    gaps = np.diff(phases[order], append=phases[order[0]] + 2 * np.pi)
    positions = np.argsort(np.roll(order, -1 - int(gaps.argmax())))
    plain = abs(seen) * elements < 1.85 and error_rad < np.pi * abs(seen) / 5
    return (positions if cos > 0 else elements - 1 - positions), plain


def _report(positions: Ints, certain: bool, spec: ArraySpec, side: Side, sheet: Sheet) -> None:
    order = np.arange(spec.elements)
    if certain and np.array_equal(positions, order):
        return
    name, declared = side.upper(), element_positions(spec)
    if not certain:
        angle_deg = degrees(min(0.8 / (spec.elements * spec.spacing_wavelengths), 1))
        sheet.add(
            Finding(
                kind="misordered",
                side=side,
                message=f"The {name}'s elements are wired out of order. At this angle several "
                "orders look alike.",
                remedy=f"To get the element_map, check again with the path at {angle_deg:.1f}° "
                f"from the {name}'s axis, where each element has a phase of its own.",
            )
        )
        return
    element_map = tuple(positions[declared].tolist())
    remedy = f"Set element_map = {list(element_map)} under [{side}] in the bench file."
    mirrored = np.array_equal(positions, order[::-1])
    moved = tuple(np.flatnonzero(positions[declared] != declared).tolist())
    which = listed("element", moved) if len(moved) <= 8 else f"{len(moved)} elements"
    sheet.add(
        Finding(
            kind="mirrored" if mirrored else "misordered",
            side=side,
            elements=() if mirrored else moved,
            element_map=element_map,
            message=f"The {name} sees the path at its mirror image: its elements run backwards, "
            "or its phase codes turn the wrong way."
            if mirrored
            else f"The {name} has {which} wired out of order.",
            remedy=remedy,
        )
    )


def _direction_finding(seen: float, known_cos: float, spec: ArraySpec, side: Side) -> Finding:
    remedy = (
        "Check the angle, which counts from the array's axis, and that no reflection is stronger."
    )
    if abs(known_cos) > 0.1:
        due = 2 * spec.spacing_wavelengths * known_cos
        spacing = (due + wrap(seen - due)) / (2 * known_cos)
        if 0.5 < spacing / spec.spacing_wavelengths < 2:
            remedy += (
                f" If both hold, set spacing_wavelengths = {spacing:.2f} under [{side}] in the "
                "bench file."
            )
    return Finding(
        kind="direction",
        side=side,
        message=f"The {side.upper()} sees the strongest path at "
        f"{degrees(seen / (2 * spec.spacing_wavelengths)):.1f}°, not at {degrees(known_cos):.1f}°.",
        remedy=remedy,
    )
