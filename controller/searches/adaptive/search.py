"""The loop: survey, then fit and aim, until the budget is spent or nothing is left in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.geometry import Path
from ...errors import InputError
from ...estimation.listing import listed_paths
from ...estimation.observations import Observations, observe
from ...estimation.pursuit import Belief, pursue
from ...numeric import Complexes, require_int
from ...sounding.sounder import Sounder
from .beams import library_for
from .budget import schedule
from .planning import doubts, plan

# The search is sure when no path could still hide that has this share of the weakest stream's
# power (or, with fewer paths than streams, of the strongest path's) and none found is in doubt.
_NEGLIGIBLE_BESIDE_WEAKEST = 0.03
_NEGLIGIBLE_BESIDE_STRONGEST = 3e-4
_NEGLIGIBLE_DOUBT = 0.1
# Below this share of the usual budget, several sets of paths may fit equally well.
_SCANT_BUDGET = 0.4
# By now narrow beams have seen the strong paths.
_SECOND_OPINION_ROUND = 2


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Fits paths jointly to all measurements, and aims each slot at what is still in doubt.

    It uses at most `max_slots` slots, and fewer once it is sure. With None it picks a budget
    for the arrays: 18 slots for 32 × 32 elements and 3 chains a side. It lists every path that
    it finds, which may be more or fewer than the streams.
    """

    max_slots: int | None = None

    def __post_init__(self) -> None:
        if self.max_slots is not None:
            require_int("max_slots", self.max_slots, 1)

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        if sounder.readback == "power":
            raise InputError(
                "The adaptive search needs phase, and this link reads back power alone. "
                "Use PowerOnly (--search power-only)."
            )
        slots = schedule(self.max_slots, bs=sounder.bs.spec, ms=sounder.ms.spec)
        bs = library_for(sounder.bs, slots.bs_groups)
        ms = library_for(sounder.ms, slots.ms_groups)
        survey = _measure(
            sounder,
            None,
            bs=np.tile(bs.survey, (slots.ms_groups, 1, 1)),
            ms=ms.survey.repeat(slots.bs_groups, axis=0),
        )
        belief = pursue(survey)
        for done, batch in enumerate(slots.batches, start=1):
            ms_beams, bs_beams = plan(belief, batch, streams, ms=ms, bs=bs)
            belief = pursue(
                _measure(sounder, belief.seen, bs=bs_beams, ms=ms_beams), belief.fit, belief.noise
            )
            if done == _SECOND_OPINION_ROUND and not belief.noise.quiet:
                # Wide beams may have led the fit into a false optimum that narrow ones avoid.
                belief = min(belief, pursue(belief.seen), key=lambda belief: belief.cost)
            if _sure(belief, streams):
                break
        paths = listed_paths(belief, streams)
        if self.max_slots and self.max_slots < _SCANT_BUDGET * slots.usual:
            sounder.warn(
                f"With max_slots={self.max_slots} the paths may be further off than their "
                f"uncertainties say. Allow more slots: {slots.usual} suit these arrays.",
                "few-slots",
            )
        else:
            _warn_of_loose_paths(sounder, paths[:streams])
        return paths


def _measure(
    sounder: Sounder, earlier: Observations | None, *, bs: Complexes, ms: Complexes
) -> Observations:
    sounder.sound(bs=sounder.bs.realize(bs), ms=sounder.ms.realize(ms))
    return observe(sounder, sounder.history[-1:], earlier)


def _sure(belief: Belief, streams: int) -> bool:
    if not belief.fit.count or not belief.noise.quiet:
        return False
    powers = np.sort(belief.fit.gain_powers)
    negligible = _NEGLIGIBLE_BESIDE_STRONGEST * powers[-1]
    if len(powers) >= streams:
        negligible = max(negligible, _NEGLIGIBLE_BESIDE_WEAKEST * powers[-streams])
    return belief.scan.hidden_power() < negligible and bool(
        doubts(belief, streams).max() < _NEGLIGIBLE_DOUBT
    )


def _warn_of_loose_paths(sounder: Sounder, paths: Sequence[Path]) -> None:
    bs_elements, ms_elements = sounder.bs.spec.elements, sounder.ms.spec.elements
    for index, path in enumerate(paths):
        aod_std, aoa_std = path.aod_std_cos or 0.0, path.aoa_std_cos or 0.0
        if max(aod_std * (bs_elements - 1), aoa_std * (ms_elements - 1)) > 1:
            sounder.warn(
                f"Path {index} is not located to within a beam's width. Allow more slots "
                "(max_slots, --max-slots), or raise the SNR.",
                "loose-path",
            )
