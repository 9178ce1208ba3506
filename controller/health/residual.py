"""Do a training's readings bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts, they are confident nonsense. So each row of `_FLAWS` frees one block of
the model, and its flaw is named if the likelihood then rises by more than chance would make it.

Where no row fits, much left over may still be a rich channel. That is only a suspicion, with a
weight, and an inspection can settle it. benchmarks/check.py measures the rates.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import causes
from ..arrays.geometry import Path
from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel
from ..causes import Symptom
from ..model.blocks import Offset, Phases, Side
from ..model.capture import PER_SLOT, POWER
from ..model.fit import Fit, evaluate, from_paths
from ..model.observations import Observations
from ..model.pursuit import MOST_PATHS
from ..numeric import Complexes, Floats, squared
from ..model.chance import chance_rise
from ..model.fit import information
from ..model.pursuit import Belief, pursue
from ..model.waves import wrong_phases
from ..sounding.sounder import Sounder
from .inspection import Verdict
from .readings import implausible, readings_of

_MOST_WEIGHTS = 2**17  # beyond this, a sample of the round trips is judged, to spare memory
# Parts of the measured energy.
_USUAL, _ROUGH = 0.1, 0.22  # what a search's grid leaves, with many readings and with few
_TOLERATED = 0.025  # what element errors of 9° rms leave
_TOLERATED_ON_MAGNITUDES = 0.25  # without phase, a fit of many paths often sticks
_NOTABLE, _EXPLAINED, _BROKEN = 0.15, 0.06, 0.85
_SCANT, _AMPLE = 16, 32  # readings
_FEW_PATHS = 4
_SIDES: tuple[Side, Side] = ("ms", "bs")
_MOST_PATHS_WITH_A_FLAW = 6
_LEAST_RISE = 0.05
_HINT_MARGIN = 1.5
DEBUG = None
_EDGE_LAGS_RAD = (2.0, 5.5)  # of a curved wavefront behind its centre: where its fits start
_LONG = 16  # elements: across fewer, two paths can pass for a curved wavefront
# The weight that a suspicion needs with no inspection, and after one that could not be sure.
_WITHOUT_INSPECTION, _DESPITE_INSPECTION = 1.9, 3.0


class Suspicion(NamedTuple):
    """A `weight` of 1 is the most that a sound bench usually gets, and infinity is proof."""

    symptom: Symptom
    weight: float = math.inf
    suggests_bypass: bool = False

    @property
    def needs_inspection(self) -> bool:
        return self.weight < math.inf

    def stands(self, verdict: Verdict, *, is_clear: bool) -> bool:
        """Whether it is worth a warning, after what an inspection found."""
        needed = _DESPITE_INSPECTION if verdict.is_made else _WITHOUT_INSPECTION
        return self.weight >= (math.inf if is_clear else needed)


class _Flaw(NamedTuple):
    """`allowing` gives the observations with its block free, once for each place to start from.

    It is given them, and the gain that each has for what bypasses the arrays.
    """

    words: str
    allowing: Callable[[Observations, Floats], Iterator[Observations]]


def _drift(seen: Observations, _: Floats) -> Iterator[Observations]:
    if seen.capture.is_coherent and seen.count > 2 * seen.slots:
        yield seen.as_captured(PER_SLOT)


def _offset(seen: Observations, scale: Floats) -> Iterator[Observations]:
    if seen.capture.has_phase:
        yield replace(seen, free=Offset.of(scale))


def _chains(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if (chains := _array(seen, side).spec.chains) > 1 and seen.capture.has_phase:
        yield replace(seen, free=Phases.of_chains(side, chains))


def _conjugated(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if _array(seen, side).spec.elements > 1 and seen.has_phase:
        yield replace(seen, **{side: getattr(seen, side).conj()})


def _curved(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    manifold = _array(seen, side).manifold
    if isinstance(manifold, Plane) and manifold.elements >= _LONG:
        bend = (manifold.offsets_wavelengths**2).sum(axis=1)
        block = Phases.of_shape(side, -bend / bend.max())
        yield from (block.moved(seen, np.array([lag])) for lag in _EDGE_LAGS_RAD)


_OFFSET = _Flaw("they hold a constant, as from a DC offset or leakage", _offset)
_FLAWS = (
    _OFFSET,
    _Flaw("the phase seems to drift between slots, though the link declares it coherent", _drift),
    *(
        _Flaw(words.format(side.upper()), partial(allowing, side))
        for side in _SIDES
        for words, allowing in (
            (
                "the phase between the {}'s chains seems to be off. After a restart, "
                "`beamloop calibrate --refresh` mends that",
                _chains,
            ),
            (
                "the phase seems to turn the wrong way, as with negated codes or swapped I and Q",
                _conjugated,
            ),
            ("the wavefront at the {} seems curved, as from too near a source", _curved),
        )
    ),
)
_LINEAR_FLAWS = [each for each in _FLAWS if each is _OFFSET or 'chains' in each.words]


def examine(sounder: Sounder, paths: Sequence[Path], *, readings_only: bool) -> Suspicion | None:
    """What `sounder.history` says against the receiver, and then against `paths`."""
    if not sounder.history:
        return None
    size = max(array.usable.size for array in (sounder.bs, sounder.ms))
    history = sounder.history[:: 1 + sounder.slots * size // _MOST_WEIGHTS]
    heard, scale = readings_of(history, sounder.ms.spec)
    active = scale > 0
    if cause := implausible(heard[active], scale[active], sounder.capture, sounder.noise_power):
        return Suspicion(cause.seen())
    # The tables of fixed beams are too rough to be fitted. Their searches judge for themselves.
    if readings_only or not paths or sounder.has_beam_book:
        return None
    seen = sounder.observe(history, chain_noise=1)
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    seen = seen if any(path.gain.imag for path in paths) else seen.as_captured(POWER)
    return _judged(evaluate(seen, from_paths(seen, paths[:MOST_PATHS])), scale[..., 0])


def _judged(listed: Fit, scale: Floats) -> Suspicion | None:
    """By steps, of which most trainings need only the first."""
    seen = listed.seen
    usual = _USUAL if seen.count > _AMPLE else _ROUGH
    hinted = [each for each in _allowing(_LINEAR_FLAWS, seen, scale) if _is_hinted(each[1], listed)]
    # One Gauss–Newton step forgives a search its grid.
    stepped = _unexplained_after_a_step(listed) if _unexplained(listed) > usual else 0.0
    if stepped < min(_tolerated(seen), _NOTABLE) and not (hinted or _is_crowded(listed)):
        return None
    # More paths forgive the channel.
    sound = pursue(seen, listed)
    if _unexplained(sound.fit) > _NOTABLE:  # It may be stuck where the search left it.
        sound = min(sound, pursue(seen), key=lambda each: each.cost)
    fit = sound.fit if sound.fit.count else listed
    left = min(_unexplained(fit), stepped)
    if _unexplained(listed) > _BROKEN and left < _TOLERATED < stepped / 4:
        if fit.freedom > seen.count * 0.8:
            return Suspicion(causes.MISFIT.seen(why="other paths than those listed explain them"))
    if left > _NOTABLE or _is_crowded(fit):
        hinted = list(_allowing(_FLAWS, seen, scale))
    if flaw := _likeliest_flaw(sound, hinted):
        return Suspicion(causes.MISFIT.seen(why=flaw.words), suggests_bypass=flaw is _OFFSET)
    # A second path fits a handful of readings whether it is there or not.
    return _suspicion(fit, left, stepped if seen.count < _SCANT else left)


def _allowing(
    flaws: Sequence[_Flaw], seen: Observations, scale: Floats
) -> Iterator[tuple[_Flaw, Observations]]:
    return ((flaw, flawed) for flaw in flaws for flawed in flaw.allowing(seen, scale))


def _is_hinted(flawed: Observations, listed: Fit) -> bool:
    """A quick score test, with the paths held. The block's unknowns must not overlap."""
    assert flawed.free
    slopes = flawed.free.slopes(listed).view(np.float64)
    pulls, sizes = slopes @ listed.residual.view(np.float64), np.vecdot(slopes, slopes) + 1e-30
    noise = max(float(squared(listed.residual).sum()) / listed.freedom, 1.0)
    is_large = flawed.free.is_harmful(pulls / sizes * _HINT_MARGIN)
    return is_large and (pulls**2 / sizes).sum() > noise * chance_rise(len(pulls))


def _likeliest_flaw(sound: Belief, tried: Sequence[tuple[_Flaw, Observations]]) -> _Flaw | None:
    best, least = None, sound.cost - _LEAST_RISE * sound.seen.count
    for flaw, flawed in tried:
        belief = pursue(flawed, most=_MOST_PATHS_WITH_A_FLAW)
        block = belief.seen.free
        unknowns = len(block.values) if block else flawed.unknown_turns - sound.seen.unknown_turns
        cost = belief.cost + chance_rise(unknowns)
        harmful = block is None or block.is_harmful(block.values)
        if DEBUG is not None:
            DEBUG.append((flaw.words[:34], sound.cost - cost, harmful, _unexplained(belief.fit), belief.fit.count))
        if cost < least and harmful and _unexplained(belief.fit) < _EXPLAINED:
            best, least = flaw, cost
    return best


def _suspicion(fit: Fit, left: float, doubted: float) -> Suspicion | None:
    """`fit` has all the paths that could be found, and leaves `left`."""
    seen = fit.seen
    weight = doubted / _tolerated(seen)
    if seen.has_phase:  # Where many paths stand out, many more do not.
        weight = math.inf if left > _BROKEN else weight / max(fit.count - _FEW_PATHS, 1)
    why = (
        f"they explain only {max(1 - left, 0):.0%} of the signal. The arrays may need calibration, "
        "the receiver may hear something else, or the channel may be too rich for the slots spent"
    )
    found = [Suspicion(causes.MISFIT.seen(why=why), weight)]
    for side in _SIDES:
        why = f"one source needs many paths to explain it, so {causes.WRONG_MODEL.format(side.upper())}"
        found.append(Suspicion(causes.MISFIT.seen(why=why), _dephasing(fit, side)))
    if DEBUG is not None:
        DEBUG.append(("w", left, doubted, fit.count, seen.count, seen.has_phase, [each.weight for each in found], fit))
    weightiest = max(found, key=lambda each: each.weight)
    return weightiest if weightiest.weight > 1 else None


def _from_one_source(fit: Fit, side: Side) -> Complexes:
    """[paths]: their gains as `side` hears them while the far side aims at the strongest."""
    far = fit.responses[side == "ms"]
    return fit.gains * (far @ far[fit.gain_powers.argmax()].conj())


def _is_crowded(fit: Fit) -> bool:
    """Whether several paths have one angle at the far side, as the ghosts of an array do."""
    for side in _SIDES:
        powers = squared(_from_one_source(fit, side))
        # Two sub-arrays out of phase make only one ghost.
        if (powers > _TOLERATED * powers.max()).sum() > (1 if _array(fit.seen, side).spec.wiring else 2):
            return True
    return False


def _dephasing(fit: Fit, side: Side) -> float:
    """The weight of the suspicion that the paths are one source behind wrong phases."""
    array = _array(fit.seen, side)
    field = _from_one_source(fit, side) @ fit.responses[side == "bs"]
    return wrong_phases(array, field, np.asarray(array.usable.any(axis=0)), 0.0)


def _tolerated(seen: Observations) -> float:
    """What a fit may leave on a sound bench. Few readings cannot pin down a rich channel."""
    if not seen.has_phase:
        return _TOLERATED_ON_MAGNITUDES
    return max(2.4 / (seen.count - seen.unknown_turns / 2), _TOLERATED)


def _unexplained(fit: Fit, regained: float = 0.0) -> float:
    """The part of the energy that is left, less noise of up to a third more than was measured."""
    count, values = fit.seen.count, fit.seen.values
    left = (np.vdot(fit.residual, fit.residual).real - regained) * count / fit.freedom
    return float((left - 1.3 * count - 4 * math.sqrt(count)) / (np.vdot(values, values).real or 1))


def _unexplained_after_a_step(fit: Fit) -> float:
    normal, gradient = information(fit, np.ones(len(fit.residual)), 1.0)
    normal.flat[:: len(normal) + 1] *= 1 + 1e-6
    normal.flat[:: len(normal) + 1] += 1e-9
    return _unexplained(fit, float(gradient @ np.linalg.solve(normal, gradient)))


def _array(seen: Observations, side: Side) -> ArrayModel:
    return seen.bs_array if side == "bs" else seen.ms_array
