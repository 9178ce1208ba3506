"""Searches, precoders and calibration. No I/O, clock or threads: only a `Link`."""

from .arrays.codewords import Codewords, quantize
from .arrays.geometry import Path, steering
from .arrays.patterns import Patterns
from .arrays.spec import ArraySpec
from .errors import BeamloopError, BenchError, InputError
from .health.calibration import calibrate, refresh_chains
from .health.diagnosis import Diagnosis, Finding, check
from .health.inspection import inspect_arrays
from .notices import Notice
from .precoders.baseband import Precoding, precode_baseband
from .precoders.eigen import Eigen
from .precoders.lc_hpc import LcHpc
from .precoders.sp_hpc import SpHpc
from .searches.adaptive import Adaptive
from .searches.hibs import Hibs
from .searches.model_free import ModelFree
from .searches.power_only import PowerOnly
from .searches.sparse import Sparse
from .searches.sweep import Sweep
from .sounding.calibration import Calibration
from .sounding.link import Link
from .sounding.sounder import Sounder
from .tracking import track
from .training import Event, Precoder, Result, Search, train

__all__ = [
    "Adaptive",
    "ArraySpec",
    "BeamloopError",
    "BenchError",
    "Calibration",
    "Codewords",
    "Diagnosis",
    "Eigen",
    "Event",
    "Finding",
    "Hibs",
    "InputError",
    "LcHpc",
    "Link",
    "ModelFree",
    "Notice",
    "Path",
    "Patterns",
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
    "inspect_arrays",
    "precode_baseband",
    "quantize",
    "refresh_chains",
    "steering",
    "track",
    "train",
]
