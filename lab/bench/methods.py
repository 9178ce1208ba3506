"""Searches and precoders by the names that flags and files use."""

import dataclasses
from typing import Any

from ...controller import Adaptive, Eigen, Hibs, LcHpc, PowerOnly, Sparse, SpHpc, Sweep
from ...controller.errors import InputError
from ...controller.sounding.link import Readback
from ...controller.training import Precoder, Search
from .settings import TrainingSettings

SEARCHES: dict[str, Any] = {
    "hibs": Hibs,
    "sweep": Sweep,
    "sparse": Sparse,
    "adaptive": Adaptive,
    "power-only": PowerOnly,
}
PRECODERS: dict[str, Any] = {"lc-hpc": LcHpc, "sp-hpc": SpHpc, "eigen": Eigen}
_SEARCH_PARAMETERS = {"max_slots", "max_paths", "oversampling", "start_layer", "branching"}


def search_name(settings: TrainingSettings, readback: Readback) -> str:
    return settings.search or ("power-only" if readback == "power" else "hibs")


def make_search(settings: TrainingSettings, readback: Readback) -> Search:
    name = search_name(settings, readback)
    parameters = settings.model_dump(include=_SEARCH_PARAMETERS, exclude_none=True)
    if stray := sorted(parameters.keys() & parameters_lacked_by(name)):
        takers = [other for other in SEARCHES if stray[0] not in parameters_lacked_by(other)]
        raise InputError(
            f"{stray[0]} does not apply to the {name} search, only to {', '.join(takers)}. "
            "Leave it out, or choose one of those with --search."
        )
    return SEARCHES[name](**parameters)


def make_precoder(settings: TrainingSettings) -> Precoder:
    return PRECODERS[settings.precoder]()


def parameters_lacked_by(search: str) -> set[str]:
    return _SEARCH_PARAMETERS - {field.name for field in dataclasses.fields(SEARCHES[search])}
