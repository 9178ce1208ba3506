"""A BS that is a fixed horn on a free-running source, which the host cannot silence."""

from collections.abc import Callable

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats
from ..protocol.greeting import Greeting
from .noise import measure_noise_power

HORN_VENDOR, HORN_MODEL = "beamloop", "horn"


def is_horn(device: Greeting) -> bool:
    return (device.vendor, device.model) == (HORN_VENDOR, HORN_MODEL)


def measure_noise_under_signal(
    sound: Callable[[Codewords, Codewords], Complexes | Floats], *, bs: ArraySpec, ms: ArraySpec
) -> float:
    """Like `measure_noise_power`, from how much a steady signal's power scatters.

    With signal power S and noise power N, |y|² has mean S + N and variance N² + 2·S·N,
    whatever the phase does.
    """

    def noise_alone(sending: Codewords, listening: Codewords) -> Floats:
        power = np.abs(sound(sending, listening)) ** 2
        mean, variance = power.mean(axis=0), power.var(axis=0)
        return np.sqrt(mean - np.sqrt(np.maximum(mean**2 - variance, 0)))

    return measure_noise_power(noise_alone, bs=bs, ms=ms)
