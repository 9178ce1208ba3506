"""What the magnitudes of correlations say about where the paths are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import steering, wrap
from ...numeric import Complexes, Floats, Ints
from ...sounding.packing import IDLE, pack, spread
from ...sounding.sounder import Sounder

# An array's small errors fill the nulls of its beams to about this amplitude: −22 dB.
_SIDELOBE_FLOOR = 0.08
_TOLERANCE = 0.05  # on the amplitude of a fitted path
_STEPS = np.linspace(-1, 1, 13)
_ALL = slice(None)

Pairs = Ints | slice


class Peak(NamedTuple):
    """A path, as far as magnitudes can tell."""

    aod_cos: float
    aoa_cos: float
    amplitude: float


class _Beams:
    """One array's beam in each measured pair, as the BS would apply it: [pairs, elements]."""

    def __init__(self, elements: int) -> None:
        self.elements = elements
        points = 1 if elements == 1 else max(2 * elements, min(4 * elements, 256))
        self.grid_cos: Floats = 2 * np.arange(points) / points
        self._weights: Complexes = np.empty((0, elements), np.complex128)
        self.on_grid: Floats = np.empty((0, points))  # the gains, [pairs, points]

    def add(self, weights: Complexes) -> Floats:
        """Returns the new pairs' gains on the grid."""
        gains = np.abs(np.fft.fft(weights, len(self.grid_cos))) / math.sqrt(self.elements)
        self._weights = np.concatenate([self._weights, weights])
        self.on_grid = np.concatenate([self.on_grid, gains])
        return gains

    def gains(self, cos: Sequence[float] | Floats, pairs: Pairs = _ALL) -> Floats:
        """[pairs, angles]; 1 for a full, perfect beam at its own angle."""
        return np.abs(self._weights[pairs] @ steering(self.elements, -np.asarray(cos, float)).T)

    def near(self, cos: float, beamwidths: float) -> Floats:
        steps = _STEPS if self.elements > 1 else np.zeros(1)
        return cos + steps * beamwidths * 2 / self.elements


class Magnitudes:
    """Every beam pair measured so far, with the weights that were really applied."""

    def __init__(self, sounder: Sounder) -> None:
        self._sounder = sounder
        self._bs, self._ms = _Beams(sounder.bs.spec.elements), _Beams(sounder.ms.spec.elements)
        self._heard: Floats = np.empty(0)
        self._energy = np.full((len(self._ms.grid_cos), len(self._bs.grid_cos)), 1e-12)

    @property
    def count(self) -> int:
        return len(self._heard)

    def measure(self, *, bs: Complexes, ms: Complexes) -> None:
        """Every pair of the beams [beams, elements], in one round trip."""
        sounder = self._sounder
        packing = pack(
            bs_beams=len(bs),
            ms_beams=len(ms),
            bs_chains=sounder.bs.spec.chains,
            ms_chains=sounder.ms.spec.chains,
        )
        sent = sounder.bs.realize(spread(bs, packing.bs))
        listened = sounder.ms.realize(spread(ms, packing.ms))
        heard = np.abs(sounder.sound(bs=sent, ms=listened))
        used = (packing.ms != IDLE)[:, :, None] & (packing.bs != IDLE)[:, None, :]
        slot, ms_chain, bs_chain = np.nonzero(used)
        leaving = self._bs.add(sent.weights[slot, bs_chain])
        arriving = self._ms.add(listened.weights[slot, ms_chain].conj())
        self._energy += arriving.T**2 @ leaving**2
        self._heard = np.concatenate([self._heard, heard[used]])

    def strongest(self, beside: Sequence[Peak]) -> Peak:
        """The one path that best fits what the paths `beside` it leave unexplained."""
        left = self._unexplained(beside)
        matched = (self._ms.on_grid.T * left) @ self._bs.on_grid
        row, column = np.unravel_index((matched**2 / self._energy).argmax(), matched.shape)
        rough = Peak(float(self._bs.grid_cos[column]), float(self._ms.grid_cos[row]), 0.0)
        return self._fit(left, _ALL, rough, beamwidths=0.25)

    def refined(self, peak: Peak, pairs: Pairs) -> Peak:
        """The top of the lobe at `peak`, from these pairs alone."""
        return self._fit(self._heard, pairs, peak, beamwidths=0.3)

    def leak(self, stronger: Sequence[Peak], pairs: Pairs) -> float:
        """The most that sidelobes on the `stronger` paths could add to these pairs."""
        return float(self._parts(stronger, pairs, _SIDELOBE_FLOOR).max(axis=0).sum())

    def misfit(self, peaks: Sequence[Peak]) -> float:
        """The share of the power heard that neither `peaks` nor noise can account for."""
        left = self._unexplained(peaks)
        excess = float(left @ left) - self.count * self._sounder.noise_power
        return excess / float(self._heard @ self._heard) if excess > 0 else 0.0

    def _unexplained(self, peaks: Sequence[Peak]) -> Floats:
        parts = self._parts(peaks)
        # Paths add with unknown phases, so they explain any magnitude in a range.
        most = parts.sum(axis=1) * (1 + _TOLERANCE)
        least = 2 * parts.max(axis=1, initial=0.0) - most
        left = np.maximum(np.maximum(self._heard - most, least - self._heard), 0)
        return np.sqrt(np.maximum(left**2 - self._sounder.noise_power, 0))

    def _fit(self, heard: Floats, pairs: Pairs, near: Peak, beamwidths: float) -> Peak:
        """Least squares for one path, over a small square of angles."""
        aod, aoa = self._bs.near(near.aod_cos, beamwidths), self._ms.near(near.aoa_cos, beamwidths)
        leaving, arriving = self._bs.gains(aod, pairs), self._ms.gains(aoa, pairs)
        matched = (arriving.T * heard[pairs]) @ leaving
        energy = arriving.T**2 @ leaving**2 + 1e-12
        row, column = np.unravel_index((matched**2 / energy).argmax(), matched.shape)
        amplitude = float(matched[row, column] / energy[row, column])
        return Peak(wrap(float(aod[column])), wrap(float(aoa[row])), amplitude)

    def _parts(self, peaks: Sequence[Peak], pairs: Pairs = _ALL, floor: float = 0.0) -> Floats:
        """What each path alone would give in each pair: [pairs, peaks]."""
        leaving = self._bs.gains([peak.aod_cos for peak in peaks], pairs) + floor
        arriving = self._ms.gains([peak.aoa_cos for peak in peaks], pairs) + floor
        return leaving * arriving * np.array([peak.amplitude for peak in peaks])
