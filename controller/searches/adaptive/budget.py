"""How many slots to spend, and how to share them between the survey and the rounds after it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from ...arrays.spec import ArraySpec

_CORRELATIONS_PER_BIT = 16  # for each bit that it takes to name a pair of beams
_FEWEST_SLOTS = 8
# Aimed slots tell more than a survey's, so it is only large enough to give them a start.
_SURVEY_SHARE = 0.3
_SURVEY_MOST = 9
# With the survey and the precoder's own, these make 12 round trips.
_ROUNDS = 10
# Larger rounds would overshoot what the channel needs, so a long search takes more of them.
_MOST_GROWTH = 1.35
_LEAST_BATCH = 4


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
    """The rounds grow evenly from the survey to the ceiling."""
    correlations = _CORRELATIONS_PER_BIT * math.log2(max(bs.elements * ms.elements, 2))
    chains = useful_chains(bs), useful_chains(ms)
    usual = max(_FEWEST_SLOTS, math.ceil(correlations / math.prod(chains)))
    ceiling = max_slots or usual
    opening = min(_SURVEY_SHARE * min(usual, ceiling), _SURVEY_MOST)
    ms_groups, bs_groups = _survey_groups(max(1, round(opening)), bs=bs, ms=ms)
    ends = [ms_groups * bs_groups]
    while ends[-1] < ceiling:
        growth = min((ceiling / ends[-1]) ** (1 / max(_ROUNDS + 1 - len(ends), 1)), _MOST_GROWTH)
        # Planning takes longer the more chains there are, and a small round is not worth it.
        least = min(min(chains) ** 2, _LEAST_BATCH)
        ends.append(min(max(round(ends[-1] * growth), ends[-1] + least), ceiling))
    return Schedule(ms_groups, bs_groups, tuple(b - a for a, b in pairwise(ends)), usual)


def _survey_groups(slots: int, *, bs: ArraySpec, ms: ArraySpec) -> tuple[int, int]:
    """The grid of slots that leaves the least to be resolved on the two sides together."""
    ms_most, bs_most = (math.ceil(side.elements / useful_chains(side)) for side in (ms, bs))
    grids = [(rows, min(slots // rows, bs_most)) for rows in range(1, min(slots, ms_most) + 1)]
    return min(grids, key=lambda grid: ms_most / grid[0] + bs_most / grid[1])
