"""Setting found paths beside the true ones."""

from collections.abc import Sequence

import numpy as np

from ...controller.arrays.geometry import Path
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Bools
from ...emulator.channels import Rays


def strict_success(
    paths: Sequence[Path], truth: Rays, streams: int, *, bs: ArraySpec, ms: ArraySpec
) -> bool:
    """Each of the `streams` strongest paths is near a different true path.

    Near is within half a beam's width on both sides: on a line, within 1/N, wrapped.
    """
    from scipy.optimize import linear_sum_assignment

    near = _near(paths[:streams], truth, bs=bs, ms=ms, wrapped=True)
    return int(near[linear_sum_assignment(near, maximize=True)].sum()) == streams


def paper_success(
    paths: Sequence[Path], truth: Rays, streams: int, *, bs: ArraySpec, ms: ArraySpec
) -> bool:
    """The paper's rule, which accepts one path found twice and does not wrap at ±1."""
    near = _near(paths[:streams], truth, bs=bs, ms=ms, wrapped=False)
    return len(paths) >= streams and bool(near.any(axis=1).all())


def _near(
    paths: Sequence[Path], truth: Rays, *, bs: ArraySpec, ms: ArraySpec, wrapped: bool
) -> Bools:
    """[found paths, true paths]. On a plane, each axis must be near."""
    near = np.ones((len(paths), len(truth.gains)), np.bool_)
    for array, cos, cross_cos in (
        (ideal_model(bs, transmits=True), truth.aod_cos, truth.aod_cross_cos),
        (ideal_model(ms), truth.aoa_cos, truth.aoa_cross_cos),
    ):
        manifold = array.manifold
        found = manifold.directions(*array.directions_of(paths).T)[:, None]
        true = manifold.directions(cos, cross_cos)
        miss = np.abs(manifold.offset(found, true) if wrapped else found - true)
        has_no_aperture = manifold.beam_widths >= 2
        near &= ((miss <= manifold.beam_widths / 2 + 1e-12) | has_no_aperture).all(axis=2)
    return near
