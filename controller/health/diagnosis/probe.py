"""The tests' view of the link: beams in, settled correlations out, from either side."""

import numpy as np

from ...arrays.codewords import Codewords
from ...arrays.model import ArrayModel, Beams
from ...numeric import NOISELESS, Complexes, Floats, squared
from ...sounding.background import Background
from ...sounding.calibration import Calibration
from ...sounding.link import Link
from ...sounding.probing import random_beams, scrambled_beams
from ...sounding.sounder import Sounder
from .report import SIDES, Side

# Drivers queue up to 8 buffers, and phase shifters may add one capture to that.
MAX_LATE = 9


def other(side: Side) -> Side:
    return "ms" if side == "bs" else "bs"


class Probe:
    """`beams` [chains, elements] are each side's best so far, and `chain` its strongest.

    `late` is how many readings to throw away after each change of beams. Magnitudes over
    `ceiling` may have clipped, and `phased` says that the phase between chains holds.
    """

    def __init__(self, link: Link, calibration: Calibration | None) -> None:
        self.sounder = Sounder(link, calibration)
        self.background = Background(0.0)  # what is taken out of the readings
        self.arrays: dict[Side, ArrayModel] = {"bs": self.sounder.bs, "ms": self.sounder.ms}
        self.beams: dict[Side, Complexes] = {
            side: np.ones(self.arrays[side].usable.shape, np.complex128) for side in SIDES
        }
        self.chain: dict[Side, int] = {"bs": 0, "ms": 0}
        # The beams only have to be irregular. A fixed seed keeps `check` repeatable.
        self.rng = np.random.default_rng(0)
        self.measured_noise_power = self._peak_power = 0.0
        self.late, self.ceiling, self.phased = 0, np.inf, False

    @property
    def noise_power(self) -> float:
        """Safe to divide by: a noiseless link gets −120 dB of noise."""
        return max(self.measured_noise_power, NOISELESS * self._peak_power) or 1.0

    def size(self, side: Side) -> int:
        """The most elements whose phases one chain sets."""
        array = self.arrays[side]
        return 1 if array.spec.beam_book else int(array.usable.sum(axis=1).max())

    def alone(self, side: Side) -> Complexes:
        """One slot with the side's strongest chain on its best beam, and the others idle."""
        beams = self.beams[side]
        return (beams * (np.arange(len(beams)) == self.chain[side])[:, None])[None]

    def scrambled(self, side: Side, shares: Floats) -> Complexes:
        """A slot for each of `shares`: the best beams with that share of their phases at random."""
        spec = self.arrays[side].spec
        beams = scrambled_beams(self.rng, spec, self.beams[side], len(shares), 0)
        chosen = self.rng.random(beams.shape) < shares[:, None, None]
        beams = np.where(chosen, random_beams(self.rng, spec, len(shares)), beams)
        return np.array(beams * (self.rng.random(beams.shape) if spec.beam_book else 1), complex)

    def sound(self, *, bs: Complexes, ms: Complexes, settled: bool = True) -> Complexes:
        """[slots, MS chains, BS chains]. A side that gives one slot holds it throughout."""
        bs_beams, ms_beams = self.sounder.bs.realize(bs), self.sounder.ms.realize(ms)
        return self.send(bs_beams.codewords, ms_beams.codewords, settled)

    def send(self, bs: Codewords, ms: Codewords, settled: bool = True) -> Complexes:
        repeats, slots = 1 + self.late * settled, max(bs.slots, ms.slots)
        bs, ms = (each.repeated(repeats * slots // each.slots) for each in (bs, ms))
        sent, held = Beams(bs, self.sounder.bs.weights(bs)), Beams(ms, self.sounder.ms.weights(ms))
        heard = self.sounder.sound(bs=sent, ms=held)
        self.sounder.history.clear()
        heard = self.background.removed(heard, bs=bs, ms=ms, ms_spec=self.sounder.ms.spec)
        self._peak_power = max(self._peak_power, float(squared(heard).max()))
        return heard[repeats - 1 :: repeats]

    def vary(self, side: Side, beams: Complexes, far: Complexes | None = None) -> Complexes:
        """[slots, chains]: what `beams` exchange with the strongest chain of the other side."""
        far = self.alone(other(side)) if far is None else far
        heard = self.sound(bs=beams, ms=far).mT if side == "bs" else self.sound(bs=far, ms=beams)
        return heard[:, :, self.chain[other(side)]]
