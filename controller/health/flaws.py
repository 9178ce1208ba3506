"""The flaws that a training's own readings can show. Each is a row: a block to free, and words.

One test serves them all. Paths are sought afresh with the block free, and the flaw is believed if
that account is likelier than the sound one by more than `chance` would make it.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.spec import Side
from ..model.blocks import HARMFUL_LOSS, Offset, Phases
from ..model.capture import PER_SLOT
from ..model.chance import chance_rise
from ..model.fit import Fit, refine
from ..model.observations import Observations
from ..model.pursuit import Belief, pursue
from ..model.waves import bend
from ..numeric import Floats, squared

_EXPLAINED = 0.06  # of the energy: an account that leaves more names no flaw
_LEAST_FREEDOM = 8  # nor does one with fewer readings to spare
_MOST_PATHS = 6  # with more, or than half the elements, a rich channel could do for any flaw
_EDGE_LAGS_RAD = (2.0, 5.5)  # of a curved wavefront behind its centre: where its fits start
_LONG = 16  # elements: across fewer, two paths can pass for a curved wavefront
_TIGHT = 0.01
_LOOK_AHEAD = 1.5  # With the paths held, a block's values come out too small.


class Flaw(NamedTuple):
    """`allowing` gives the observations with its block free, once for each place to start from.

    It is given them, and each one's `bypass_gain`. `hint` is a quick sign in the sound fit, for a
    flaw that can do harm while that fit is still fair.
    """

    words: str
    allowing: Callable[[Observations, Floats], Iterator[Observations]]
    hint: Callable[[Observations, Fit], bool] | None = None
    is_bypass: bool = False


def _drift(seen: Observations, _: Floats) -> Iterator[Observations]:
    if seen.capture.is_coherent and seen.count > 2 * seen.slots:
        yield seen.as_captured(PER_SLOT)


def _offset(seen: Observations, scale: Floats) -> Iterator[Observations]:
    if seen.capture.has_phase:
        yield replace(seen, free=Offset.of(scale))


def _chains(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if (chains := seen.array(side).spec.chains) > 1 and seen.capture.has_phase:
        yield replace(seen, free=Phases.of_chains(side, chains))


def _conjugated(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if seen.array(side).spec.elements > 1 and seen.has_phase:
        yield replace(seen, **{side: getattr(seen, side).conj()})


def _curved(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    shape = bend(seen.array(side))
    if len(shape) >= _LONG and shape.any():
        block = Phases.of_shape(side, shape / np.abs(shape).max())
        yield from (block.moved(seen, np.array([lag])) for lag in _EDGE_LAGS_RAD)


def _pulls(flawed: Observations, sound: Fit) -> bool:
    """The score test: whether the residual pulls at the block, whose unknowns must not overlap."""
    assert flawed.free
    if sound.unexplained() < 0:  # Only noise is left.
        return False
    slopes = flawed.free.slopes(sound).view(np.float64)
    pulls = slopes @ sound.residual.view(np.float64)
    values = pulls / (np.vecdot(slopes, slopes) + 1e-30)
    noise = max(float(np.vdot(sound.residual, sound.residual).real) / sound.freedom, 1.0)
    is_harmful = flawed.free.is_harmful(_LOOK_AHEAD * values)
    return is_harmful and float(pulls @ values) > noise * chance_rise(len(pulls))


def _pulls_or_hides(side: Side, flawed: Observations, sound: Fit) -> bool:
    """Sub-arrays out of phase pass for more paths, at the strongest one's angle on the far side."""
    if len(flawed.array(side).sub_arrays) == 1:
        return _pulls(flawed, sound)
    far = sound.responses[side == "ms"]
    powers = squared(sound.gains * (far @ far[sound.gain_powers.argmax()].conj()))
    return bool((powers > HARMFUL_LOSS * powers.max()).sum() > 1) or _pulls(flawed, sound)


def _of_array(side: Side) -> list[Flaw]:
    return [
        Flaw(
            f"the phase between the {side.upper()}'s chains seems to be off. After a restart, "
            "`beamloop calibrate --refresh` mends that",
            partial(_chains, side),
            partial(_pulls_or_hides, side),
        ),
        Flaw(
            "the phase seems to turn the wrong way, as with negated codes or swapped I and Q",
            partial(_conjugated, side),
        ),
        Flaw(
            f"the wavefront at the {side.upper()} seems curved, as from too near a source",
            partial(_curved, side),
        ),
    ]


FLAWS = (
    Flaw("they hold a constant, as from a DC offset or leakage", _offset, _pulls, is_bypass=True),
    Flaw("the phase seems to drift between slots, though the link declares it coherent", _drift),
    *_of_array("ms"),
    *_of_array("bs"),
)


def trials_of(sound: Fit, scale: Floats, *, all_rows: bool) -> Iterator[tuple[Flaw, Observations]]:
    """For each flaw that the readings could show, or only for those that `sound` hints at."""
    for flaw in FLAWS:
        for flawed in flaw.allowing(sound.seen, scale) if all_rows or flaw.hint else ():
            if all_rows or (flaw.hint and flaw.hint(flawed, sound)):
                yield flaw, flawed


def likeliest_flaw(sound: Fit, trials: Iterable[tuple[Flaw, Observations]]) -> Flaw | None:
    """The flaw whose block gains most over the `sound` fit, if any gains more than chance."""
    seen, best, highest = sound.seen, None, 0.0
    most = min(_MOST_PATHS, seen.ms.shape[2] * seen.bs.shape[2] // 2)
    for flaw, flawed in trials:
        # The block first takes all that it can from one path, or further paths would share in it.
        first = refine(pursue(flawed, most=1).fit, np.ones(flawed.values.size), _TIGHT)
        belief = pursue(first.seen, first, most=most)
        block = belief.seen.free
        explains = belief.fit.unexplained() < _EXPLAINED and belief.fit.freedom >= _LEAST_FREEDOM
        if not explains or (block and not block.is_harmful(block.values)):
            continue
        # The flaw may only have led the fit to better paths.
        without = min(_cost(pursue(seen, start)) for start in (sound, belief.fit))
        unknowns = len(block.values) if block else flawed.unknown_turns - seen.unknown_turns
        if (rise := without - _cost(belief) - chance_rise(unknowns)) > highest:
            best, highest = flaw, rise
    return best


def _cost(belief: Belief) -> float:
    """Schwarz's criterion: the finer an unknown can be told, the more it must pay to be free."""
    seen = belief.seen
    snr = squared(belief.fit.model).sum() / seen.count / belief.noise.mean
    return belief.cost + (seen.count - belief.fit.freedom) * math.log1p(snr)
