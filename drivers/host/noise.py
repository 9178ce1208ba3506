"""Measuring a link's noise floor."""

from collections.abc import Callable

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.geometry import steering
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats
from ...controller.sounding.background import SILENT_SLOTS


def measure_noise_power(
    sound: Callable[[Codewords, Codewords], Complexes | Floats], *, bs: ArraySpec, ms: ArraySpec
) -> float:
    """The mean power of a correlation with the BS silent, in one call to `sound`."""
    slots = SILENT_SLOTS
    # Orthogonal beams hear independent noise.
    beams = steering(ms.elements, 2 * np.arange(ms.chains) / ms.elements)
    listening = ideal_model(ms).realize(np.broadcast_to(beams, (slots, *beams.shape))).codewords
    return float(np.mean(np.abs(sound(Codewords.idle(bs, slots), listening)) ** 2))
