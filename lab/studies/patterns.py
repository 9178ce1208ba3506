"""The paper's beam patterns: JOINT's wide beams beside the sparse baseline's."""

from collections.abc import Iterator

import numpy as np

from ...controller.arrays.codebook import cell_beams, cell_centre
from ...controller.arrays.geometry import grid, steering
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, decibels, squared
from ...controller.searches.sparse import SparseCodebook
from .study import Panel, Point, Sample, Study, Trial

_ELEMENTS = 32
_LAYER = 2
_CELLS = 2**_LAYER
_SPARSE_CHAINS = (2, 3, 4, 8, 16)
_JOINT = "JOINT, 1 chain"


def _sparse_label(chains: int) -> str:
    return f"Sparse, {chains} chains"


def _layers() -> Iterator[tuple[str, Complexes]]:
    """Each design's beams [cells, elements], as 6-bit phase shifters apply them."""
    wanted = cell_beams(_ELEMENTS, _CELLS, np.arange(_CELLS))
    yield (
        _JOINT,
        ideal_model(ArraySpec(_ELEMENTS, 1), transmits=True).realize(wanted[:, None]).weights[:, 0],
    )
    for chains in _SPARSE_CHAINS:
        array = ideal_model(ArraySpec(_ELEMENTS, chains), transmits=True)
        codebook = SparseCodebook.covering(array, paths=1, oversampling=2)
        yield _sparse_label(chains), codebook.beams(_LAYER, range(_CELLS)).combined


def _patterns(_: Trial) -> Iterator[Sample]:
    cos = grid(256)
    for design, beams in _layers():
        gain = _ELEMENTS * squared(beams @ steering(_ELEMENTS, cos).conj().T)
        for cell, centre in enumerate(cell_centre(_CELLS, np.arange(_CELLS))):
            series = f"Codeword {cell}"
            for angle, level in zip(cos, gain[cell], strict=True):
                yield Point(series, "cos", angle, design).mean("gain", level)
            lowest = gain[cell, np.abs(cos - centre) < 1 / _CELLS].min()
            point = Point(series, "centre_cos", centre, design)
            yield point.mean("lowest_covered_gain_db", decibels(lowest))


STUDY = Study(
    name="patterns",
    title=f"Beam patterns of layer {_LAYER}, {_ELEMENTS} elements",
    trial=_patterns,
    max_trials=1,
    panels=tuple(
        Panel(
            group=design,
            metric="gain",
            x_label="Cosine of the angle",
            y_label="Power gain",
            y_range=(0, 17),
        )
        for design in (_JOINT, *map(_sparse_label, _SPARSE_CHAINS))
    ),
)
