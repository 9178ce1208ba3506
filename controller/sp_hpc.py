"""SP-HPC, the sparse hybrid precoder of Alkhateeb, El Ayach, Leus and Heath (2014)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import ArrayModel, Beams
from .baseband import Precoding, precode_baseband
from .geometry import Path, path_factors
from .lc_hpc import LcHpc
from .numeric import Complexes
from .omp import match_hybrid
from .sounder import Sounder

# The nearest of so many steering vectors is within 0.02 dB of one aimed exactly.
_DIRECTIONS_PER_ELEMENT = 16


@dataclass(frozen=True)
class SpHpc:
    """Approximates the leading singular vectors of the paths' channel by OMP, on all chains.

    The baseband step then works on a measured H_B, as in `LcHpc`.
    """

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        if sounder.readback == "power":
            # Chains cannot be summed without phase, and the best single beam is LC-HPC's.
            return LcHpc().precode(sounder, paths, streams, data_to_pilot_db)
        left, right = _singular_vectors(sounder, paths, streams)
        rank = left.shape[1]
        if len(paths) < streams:
            sounder.warn(f"Only {len(paths)} of the {streams} paths asked for were found.")
        elif rank < streams:
            sounder.warn(f"The paths share a beam, which leaves rank {rank} for {streams} streams.")
        return precode_baseband(
            sounder,
            bs=_analog(sounder.bs, right),
            ms=_analog(sounder.ms, left.conj()),
            # Spare chains widen H_B, and its noise must not pass for a further stream.
            streams=rank,
            data_to_pilot_db=data_to_pilot_db,
        )


def _singular_vectors(
    sounder: Sounder, paths: Sequence[Path], streams: int
) -> tuple[Complexes, Complexes]:
    """H's leading left and right vectors, [elements, up to streams].

    H has rank `paths` at most, so its factors give them without an elements × elements SVD.
    """
    arriving, leaving = path_factors(
        paths, bs_elements=sounder.bs.spec.elements, ms_elements=sounder.ms.spec.elements
    )
    ms_basis, ms_factor = np.linalg.qr(arriving.T)
    bs_basis, bs_factor = np.linalg.qr(leaving.conj().T)
    left, singular, right = np.linalg.svd(ms_factor @ bs_factor.conj().T)
    rank = max(1, int(np.count_nonzero(singular[:streams] > 1e-9 * singular[0])))
    return ms_basis @ left[:, :rank], bs_basis @ right[:rank].conj().T


def _analog(array: ArrayModel, targets: Complexes) -> Beams:
    directions = _DIRECTIONS_PER_ELEMENT * array.spec.elements
    return match_hybrid(array, targets, chains=array.spec.chains, directions=directions).analog
