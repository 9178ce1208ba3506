"""A table's angles as cosines, and its gaps filled from the directions beside them."""

from typing import Any

import numpy as np

from ...controller.arrays.geometry import cosines_at
from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats, Ints, phasors
from ...controller.wording import counted
from ..data_files.account import Account, some
from .columns import Named

# Angles within this share of a step are one, since a spline through both would swing wildly.
_SAME_ANGLE_STEPS = 0.1
_NO_READING = 9e37  # SCPI instruments write 9.91e37 for NaN


def cosines_of(angles: dict[str, Named], account: Account) -> Floats:
    """[rows, axes], with NaN where the angle is missing or lies behind the array."""
    if "cos" in angles:
        given = [angles[role] for role in ("cos", "cross") if role in angles]
        account.facts.append(f"directions from {' and '.join(h.text for h, _ in given)}")
        cosines = np.column_stack([values for _, values in given])
        return cosines if _varies(cosines[:, -1]) else cosines[:, :1]
    degrees = _in_degrees(angles, account)
    moving = [role for role, values in degrees.items() if _varies(values)]
    names = " and ".join(angles[role][0].text for role in moving)
    if set(moving) == {"theta", "phi"}:
        return _about_broadside(degrees["theta"], degrees["phi"], account)
    along = [role for role in moving if role != "elevation"] or moving
    if len(along) != 1:
        problem = f"{names} both vary. Keep one" if along else "no angle varies. Give several"
        raise InputError(f"{account.name}: {problem}.")
    turned = degrees[along[0]]
    if along == ["axis"]:
        turned = 90 - turned
    elif np.nanmin(turned) >= 0 and 90 < np.nanmax(turned) <= 180 and "side" not in names.lower():
        raise InputError(
            f"{account.name}: {names} runs from {np.nanmin(turned):g} to {np.nanmax(turned):g}°, "
            "so 0 may not be broadside. If 90 is, call it axis_deg; if 0 is, broadside_deg."
        )
    level = np.zeros(len(turned))
    raised = np.radians(level if along == ["elevation"] else degrees.get("elevation", level))
    if (np.abs(raised) > np.pi / 2 + 0.01).any():
        raise InputError(f"{account.name}: an elevation lies within ±90° of broadside.")
    account.facts.append(f"{names} from {'the axis' if along == ['axis'] else 'broadside'}")
    turned = np.radians(turned if len(moving) > 1 else _snapped(turned))
    turned = np.where(np.cos(turned) < -1e-6, np.nan, turned)
    return np.column_stack(cosines_at(turned, raised)[: len(moving)])


def _varies(values: Floats) -> bool:
    return len(np.unique(values[np.isfinite(values)].round(6))) > 1


def _in_degrees(angles: dict[str, Named], account: Account) -> dict[str, Floats]:
    units = {heading.unit for heading, _ in angles.values()} & {"deg", "rad"}
    every = np.abs(np.concatenate([values for _, values in angles.values()]))
    largest = every[np.isfinite(every)].max(initial=0)
    name = next(iter(angles.values()))[0].text
    if not units and largest <= 1:
        raise InputError(
            f"{account.name}: {name} stays within ±1, so it could be radians or cosines. Call it "
            "angle_rad, angle_deg or cos."
        )
    if not units and largest <= 2 * np.pi + 0.01:
        account.warnings.append(f"{name} stays within a turn, so it was taken for radians.")
        units = {"rad"}
    degrees = {
        role: np.degrees(values) if (heading.unit or min(units, default="")) == "rad" else values
        for role, (heading, values) in angles.items()
    }
    for role, values in degrees.items():
        if (np.abs(values) > 360.5).any():
            raise InputError(f"{account.name}: {angles[role][0].text} goes beyond a whole turn.")
    return degrees


def _about_broadside(theta: Floats, phi: Floats, account: Account) -> Floats:
    """A simulator's sphere, if it is plainly the half in front of an array in the xy plane."""
    if np.nanmax(np.abs(theta)) > 90.01:
        raise InputError(
            f"{account.name}: theta and phi do not say where broadside is. Give azimuth_deg and "
            "elevation_deg from broadside; or, if theta is 0 there, keep it within 90°."
        )
    account.facts.append("theta from broadside, and phi from the array's axis")
    around = np.radians(phi)
    return np.sin(np.radians(theta))[:, None] * np.column_stack([np.cos(around), np.sin(around)])


def _snapped(degrees: Floats) -> Floats:
    """A turntable that comes back to an angle reports it a little differently."""
    distinct, group = np.unique(np.nan_to_num(degrees, nan=np.nanmin(degrees)), return_inverse=True)
    steps = np.diff(distinct)
    # Most steps may be those between repeats, so a typical one is weighted by its length.
    typical = np.sort(steps)[np.searchsorted(np.sort(steps).cumsum(), 0.1 * steps.sum())]
    run = np.append(0, steps > _SAME_ANGLE_STEPS * typical).cumsum()[group]
    means = np.bincount(run, distinct[group]) / np.bincount(run)
    return np.where(np.isnan(degrees), np.nan, means[run])


def without_gaps(cosines: Floats, values: Complexes, account: Account) -> tuple[Floats, Complexes]:
    """Fill each gap from the nearest rows that have the element, turned to its row's phase."""
    known = np.abs(values) < _NO_READING
    if not known.any():
        raise InputError(f"{account.name} has angles, but all of its values are missing.")
    placed = np.isfinite(cosines).all(axis=1)
    kept = placed & known.any(axis=1)
    for left, why in ((~placed, "behind the array or with no angle"), (placed & ~kept, "empty")):
        account.ignored += [f"{counted(int(left.sum()), 'row')} {why}"] * bool(left.any())
    cosines, known = cosines[kept], known[kept]
    given = np.where(known, values[kept], 0)
    filled, angles = given.copy(), np.arcsin(cosines.clip(-1, 1))
    for element in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        have, lack = np.flatnonzero(known[:, element]), np.flatnonzero(~known[:, element])
        nearest = have[_around(angles[lack], angles[have])]
        beside = given[nearest]
        turned = beside[..., element] * phasors(np.vecdot(beside, given[lack, None]))
        shares = 1 / (np.linalg.norm(angles[nearest] - angles[lack, None], axis=2) + 1e-9)
        shares /= shares.sum(axis=1, keepdims=True)
        # Magnitudes are averaged by themselves, or they would sag wherever the phase turns fast.
        level = (shares * np.abs(turned)).sum(axis=1)
        filled[lack, element] = level * phasors((shares * turned).sum(axis=1))
    if gaps := int((~known)[:, known.any(axis=0)].sum()):
        account.facts.append(f"{counted(gaps, 'gap')} filled from the directions beside them")
    if len(known) and len(sparse := np.flatnonzero(known.mean(axis=0) < 0.5)):
        account.warnings.append(
            f"most values are missing for {some(map(str, sparse))} (counting from 0). An element "
            "with none counts as dead."
        )
    return cosines, filled


def _around(wanted: Floats, known: Floats) -> Ints:
    """[wanted, neighbours]: on a cut the nearest to either side, and on a plane four."""
    if known.shape[1] == 1:
        order = np.argsort(known[:, 0])
        above = np.searchsorted(known[order, 0], wanted)
        return order[np.hstack([above - 1, above]).clip(0, len(order) - 1)]
    from scipy import spatial

    tree: Any = spatial.KDTree(known)
    return tree.query(wanted, [1, 2, 3, 4][: len(known)])[1]
