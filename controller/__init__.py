"""Searches, precoders and calibration. No I/O, clock or threads: only a `Link`."""

from .arrays.codewords import Codewords, quantize
from .arrays.geometry import Path, steering
from .arrays.model import ArrayModel
from .arrays.patterns import Patterns
from .arrays.spec import ArraySpec
from .control import Controller
from .errors import BeamloopError, BenchError, InputError
from .functions import check, inspect_arrays, track, train
from .health.calibration import calibrate, refresh_chains
from .health.diagnosis import Diagnosis, Finding
from .methods import Precoder, Search
from .notices import Notice
from .precoders.baseband import Precoding, precode_baseband
from .precoders.eigen import Eigen
from .precoders.lc_hpc import LcHpc
from .precoders.sp_hpc import SpHpc
from .results import Event, Result
from .searches.adaptive import Adaptive
from .searches.hibs import Hibs
from .searches.model_free import ModelFree
from .searches.power_only import PowerOnly
from .searches.sparse import Sparse
from .searches.sweep import Sweep
from .sounding.calibration import Calibration
from .sounding.estimate import Estimate
from .sounding.link import Link
from .sounding.sounder import Sounder

__all__ = [
    "Adaptive",
    "ArrayModel",
    "ArraySpec",
    "BeamloopError",
    "BenchError",
    "Calibration",
    "Codewords",
    "Controller",
    "Diagnosis",
    "Eigen",
    "Estimate",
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
