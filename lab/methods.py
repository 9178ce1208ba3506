"""Searches and precoders by the names that flags and files use."""

import dataclasses
from typing import Any

from .. import controller
from ..controller.errors import InputError
from ..controller.link import Readback
from ..controller.training import Precoder, Search
from .settings import TrainingSettings

SEARCHES = {
    "hibs": "Hibs",
    "sweep": "Sweep",
    "sparse": "Sparse",
    "adaptive": "Adaptive",
    "power-only": "PowerOnly",
}
PRECODERS = {"lc-hpc": "LcHpc", "sp-hpc": "SpHpc", "eigen": "Eigen"}
_SEARCH_PARAMETERS = {"max_slots", "max_paths", "oversampling", "start_layer", "branching"}


def search_name(settings: TrainingSettings, readback: Readback) -> str:
    return settings.search or ("power-only" if readback == "power" else "hibs")


def make_search(settings: TrainingSettings, readback: Readback) -> Search:
    name = search_name(settings, readback)
    parameters = settings.model_dump(include=_SEARCH_PARAMETERS, exclude_none=True)
    for parameter in parameters.keys() - _parameters_of(name):
        takers = [other for other in SEARCHES if parameter in _parameters_of(other)]
        raise InputError(
            f"{parameter} does not apply to the {name} search, only to {', '.join(takers)}. "
            "Leave it out, or choose one of those with --search."
        )
    return _class(SEARCHES[name])(**parameters)


def make_precoder(settings: TrainingSettings) -> Precoder:
    return _class(PRECODERS[settings.precoder])()


def _class(name: str) -> Any:
    return getattr(controller, name)


def _parameters_of(search: str) -> set[str]:
    return {field.name for field in dataclasses.fields(_class(SEARCHES[search]))}
