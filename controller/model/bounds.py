"""The Cramér–Rao bound: how well any unbiased method could locate paths from given slots."""

from collections.abc import Sequence

import numpy as np

from ..arrays.geometry import Path
from ..numeric import Floats
from .fit import by_side, evaluate, from_paths, information
from .observations import Observations


def cramer_rao_std_cos(seen: Observations, paths: Sequence[Path]) -> tuple[Floats, Floats]:
    """The least standard deviations [paths] of aod_cos and of aoa_cos, given the slots `seen`.

    `paths` is the whole channel, with gains in the device's units. Every gain is unknown, and so
    is each phase that the readback loses. An angle that the slots say nothing about gets infinity.
    """
    fit = evaluate(seen, from_paths(seen, paths))
    fisher = 2 * information(fit, np.ones(seen.values.size), phase_precision=1e-300)[0]
    aoa_std, aod_std = by_side(seen, np.sqrt(_inverse_diagonal(fisher)).reshape(fit.paths.shape))
    return aod_std[:, 0], aoa_std[:, 0]


def _inverse_diagonal(fisher: Floats) -> Floats:
    """Infinite for each unknown that has a part in a direction with no information."""
    scale = np.sqrt(np.maximum(fisher.diagonal(), 1e-300))
    strengths, directions = np.linalg.eigh(fisher / scale / scale[:, None])
    known = strengths > 1e-11
    variances = directions[:, known] ** 2 @ (1 / strengths[known]) / scale**2
    return np.where((directions[:, ~known] ** 2).sum(axis=1) > 1e-6, np.inf, variances)
