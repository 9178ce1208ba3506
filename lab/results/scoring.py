"""Setting found paths beside the true ones."""

from collections.abc import Sequence

import numpy as np

from ...controller.arrays.codewords import ArraySpec
from ...controller.arrays.geometry import Path, wrap
from ...controller.numeric import Bools
from ...emulator.channels import Rays


def strict_success(
    paths: Sequence[Path], truth: Rays, streams: int, *, bs: ArraySpec, ms: ArraySpec
) -> bool:
    """Each of the `streams` strongest paths is within 1/N, wrapped, of a different true path."""
    near = _near(paths[:streams], truth, bs=bs, ms=ms, wrapped=True)
    return len(paths) >= streams and _all_matched(near)


def paper_success(
    paths: Sequence[Path], truth: Rays, streams: int, *, bs: ArraySpec, ms: ArraySpec
) -> bool:
    """The paper's rule, which accepts one path found twice and does not wrap at ±1."""
    near = _near(paths[:streams], truth, bs=bs, ms=ms, wrapped=False)
    return len(paths) >= streams and bool(near.any(axis=1).all())


def _near(
    paths: Sequence[Path], truth: Rays, *, bs: ArraySpec, ms: ArraySpec, wrapped: bool
) -> Bools:
    """[found paths, true paths]"""
    aod = np.subtract.outer([path.aod_cos for path in paths], truth.aod_cos)
    aoa = np.subtract.outer([path.aoa_cos for path in paths], truth.aoa_cos)
    if wrapped:
        aod, aoa = wrap(aod), wrap(aoa)
    return (np.abs(aod) <= 1 / bs.elements) & (np.abs(aoa) <= 1 / ms.elements)


def _all_matched(near: Bools) -> bool:
    from scipy.optimize import linear_sum_assignment

    return int(near[linear_sum_assignment(near, maximize=True)].sum()) == len(near)
