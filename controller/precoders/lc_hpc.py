"""LC-HPC, the paper's low-complexity hybrid precoder."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays.geometry import Path
from ..sounding.sounder import Sounder
from .baseband import Precoding, precode_baseband, warn_of_missing_paths


@dataclass(frozen=True)
class LcHpc:
    """Aims one chain a side at each of the strongest paths, and does the rest at baseband."""

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        bs, ms = sounder.bs, sounder.ms
        warn_of_missing_paths(sounder, len(paths), streams)
        return precode_baseband(
            sounder,
            bs=bs.realize(bs.aim(bs.directions_of(paths[:streams]))[None]),
            ms=ms.realize(ms.aim(ms.directions_of(paths[:streams]))[None]),
            streams=streams,
            data_to_pilot_db=data_to_pilot_db,
        )
