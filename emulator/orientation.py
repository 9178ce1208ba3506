"""How an array stands in a scene whose rays are given by azimuth and zenith angle."""

import re
from dataclasses import dataclass

import numpy as np

from ..controller.errors import InputError
from ..controller.numeric import Complexes, Floats, require_real
from .channels import Rays


@dataclass(frozen=True)
class Orientation:
    """`axis`: the scene's axis that the array lies along and, if wanted, the one across it.

    So "x", "-y" or "xy". Left out, across is z, or y for an array along z. The array is then
    turned by `rotation_deg`: the bearing, downtilt and slant of 3GPP TR 38.901, which are
    right-handed turns about z, the new y and the new x.

    >>> Orientation("y").cosines(azimuth_deg=np.array([30.0]), zenith_deg=np.array([90.0])).round(3)
    array([[0.5],
           [0. ]])
    """

    axis: str = "x"
    rotation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[+-]?([xyz])(,?[+-]?(?!\1)[xyz])?", self.axis):
            raise InputError(
                f"An array's axis is x, y or z, not {self.axis!r}. A minus sign reverses it, and "
                "a second one, as in xy, is the axis across a plane array."
            )
        if len(self.rotation_deg) != 3:
            raise InputError("An array's rotation is three angles: bearing, downtilt and slant.")
        object.__setattr__(self, "rotation_deg", tuple(self.rotation_deg))
        for angle in self.rotation_deg:
            require_real("rotation_deg", angle, -360, 360)

    def cosines(self, *, azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
        """[2, rays]: from the along and the across axis. Azimuth counts from x toward y."""
        azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
        flat = np.sin(zenith)
        rays = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)])
        named = re.findall(r"([+-]?)([xyz])", self.axis)
        named.append(("", "y" if named[0][1] == "z" else "z"))
        axes = np.array([np.eye(3)["xyz".index(name)] * int(f"{s}1") for s, name in named[:2]])
        for about, angle in enumerate(np.radians(self.rotation_deg[::-1])):
            turned, (one, other) = axes.copy(), ((about + 1) % 3, (about + 2) % 3)
            turned[:, one] = np.cos(angle) * axes[:, one] - np.sin(angle) * axes[:, other]
            turned[:, other] = np.sin(angle) * axes[:, one] + np.cos(angle) * axes[:, other]
            axes = turned
        return axes @ rays

    def __str__(self) -> str:
        turned = ",".join(f"{angle:g}" for angle in self.rotation_deg)
        return f"along {self.axis}" + f" turned by {turned}°" * any(self.rotation_deg)


def rays_between(departures: Floats, arrivals: Floats, gains: Complexes) -> Rays:
    """Each side's cosines are [2, rays], or [1, rays] where nothing is known across."""
    return Rays(
        aod_cos=departures[0],
        aoa_cos=arrivals[0],
        gains=gains,
        aod_cross_cos=departures[1] if len(departures) > 1 else None,
        aoa_cross_cos=arrivals[1] if len(arrivals) > 1 else None,
    )
