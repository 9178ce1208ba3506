"""Precoding on the leading singular vectors of the channel that the paths add up to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .baseband import Precoding, precode_baseband
from .geometry import Path, path_factors
from .lc_hpc import LcHpc
from .numeric import Complexes
from .sounder import Sounder

_TURNS = 6


@dataclass(frozen=True)
class Eigen:
    """Spans the channel's leading singular vectors with constant-amplitude beams."""

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        if sounder.readback == "power":
            return LcHpc().precode(sounder, paths, streams, data_to_pilot_db)
        bs, ms = sounder.bs.spec, sounder.ms.spec
        arriving, leaving = path_factors(paths, bs_elements=bs.elements, ms_elements=ms.elements)
        ms_basis, ms_mix = np.linalg.qr(arriving.T)
        bs_basis, bs_mix = np.linalg.qr(leaving.T)
        left, singular, right = np.linalg.svd(ms_mix @ bs_mix.T, full_matrices=False)
        rank = max(1, int(np.count_nonzero(singular > 1e-4 * singular[0])))
        if len(paths) < streams:
            sounder.warn(f"Only {len(paths)} of the {streams} paths asked for were found.")
        elif rank < streams:
            sounder.warn(
                f"The paths share directions, which leaves rank {rank} for {streams} streams."
            )
        receive = (ms_basis @ left[:, :rank]).T.conj()
        transmit = (right[:rank] @ bs_basis.T).conj()
        return precode_baseband(
            sounder,
            bs=sounder.bs.realize(_span(transmit[: bs.chains], leaving.conj())[None]),
            ms=sounder.ms.realize(_span(receive[: ms.chains], arriving.conj())[None]),
            streams=min(streams, rank),
            data_to_pilot_db=data_to_pilot_db,
        )


def _span(vectors: Complexes, aims: Complexes) -> Complexes:
    beams = np.exp(1j * np.angle(aims[: len(vectors)]))
    for _ in range(_TURNS):
        left, _, right = np.linalg.svd(beams @ vectors.conj().T)
        beams = np.exp(1j * np.angle(left @ right @ vectors))
    return beams
