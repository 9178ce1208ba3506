"""Do a training's readings bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts, they are confident nonsense. So each row of `flaws.FLAWS` frees one
block of the model, and its flaw is named if the likelihood rises by more than chance would make it.

Where no row fits, much left over or a source that does not focus may still be a rich channel. That
is only a suspicion, which an inspection can settle. benchmarks/check.py measures the rates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import causes
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel
from ..arrays.paths import path_factors
from ..causes import Symptom
from ..model.blocks import HARMFUL_LOSS
from ..model.capture import POWER
from ..model.fit import Fit, evaluate, from_paths, information
from ..model.observations import Observations
from ..model.pursuit import MOST_PATHS, pursue
from ..numeric import Floats, squared
from ..sounding.sounder import Sounder
from .flaws import likeliest_flaw, trials_of
from .inspection import FEWEST_REPEATS, Verdict
from .readings import implausible, readings_of

_MOST_WEIGHTS = 2**17  # beyond this, a sample of the round trips is judged, to spare memory
# Parts of the measured energy.
_USUAL, _ROUGH = 0.1, 0.22  # what a search's grid leaves, with many readings and with few
_TOLERATED_ON_MAGNITUDES = 0.25  # without phase, a fit of many paths often sticks
_NOTABLE, _BROKEN = 0.15, 0.85
_SCANT, _AMPLE = 16, 32  # readings
_FEW_PATHS, _MANY_PATHS, _RICH = 4, 7, 10
_LOUDEST_USUAL = 1e9  # over the noise
_LONG = 16  # elements
# The weight that a suspicion needs with no inspection, and after one that could not be sure.
_WITHOUT_INSPECTION, _DESPITE_INSPECTION = 1.9, 3.0
_SLOTS_IN_DOUBT = 49  # the most that an inspection may add to a training


class Suspicion(NamedTuple):
    """A `weight` of 1 is the most that a sound bench usually gets, and infinity is proof."""

    symptom: Symptom
    weight: float = math.inf
    suggests_bypass: bool = False

    @property
    def slots_to_settle(self) -> int:
        """Where the weight decides by itself, only late readings are looked for."""
        if self.weight == math.inf:
            return 0
        return _SLOTS_IN_DOUBT if 1 < self.weight < _DESPITE_INSPECTION else FEWEST_REPEATS

    def stands(self, verdict: Verdict, *, is_clear: bool) -> bool:
        """Whether it is worth a warning, after what an inspection found."""
        needed = _DESPITE_INSPECTION if verdict.is_made else _WITHOUT_INSPECTION
        return self.weight >= (math.inf if is_clear else needed)


def examine(sounder: Sounder, paths: Sequence[Path], *, readings_only: bool) -> Suspicion | None:
    """What `sounder.history` says against the receiver, and then against `paths`."""
    if not sounder.history:
        return None
    size = max(array.usable.size for array in (sounder.bs, sounder.ms))
    history = sounder.history[:: 1 + sounder.slots * size // _MOST_WEIGHTS]
    # The tables of fixed beams are too rough to be fitted. Their searches judge for themselves.
    seen = sounder.observe(history, chain_noise=1) if paths and not sounder.has_beam_book else None
    if seen and _plainly_fits(seen, paths):
        return None
    heard, scale = readings_of(history, sounder.ms.spec)
    active = scale > 0
    if cause := implausible(heard[active], scale[active], sounder.capture, sounder.noise_power):
        return Suspicion(cause.seen())
    if readings_only or not seen:
        return None
    # A reading of exactly zero holds no noise that could excuse a misfit.
    seen = replace(seen, count=int(np.count_nonzero(seen.values)) or 1)
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    seen = seen if any(path.gain.imag for path in paths) else seen.as_captured(POWER)
    return _judged(evaluate(seen, from_paths(seen, paths[:MOST_PATHS])), scale[..., 0])


def _plainly_fits(seen: Observations, paths: Sequence[Path]) -> bool:
    """A look with no fit, which is all that most trainings need: few paths, and little left."""
    arrays = seen.bs_array, seen.ms_array
    has_sub_arrays = any(array.chains_per_beam > 1 for array in arrays)
    if len(paths) > (1 if has_sub_arrays else max(seen.bs_array.spec.chains, 2)):
        return False
    arriving, leaving = path_factors(paths, bs=seen.bs_array, ms=seen.ms_array)
    model = ((seen.ms @ arriving.T) @ (leaving / seen.unit @ seen.bs.mT))[..., None]
    agreement = (seen.capture.aligned(seen.values, model) * model.conj()).sum(axis=(0, 3))
    by_chain = np.concatenate([agreement.sum(axis=0), agreement.sum(axis=1)])
    power = squared(seen.values)
    energy, loudest = power.sum(), power.max()
    left = energy + np.vdot(model, model).real - 2 * float(agreement.sum().real)
    spare = 1 - (seen.unknown_turns / 2 + 2 * len(paths)) / max(seen.count, 1)
    return bool(
        left < _usual(seen) * spare * energy
        and 2 * abs(agreement.sum()) > (1 - HARMFUL_LOSS / 4) * np.abs(by_chain).sum()
        and 5 < loudest < _LOUDEST_USUAL
        and np.count_nonzero(power > 0.999 * loudest) < 3  # or the receiver may clip
    )


def _usual(seen: Observations) -> float:
    return _USUAL if seen.count > _AMPLE else _ROUGH


def _judged(listed: Fit, scale: Floats) -> Suspicion | None:
    """By steps, each of which forgives more."""
    seen, fit, left, stepped = listed.seen, listed, 0.0, 0.0
    if listed.unexplained() > _usual(seen):
        stepped = _unexplained_after_a_step(listed)  # which forgives a search its grid
    if stepped > min(_tolerated(seen), _NOTABLE):
        belief = pursue(seen, listed)  # which forgives the channel
        if belief.fit.unexplained() > _NOTABLE:  # It may be stuck where the search left it.
            belief = min(belief, pursue(seen), key=lambda each: each.cost)
        fit = belief.fit if belief.fit.count else listed
        left = min(fit.unexplained(), stepped)
        if (
            listed.unexplained() > _BROKEN
            and left < HARMFUL_LOSS
            and fit.freedom > 0.8 * seen.count
        ):
            return _misfit("other paths than those listed explain them")

    trials = trials_of(listed, scale, all_rows=left > _NOTABLE)
    if flaw := likeliest_flaw(fit, trials):
        return _misfit(flaw.words)._replace(suggests_bypass=flaw.is_bypass)

    # A second path fits a handful of readings whether it is there or not.
    weight = excess = (stepped if seen.count < _SCANT else left) / _tolerated(seen)
    if seen.has_phase and left > _BROKEN:
        weight = math.inf
    elif seen.has_phase and (weight < _DESPITE_INSPECTION or fit.count > _RICH):
        weight /= max(fit.count - _FEW_PATHS, 1)  # Where many paths stand out, many more do not.
    suspicions = [_misfit(causes.UNEXPLAINED_PATHS.format(max(1 - left, 0)), weight)]
    # HIBS lists a path for each stream, wherever they lie.
    if fit.count > max(seen.bs_array.spec.chains * (fit is listed), 2):
        for array, other in ((seen.ms_array, seen.bs_array), (seen.bs_array, seen.ms_array)):
            why = f"one source needs many paths, so {causes.WRONG_MODEL.format(array.name)}"
            weight = _defocus(fit, array, other) ** 2.5
            suspicions.append(_misfit(why, min(weight, _WITHOUT_INSPECTION)))
    weightiest = max(suspicions, key=lambda each: each.weight)
    return weightiest if max(weightiest.weight, excess) > 1 else None


def _misfit(why: str, weight: float = math.inf) -> Suspicion:
    return Suspicion(causes.MISFIT.seen(why=why), weight)


def _tolerated(seen: Observations) -> float:
    """What a fit may leave on a sound bench. Few readings cannot pin down a rich channel."""
    if not seen.has_phase:
        return _TOLERATED_ON_MAGNITUDES
    return max(2.4 / (seen.count - seen.unknown_turns / 2), HARMFUL_LOSS)


def _unexplained_after_a_step(fit: Fit) -> float:
    normal, gradient = information(fit, np.ones(len(fit.residual)), 1.0)
    normal.flat[:: len(normal) + 1] *= 1 + 1e-6
    normal.flat[:: len(normal) + 1] += 1e-9
    return fit.unexplained(regained=float(gradient @ np.linalg.solve(normal, gradient)))


def _defocus(fit: Fit, array: ArrayModel, other: ArrayModel) -> float:
    """How much the paths look like one source that `array` scatters. Channels seldom pass 1.

    Such paths lie at one angle on the far side. They add up to a field that no beam gathers, though
    its amplitude is even, whereas true paths disturb the amplitude as much as the phase.
    """
    if array.spec.elements < _FEW_PATHS or not array.manifold.has_like_elements:
        return 0.0
    near, far = fit.directions[array.transmits], fit.directions[other.transmits]
    signs = [0.0]
    if fit.count >= _MANY_PATHS and other.spec.elements > 1:
        together = other.manifold.distance(far[:, None], far) < 0.75
        spread = array.manifold.distance(near[:, None], near) > 2
        sizes = np.abs(fit.gains) / np.abs(fit.gains).sum()
        # On a short far side, any paths are at one angle. This sign alone is never strong.
        by_chance = 0.04 + 2 / other.spec.elements
        signs.append(min(sizes @ (together & spread) @ sizes / by_chance, 1.1))
    waves = fit.responses[other.transmits]
    gains = fit.gains * (waves @ waves[fit.gain_powers.argmax()].conj())
    if squared(gains).max() < 0.9 * squared(gains).sum():
        live = array.usable.any(axis=0)
        field, beams = (
            (gains @ fit.responses[array.transmits])[live],
            array.aim(array.grid(4))[:, live],
        )
        gathered = (squared(beams @ field) / squared(beams).sum(axis=1)).max() / squared(
            field
        ).sum()
        uneven = np.var(np.abs(field) / np.abs(field).mean())  # paths give (1 − gathered) / 2
        signs += [0.27 * (1 - gathered) / (uneven + 0.008)] * bool(gathered < 0.9)
        signs += [0.45 / gathered] * (array.spec.elements >= _LONG)
    return float(max(signs))
