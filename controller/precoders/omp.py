"""Hybrid beams by orthogonal matching pursuit (OMP): one quantized steering vector a chain."""

from typing import NamedTuple

import numpy as np

from ..arrays.model import ArrayModel, Beams
from ..model.scan import beam_patterns, scan_directions
from ..numeric import Complexes, Floats, squared

# Past this share of the target's energy, another chain would only fit quantization error.
_EXPLAINED = 1 - 1e-6


class Hybrid(NamedTuple):
    """One slot's `analog` beams, and the `digital` weights [chains, targets] that sum them."""

    analog: Beams
    digital: Complexes


def least_squares(columns: Complexes, wanted: Complexes) -> Complexes:
    """The weights of `columns` that come nearest to `wanted`; repeated columns share theirs."""
    return np.asarray(np.linalg.lstsq(columns, wanted, rcond=1e-6)[0], np.complex128)


def match_hybrid(array: ArrayModel, targets: Complexes, *, chains: int, directions: int) -> Hybrid:
    """Approximate `targets` [elements, targets] on up to `chains` chains; the others idle.

    Each chain takes a steering vector: on a line, one of `directions` evenly spaced ones. The fit
    uses the weights that the chain really applies, so later chains make up for quantization and
    calibration.
    """
    spec, aims, residual = array.spec, list[Complexes](), targets
    taken: list[int] = []
    while True:
        if array.chains_per_beam > 1:
            # A sub-array cannot mend another's part, so they take the targets in turn.
            residual = targets[:, [len(aims) % targets.shape[1]]] * array.usable[len(aims), :, None]
            taken = []
        aims.append(_best_aim(array, residual, directions, taken))
        analog = array.steered(np.array(aims))
        digital = least_squares(analog.weights[0].T, targets)
        residual = targets - analog.weights[0].T @ digital
        explained = 1 - squared(residual).sum() / squared(targets).sum()
        if len(aims) == min(chains, spec.elements) or explained > _EXPLAINED:
            return Hybrid(analog, digital)


def _best_aim(
    array: ArrayModel, residual: Complexes, directions: int, taken: list[int]
) -> Complexes:
    """The steering vector that matches best, of the grid points not yet `taken`; it adds one."""
    manifold = array.manifold
    if manifold.lattice == (manifold.elements,):
        # Bin k of the FFT is the correlation with the steering vector at cos = 2k / directions.
        match = squared(np.fft.fft(residual, directions, axis=0)).sum(axis=1)
        return manifold.response(np.array([2.0 * _take(match, taken) / directions]))
    # Elsewhere so fine a grid would be too large: look again about the best of a coarse one.
    coarse = np.abs(beam_patterns(array, residual.T[None])[0]) ** 2
    nearest = scan_directions(array)[_take(coarse.sum(axis=0, dtype=np.float64), taken)]
    steps = np.indices([9] * manifold.axes).reshape(manifold.axes, -1).T - 4
    aims = array.aim(nearest + steps * manifold.beam_widths / 16)
    return aims[squared(aims.conj() @ residual).sum(axis=1).argmax()]


def _take(match: Floats, taken: list[int]) -> int:
    match[taken] = 0
    # Symmetric targets tie. The margin settles a tie the same way on every machine.
    taken.append(int(np.argmax(match >= (1 - 1e-9) * match.max())))
    return taken[-1]
