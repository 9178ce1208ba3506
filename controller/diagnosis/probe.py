"""The tests' view of the link: raw phase codes in, correlations out, from either side."""

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import ArraySpec
from ..numeric import Complexes, Ints, squared
from ..sounding.calibration import Calibration
from ..sounding.link import Link
from ..sounding.sounder import NOISELESS, Sounder
from .report import Side

MAX_SETTLING = 4


def other(side: Side) -> Side:
    return "ms" if side == "bs" else "bs"


def all_on(codes: Ints) -> Codewords:
    return Codewords(codes, np.ones(codes.shape, np.bool_))


def only_chain(codes: Ints, chain: int) -> Codewords:
    on = np.zeros(codes.shape, np.bool_)
    on[:, chain] = True
    return Codewords(codes, on)


class Probe:
    """`settling` is how many readings to throw away after each change of beams."""

    def __init__(self, link: Link, calibration: Calibration | None) -> None:
        self._sounder = Sounder(link, calibration)
        self._peak_power = 0.0
        self.models: dict[Side, ArrayModel] = {"bs": self._sounder.bs, "ms": self._sounder.ms}
        self.specs: dict[Side, ArraySpec] = {"bs": link.bs, "ms": link.ms}
        # The patterns only have to be irregular. A fixed seed keeps `check` repeatable.
        self.rng = np.random.default_rng(0)
        self.measured_noise_power = 0.0
        self.settling = 0

    @property
    def slots(self) -> int:
        return self._sounder.slots

    @property
    def noise_power(self) -> float:
        """Safe to divide by: a noiseless link gets −120 dB of noise."""
        return max(self.measured_noise_power, NOISELESS * self._peak_power) or 1.0

    def levels(self, side: Side) -> int:
        return 2 ** self.specs[side].phase_bits

    def random_codes(self, side: Side, slots: int) -> Ints:
        spec = self.specs[side]
        return self.rng.integers(self.levels(side), size=(slots, spec.chains, spec.elements))

    def sound(self, *, bs: Codewords, ms: Codewords, settled: bool = True) -> Complexes:
        """[slots, MS chains, BS chains]. A side that gives one slot holds it throughout."""
        repeats = 1 + self.settling if settled else 1
        order = np.arange(max(bs.slots, ms.slots)).repeat(repeats)
        correlations = self._sounder.sound(
            bs=self._beams("bs", bs, order), ms=self._beams("ms", ms, order)
        )
        self._sounder.history.clear()
        self._peak_power = max(self._peak_power, float(squared(correlations).max()))
        return correlations[repeats - 1 :: repeats]

    def sound_from(self, side: Side, *, near: Codewords, far: Codewords) -> Complexes:
        """[slots, near chains, far chains], with `side` as the near one."""
        return self.sound(bs=near, ms=far).mT if side == "bs" else self.sound(bs=far, ms=near)

    def _beams(self, side: Side, codewords: Codewords, order: Ints) -> Beams:
        order = order % codewords.slots
        codewords = Codewords(codewords.codes[order], codewords.on[order])
        return Beams(codewords, self.models[side].weights(codewords))
