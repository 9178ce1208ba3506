"""Training time against array size: the slots that each search takes, and the paper's formulas."""

import math
from collections.abc import Iterator

from ...controller.arrays.spec import ArraySpec
from ...controller.searches.hibs import Hibs
from ...controller.searches.sparse import Sparse
from ...controller.searches.sweep import Sweep
from ...controller.sounding.sounder import Sounder
from ...emulator.radio import Radio
from .cases import quick_link
from .study import Panel, Point, Sample, Study, Trial

# The caption's parameters: M, K, N_S and i_LY. Both arrays have the same elements and chains.
_BRANCHING, _OVERSAMPLING, _STREAMS, _START_LAYER = 2, 2, 3, 2
_GROUPS = {4: "4 chains (the paper's figure)", 3: "3 chains"}


def sweep_formula(elements: int, chains: int) -> float:
    """T_SS."""
    return (_OVERSAMPLING * elements / chains) ** 2


def sparse_formula(elements: int, chains: int) -> float:
    """T_SP."""
    stages = math.log(_OVERSAMPLING * elements / _STREAMS, _BRANCHING)
    return _BRANCHING * _STREAMS**2 * math.ceil(_BRANCHING * _STREAMS / chains) * stages


def hibs_formula(elements: int, chains: int) -> float:
    """T_HS."""
    start, step, last = (
        math.ceil(pairs / chains**2)
        for pairs in (_BRANCHING ** (2 * _START_LAYER), _BRANCHING, _OVERSAMPLING**2)
    )
    steps = 2 * (round(math.log(elements, _BRANCHING)) - _START_LAYER)
    return _STREAMS * (start + steps * step + last)


def _count_slots(trial: Trial) -> Iterator[Sample]:
    for label, search, formula in (
        ("HIBS", Hibs(), hibs_formula),
        ("Sparse", Sparse(), sparse_formula),
        ("Sweep", Sweep(), sweep_formula),
    ):
        for chains, group in _GROUPS.items():
            for elements in (8, 16, 32, 64, 128):
                array = ArraySpec(elements, chains)
                sounder = Sounder(quick_link(Radio(bs=array, ms=array, seed=trial.seed)))
                search.find_paths(sounder, _STREAMS)
                point = Point(label, "elements", elements, group)
                yield point.mean("search_slots", sounder.slots)
                yield point.mean("formula_slots", formula(elements, chains))


STUDY = Study(
    name="slots",
    title=f"Slots to find {_STREAMS} paths, counted on the link",
    trial=_count_slots,
    max_trials=1,
    panels=tuple(
        Panel(
            group=group,
            metric="search_slots",
            beside=(("formula_slots", "The paper's formula"),),
            x_label="Elements a side",
            y_label="Slots",
            log_x=True,
            log_y=True,
            y_range=(10, 10_000),
        )
        for group in _GROUPS.values()
    ),
)
