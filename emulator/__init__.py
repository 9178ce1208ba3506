"""Emulated arrays, channels and receivers: as a direct `Link`, or as two devices on a wire."""

from .cdl import cdl_channel
from .channels import Matrix, Rays, clustered_channel, line_of_sight_channel, random_channel
from .direct import DirectLink
from .faults import Faults
from .flaws import TYPICAL_FLAWS, ArrayFlaws, Flaws, parse_flaws
from .motion import Drift, Walk
from .orientation import Orientation
from .radio import Radio
from .server import emulate

__all__ = [
    "TYPICAL_FLAWS",
    "ArrayFlaws",
    "DirectLink",
    "Drift",
    "Faults",
    "Flaws",
    "Matrix",
    "Orientation",
    "Radio",
    "Rays",
    "Walk",
    "cdl_channel",
    "clustered_channel",
    "emulate",
    "line_of_sight_channel",
    "parse_flaws",
    "random_channel",
]
