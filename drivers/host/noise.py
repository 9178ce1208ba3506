"""Measuring a link's noise floor."""

import math
from collections.abc import Callable

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.geometry import steering
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats

# 512 correlations put the estimate within 0.2 dB rms.
NOISE_CORRELATIONS = 512


def measure_noise_power(
    sound: Callable[[Codewords, Codewords], Complexes | Floats], *, bs: ArraySpec, ms: ArraySpec
) -> float:
    """The mean power of a correlation with the BS silent, in one call to `sound`."""
    independent_chains = min(ms.chains, ms.elements)
    slots = math.ceil(NOISE_CORRELATIONS / (independent_chains * bs.chains))
    # Orthogonal beams hear independent noise.
    beams = steering(ms.elements, 2 * np.arange(ms.chains) / ms.elements)
    listening = ideal_model(ms).realize(np.broadcast_to(beams, (slots, *beams.shape))).codewords
    return float(np.mean(np.abs(sound(Codewords.idle(bs, slots), listening)) ** 2))
