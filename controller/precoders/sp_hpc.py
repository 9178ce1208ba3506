"""SP-HPC, the sparse hybrid precoder of Alkhateeb, El Ayach, Leus and Heath (2014).

Its hybrid beams come from orthogonal matching pursuit (OMP): one quantized steering vector a chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.paths import path_factors, with_gains
from ..model.scan import beam_patterns, scan_directions
from ..numeric import Complexes, Floats, squared
from ..sounding.sounder import Sounder
from .ascent import Modes
from .baseband import Precoding, precode_baseband, warn_of_low_rank, warn_of_missing_paths
from .lc_hpc import LcHpc

# The nearest of so many steering vectors is within 0.02 dB of one aimed exactly.
_DIRECTIONS_PER_ELEMENT = 16
# Past this part of the target's energy, another chain would only fit quantization error.
_EXPLAINED = 1 - 1e-6


@dataclass(frozen=True)
class SpHpc:
    """Approximates the leading singular vectors of the paths' channel by OMP, on all chains.

    The baseband step then works on a measured H_B, as in `LcHpc`.

    >>> from beamloop.controller import Hibs, train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> train(DirectLink(Radio(seed=1)), 2, Hibs(), SpHpc()).streams
    2
    """

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        if not sounder.capture.has_phase or sounder.has_beam_book:
            # With no phase, or no steering vectors, the best single beams are LC-HPC's.
            return LcHpc().precode(sounder, paths, streams, data_to_pilot_db)
        arriving, leaving = path_factors(with_gains(paths), bs=sounder.bs, ms=sounder.ms)
        modes = Modes.of(arriving, leaving)
        rank = min(streams, len(modes.singular))
        warn_of_missing_paths(sounder, len(paths), streams)
        if rank < streams <= len(paths):
            warn_of_low_rank(
                sounder, rank, streams, "the paths lie so close that some share a beam"
            )
        return precode_baseband(
            sounder,
            bs=_analog(sounder.bs, modes.bs[:rank].conj().T),
            ms=_analog(sounder.ms, modes.ms[:rank].conj().T),
            # Spare chains widen H_B, and its noise must not pass for a further stream.
            streams=rank,
            data_to_pilot_db=data_to_pilot_db,
        )


def _analog(array: ArrayModel, targets: Complexes) -> Beams:
    directions = _DIRECTIONS_PER_ELEMENT * array.spec.elements
    return match_hybrid(array, targets, chains=array.spec.chains, directions=directions).analog


class Hybrid(NamedTuple):
    """One slot's `analog` beams, and the `digital` coefficients [chains, targets] that sum them."""

    analog: Beams
    digital: Complexes


def least_squares(columns: Complexes, wanted: Complexes) -> Complexes:
    """The mixture of `columns` that comes nearest to `wanted`; repeated columns count alike."""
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
