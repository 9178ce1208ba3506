"""The path that a calibration is made on, as each array sees it."""

import numpy as np

from ...arrays.model import ArrayModel
from ...errors import BenchError, InputError
from ...numeric import Floats, require_real
from ...sounding.detection import signal_heard
from ...sounding.sounder import Sounder

_TABLE_MARGIN_COS = 0.02


def known_direction(array: ArrayModel, cos: float, cross_cos: float | None) -> Floats:
    """[axes], from the cosines of real space."""
    angle = "aod" if array.transmits else "aoa"
    require_real(f"{angle}_cos", cos, -1, 1)
    require_real(f"{angle}_cross_cos", cross_cos or 0.0, -1, 1)
    if cos**2 + (cross_cos or 0.0) ** 2 > 1 + 1e-9:
        raise InputError(
            f"{angle}_cos {cos:g} and {angle}_cross_cos {cross_cos:g} are no direction: their "
            "squares add up to more than 1."
        )
    direction = array.manifold.directions(float(cos), cross_cos)
    beyond = np.abs(direction - array.manifold.confined(direction)).max()
    if beyond > _TABLE_MARGIN_COS and not array.spec.beam_book:
        raise InputError(
            f"The {array.name}'s patterns do not reach the known path's direction. Calibrate on a "
            "path that lies within them."
        )
    return direction


def require_signal(sounder: Sounder) -> None:
    if not signal_heard(sounder):
        raise BenchError(
            f"No signal: nothing stood above the noise in {sounder.slots} slots. Check that the "
            "BS transmits and that the arrays face each other, or raise the SNR."
        )
