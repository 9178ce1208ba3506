"""LC-HPC, the paper's low-complexity hybrid precoder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.geometry import Path, steering
from ..sounding.sounder import Sounder
from .baseband import Precoding, precode_baseband, warn_of_missing_paths


@dataclass(frozen=True)
class LcHpc:
    """Aims one chain a side at each of the strongest paths, and does the rest at baseband."""

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        aod_cos = np.array([[path.aod_cos for path in paths[:streams]]])
        aoa_cos = np.array([[path.aoa_cos for path in paths[:streams]]])
        warn_of_missing_paths(sounder, len(paths), streams)
        return precode_baseband(
            sounder,
            bs=sounder.bs.realize(steering(sounder.bs.spec.elements, aod_cos)),
            ms=sounder.ms.realize(steering(sounder.ms.spec.elements, aoa_cos).conj()),
            streams=streams,
            data_to_pilot_db=data_to_pilot_db,
        )
