"""How many slots to spend, and how to share them between the survey and the rounds after it."""

import math
from dataclasses import dataclass
from functools import lru_cache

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
# Each round costs a fit, and a fit of more paths takes longer. So rounds have a least size.
_LEAST_BATCH = 3
_SLOTS_PER_PATH = 0.8


@dataclass(frozen=True)
class Schedule:
    """The survey takes `ms_groups` × `bs_groups` slots, and the whole search at most `ceiling`.

    `usual` is the arrays' default ceiling. `chains` are those of the side that has fewer.
    """

    ms_groups: int
    bs_groups: int
    ceiling: int
    usual: int
    chains: int

    def batch(self, *, spent: int, rounds: int, paths: int) -> int:
        """The slots of the next round, after so many aimed `rounds`. They grow evenly."""
        growth = min((self.ceiling / spent) ** (1 / max(_ROUNDS - rounds, 1)), _MOST_GROWTH)
        # The first aimed round is as large as the survey, and is often the last.
        least = max(_LEAST_BATCH if rounds else min(spent, 4), round(_SLOTS_PER_PATH * paths))
        batch = max(round(spent * (growth - 1)), min(least, self.chains**2))
        left = self.ceiling - spent
        return left if left < 1.5 * batch else batch


def useful_chains(spec: ArraySpec) -> int:
    """More beams than elements would only repeat one another."""
    return min(spec.chains, spec.elements)


@lru_cache(maxsize=32)
def schedule(max_slots: int | None, *, bs: ArraySpec, ms: ArraySpec) -> Schedule:
    correlations = _CORRELATIONS_PER_BIT * math.log2(max(bs.elements * ms.elements, 2))
    chains = useful_chains(bs), useful_chains(ms)
    usual = max(_FEWEST_SLOTS, math.ceil(correlations / math.prod(chains)))
    ceiling = max_slots or usual
    opening = min(_SURVEY_SHARE * min(usual, ceiling), _SURVEY_MOST)
    ms_groups, bs_groups = _survey_groups(max(1, round(opening)), bs=bs, ms=ms)
    return Schedule(ms_groups, bs_groups, ceiling, usual, min(chains))


def _survey_groups(slots: int, *, bs: ArraySpec, ms: ArraySpec) -> tuple[int, int]:
    """The grid of slots that leaves the least to be resolved on the two sides together."""
    ms_most, bs_most = (math.ceil(side.elements / useful_chains(side)) for side in (ms, bs))
    grids = [(rows, min(slots // rows, bs_most)) for rows in range(1, min(slots, ms_most) + 1)]
    return min(grids, key=lambda grid: ms_most / grid[0] + bs_most / grid[1])
