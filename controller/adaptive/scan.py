"""Where could one more path be? A matched filter over the residual, on a grid of angles."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..geometry import grid
from ..numeric import Complexes, Floats
from .fitting import Fit
from .observations import Observations, centred_steering

Map = NDArray[np.float32]
_FAINT = 6.0


@lru_cache(maxsize=32)
def scan_angles(elements: int) -> Floats:
    """Two to a beam's width."""
    return grid(2 * elements if elements > 1 else 1)


@lru_cache(maxsize=8)
def _scan_waves(elements: int, sign: int) -> NDArray[np.complex64]:
    return centred_steering(elements, sign * scan_angles(elements)).T.astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Scan:
    """Maps [aoa, aod] for one more path.

    `energy` is the SNR that a path of unit gain would have collected so far, and `score` the
    misfit that the best gain would remove, in noise variances.
    """

    score: Map
    energy: Map

    def faint_power(self) -> float:
        """The squared gain of a path that could just have been missed."""
        return _FAINT / float(np.median(self.energy[::4, ::4]))

    def posterior(self, power: float) -> Map:
        """Where a missed path would be, if its gain is Gaussian with this mean power."""
        snr = self.energy * np.float32(power)
        evidence = self.score * snr / (1 + snr)
        odds = np.exp(np.maximum(evidence - evidence.max(), -30)) / (1 + snr)
        return odds / odds.sum()


class Scanner:
    """Holds every beam's pattern on the grid, for one set of observations."""

    def __init__(self, seen: Observations) -> None:
        self._seen = seen
        self._ms, self._bs = _patterns(seen.ms, 1), _patterns(seen.bs, -1)
        self._ms_power, self._bs_power = np.abs(self._ms) ** 2, np.abs(self._bs) ** 2

    def scan(self, fit: Fit, weights: Floats) -> Scan:
        shape = self._seen.values.shape
        rows = shape[0] * shape[1]
        residual = (fit.residual * weights).conj().astype(np.complex64).reshape(shape) @ self._bs
        heard = weights.astype(np.float32).reshape(shape) @ self._bs_power
        energy = self._ms_power.reshape(rows, -1).T @ heard.reshape(rows, -1)
        energy += 1e-3 * energy.mean() + 1e-30
        if self._seen.coherent:
            match = np.abs(self._ms.reshape(rows, -1).T @ residual.reshape(rows, -1))
            return Scan(match * match / energy, energy)
        matches = np.abs(self._ms.mT @ residual)
        gain = matches.sum(axis=0) / energy
        # Averaging over each slot's phase gives log I₀(2·gain·match); this is Amos's bound on it.
        root = np.sqrt(1 + (2 * gain * matches) ** 2)
        score = (root - 1 - np.log((1 + root) / 2)).sum(axis=0) - gain * gain * energy
        return Scan(np.maximum(score + 2, 0), energy)


def _patterns(beams: Complexes, sign: int) -> NDArray[np.complex64]:
    slots, chains, elements = beams.shape
    flat = beams.reshape(-1, elements).astype(np.complex64) @ _scan_waves(elements, sign)
    return flat.reshape(slots, chains, -1)
