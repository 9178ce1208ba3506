"""Paths between two array models: their angles in space, and the channel that they add up to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..numeric import Complexes
from .geometry import Path
from .model import ArrayModel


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
