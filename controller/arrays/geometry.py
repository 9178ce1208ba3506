"""Angles, steering vectors and propagation paths.

Angles are cosines from the array's axis, and on a plane array from its cross axis too. They wrap:
−1 and +1 are one direction to an array with half-wavelength spacing.
"""

import cmath
import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..numeric import Complexes, Floats

Cosine = TypeVar("Cosine", float, Floats)


def wrap(cos: Cosine) -> Cosine:
    """Into [−1, 1)."""
    return (cos + 1.0) % 2.0 - 1.0


def degrees(cos: float) -> float:
    """From the array's axis; 90° is broadside."""
    return math.degrees(math.acos(min(1.0, max(-1.0, cos))))


def from_broadside_deg(cos: float, cross_cos: float | None = None) -> tuple[float, float]:
    """Azimuth and elevation from broadside. Azimuth grows toward the axis, elevation across it."""
    across = cross_cos or 0.0
    ahead = math.sqrt(max(1 - cos**2 - across**2, 0.0))
    return math.degrees(math.atan2(cos, ahead)), 90 - degrees(across)


def cosines_at(azimuth_rad: Floats, elevation_rad: Floats) -> tuple[Floats, Floats]:
    """The cosine and the cross cosine of directions given from broadside."""
    return np.sin(azimuth_rad) * np.cos(elevation_rad), np.sin(elevation_rad)


def steering(elements: int, cos: float | Floats) -> Complexes:
    """The paper's g(N, Ω) = exp(jπ·n·Ω) / √N, with elements on a new last axis.

    >>> np.angle(steering(3, 0.25), deg=True).round()
    array([ 0., 45., 90.])
    """
    phases = np.multiply.outer(cos, np.pi * np.arange(elements))
    return np.asarray(np.exp(1j * phases) / math.sqrt(elements), np.complex128)


def grid(points: int) -> Floats:
    """The centres of `points` equal cells of [−1, 1)."""
    return (2.0 * np.arange(points) + 1.0) / points - 1.0


@dataclass(frozen=True, kw_only=True)
class Path:
    """One path. `gain` (β) is the correlation with both arrays aimed at it, in device units.

    The cross cosines are None on a line, and the standard deviations where a search gives none.

    >>> round(Path(aod_cos=0.5, aoa_cos=0.0, gain=1).aod_deg)
    60
    """

    aod_cos: float
    aoa_cos: float
    gain: complex
    aod_std_cos: float | None = None
    aoa_std_cos: float | None = None
    aod_cross_cos: float | None = None
    aoa_cross_cos: float | None = None
    aod_cross_std_cos: float | None = None
    aoa_cross_std_cos: float | None = None
    track_id: int | None = None  # stays the same from one of `track`'s results to the next

    def __post_init__(self) -> None:
        across = (self.aod_cross_cos or 0) + (self.aoa_cross_cos or 0)
        if not cmath.isfinite(self.aod_cos + self.aoa_cos + across + self.gain):
            raise InputError(f"A path's angles and gain must be finite: {self}.")

    @classmethod
    def between(
        cls,
        *,
        aod: Floats,
        aoa: Floats,
        gain: complex,
        aod_std: Floats | None = None,
        aoa_std: Floats | None = None,
    ) -> "Path":
        """From directions [axes] as each array's `grid` gives them, and any standard deviations."""

        def along(values: Floats | None, axis: int) -> float | None:
            return None if values is None or len(values) <= axis else float(values[axis])

        return cls(
            aod_cos=float(aod[0]),
            aoa_cos=float(aoa[0]),
            gain=complex(gain),
            aod_std_cos=along(aod_std, 0),
            aoa_std_cos=along(aoa_std, 0),
            aod_cross_cos=along(aod, 1),
            aoa_cross_cos=along(aoa, 1),
            aod_cross_std_cos=along(aod_std, 1),
            aoa_cross_std_cos=along(aoa_std, 1),
        )

    @property
    def aod_deg(self) -> float:
        return degrees(self.aod_cos)

    @property
    def aoa_deg(self) -> float:
        return degrees(self.aoa_cos)

    @property
    def aod_azimuth_elevation_deg(self) -> tuple[float, float]:
        """From the BS's broadside."""
        return from_broadside_deg(self.aod_cos, self.aod_cross_cos)

    @property
    def aoa_azimuth_elevation_deg(self) -> tuple[float, float]:
        """From the MS's broadside."""
        return from_broadside_deg(self.aoa_cos, self.aoa_cross_cos)
