"""Channels: lists of rays or whole matrices, and the random models that draw them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..controller.arrays.model import ideal_model, manifold_of
from ..controller.arrays.spec import ArraySpec
from ..controller.errors import InputError
from ..controller.numeric import Complexes, Floats, complex_normal, require_int, require_real

_RAYS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class Rays:
    """The paper's channel, H = √(N·M) · Σ gain · g(M, aoa) · g(N, aod)ᴴ. Each field is [rays].

    `snr_db` keeps its meaning when the gains' powers sum to 1, on average or exactly.
    Other arrays put their own responses in place of g. A line ignores the cross cosines, and a
    plane takes None for 0.

    >>> rays = Rays(aod_cos=[0.5], aoa_cos=[0.0], gains=[1])
    >>> rays.matrix(bs=ArraySpec(8), ms=ArraySpec(4)).shape
    (4, 8)
    """

    aod_cos: Floats
    aoa_cos: Floats
    gains: Complexes
    aod_cross_cos: Floats | None = None
    aoa_cross_cos: Floats | None = None

    def __post_init__(self) -> None:
        for name, given in list(vars(self).items()):
            if given is None and "cross" in name:
                continue
            values = np.array(given, complex if name == "gains" else float, ndmin=1)
            if values.shape != (np.size(self.gains),) or not np.isfinite(values).all():
                raise InputError(f"{name} must hold one finite number for each ray.")
            object.__setattr__(self, name, values)

    def matrix(self, *, bs: ArraySpec, ms: ArraySpec) -> Complexes:
        """H, [MS elements, BS elements]."""
        matrix = np.zeros((ms.elements, bs.elements), np.complex128)
        aod = manifold_of(bs).directions(self.aod_cos, self.aod_cross_cos)
        aoa = manifold_of(ms).directions(self.aoa_cos, self.aoa_cross_cos)
        for first in range(0, len(self.gains), _RAYS_AT_ONCE):
            some = slice(first, first + _RAYS_AT_ONCE)
            arriving = _heard(ms, aoa[some], transmits=False)
            matrix += (arriving.T * self.gains[some]) @ _heard(bs, aod[some], transmits=True)
        return matrix * math.sqrt(bs.elements * ms.elements)


def _heard(spec: ArraySpec, directions: Floats, *, transmits: bool) -> Complexes:
    array = ideal_model(spec, transmits=transmits)
    return array.toward(directions) * array.manifold.level(directions)[:, None]


@dataclass(frozen=True, eq=False)
class Matrix:
    """A channel known only as `values` [MS elements, BS elements].

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> radio = Radio(Matrix(np.ones((8, 16))), bs=ArraySpec(16, 1), ms=ArraySpec(8, 1))
    >>> abs(train(DirectLink(radio)).paths[0].aod_cos) < 0.1  # equal phases mean broadside
    True
    """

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


def random_channel(
    rng: np.random.Generator,
    paths: int = 4,
    *,
    bs: ArraySpec = ArraySpec(),
    ms: ArraySpec = ArraySpec(),
) -> Rays:
    """The paper's model: physical angles uniform on the circle, Rayleigh gains of equal mean.

    For a plane array, directions are uniform on the sphere. They stay in each array's view.

    >>> random_channel(np.random.default_rng(1), paths=2).gains.shape
    (2,)
    """
    require_int("paths", paths, 0, 100_000)
    angles = rng.uniform(0, 2 * np.pi, (2, paths, 1))
    gains = complex_normal(rng, (paths,)) / math.sqrt(max(paths, 1))
    return _rays(rng, angles, gains, bs=bs, ms=ms)


def line_of_sight_channel(
    rng: np.random.Generator,
    paths: int = 4,
    *,
    rice_factor_db: float = 10.0,
    bs: ArraySpec = ArraySpec(),
    ms: ArraySpec = ArraySpec(),
) -> Rays:
    """One steady path, `rice_factor_db` above the mean power of all the others together.

    >>> rays = line_of_sight_channel(np.random.default_rng(1), rice_factor_db=10)
    >>> round(float(abs(rays.gains[0])) ** 2, 2)
    0.91
    """
    require_int("paths", paths, 1, 100_000)
    require_real("rice_factor_db", rice_factor_db, -100, 100)
    rays = random_channel(rng, paths, bs=bs, ms=ms)
    scattered = 1 / (1 + 10 ** (rice_factor_db / 10)) if paths > 1 else 0.0
    gains = rays.gains * math.sqrt(scattered * paths / max(paths - 1, 1))
    gains[0] = math.sqrt(1 - scattered) * np.exp(1j * np.angle(rays.gains[0]))
    return replace(rays, gains=gains)


def clustered_channel(
    rng: np.random.Generator,
    clusters: int = 4,
    *,
    rays: int = 10,
    spread_deg: float = 3.0,
    bs: ArraySpec = ArraySpec(),
    ms: ArraySpec = ArraySpec(),
) -> Rays:
    """Clusters of equal mean power, with Laplacian ray angles of rms `spread_deg` on each side.

    >>> len(clustered_channel(np.random.default_rng(0), clusters=3).gains)
    30
    """
    require_int("clusters", clusters, 0, 1000)
    require_int("rays", rays, 1, 100)
    require_real("spread_deg", spread_deg, 0, 90)
    scale = math.radians(spread_deg) / math.sqrt(2)
    centres = rng.uniform(0, 2 * np.pi, (2, clusters, 1))
    angles = centres + rng.laplace(0, scale, (2, clusters, rays))
    gains = complex_normal(rng, (clusters * rays,)) / math.sqrt(max(clusters * rays, 1))
    return _rays(rng, angles, gains, bs=bs, ms=ms, scale=scale)


def _rays(
    rng: np.random.Generator,
    angles: Floats,
    gains: Complexes,
    *,
    bs: ArraySpec,
    ms: ArraySpec,
    scale: float = 0.0,
) -> Rays:
    """`angles` is [sides, clusters, rays]; `scale` is a cluster's Laplacian spread."""
    aod_cos, aod_cross_cos = _in_view(rng, angles[0], scale, bs)
    aoa_cos, aoa_cross_cos = _in_view(rng, angles[1], scale, ms)
    return Rays(
        aod_cos=aod_cos,
        aoa_cos=aoa_cos,
        gains=gains,
        aod_cross_cos=aod_cross_cos,
        aoa_cross_cos=aoa_cross_cos,
    )


def _in_view(
    rng: np.random.Generator, angles: Floats, scale: float, spec: ArraySpec
) -> tuple[Floats, Floats | None]:
    """The cosines of rays at `angles` [clusters, rays] round the circle, as `spec` can see them."""
    manifold, cos = manifold_of(spec), np.cos(angles).ravel()
    if manifold.axes == 1:
        view = np.arcsin(manifold.confined(np.array([[-manifold.reach], [manifold.reach]])))[:, 0]
        whole = view[1] - view[0] > np.pi - 1e-9
        squeezed = np.interp(np.arcsin(cos), [-np.pi / 2, np.pi / 2], view)
        return (cos if whole else np.sin(squeezed)), None
    # Uniform on the sphere is uniform in the cosine from broadside.
    ahead = rng.uniform(math.sqrt(1 - manifold.reach**2), 1, (len(angles), 1))
    off_broadside = np.arccos(ahead) + rng.laplace(0, scale, angles.shape)
    radius = np.sin(off_broadside).clip(-manifold.reach, manifold.reach).ravel()
    both = manifold.confined(np.column_stack([radius * cos, radius * np.sin(angles).ravel()]))
    return both[:, 0], both[:, 1]
