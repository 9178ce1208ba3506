"""Channels: lists of rays or whole matrices, and the random models that draw them."""

import math
from dataclasses import dataclass

import numpy as np

from ..controller.arrays.codewords import ArraySpec
from ..controller.arrays.geometry import steering
from ..controller.errors import InputError
from ..controller.numeric import Complexes, Floats, complex_normal, require_int, require_real

_RAYS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class Rays:
    """The paper's channel, H = √(N·M) · Σ gain · g(M, aoa) · g(N, aod)ᴴ. Each field is [rays].

    `snr_db` keeps its meaning when the gains' powers sum to 1, on average or exactly.
    """

    aod_cos: Floats
    aoa_cos: Floats
    gains: Complexes

    def __post_init__(self) -> None:
        for name, dtype in (("aod_cos", float), ("aoa_cos", float), ("gains", complex)):
            values = np.array(getattr(self, name), dtype, ndmin=1)
            if values.shape != (np.size(self.gains),) or not np.isfinite(values).all():
                raise InputError(f"{name} must hold one finite number for each ray.")
            object.__setattr__(self, name, values)

    def matrix(self, *, bs: ArraySpec, ms: ArraySpec) -> Complexes:
        """H, [MS elements, BS elements]."""
        matrix = np.zeros((ms.elements, bs.elements), np.complex128)
        for first in range(0, len(self.gains), _RAYS_AT_ONCE):
            some = slice(first, first + _RAYS_AT_ONCE)
            arriving = steering(ms.elements, 2 * ms.spacing_wavelengths * self.aoa_cos[some])
            leaving = steering(bs.elements, 2 * bs.spacing_wavelengths * self.aod_cos[some])
            matrix += (arriving.T * self.gains[some]) @ leaving.conj()
        return matrix * math.sqrt(bs.elements * ms.elements)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A channel known only as `values` [MS elements, BS elements]."""

    values: Complexes

    def __post_init__(self) -> None:
        values = np.asarray(self.values, np.complex128)
        if not np.isfinite(values).all():
            raise InputError("A channel matrix must hold finite numbers only.")
        object.__setattr__(self, "values", values)

    def matrix(self, *, bs: ArraySpec, ms: ArraySpec) -> Complexes:
        wanted = (ms.elements, bs.elements)
        if self.values.shape != wanted:
            transposed = self.values.shape == wanted[::-1]
            raise InputError(
                f"The channel matrix is {' × '.join(map(str, self.values.shape))}, but the arrays "
                f"need [MS elements, BS elements] = {ms.elements} × {bs.elements}. "
                + ("It looks transposed." if transposed else "Set the arrays' sizes to match.")
            )
        return self.values


Channel = Rays | Matrix


def random_channel(rng: np.random.Generator, paths: int = 4) -> Rays:
    """The paper's model: physical angles uniform on the circle, Rayleigh gains of equal mean."""
    require_int("paths", paths, 0, 100_000)
    aod, aoa = rng.uniform(0, 2 * np.pi, (2, paths))
    gains = complex_normal(rng, (paths,)) / math.sqrt(max(paths, 1))
    return Rays(aod_cos=np.cos(aod), aoa_cos=np.cos(aoa), gains=gains)


def line_of_sight_channel(
    rng: np.random.Generator, paths: int = 4, *, rice_factor_db: float = 10.0
) -> Rays:
    """One steady path, `rice_factor_db` above the mean power of all the others together."""
    require_int("paths", paths, 1, 100_000)
    require_real("rice_factor_db", rice_factor_db, -100, 100)
    rays = random_channel(rng, paths)
    scattered = 1 / (1 + 10 ** (rice_factor_db / 10)) if paths > 1 else 0.0
    gains = rays.gains * math.sqrt(scattered * paths / max(paths - 1, 1))
    gains[0] = math.sqrt(1 - scattered) * np.exp(1j * np.angle(rays.gains[0]))
    return Rays(aod_cos=rays.aod_cos, aoa_cos=rays.aoa_cos, gains=gains)


def clustered_channel(
    rng: np.random.Generator, clusters: int = 4, *, rays: int = 10, spread_deg: float = 3.0
) -> Rays:
    """Clusters of equal mean power, with Laplacian ray angles of rms `spread_deg` on each side."""
    require_int("clusters", clusters, 0, 1000)
    require_int("rays", rays, 1, 100)
    require_real("spread_deg", spread_deg, 0, 90)
    centres = rng.uniform(0, 2 * np.pi, (2, clusters, 1))
    offsets = rng.laplace(0, math.radians(spread_deg) / math.sqrt(2), (2, clusters, rays))
    aod, aoa = (centres + offsets).reshape(2, clusters * rays)
    gains = complex_normal(rng, aod.shape) / math.sqrt(max(len(aod), 1))
    return Rays(aod_cos=np.cos(aod), aoa_cos=np.cos(aoa), gains=gains)
