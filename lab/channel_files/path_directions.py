"""A path list's angles as cosines, whichever way the file counts them."""

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats
from ...emulator.orientation import Orientation
from ..data_files.table import Column, Table
from .choices import Choices
from .path_columns import gives_direction

_AGREEMENT_COS = 0.01  # a table may round to whole degrees
_SIDES = ("aod", "aoa")


def read_directions(table: Table, choices: Choices) -> tuple[Floats, Floats]:
    """Each side's cosines: [2, rows], or [1, rows] where nothing is known across."""
    for column in table.having("stray angle"):
        raise InputError(
            f"{table.place}: is {column} an angle of departure or of arrival? Start its name with "
            "aod_ or aoa_, or remove the column."
        )
    azimuths = {side: found for side in _SIDES if (found := _azimuth(table, side)) is not None}
    zeniths = _zeniths(table, choices.elevation_from)
    if _from_broadside(table, list(azimuths.values()), choices):
        azimuths = {side: 90 - degrees for side, degrees in azimuths.items()}
    departures, arrivals = (
        _cosines(table, side, azimuths.get(side), zeniths.get(side), orientation)
        for side, orientation in zip(_SIDES, (choices.bs, choices.ms), strict=True)
    )
    if zeniths or {choices.bs, choices.ms} != {Orientation()}:
        table.account.facts.append(f"the BS {choices.bs} and the MS {choices.ms}")
    return departures, arrivals


def _azimuth(table: Table, side: str) -> Floats | None:
    columns = [c for c in table.columns if gives_direction(c.heading, side)]
    angles = [column for column in columns if column.heading.unit != "cos"]
    # An angle from the array's axis, or one in degrees, may have its source beside it.
    plain = [c for c in angles if c.heading.role == side and c.heading.unit == "deg"]
    column = table.only(plain or angles)
    if column and any(other.heading.role != column.heading.role for other in angles):
        table.only(angles)
    return _degrees(table, column, 360) if column else None


def _zeniths(table: Table, elevation_from: str | None) -> dict[str, Floats]:
    columns = {
        side: column
        for side in _SIDES
        if (column := table.only(table.having(f"{side} zenith", f"{side} elevation")))
    }
    angles = {side: _degrees(table, column, 180) for side, column in columns.items()}
    elevations = [side for side in columns if columns[side].heading.role == f"{side} elevation"]
    if elevations:
        every = np.concatenate([angles[side] for side in elevations])
        # No angle from the zenith is negative.
        if elevation_from is None and (every.min() >= 0 and every.any()):
            hint = f" It reaches {every.max():g}°, which suggests the zenith."
            raise InputError(
                f"{table.place}: does {columns[elevations[0]]} count from the horizon or from the "
                "zenith? Programs differ. Add --elevation-from horizon or --elevation-from zenith."
                + (hint if every.max() > 90 else "")
            )
        table.account.facts.append(f"elevation from the {elevation_from or 'horizon'}")
    for side, column in columns.items():
        from_horizon = side in elevations and elevation_from != "zenith"
        low, high = (-90, 90) if from_horizon else (0, 180)
        for row in np.flatnonzero((angles[side] < low - 0.01) | (angles[side] > high + 0.01)):
            raise InputError(
                f"{table.at(row)}: {column} is {angles[side][row]:g}°, but an angle from the "
                f"{'horizon' if from_horizon else 'zenith'} lies within {low} to {high}°."
            )
        angles[side] = 90 - angles[side] if from_horizon else angles[side]
    return angles


def _from_broadside(table: Table, azimuths: list[Floats], choices: Choices) -> bool:
    every = np.concatenate([np.zeros(0), *azimuths])
    outside = every[(every < 0) | (every > 180)]
    in_a_scene = table.having("aod zenith", "aoa zenith") or choices.bs != Orientation()
    ahead = (np.cos(np.radians(every)) > -1e-9).all()
    if choices.azimuth_from is None and len(outside) and ahead and not in_a_scene:
        raise InputError(
            f"{table.place}: the angles include {outside[0]:g}°, outside 0 to 180, and all lie "
            "within 90° of zero. If 0 is broadside, add --azimuth-from broadside. If it is the "
            "array's axis, so that broadside is 90, add --azimuth-from axis."
        )
    broadside = choices.azimuth_from == "broadside"
    if len(every):
        table.account.facts.append(f"angles from {'broadside' if broadside else 'the x axis'}")
    return broadside


def _cosines(
    table: Table, side: str, azimuth: Floats | None, zenith: Floats | None, array: Orientation
) -> Floats:
    given = [
        (column, table.numbers(column, (-1, 1)))
        for role in (side, f"{side} cross")
        if (column := table.only([c for c in table.having(role) if c.heading.unit == "cos"]))
    ]
    if azimuth is None:
        if zenith is not None or array != Orientation():
            raise InputError(
                f"{table.place}: {given[0][0]} already counts from the array's own axis, so an "
                f"elevation or an orientation cannot apply. Give {side}_deg, as an azimuth."
            )
        cosines = np.array([values for _, values in given])
        for row in np.flatnonzero(np.linalg.norm(cosines, axis=0) > 1 + _AGREEMENT_COS):
            raise InputError(f"{table.at(row)}: the squares of the {side} cosines sum to over 1.")
        return cosines
    level = np.full(len(azimuth), 90.0)
    cosines = array.cosines(azimuth_deg=azimuth, zenith_deg=level if zenith is None else zenith)
    for column, values in given:
        axis = int(column.heading.role != side)
        if axis == 0 or zenith is not None:
            for row in np.flatnonzero(np.abs(values - cosines[axis]) > _AGREEMENT_COS):
                raise InputError(
                    f"{table.at(row)}: {column} is {values[row]:g}, but the cosine that the angles "
                    f"give is {cosines[axis, row]:.4f}. Keep one or the other."
                )
        cosines[axis] = values
    return cosines if zenith is not None or cosines[1].round(12).any() else cosines[:1]


def _degrees(table: Table, column: Column, largest: float) -> Floats:
    """Within ±`largest`. An elevation with no unit shares that of the other angles."""
    units = {c.heading.unit for c in table.columns if (c.heading.role or "").startswith("ao")}
    unit = column.heading.unit or "".join(units & {"deg", "rad"})
    if unit not in ("deg", "rad"):
        raise InputError(f"{table.place}: end the name of {column} with its unit, deg or rad.")
    per_unit = 180 / np.pi if unit == "rad" else 1.0
    limit = largest / per_unit * (1.001 if unit == "rad" else 1)
    return table.numbers(column, (-limit, limit)) * per_unit
