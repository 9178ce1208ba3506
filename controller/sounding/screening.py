"""One wild reading would outweigh a whole fit, so a reading out of all proportion is read again."""

import math
from collections.abc import Callable

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..causes import Symptom
from ..errors import BenchError
from ..numeric import NOISELESS, Complexes, Floats, decibels

Sound = Callable[[Codewords, Codewords], Complexes | Floats]

# Aimed beams hear at most the arrays' gain more than those before them, and this much by luck.
_MARGIN = 30.0
_MOST_WILD = 1 / 8  # of a batch: more are no accident


class Screen:
    """Passes on the readings of `sound`, with wild ones replaced. `gain` is that of both arrays.

    The first beams may have a path on one's peak and in all others' nulls. Unless the BS
    `is_silent`, only more than any receiver's range counts as wild there.

    `slots` counts all that it sent, and `peak` is the largest magnitude kept.
    """

    def __init__(
        self, sound: Sound, *, gain: float, noise_power: float = 0.0, is_silent: bool = False
    ) -> None:
        self._sound, self._floor = sound, math.sqrt(noise_power)
        self._gap = math.sqrt(_MARGIN * gain)
        self.slots, self._is_silent = 0, is_silent
        self.peak = 0.0
        self.symptoms: tuple[Symptom, ...] = ()

    def __call__(self, bs: Codewords, ms: Codewords) -> Complexes:
        heard = self._send(bs, ms)
        peak = _peak(heard)
        if not peak < self._gap * max(self.peak, self._floor) and peak:
            self._replace_wild(heard, bs, ms)
            peak = _peak(heard)
        self.peak = max(self.peak, peak)
        return heard

    def _send(self, bs: Codewords, ms: Codewords) -> Complexes:
        heard = np.array(self._sound(bs, ms), np.complex128)
        self.slots += len(heard)
        return heard

    def _replace_wild(self, heard: Complexes, bs: Codewords, ms: Codewords) -> None:
        peaks = np.abs(heard).reshape(len(heard), -1).max(axis=1)
        if not np.isfinite(peaks).all():
            slot = self.slots - len(heard) + int(np.isfinite(peaks).argmin())
            raise BenchError(
                f"The MS returned NaN or infinity in slot {slot}. Check its correlator and gain."
            )
        for slot in self._wild(peaks):
            again = self._send(bs[slot : slot + 1], ms[slot : slot + 1])
            if peaks[slot] > math.sqrt(self._gap) * _peak(again):
                excess = peaks[slot] / (max(_peak(again), self._floor) or 1)
                when = " made while measuring the noise" * self._is_silent
                self.symptoms = (causes.OUTLIER.seen(excess_db=2 * decibels(excess), when=when),)
                heard[slot] = again[0]

    def _wild(self, peaks: Floats) -> list[int]:
        """The few loudest slots, if a gap parts them from all else that was heard."""
        order = np.argsort(-peaks)[: int(_MOST_WILD * len(peaks)) + 2]
        below = np.maximum(np.append(peaks[order], 0)[1:], max(self.peak, self._floor))
        gap = self._gap if self.peak or self._is_silent else max(self._gap, NOISELESS**-0.5)
        parted = np.flatnonzero((peaks[order] / gap > below) & (below > 0))
        is_few = len(parted) and parted[0] < max(len(order) - 1, 1)
        return order[: parted[0] + 1].tolist() if is_few else []


def _peak(heard: Complexes) -> float:
    """NaN if any is."""
    return float(np.maximum.reduce(np.abs(heard), axis=None, initial=0))
