"""The built-in studies by name. Each is imported when it is asked for."""

from importlib import import_module

from ...controller.errors import InputError
from .study import Study

# The module that defines each, and the constant that holds it.
_STUDIES = {
    "patterns": ("patterns", "STUDY"),
    "slots": ("slots", "STUDY"),
    "success-k": ("success", "AGAINST_OVERSAMPLING"),
    "success-layer": ("success", "AGAINST_START_LAYER"),
    "success-sparse": ("success", "AGAINST_SPARSE"),
    "rate-k": ("rate", "AGAINST_OVERSAMPLING"),
    "rate-sparse": ("rate", "AGAINST_SPARSE"),
    "quantization": ("quantization", "STUDY"),
    "frontier": ("frontier", "STUDY"),
    "tracking": ("tracking", "STUDY"),
    "flaws": ("flaws", "STUDY"),
}
STUDY_NAMES = tuple(_STUDIES)


def named_study(name: str) -> Study:
    """The study that `beamloop study NAME` runs.

    >>> named_study("success-k").name
    'success-k'
    """
    if name not in _STUDIES:
        raise InputError(f"There is no study {name!r}. The studies are {', '.join(STUDY_NAMES)}.")
    module, constant = _STUDIES[name]
    return getattr(import_module(f".{module}", __package__), constant)
