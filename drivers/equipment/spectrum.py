"""Finding one tone in a buffer of IQ samples, and measuring it on every chain.

Frequencies here are in cycles a sample. Powers are scaled so that a tone of amplitude a shows as
|a|², and noise as the variance of such an amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

from ...controller.numeric import Bools, Complexes, Floats, squared

MIN_SAMPLES = 256
# The chance that a buffer of pure noise is taken to hold a tone.
_FALSE_ALARM = 1e-5
# A converter's offset covers bins −1 to 1 under the window; one more is margin.
_DC_BINS = 2
# How far to either side a tone may smear while one buffer is taken.
_SMEAR_BINS = 16
# A Hann window's noise bandwidth, in bins.
_NOISE_BINS = 1.5


class Line(NamedTuple):
    frequency: float
    power: float


class Spectrum:
    """Of `samples` [chains, samples], from a receiver that is flat within `band` of zero.

    Lines are looked for there, or with `whole` up to half the sample rate.

    `power` is [chains, bins], and `noise` [chains]. The noise is taken from the bins that hold no
    tone, so it does not depend on how steady the tone is.
    """

    def __init__(self, samples: Complexes, band: float, *, whole: bool = False) -> None:
        count = samples.shape[1]
        self._phases: Floats = np.linspace(0, 2 * np.pi, count, endpoint=False)
        self._windowed = samples * (1 - np.cos(self._phases)) / count
        self.power: Floats = squared(np.fft.fft(self._windowed))
        self.frequencies: Floats = np.asarray(np.fft.fftfreq(count), np.float64)
        away = np.abs(self.frequencies)
        self._at_zero: Bools = away < (_DC_BINS + 0.5) / count
        flat = (away <= band) & ~self._at_zero
        self._usable: Bools = ~self._at_zero if whole else flat
        # The median of an exponential variable is ln 2 times its mean.
        self.noise: Floats = np.median(self.power[:, flat], axis=1) / math.log(2)
        self._threshold = self.noise[:, None] * math.log(self.power.size / _FALSE_ALARM)

    @property
    def at_zero(self) -> float:
        """The power in the bins that a converter's offset covers."""
        return float(self.power[:, self._at_zero].sum())

    def stands_at_zero(self) -> bool:
        return bool((self.power[:, self._at_zero] > self._threshold).any())

    def lines(self, background: Floats | float = 0.0) -> Floats:
        """[bins]: the power of what stands out from the noise, and by 6 dB from `background`."""
        standing = self.power * (self.power > self._threshold) * self._usable
        power = standing.sum(axis=0)
        nearby = np.max([np.roll(background, shift) for shift in (-1, 0, 1)], axis=0)
        return power * (power > 4 * nearby)

    def strongest(self, lines: Floats) -> Line | None:
        peak = int(lines.argmax())
        if not lines[peak]:
            return None
        around = self.power.take([peak - 1, peak, peak + 1], axis=1, mode="wrap")
        below, at, above = np.sqrt(around.sum(axis=0))
        between = 2 * (above - below) / (below + 2 * at + above)  # exact for a Hann window
        return Line(float(self.frequencies[peak] + between / len(lines)), float(lines[peak]))

    def amplitudes(self, frequency: float) -> Complexes:
        """[chains]: the tone at `frequency`, including what it has smeared into nearby bins."""
        count = self.power.shape[1]
        amplitudes = self._windowed @ np.exp(-1j * frequency * count * self._phases)
        bins = round(frequency * count) + np.arange(-_SMEAR_BINS, _SMEAR_BINS + 1)
        bins = bins[self._usable[bins % count]] % count
        steady, noise = float(squared(amplitudes).sum()), float(self.noise.sum())
        smeared = (self.power[:, bins].sum() - len(bins) * noise) / _NOISE_BINS - steady
        # Noise alone scatters `smeared` by about noise·√bins.
        if steady > self._threshold.sum() and smeared > 6 * noise * math.sqrt(len(bins)):
            amplitudes *= math.sqrt(1 + smeared / steady)
        return amplitudes
