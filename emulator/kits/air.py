"""What reaches the MS's chains, whatever kind of kit each side is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec, wired
from ...controller.numeric import Complexes, Floats, Ints
from ..radio import Radio


class ElementSettings(NamedTuple):
    """Each element's phase code and amplitude, [elements]. An amplitude of 1 is full gain."""

    codes: Ints
    amplitudes: Floats


def one_antenna(amplitude: float = 1.0) -> ElementSettings:
    return ElementSettings(np.zeros(1, np.int64), np.array([amplitude]))


def of_codewords(codewords: Codewords) -> ElementSettings:
    """The settings of an array with one chain."""
    return ElementSettings(codewords.codes[0, 0], codewords.on[0, 0].astype(np.float64))


class Air:
    """`bs` and `ms` give each side's present settings. The BS has one chain.

    The unit is one MS element's noise. The MS's combiners add, as real ones do, and the BS's
    power is shared among all its elements, whether they are on or not.
    """

    def __init__(
        self, radio: Radio, *, bs: Callable[[], ElementSettings], ms: Callable[[], ElementSettings]
    ) -> None:
        self.radio, self.bs, self.ms = radio, bs, ms

    def signal(self) -> Complexes:
        """[MS chains]. Elements have gains here, which codewords lack, so each is heard alone."""
        radio, bs, ms = self.radio, self.bs(), self.ms()
        senders, listeners = np.indices((radio.bs.elements, radio.ms.elements)).reshape(2, -1)
        pairs = radio.response(_alone(radio.bs, bs, senders), _alone(radio.ms, ms, listeners))
        amplitudes = bs.amplitudes[senders] * ms.amplitudes[listeners] / np.sqrt(radio.bs.elements)
        return amplitudes @ pairs[..., 0]

    def noise_power(self) -> Floats:
        """[MS chains]"""
        return wired(self.radio.ms) @ self.ms().amplitudes ** 2


def _alone(spec: ArraySpec, settings: ElementSettings, elements: Ints) -> Codewords:
    on = wired(spec) & (np.arange(spec.elements) == elements[:, None, None])
    return Codewords(settings.codes * on, on)
