"""From the flags of a known path to its cosines."""

import math

import numpy as np

from ...controller.errors import InputError
from ...emulator.channels import Rays
from ..settings.known_path import KnownPath
from ..system.terminal import as_flag


def cosines(path: KnownPath) -> dict[str, float]:
    """Those that were given, by the names that `check` and `calibrate` take."""
    return _of_side("aod", path) | _of_side("aoa", path)


def laid_over(stored: dict[str, float], given: dict[str, float]) -> dict[str, float]:
    """A side whose direction is `given` keeps none of the `stored` one, not even its elevation."""
    level = {f"{angle}_cross_cos": 0.0 for angle in ("aod", "aoa") if f"{angle}_cos" in given}
    return stored | level | given


def emulated_path(known: dict[str, float]) -> Rays:
    """The channel of an emulator that stands in for such a bench."""
    both = {"aod_cos": 0.0, "aoa_cos": 0.0} | known
    return Rays(
        gains=np.ones(1, np.complex128), **{name: np.array([cos]) for name, cos in both.items()}
    )


def _of_side(angle: str, path: KnownPath) -> dict[str, float]:
    ways = {way: getattr(path, f"{angle}_{way}") for way in ("azimuth_deg", "deg", "cos")}
    flags = [as_flag(f"{angle}_{way}") for way in ways if ways[way] is not None]
    elevation_deg: float | None = getattr(path, f"{angle}_elevation_deg")
    if len(flags) > 1:
        raise InputError(f"{flags[0]} and {flags[1]} give the same angle. Use one of them.")
    if not flags and elevation_deg is None:
        return {}
    elevation = math.radians(elevation_deg or 0)
    azimuth = math.radians(ways["azimuth_deg"] or 0)
    cos: float = ways["cos"] or math.sin(azimuth) * math.cos(elevation)
    if ways["deg"] is not None:
        if not 0 <= ways["deg"] <= 180:
            raise InputError(
                f"--{angle}-deg counts from the array's axis, from 0 to 180 with 90 at broadside, "
                f"so it cannot be {ways['deg']:g}. To count from broadside, use "
                f"--{angle}-azimuth-deg."
            )
        cos = math.sin(math.radians(90 - ways["deg"]))  # exactly 0 at broadside
    if abs(cos) > math.cos(elevation) + 1e-12:
        raise InputError(
            f"No direction has that {flags[0]} at an elevation of {elevation_deg:g}°. Give "
            f"--{angle}-azimuth-deg with the elevation."
        )
    across = {f"{angle}_cross_cos": math.sin(elevation)} if elevation else {}
    return {f"{angle}_cos": cos} | across
