"""Precoding on the leading singular vectors of the channel that the paths add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from ..arrays.geometry import Path
from ..arrays.paths import path_factors, with_gains
from ..sounding.sounder import Sounder
from .ascent import Modes, best_analog_beams
from .baseband import Precoding, precode_baseband, warn_of_low_rank, warn_of_missing_paths
from .lc_hpc import precode_aimed


@dataclass(frozen=True)
class Eigen:
    """Rebuilds the channel from all the paths, and climbs to the beams of the highest rate.

    Unlike `LcHpc` it gathers the power of paths beyond the number of streams, puts spare chains
    to use, and chooses the common phase and the switches of coarse phase shifters. It follows
    any search, on any array.

    >>> from beamloop.controller import Adaptive, train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> radio = Radio(seed=1)
    >>> radio.true_rate(train(DirectLink(radio), 3, Adaptive(), Eigen())) > 0.97 * radio.bound(3)
    True
    """

    needs_paths: ClassVar[bool] = False

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float
    ) -> Precoding:
        sounder = sounder.believing(paths)
        bs, ms = sounder.bs, sounder.ms
        if paths:
            warn_of_missing_paths(sounder, len(paths), streams)
        if sounder.channel is not None:
            modes, aims = Modes.of_matrix(sounder.channel), None
        elif not sounder.path_capture.has_phase:
            # Paths without phases cannot be added up, so each alone is the best aim.
            return precode_aimed(sounder, paths[:streams], data_to_pilot_db, rounded=False)
        else:
            arriving, leaving = path_factors(with_gains(paths), bs=bs, ms=ms)
            modes, aims = Modes.of(arriving, leaving), (leaving.conj(), arriving.conj())
        rank = len(modes.singular)
        if rank < min(streams, len(paths) or streams):
            why = "the paths are too alike in direction, or too unlike in strength"
            warn_of_low_rank(sounder, rank, streams, why)
        streams = min(streams, rank)
        scale = math.sqrt(10 ** (data_to_pilot_db / 10) / sounder.noise_power)
        bs_beams, ms_beams = best_analog_beams(bs, ms, modes.times(scale), streams, aims)
        return precode_baseband(
            sounder,
            bs=bs_beams,
            ms=ms_beams,
            streams=streams,
            data_to_pilot_db=data_to_pilot_db,
            expected=modes.between(bs=bs_beams.weights[0], ms=ms_beams.weights[0]),
        )
