"""Flags that give `check` and `calibrate` the direction of a known path. No file holds them."""

from .fields import Table, setting


class KnownPath(Table):
    title = "Known path (for each side: an azimuth, an angle from the axis, or its cosine)"

    aod_azimuth_deg: float | None = setting(
        None, "Where it leaves the BS, from broadside toward element 0.", "DEG", ge=-90, le=90
    )
    aoa_azimuth_deg: float | None = setting(
        None,
        "Where it reaches the MS, from broadside toward the last element.",
        "DEG",
        ge=-90,
        le=90,
    )
    aod_elevation_deg: float | None = setting(
        None, "On a plane BS, from broadside toward row 0.", "DEG", ge=-90, le=90
    )
    aoa_elevation_deg: float | None = setting(
        None, "On a plane MS, from broadside toward the last row.", "DEG", ge=-90, le=90
    )
    aod_deg: float | None = setting(
        None, "Where it leaves the BS, from the array's axis; 90 is broadside.", "DEG"
    )
    aoa_deg: float | None = setting(None, "Where it reaches the MS.", "DEG")
    aod_cos: float | None = setting(None, "--aod-deg as a cosine.", "COS", ge=-1, le=1)
    aoa_cos: float | None = setting(None, "--aoa-deg as a cosine.", "COS", ge=-1, le=1)
