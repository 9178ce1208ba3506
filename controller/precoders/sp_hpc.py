"""SP-HPC, the sparse hybrid precoder of Alkhateeb, El Ayach, Leus and Heath (2014)."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.paths import path_factors, with_gains
from ..numeric import Complexes
from ..sounding.sounder import Sounder
from .ascent import Modes
from .baseband import Precoding, precode_baseband, warn_of_low_rank, warn_of_missing_paths
from .lc_hpc import LcHpc
from .omp import match_hybrid

# The nearest of so many steering vectors is within 0.02 dB of one aimed exactly.
_DIRECTIONS_PER_ELEMENT = 16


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
