"""Monte Carlo studies: the bench's controller code on the emulator, over many channels."""

from .cases import compare, score
from .folder import load_study
from .names import STUDY_NAMES, named_study
from .runner import run_study
from .study import Panel, Point, Study, Trial
from .tally import Row

__all__ = [
    "STUDY_NAMES",
    "Panel",
    "Point",
    "Row",
    "Study",
    "Trial",
    "compare",
    "load_study",
    "named_study",
    "run_study",
    "score",
]
