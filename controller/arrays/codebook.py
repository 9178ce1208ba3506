"""The paper's hierarchical JOINT codebook, one beam at a time.

A layer cuts [−1, 1) into equal cells with a beam for each. Layer k of an M-ary tree has M^k
cells; with as many cells as elements, or more (the over-sampling layer), the beams are
steering vectors.
"""

import numpy as np

from ..numeric import Complexes, Floats, Ints
from .geometry import steering


def cell_centre(cells: int | Ints, index: Ints) -> Floats:
    return (2.0 * index + 1.0) / cells - 1.0


def cell_beams(elements: int, cells: int, index: Ints, *, all_on: bool = False) -> Complexes:
    """Unit-norm BS beams [..., elements] for the cells `index`; the MS applies the conjugate.

    `all_on` is for arrays that cannot, or should not, switch elements off.
    """
    if cells >= elements:
        return steering(elements, cell_centre(cells, index))
    first = _first_joint_beam(elements, cells)
    if all_on and not first.all():
        # A chirp sags at its edges, so it sweeps half a beamwidth more than the cell.
        first = chirp(elements, centre_cos=1 / cells - 1, width_cos=2 / cells + 1 / elements)
    # The paper prints a shift of 2(n−1)/N, which would leave most of the angles uncovered.
    return first * np.exp(1j * np.pi * np.multiply.outer(2.0 * index / cells, np.arange(elements)))


def _first_joint_beam(elements: int, cells: int) -> Complexes:
    """w(k, 1): sub-arrays steered side by side, half of them off in every other layer."""
    height = (elements // cells).bit_length() - 1  # ℓ = S − k
    sub_arrays = 1 << ((height + 1) // 2)  # Q
    size = elements // sub_arrays
    active = np.arange(sub_arrays // 2 if height % 2 else sub_arrays)
    beam = np.zeros((sub_arrays, size), np.complex128)
    beam[active] = steering(size, cell_centre(size, active)) * (-1.0) ** (active[:, None] + 1)
    return beam.ravel() / np.sqrt(len(active))


def chirp(elements: int, *, centre_cos: float, width_cos: float) -> Complexes:
    """A wide beam with every element on: a quadratic phase sweeps the aim along the aperture."""
    position = np.arange(elements) - (elements - 1) / 2
    sweep = np.exp(1j * np.pi * width_cos * position**2 / (2 * elements))
    return steering(elements, centre_cos) * sweep
