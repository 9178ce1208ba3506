"""LC-HPC, the paper's low-complexity hybrid precoder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..numeric import Complexes
from ..sounding.sounder import Sounder
from .baseband import Precoding, precode_baseband, warn_of_missing_paths


@dataclass(frozen=True)
class LcHpc:
    """Aims one chain a side at each of the strongest paths, and does the rest at baseband.

    On a sub-connected array the spare chains take the same paths again, strongest first.

    >>> from beamloop.controller import Hibs, train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> train(DirectLink(Radio(seed=1)), 2, Hibs(), LcHpc()).streams
    2
    """

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        warn_of_missing_paths(sounder, len(paths), streams)
        return precode_aimed(sounder, paths[:streams], data_to_pilot_db, rounded=True)


def precode_aimed(
    sounder: Sounder, paths: Sequence[Path], data_to_pilot_db: float, *, rounded: bool
) -> Precoding:
    """A stream for each path. If `rounded`, steering vectors are quantized as in the paper."""
    bs, bs_gains = _aimed(sounder.bs, paths, rounded)
    ms, ms_gains = _aimed(sounder.ms, paths, rounded)
    return precode_baseband(
        sounder,
        bs=bs,
        ms=ms,
        streams=len(paths),
        data_to_pilot_db=data_to_pilot_db,
        # Power alone cannot tell how the sub-arrays add up, but the geometry can.
        expected=ms_gains @ bs_gains.T if not sounder.capture.has_phase else None,
    )


def _aimed(array: ArrayModel, paths: Sequence[Path], rounded: bool) -> tuple[Beams, Complexes]:
    """The beams, and their gains [chains, paths]."""
    aims = array.aim(array.directions_of(paths))
    chains = array.live_chains[: len(aims) * array.chains_per_beam]
    wanted = np.zeros((chains[-1] + 1, array.spec.elements), np.complex128)
    wanted[chains] = aims[np.arange(len(chains)) % len(aims)]
    beams = array.steered(wanted) if rounded else array.best_beams(wanted)
    return beams, beams.weights[0] @ aims.conj().T
