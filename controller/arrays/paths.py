"""Paths between two array models: making them, and the channel that they add up to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..numeric import Complexes, Floats
from .geometry import Path
from .model import ArrayModel


def make_path(
    *,
    aod: Floats,
    aoa: Floats,
    gain: complex,
    aod_std: Floats | None = None,
    aoa_std: Floats | None = None,
) -> Path:
    """From directions [axes] and their standard deviations."""

    def across(values: Floats | None) -> float | None:
        return None if values is None or len(values) < 2 else float(values[1])

    return Path(
        aod_cos=float(aod[0]),
        aoa_cos=float(aoa[0]),
        gain=complex(gain),
        aod_std_cos=None if aod_std is None else float(aod_std[0]),
        aoa_std_cos=None if aoa_std is None else float(aoa_std[0]),
        aod_cross_cos=across(aod),
        aoa_cross_cos=across(aoa),
        aod_cross_std_cos=across(aod_std),
        aoa_cross_std_cos=across(aoa_std),
    )


def in_space(paths: Sequence[Path], *, bs: ArrayModel, ms: ArrayModel) -> tuple[Path, ...]:
    """From the directions that searches use to the cosines of real space."""
    if all(_is_half_wave_line(side) for side in (bs, ms)) and all(
        -1 <= path.aod_cos < 1 and -1 <= path.aoa_cos < 1 for path in paths
    ):
        return tuple(paths)  # the common case, and a twentieth of a tracking update's time
    aod, aoa = (side.manifold.cosines(side.directions_of(paths)).tolist() for side in (bs, ms))
    return tuple(
        replace(
            path,
            aod_cos=leaving[0],
            aoa_cos=arriving[0],
            aod_cross_cos=leaving[1] if len(leaving) > 1 else None,
            aoa_cross_cos=arriving[1] if len(arriving) > 1 else None,
            aod_std_cos=path.aod_std_cos and path.aod_std_cos * bs.manifold.cos_per_unit,
            aoa_std_cos=path.aoa_std_cos and path.aoa_std_cos * ms.manifold.cos_per_unit,
        )
        for path, leaving, arriving in zip(paths, aod, aoa, strict=True)
    )


def _is_half_wave_line(array: ArrayModel) -> bool:
    manifold = array.manifold
    return len(manifold.lattice or ()) == 1 and manifold.cos_per_unit == 1


def path_factors(
    paths: Sequence[Path], *, bs: ArrayModel, ms: ArrayModel
) -> tuple[Complexes, Complexes]:
    """`arriving` [paths, MS elements] and `leaving` [paths, BS elements].

    The channel of `paths` is arrivingᵀ·leaving; as factors it needs no elements × elements matrix.
    """
    gains = np.array([path.gain for path in paths], np.complex128)
    return ms.toward(ms.directions_of(paths)) * gains[:, None], bs.toward(bs.directions_of(paths))


def with_gains(paths: Sequence[Path]) -> Sequence[Path]:
    """Paths from a search that gives angles only are taken to be equally strong."""
    return paths if any(path.gain for path in paths) else [replace(p, gain=1) for p in paths]
