"""How many slots to spend, and how to share them between the survey and the rounds after it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from ...arrays.codewords import ArraySpec

_CORRELATIONS_PER_BIT = 16  # for each bit that it takes to name a pair of beams
_FEWEST_SLOTS = 8
_SURVEY_SHARE = 0.5
# With the survey and the precoder's own, these make at most 12 round trips.
_USUAL_ROUNDS = 5
_EXTRA_ROUNDS = 5


@dataclass(frozen=True)
class Schedule:
    """The survey takes `ms_groups` × `bs_groups` slots, and each later round its `batches`.

    `usual` is the budget that suits the arrays.
    """

    ms_groups: int
    bs_groups: int
    batches: tuple[int, ...]
    usual: int


def useful_chains(spec: ArraySpec) -> int:
    """More beams than elements would only repeat one another."""
    return min(spec.chains, spec.elements)


@lru_cache(maxsize=32)
def schedule(max_slots: int | None, *, bs: ArraySpec, ms: ArraySpec) -> Schedule:
    """A budget above the usual one begins as the usual one does, so it can only add to it."""
    correlations = _CORRELATIONS_PER_BIT * math.log2(max(bs.elements * ms.elements, 2))
    usual = max(_FEWEST_SLOTS, math.ceil(correlations / (useful_chains(bs) * useful_chains(ms))))
    budget = max_slots or usual
    opening = min(usual, budget)
    ms_groups, bs_groups = _survey_groups(max(1, int(_SURVEY_SHARE * opening)), bs=bs, ms=ms)
    survey = ms_groups * bs_groups
    ends = [
        survey + math.ceil((opening - survey) * done / _USUAL_ROUNDS)
        for done in range(_USUAL_ROUNDS + 1)
    ]
    ends += [
        round(opening * (budget / opening) ** (done / _EXTRA_ROUNDS))
        for done in range(1, _EXTRA_ROUNDS)
    ]
    batches = [end - start for start, end in pairwise([*ends, budget]) if end > start]
    return Schedule(ms_groups, bs_groups, tuple(batches), usual)


def _survey_groups(slots: int, *, bs: ArraySpec, ms: ArraySpec) -> tuple[int, int]:
    """The grid of slots that leaves the least to be resolved on the two sides together."""
    ms_most, bs_most = (math.ceil(side.elements / useful_chains(side)) for side in (ms, bs))
    grids = [(rows, min(slots // rows, bs_most)) for rows in range(1, min(slots, ms_most) + 1)]
    return min(grids, key=lambda grid: ms_most / grid[0] + bs_most / grid[1])
