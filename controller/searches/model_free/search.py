"""Finding beams with no geometry and no calibration.

One side holds its beams while the other runs through patterns, which gives each element's share
of each correlation: H·Fᵀ if the BS holds F, and R·H if the MS holds R. Least squares joins all
rounds so far into one H, an ascent on its rate picks the beams to hold next, and the sides swap.
This is a block Krylov iteration, so the strongest singular vectors come first.

An element's phase error is simply part of H. Only what differs from chain to chain is not, and
that shows in the same shares.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...notices import Notice
from ...numeric import require_int
from ...precoders.ascent import best_analog_beams
from ...sounding.estimate import Estimate
from ...sounding.sounder import Sounder
from .rounds import ProbedArray, estimate, predicted_part, round_slots

_USUAL_TURNS = 2  # rounds for each side
_MOST_TURNS = 4  # by then the beams have settled, and more slots do better in longer rounds
_LEAST_USUAL_SLOTS = 32
# The largest singular value of noise alone is about this many times the mean, in power.
_NOISE_MARGIN = 2.0
# Sound benches predict 0.7 or more of their last round; drifting or stale ones under 0.3.
_LEAST_PREDICTED = 0.5


@dataclass(frozen=True, kw_only=True)
class ModelFree:
    """Finds beams on any array, with any phase on every element. It gives streams, but no paths.

    It spends `max_slots` slots. With None that follows the arrays: for 32 elements a side it is
    128 slots, 256 with a per-slot phase and 512 on power alone. Only `Eigen` can follow it.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), 3, ModelFree(max_slots=128))
    >>> result.streams, result.paths, result.slots
    (3, (), 129)
    """

    max_slots: int | None = None
    lists_paths: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.max_slots is not None:
            require_int("max_slots", self.max_slots, 1)

    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        """No paths, but a `channel`, and `arrays` with their chains' errors."""
        rng = np.random.default_rng(0)
        budget, afforded, warnings = self._budget(sounder)
        bs, ms = (ProbedArray(sounder, array, afforded, rng) for array in (sounder.bs, sounder.ms))
        modes, noise, predicted = None, 0.0, 1.0
        for side, slots in _schedule(budget, bs=bs, ms=ms):
            far = ms if side is bs else bs
            side.probe(far, slots)
            if modes and len(side.rounds) > 1:
                predicted = predicted_part(modes, near=side, far=far)
            modes, noise = estimate(bs=bs, ms=ms)
            scaled = modes.times(1 / math.sqrt(sounder.noise_power))
            beams = best_analog_beams(bs.model, ms.model, scaled, min(streams, len(modes.singular)))
            bs.held, ms.held = (each.codewords for each in beams)
        assert modes
        warnings += [*bs.warnings, *ms.warnings]
        if predicted < _LEAST_PREDICTED:
            message = (
                f"The earlier slots explain only {predicted:.0%} of the last ones, so the beams "
                "may be poor. Allow more slots (max_slots, --max-slots) or raise the SNR; if "
                "neither helps, run `beamloop check`."
            )
            warnings.append(Notice(message, "misfit"))
        powers = np.maximum(modes.singular**2 - _NOISE_MARGIN * noise, 0)
        powers[0] = powers[0] or modes.singular[0] ** 2
        channel = modes.ms.T * np.sqrt(powers) @ modes.bs
        return Estimate(channel=channel, arrays=(bs.model, ms.model), warnings=warnings)

    def _budget(self, sounder: Sounder) -> tuple[int, float, list[Notice]]:
        """The slots, the part of the elements that so many can measure, and any warning of that."""
        arrays = [array for array in (sounder.bs, sounder.ms) if array.spec.elements > 1]
        once = sum(round_slots(array, sounder.capture) for array in arrays)
        usual = max(_USUAL_TURNS * once, _LEAST_USUAL_SLOTS)
        budget = self.max_slots or usual
        message = (
            f"With max_slots={budget} not every element could be measured, so the beams fall "
            f"short. These arrays need at least {once} slots, and {usual} suit them."
        )
        return budget, budget / max(once, budget), [Notice(message, "few-slots")] * (budget < once)


def _schedule(budget: int, *, bs: ProbedArray, ms: ProbedArray) -> list[tuple[ProbedArray, int]]:
    """Who is probed in each round, and for how many slots. A horn has nothing to learn."""
    sides = [side for side in (ms, bs) if side.array.spec.elements > 1] or [ms]
    # Random phases hear every direction, where one fixed beam may hear nothing: books go first.
    sides.sort(key=lambda side: not side.array.spec.beam_book)
    turns = min(max(budget / sum(side.round_slots for side in sides), 1), _MOST_TURNS)
    rounds = (sides * _MOST_TURNS)[: int(turns * len(sides))]
    needs = np.array([side.round_slots for side in rounds])
    ends = np.rint(budget * needs.cumsum() / needs.sum()).astype(int)
    slots = np.diff(ends, prepend=0).tolist()
    return [(side, count) for side, count in zip(rounds, slots, strict=True) if count]
