"""Searches, precoders and calibration. No I/O, clock or threads: only a `Link`."""

from .adaptive import Adaptive
from .baseband import Precoding, precode_baseband
from .calibrating import calibrate
from .calibration import Calibration
from .codewords import ArraySpec, Codewords, quantize
from .diagnosis import Diagnosis, Finding, check
from .eigen import Eigen
from .errors import BeamloopError, BenchError, InputError
from .geometry import Path, steering
from .hibs import Hibs
from .lc_hpc import LcHpc
from .link import Link
from .power_only import PowerOnly
from .sounder import Sounder
from .sp_hpc import SpHpc
from .sparse import Sparse
from .sweep import Sweep
from .training import Precoder, Result, Search, train

__all__ = [
    "Adaptive",
    "ArraySpec",
    "BeamloopError",
    "BenchError",
    "Calibration",
    "Codewords",
    "Diagnosis",
    "Eigen",
    "Finding",
    "Hibs",
    "InputError",
    "LcHpc",
    "Link",
    "Path",
    "PowerOnly",
    "Precoder",
    "Precoding",
    "Result",
    "Search",
    "Sounder",
    "SpHpc",
    "Sparse",
    "Sweep",
    "calibrate",
    "check",
    "precode_baseband",
    "quantize",
    "steering",
    "train",
]
