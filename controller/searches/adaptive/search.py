"""The loop of the adaptive search.

1. Survey: wide beams cover every pair of angles once.
2. Fit paths to all that has been measured (`model.pursuit`).
3. Work out the *shortfall*: the fraction of the rate that the doubts left may cost (`doubts`).
4. Stop if it is small or the slots are spent. Otherwise measure the pairs of beams that should
   lessen it most (`planning`), and go back to 2.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays.spec import ArraySpec
from ...errors import InputError
from ...model.listing import listed_paths
from ...model.observations import Observations
from ...model.pursuit import FEW_CORRELATIONS, Belief, pursue
from ...notices import Notice
from ...numeric import require_int
from ...released import logged
from ...sounding.estimate import Estimate
from ...sounding.sounder import Sounder
from ..needs import lacking_phase, refuse_if
from .doubts import weigh_doubts
from .planning import library_for, plan, survey_beams, useful_chains

_CORRELATIONS_PER_BIT = 16  # for each bit that it takes to name a pair of beams
_FEWEST_SLOTS = 8
# Aimed slots tell more than a survey's, so it is only large enough to give them a start.
_SURVEY_FRACTION = 0.3
_SURVEY_MOST = 9
# With the survey and the precoder's own, these make 12 round trips.
_ROUNDS = 10
# Larger rounds would overshoot what the channel needs, so a long search takes more of them.
_MOST_FACTOR = 1.35
# Each round costs a fit, and a fit of more paths takes longer. So rounds have a least size.
_LEAST_BATCH = 3
_SLOTS_PER_PATH = 0.8

# The shortfall falls about as 1 / slots, so one more slot wins back shortfall / slots. The search
# stops when that is under this fraction of the rate, but never while the shortfall is large.
_SLOT_PRICE = 1.1e-3
_MOST_SHORTFALL = 0.04
_UNSURE_SHORTFALL = 0.1
# With fewer correlations left over, a fit cannot be told from a false one.
_LEAST_FREEDOM = 4


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Fits paths jointly to all measurements, and aims each slot at what is still in doubt.

    `max_slots` is a ceiling: the search stops when further slots would add little rate, and warns
    if it reaches the ceiling unsure. With None it picks one for the arrays, 18 slots for 32 × 32
    elements and 3 chains a side. `spend_all` uses every slot, which gives the best angles.

    It lists every path that it finds, which may be more or fewer than the streams.

    >>> from beamloop.controller import Eigen, train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> link = DirectLink(Radio(seed=3))
    >>> train(link, search=Adaptive(max_slots=800), precoder=Eigen()).slots < 30
    True
    >>> train(link, search=Adaptive(max_slots=40, spend_all=True), precoder=Eigen()).slots
    41
    """

    max_slots: int | None = None
    spend_all: bool = False

    def __post_init__(self) -> None:
        if self.max_slots is not None:
            require_int("max_slots", self.max_slots, 1)
        if self.spend_all not in (True, False):
            raise InputError(f"spend_all is true or false, not {self.spend_all!r}.")

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        refuse_if(lacking_phase(sounder, "The adaptive search needs phase"), sounder)
        budget = schedule(self.max_slots, bs=sounder.bs.spec, ms=sounder.ms.spec)
        bs = library_for(sounder.bs, budget.bs_groups)
        ms = library_for(sounder.ms, budget.ms_groups)
        _survey(sounder, budget)
        belief = pursue(sounder.observe(sounder.history[-1:]))
        doubts = weigh_doubts(belief, streams, sounder.data_to_pilot)
        rounds = 0
        while (spent := belief.seen.slots) < budget.ceiling:
            batch = budget.batch(spent=spent, rounds=rounds, paths=belief.fit.count)
            rounds += 1
            ms_beams, bs_beams = plan(belief, doubts, batch, ms=ms, bs=bs)
            sounder.sound(bs=sounder.bs.realize(bs_beams), ms=sounder.ms.realize(ms_beams))
            belief = _revised(belief, sounder.observe(sounder.history[-1:], belief.seen))
            doubts = weigh_doubts(belief, streams, sounder.data_to_pilot)
            may_stop = belief.seen.slots >= budget.fewest and not self.spend_all
            if may_stop and doubts.shortfall < _tolerable_shortfall(belief, budget.usual):
                break
        is_unsure = doubts.shortfall > _UNSURE_SHORTFALL or belief.fit.freedom < _LEAST_FREEDOM
        spent = belief.seen.slots
        return Estimate(
            listed_paths(belief, streams),
            warnings=[_unsure(spent, doubts.shortfall, budget.usual)] if is_unsure else [],
            spare_slots=budget.ceiling - spent,
        )


@dataclass(frozen=True)
class Schedule:
    """The survey takes `ms_groups` × `bs_groups` slots, and the whole search at most `ceiling`.

    `usual` is the arrays' default ceiling. `chains` are those of the side that has fewer. The
    search does not stop by itself before it has spent the `fewest`.
    """

    ms_groups: int
    bs_groups: int
    ceiling: int
    usual: int
    chains: int
    fewest: int = 0

    def batch(self, *, spent: int, rounds: int, paths: int) -> int:
        """The slots of the next round, after so many aimed `rounds`. They grow evenly."""
        factor = min((self.ceiling / spent) ** (1 / max(_ROUNDS - rounds, 1)), _MOST_FACTOR)
        # The first aimed round is as large as the survey, and is often the last.
        least = max(_LEAST_BATCH if rounds else min(spent, 4), round(_SLOTS_PER_PATH * paths))
        # A round learns nothing from its own slots, so a small budget is cut into smaller ones.
        least = max(1, round(least * min(1, self.ceiling / self.usual)))
        batch = max(round(spent * (factor - 1)), min(least, self.chains**2))
        left = self.ceiling - spent
        return left if left < 1.5 * batch else batch


@lru_cache(maxsize=32)
def schedule(max_slots: int | None, *, bs: ArraySpec, ms: ArraySpec) -> Schedule:
    correlations = _CORRELATIONS_PER_BIT * math.log2(max(bs.elements * ms.elements, 2))
    chains = useful_chains(bs), useful_chains(ms)
    usual = max(_FEWEST_SLOTS, math.ceil(correlations / math.prod(chains)))
    ceiling = max_slots or usual
    opening = min(_SURVEY_FRACTION * min(usual, ceiling), _SURVEY_MOST)
    ms_groups, bs_groups = _survey_groups(max(1, round(opening)), bs=bs, ms=ms)
    fewest = 0
    if ceiling < usual and min(chains) > 1:  # With one chain, no round can get smaller.
        # Smaller rounds bring earlier chances to stop, when a fit is still too sure of itself.
        default = schedule(None, bs=bs, ms=ms)
        survey = default.ms_groups * default.bs_groups
        fewest = survey + default.batch(spent=survey, rounds=0, paths=0)
    return Schedule(ms_groups, bs_groups, ceiling, usual, min(chains), fewest)


def _survey_groups(slots: int, *, bs: ArraySpec, ms: ArraySpec) -> tuple[int, int]:
    """The grid of slots that leaves the least to be resolved on the two sides together."""
    ms_most, bs_most = (math.ceil(side.elements / useful_chains(side)) for side in (ms, bs))
    grids = [(rows, min(slots // rows, bs_most)) for rows in range(1, min(slots, ms_most) + 1)]
    return min(grids, key=lambda grid: ms_most / grid[0] + bs_most / grid[1])


def _survey(sounder: Sounder, budget: Schedule) -> None:
    bs, ms, rows, columns = sounder.bs, sounder.ms, budget.ms_groups, budget.bs_groups
    key = "survey", rows, columns
    sounder.sound(
        bs=bs.realize_once(key, lambda: np.tile(survey_beams(bs, columns), (rows, 1, 1))),
        ms=ms.realize_once(key, lambda: survey_beams(ms, rows).repeat(columns, axis=0)),
    )


def _tolerable_shortfall(belief: Belief, usual: int) -> float:
    # A fit that has used up over an eighth of the correlations is surer than it should be.
    trust = min(1.0, belief.fit.freedom / (0.875 * belief.seen.count)) ** 4
    # So is one that leaves signal unexplained, though in a rich channel some always is.
    if belief.seen.slots < usual and not belief.noise.quiet:
        trust /= belief.noise.mean
    return trust * min(_SLOT_PRICE * belief.seen.slots, _MOST_SHORTFALL)


def _revised(belief: Belief, seen: Observations) -> Belief:
    belief = pursue(seen, belief.fit, belief.noise)
    if seen.count > FEW_CORRELATIONS:
        return belief
    # Wide beams may have led the fit into a false optimum that a fresh start avoids.
    return min(belief, pursue(seen), key=lambda belief: belief.cost)


def _unsure(spent: int, shortfall: float, usual: int) -> Notice:
    # Twice what a shortfall that falls as 1 / slots would need, since a ceiling costs nothing.
    needed = max(2 * spent * min(shortfall, 0.5) / _MOST_SHORTFALL, usual)
    ceiling = round(math.ceil(needed), 1 - int(math.log10(needed)))
    return Notice(
        f"The search ended unsure after {spent} slots: paths may be missing, or further off than "
        f"their uncertainties say. Allow more slots: max_slots={ceiling} (--max-slots {ceiling}) "
        "should do.",
        "few-slots",
    )
