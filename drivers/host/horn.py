"""A BS that is a fixed horn on a free-running source, which the host cannot silence."""

from collections.abc import Callable

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats
from ..protocol.greeting import Greeting

HORN_VENDOR, HORN_MODEL = "beamloop", "horn"

# The best of 16 beams is about 12 dB quieter than their mean, so each round's spread of phases,
# in radians, is that much smaller than the last's.
_TRIES, _SPREADS = 16, (np.pi, 0.4, 0.1)
# The rough estimate is then within 1.5 dB rms, and the final one within 0.4 dB.
_FEWEST_REPEATS, _HELD_CORRELATIONS = 32, 512
# A receiver may still be giving the beams before.
_QUEUED_SLOTS = 8


def is_horn(device: Greeting) -> bool:
    return (device.vendor, device.model) == (HORN_VENDOR, HORN_MODEL)


def measure_noise_under_signal(
    sound: Callable[[Codewords, Codewords], Complexes | Floats], *, bs: ArraySpec, ms: ArraySpec
) -> float:
    """Like `measure_noise_power`, from how much the power of one held beam scatters.

    With signal power S and noise power N, |y|² has mean S + N and variance N² + 2·S·N, whatever
    the phase does. A level that wanders adds to the variance in proportion to S², so the beam is
    chosen near a null. In the null itself S and N are hard to tell apart, so S is about 10·N.
    """
    model, rng, chains = ideal_model(ms), np.random.default_rng(0), np.arange(ms.chains)

    def powers(weights: Complexes) -> Floats:
        heard = sound(Codewords.idle(bs, len(weights)), model.realize(weights).codewords)
        return np.abs(heard[..., 0]) ** 2

    def noise_of(beam: Complexes, correlations: int) -> float:
        slots = _QUEUED_SLOTS + max(correlations // ms.chains, _FEWEST_REPEATS)
        power = powers(np.broadcast_to(beam, (slots, *beam.shape)))[_QUEUED_SLOTS:]
        mean, variance = power.mean(axis=0), power.var(axis=0, ddof=1)
        return float(np.mean(mean - np.sqrt(np.maximum(mean**2 - variance, 0))))

    # Each round tries random beams about the quietest so far.
    beams, levels = np.ones((0, ms.chains, ms.elements), np.complex128), np.ones((0, ms.chains))
    quietest = np.ones((ms.chains, ms.elements), np.complex128)
    for spread in _SPREADS:
        tried = quietest * np.exp(1j * spread * rng.standard_normal((_TRIES, *quietest.shape)))
        tried *= rng.uniform(0.9, 1, tried.shape) ** ms.beam_book  # a book takes the largest
        beams, levels = np.concatenate([beams, tried]), np.concatenate([levels, powers(tried)])
        quietest = beams[levels.argmin(axis=0), chains]
    roughly = noise_of(quietest, _FEWEST_REPEATS)
    chosen = np.abs(np.cbrt(levels) - np.cbrt(10 * roughly)).argmin(axis=0)
    return noise_of(beams[chosen, chains], _HELD_CORRELATIONS)
