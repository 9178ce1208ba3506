"""Keys under [defaults]: how to train. A new search or precoder is one line here."""

from typing import Annotated, Literal

from .fields import Options, Table, ours_or_a_class, setting

SEARCHES = {
    "hibs": "beamloop.controller:Hibs",
    "sweep": "beamloop.controller:Sweep",
    "sparse": "beamloop.controller:Sparse",
    "adaptive": "beamloop.controller:Adaptive",
    "power-only": "beamloop.controller:PowerOnly",
    "model-free": "beamloop.controller:ModelFree",
}
PRECODERS = {
    "lc-hpc": "beamloop.controller:LcHpc",
    "sp-hpc": "beamloop.controller:SpHpc",
    "eigen": "beamloop.controller:Eigen",
}
_OWN = "or your own file.py:Class, whose code is run"


class SearchParameters(Table):
    """Short ways to give the commonest `search_options`. A search that lacks one refuses it."""

    title = "Parameters of the search"

    max_slots: int | None = setting(
        None,
        "The most slots that the search may spend; adaptive stops sooner if it is sure. "
        "Precoding takes one more.",
        "N",
        ge=1,
    )
    spend_all: bool | None = setting(
        None, "adaptive: spend all of max_slots, for the best angles, rather than stop early."
    )
    max_paths: int | None = setting(None, "power-only: how many paths to list.", "N", ge=1)
    oversampling: int | None = setting(
        None, "hibs, sweep, sparse: beams for each element; 2 if left out.", "K", ge=1, le=64
    )
    start_layer: int | None = setting(
        None, "hibs: the first layer; 2 if left out.", "N", ge=0, le=10
    )
    branching: Literal[2, 4] | None = setting(
        None, "hibs: the parts that a beam splits into; 2 if left out.", "M"
    )
    search_options: Options = setting(
        {}, "Any parameter of the search, by name.", "KEY=VALUE", flag="search_option"
    )


class SearchKeys(Table):
    title = "Training"

    search: Annotated[str, ours_or_a_class(SEARCHES)] | None = setting(
        None,
        f"How to find paths: {', '.join(SEARCHES)}, {_OWN}. If left out, power-only for "
        "fixed beams or readings of power alone; otherwise hibs where it applies, or adaptive.",
        "NAME",
    )


class TrainingKeys(Table):
    title = "Training"

    streams: int | None = setting(
        None, "Data streams: 3 if left out, or as many as the link can carry.", "N", ge=1
    )
    precoder: Annotated[str, ours_or_a_class(PRECODERS)] | None = setting(
        None,
        f"How to choose beams: {', '.join(PRECODERS)}, {_OWN}. If left out, eigen in tracking "
        "and after adaptive or model-free; lc-hpc after hibs; and after any other search, lc-hpc "
        "on the paper's arrays and eigen elsewhere.",
        "NAME",
    )
    precoder_options: Options = setting(
        {}, "Any parameter of the precoder, by name.", "KEY=VALUE", flag="precoder_option"
    )
    data_to_pilot_db: float = setting(
        0.0, "Data SNR over pilot SNR, for water-filling and the rate.", "DB", ge=-200, le=200
    )
    skip_inspection: bool = setting(
        False,
        "Do not test the arrays on the first path found. That saves some tens of slots, but "
        "fewer flaws are warned of.",
    )
