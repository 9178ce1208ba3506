"""Precoding on the leading singular vectors of the channel that the paths add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.paths import path_factors, singular_vectors, with_gains
from ..numeric import Complexes, squared
from ..sounding.sounder import Sounder
from .baseband import Precoding, precode_baseband, warn_of_missing_paths
from .lc_hpc import LcHpc

_SWEEPS = 6
# A singular vector that carries no stream is spanned too, if a chain is free, as a hedge against
# paths that are a little wrong. This is how much it counts beside a stream's.
_SPARE_WEIGHT = 0.1
# A chain with no vector of its own joins in if it can recover this share of a stream's power.
_WORTH_A_CHAIN = 0.01
_RANK_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Eigen:
    """Rebuilds the channel from all the paths, and spans its leading singular vectors.

    Unlike `LcHpc` it gathers the power of paths beyond the number of streams, and it puts
    spare chains to use. It follows any search.
    """

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        if sounder.readback == "power":
            # Paths without phases cannot be added up, so the strongest alone is the best aim.
            return LcHpc().precode(sounder, paths, streams, data_to_pilot_db)
        arriving, leaving = path_factors(with_gains(paths), bs=sounder.bs, ms=sounder.ms)
        receive, transmit = singular_vectors(arriving, leaving, _RANK_TOLERANCE)
        rank = len(receive)
        warn_of_missing_paths(sounder, len(paths), streams)
        if rank < min(streams, len(paths)):
            sounder.warn(
                "The paths are too alike in direction, or too unlike in strength, for "
                f"{streams} streams: their channel has rank {rank}.",
                "shared-beam",
            )
        return precode_baseband(
            sounder,
            bs=_spanning_beams(sounder.bs, transmit, leaving.conj(), streams),
            ms=_spanning_beams(sounder.ms, receive, arriving.conj(), streams),
            streams=min(streams, rank),
            data_to_pilot_db=data_to_pilot_db,
        )


def _spanning_beams(array: ArrayModel, vectors: Complexes, aims: Complexes, streams: int) -> Beams:
    """One slot's beams, whose baseband mixtures come close to `vectors` [vectors, elements].

    `aims` point at the paths. They have constant amplitude, so the descent starts near them.
    """
    spec = array.spec
    targets = vectors[: spec.chains].copy()
    left, _, right = np.linalg.svd(_phases(aims[: len(targets)]) @ targets.conj().T)
    beams = _phases(left @ right @ targets)
    targets[streams:] *= math.sqrt(_SPARE_WEIGHT)
    while len(beams) < min(spec.chains, spec.elements):
        missing = targets - _mixtures(beams, targets).T @ beams
        losses = squared(missing).sum(axis=1)
        if losses.max() < _WORTH_A_CHAIN:
            break
        beams = np.vstack([beams, _phases(missing[losses.argmax()])])

    for _ in range(_SWEEPS):
        mixtures = _mixtures(beams, targets)
        wanted = mixtures.conj() @ targets
        shared = mixtures.conj() @ mixtures.T
        shared.flat[:: len(beams) + 1] = 0
        # With the mixtures and the other chains held, each element's best phase is explicit.
        for chain in range(len(beams)):
            beams[chain] = _phases(wanted[chain] - shared[chain] @ beams)
    return array.realize(beams[None])


def _phases(weights: Complexes) -> Complexes:
    return np.exp(1j * np.arctan2(weights.imag, weights.real))


def _mixtures(beams: Complexes, targets: Complexes) -> Complexes:
    """[beams, targets]: least squares, damped so that it does not rest on tiny differences."""
    overlap = beams.conj() @ beams.T
    overlap.flat[:: len(beams) + 1] += 1e-3 * abs(overlap[0, 0]) + 1e-30
    return np.asarray(np.linalg.solve(overlap, beams.conj() @ targets.T), np.complex128)
