"""Which element sits where, from the phases that a known path lays along the array."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ... import causes
from ...arrays.geometry import degrees
from ...arrays.model import ArrayModel
from ...arrays.spec import element_positions
from ...causes import Kind, Symptom
from ...model.waves import fit_waves
from ...numeric import Floats, Ints
from ...wording import listed
from ..field import Aperture
from .report import Outcome, skipped

ORDER: tuple[Kind, ...] = ("mirrored", "misordered")
NOT_PLANE = (
    "The field is not one plane wave. It takes one clear path, and arrays that need no "
    "calibration or have one made at broadside."
)

# Nearer than this to broadside or to the axis, a path and its mirror image are too alike.
_LEAST_COS = 0.04
_MISPLACED_RAD = math.radians(30)
# What a calibration and weak reflections leave of a plane wave's purity.
_PLANE_MISFIT = 0.035
# Up to here the wave's direction can be read, if not each element's place in it.
_READABLE_MISFIT = 0.25


def judge_order(
    aperture: Aperture, known: Floats, may_be_negated: bool
) -> tuple[bool, list[Outcome]]:
    """Whether some order of the elements makes the field one plane wave, and what was seen.

    `may_be_negated` says that the readback could not tell negated codes from a mirror.
    """
    array = aperture.array
    spec, manifold, side = array.spec, array.manifold, array.side
    apart = float(np.abs(manifold.offset(known, -known)).max())
    shows_order = apart >= 2 * _LEAST_COS and spec.phase_bits > 1
    tolerance = np.minimum(0.03 + manifold.beam_widths / 4, apart / 2 if shows_order else 2)
    tolerance[manifold.beam_widths >= 2] = math.inf  # an axis with no aperture
    plane = fit_waves(array, aperture.field, aperture.live, 1)
    seen, pure = plane.directions[0], plane.misfit < _PLANE_MISFIT + aperture.variance
    as_known, mirrored = (_near(array, seen, way * known, tolerance) for way in (1, -1))

    # Some other order can often turn a wave from the wrong direction into the right one.
    ordered = shows_order and manifold.lattice is not None
    if ordered and (as_known or mirrored or not pure or manifold.axes == 2):
        for positions in _usual_orders(manifold.lattice or ()):
            if repaired := _repair(aperture, positions, known, tolerance):
                return True, _of_order(array, *repaired, may_be_negated)

    # On a short array, even random phases come near some wave's.
    if not pure and (plane.misfit > _READABLE_MISFIT or spec.elements < 12):
        if ordered and (shuffled := _by_phase(aperture, known, tolerance)):
            return True, _of_order(array, *shuffled, may_be_negated)
        return False, [skipped(ORDER, NOT_PLANE, side)]

    if not (as_known or (mirrored and (ordered or not shows_order))):
        return pure, [wrong_direction(array, seen, known)]
    if not shows_order:
        reason = (
            "With one phase bit a beam and its mirror image are the same."
            if spec.phase_bits == 1
            else "At this angle every order of the elements looks alike. Turn the array."
        )
        return pure, [skipped(ORDER, reason, side)]
    if not ordered:
        return pure, []
    found = _of_order(array, np.arange(spec.elements)[::-1], True, may_be_negated) * mirrored
    return pure, [*found, skipped(["misordered"], NOT_PLANE, side)]


def _near(array: ArrayModel, seen: Floats, known: Floats, tolerance: Floats) -> bool:
    return bool((np.abs(array.manifold.offset(seen, known)) < tolerance).all())


def _usual_orders(lattice: tuple[int, ...]) -> Iterator[Ints]:
    """True positions of the declared ones: as declared first, then the common mistakes."""
    elements = math.prod(lattice)
    order = np.arange(elements)
    mistakes = [order]
    if len(lattice) == 2:
        mistakes.append(order.reshape(lattice[::-1])[:, ::-1].ravel())
    if elements >= 8:
        mistakes += [np.roll(order, 1), np.roll(order, -1)]  # counted from 1 on one side
        for size in (size for size in range(2, elements) if elements % size == 0):
            chips = order.reshape(-1, size)
            mistakes += [chips[:, ::-1].ravel(), chips.T.ravel()]
    if 8 <= elements <= 16:  # too few for the rest to outvote an exchanged pair
        for one, other in combinations(range(elements), 2):
            mistakes.append(np.select([order == one, order == other], [other, one], order))
    for positions in mistakes:
        yield positions
        yield elements - 1 - positions


def _repair(
    aperture: Aperture, positions: Ints, known: Floats, tolerance: Floats
) -> tuple[Ints, bool] | None:
    """`positions`, with a few misplaced elements exchanged, if that gives the known plane wave.

    The flag says whether only one exchange does.
    """
    array, order = aperture.array, np.argsort(positions)
    field, live = aperture.field[order], aperture.live[order]
    is_misplaced = np.zeros_like(live)
    plane = fit_waves(array, field, live, 1)
    if not _near(array, plane.directions[0], known, tolerance):
        return None
    for _ in range(3):
        is_misplaced = live & (np.abs(np.angle(field * plane.field.conj())) > _MISPLACED_RAD)
        if is_misplaced.sum() > live.sum() // 4:
            return None
        plane = fit_waves(array, field, live & ~is_misplaced, 1)
    if plane.misfit > _PLANE_MISFIT + aperture.variance:
        return None
    if not is_misplaced.any():
        return positions, True

    # A dead element shows no phase, so its place is free for another to claim.
    misplaced, places = np.flatnonzero(is_misplaced), np.flatnonzero(is_misplaced | ~live)
    distance = np.abs(np.angle(np.outer(field[misplaced], plane.field[places].conj())))
    reach = 0.03 + 3.5 * math.sqrt(plane.misfit / 2)
    if 2 * reach > distance[np.arange(len(misplaced)), np.searchsorted(places, misplaced)].max():
        return None  # no further out than the others' errors can carry them
    near = distance < reach
    if not near.any(axis=1).all() or near.any(axis=0).sum() < len(misplaced):
        return None
    claimed = places[distance.argmin(axis=1)]
    if len(set(claimed.tolist())) < len(misplaced) or near.sum() > len(misplaced):
        return positions, False
    moved = np.arange(len(positions))
    moved[np.setdiff1d(claimed, misplaced)] = np.setdiff1d(misplaced, claimed)
    moved[misplaced] = claimed
    return moved[positions], len(np.setdiff1d(claimed, misplaced)) < 2


def _by_phase(aperture: Aperture, known: Floats, tolerance: Floats) -> tuple[Ints, bool] | None:
    """Any order at all: the phases, sorted, must be those of the known wave, sorted.

    Their order gives the positions only if the wave turns less than once along the array.
    """
    array, elements = aperture.array, len(aperture.field)
    if elements < 16 or not aperture.live.all() or array.manifold.axes > 1:
        return None
    phases = np.angle(aperture.field)
    order = np.argsort(phases)
    shifts = np.add.outer(np.arange(elements), np.arange(elements)) % elements
    candidates = np.exp(1j * phases[order])[shifts]

    trials = known + tolerance * np.linspace(-1, 1, 401)[:, None]
    waves = array.toward(trials)
    in_order = np.exp(1j * np.sort(np.angle(waves), axis=1))
    misfits = 2 - 2 * np.abs(candidates @ in_order.conj().T).max(axis=0) / elements
    seen, wave = float(trials[misfits.argmin(), 0]), waves[misfits.argmin()]
    error_rad = math.sqrt(max(float(misfits.min()), 0))
    # Sorted, even random phases come within about 1/√elements rad of some wave's.
    if error_rad > 0.3 / math.sqrt(elements):
        return None
    gaps = np.diff(phases[order], append=phases[order[0]] + 2 * np.pi)
    positions = np.argsort(np.roll(order, -1 - int(gaps.argmax())))
    plain = abs(seen) * elements < 1.85 and error_rad < np.pi * abs(seen) / 5
    return (positions if np.angle(wave[1] / wave[0]) > 0 else elements - 1 - positions), plain


def _of_order(
    array: ArrayModel, positions: Ints, certain: bool, may_be_negated: bool
) -> list[Outcome]:
    spec, side, order = array.spec, array.side, np.arange(array.spec.elements)
    element_map: list[int] = positions[element_positions(spec)].tolist()
    if not certain:
        cos = min(0.8 / (spec.elements * spec.spacing_wavelengths), 1)
        return [causes.SHUFFLED.seen(side, angle_deg=degrees(cos))]
    if np.array_equal(positions, order[::-1]):
        cause = causes.PERHAPS_MIRRORED if may_be_negated else causes.MIRRORED
        return [cause.seen(side, element_map)]
    moved = np.flatnonzero(element_map != element_positions(spec)).tolist()
    which = listed("element", moved) if len(moved) <= 8 else f"{len(moved)} elements"
    return [causes.MISORDERED.seen(side, element_map, which=which, elements=moved)] if moved else []


def wrong_direction(array: ArrayModel, seen: Floats, known: Floats) -> Symptom:
    """The array sees the wave at `seen`. A wrong spacing would scale each cosine alike."""
    manifold, size = array.manifold, float(np.linalg.norm(known))
    factor = 1 + float(manifold.offset(seen, known) @ known) / max(size, 0.1) ** 2
    scaled = manifold.lattice and size * manifold.cos_per_unit > 0.1 and 0.5 < factor < 2
    angles = {
        name: " and ".join(f"{degrees(cos):.1f}°" for cos in manifold.cosines(direction))
        for name, direction in (("seen", seen), ("known", known))
    }
    spacing = round(factor * array.spec.spacing_wavelengths, 2)
    return (causes.SPACING if scaled else causes.DIRECTION).seen(array.side, spacing, **angles)
