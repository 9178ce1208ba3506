"""The Cramér–Rao bound: how well any unbiased method could locate paths from given slots."""

from collections.abc import Sequence

import numpy as np

from ..arrays.geometry import Path, steering
from ..numeric import Complexes, Floats
from ..sounding.sounder import Sounder


def cramer_rao_std_cos(sounder: Sounder, paths: Sequence[Path]) -> tuple[Floats, Floats]:
    """The least standard deviations [paths] of aod_cos and of aoa_cos, given `sounder.history`.

    `paths` is the whole channel, with gains in the device's units. Every gain is unknown, and so
    is each slot's phase on a per-slot link. Magnitudes alone can only do worse than that.
    An angle that the slots say nothing about gets infinity.
    """
    count = len(paths)
    gains = np.array([path.gain for path in paths]) / np.sqrt(sounder.noise_power)
    aod_cos, aoa_cos = np.array([[path.aod_cos, path.aoa_cos] for path in paths]).T
    fisher = np.zeros((4 * count, 4 * count))
    for past in sounder.history:
        # Noise enters at the MS elements, so only the span of a slot's MS beams matters.
        _, spread, span = np.linalg.svd(past.ms.weights, full_matrices=False)
        ms, ms_slope = _responses(span * (spread > 1e-9)[..., None], aoa_cos)
        bs, bs_slope = _responses(past.bs.weights, -aod_cos)
        ms_factors = np.concatenate([-gains * ms, gains * ms_slope, ms, 1j * ms], axis=2)
        bs_factors = np.concatenate([bs_slope, bs, bs, bs], axis=2)
        # [slots, correlations, unknowns]: aod, aoa, then the gains' real and imaginary parts.
        slopes = (ms_factors[:, :, None] * bs_factors[:, None]).reshape(len(ms), -1, 4 * count)
        fisher += 2 * (slopes.conj().mT @ slopes).real.sum(axis=0)
        if sounder.readback != "coherent":
            turn = 1j * slopes[..., 2 * count : 3 * count] @ gains
            shared = (turn.conj()[:, None] @ slopes)[:, 0].real
            own = np.linalg.norm(turn, axis=1, keepdims=True) ** 2
            fisher -= 2 * shared.T @ (shared / np.maximum(own, 1e-300))
    std = np.sqrt(_inverse_diagonal(fisher))
    return std[:count], std[count : 2 * count]


def _responses(weights: Complexes, cos: Floats) -> tuple[Complexes, Complexes]:
    """Each beam's response [slots, beams, paths], and its derivative by the angle."""
    elements = int(weights.shape[-1])
    waves = steering(elements, cos)
    slopes = np.asarray(1j * np.pi * waves * np.arange(elements), np.complex128)
    return weights @ waves.T, weights @ slopes.T


def _inverse_diagonal(fisher: Floats) -> Floats:
    """Infinite for each unknown that has a part in a direction with no information."""
    scale = np.sqrt(np.maximum(fisher.diagonal(), 1e-300))
    strengths, directions = np.linalg.eigh(fisher / scale / scale[:, None])
    known = strengths > 1e-11
    variances = directions[:, known] ** 2 @ (1 / strengths[known]) / scale**2
    return np.where((directions[:, ~known] ** 2).sum(axis=1) > 1e-6, np.inf, variances)
