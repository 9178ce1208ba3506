"""The loop of the adaptive search.

1. Survey: wide beams cover every pair of angles once (`beams`, `budget`).
2. Fit paths to all that has been measured (`model.pursuit`).
3. Work out the *shortfall*: the share of the rate that the remaining doubts may cost (`doubts`).
4. Stop if it is small or the slots are spent. Otherwise measure the pairs of beams that should
   lessen it most (`planning`), and go back to 2.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.listing import listed_paths
from ...model.observations import Observations
from ...model.pursuit import FEW_CORRELATIONS, Belief, pursue
from ...notices import Notice
from ...numeric import require_int
from ...sounding.estimate import Estimate
from ...sounding.sounder import Sounder
from .beams import library_for
from .budget import schedule
from .doubts import weigh_doubts
from .planning import plan

# The shortfall falls about as 1 / slots, so one more slot wins back shortfall / slots. The search
# stops when that is under this share of the rate, but never while the shortfall is large.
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

    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        if not sounder.capture.has_phase:
            raise InputError(
                "The adaptive search needs phase, and this link reads back power alone. "
                "Use PowerOnly (--search power-only)."
            )
        budget = schedule(self.max_slots, bs=sounder.bs.spec, ms=sounder.ms.spec)
        bs = library_for(sounder.bs, budget.bs_groups)
        ms = library_for(sounder.ms, budget.ms_groups)
        key = "survey", budget.ms_groups, budget.bs_groups
        sounder.sound(
            bs=sounder.bs.realize_once(key, lambda: np.tile(bs.survey, (budget.ms_groups, 1, 1))),
            ms=sounder.ms.realize_once(key, lambda: ms.survey.repeat(budget.bs_groups, axis=0)),
        )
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
            if doubts.shortfall < _tolerable_shortfall(belief, budget.usual) and not self.spend_all:
                break
        is_unsure = doubts.shortfall > _UNSURE_SHORTFALL or belief.fit.freedom < _LEAST_FREEDOM
        spent = belief.seen.slots
        return Estimate(
            listed_paths(belief, streams),
            warnings=[_unsure(spent, doubts.shortfall, budget.usual)] if is_unsure else [],
            spare_slots=budget.ceiling - spent,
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
