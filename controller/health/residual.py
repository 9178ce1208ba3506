"""Do a training's measurements bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts or lags, they are confident nonsense. A coarse search on a rich channel
also leaves much unexplained, so the test goes by steps, and most trainings stop at the first:

1. the paths as they were listed;
2. one Gauss–Newton step from there, which forgives a search its grid;
3. as many more paths as the measurements support, which forgives the channel;
4. the same on each of the `rivals`, which are benches with one flaw.

Much left over, or a wide `scatter`, may still be a rich channel. Unless an inspection has cleared
the arrays, `repeats` and `focus` then measure which it is. Where no slots are left for that,
only a far worse fit is warned of.
benchmarks/check.py measures the limits' rates.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.geometry import Path
from ..model.fit import Fit, evaluate, from_paths, information
from ..model.observations import Observations
from ..model.pursuit import MOST_PATHS, pursue
from ..numeric import Complexes, phasors, squared
from ..sounding.sounder import NOISELESS, Measurement, Sounder
from .focus import can_measure_focus, focus_slots, measure_focus
from .readings import implausible, readings_of
from .repeats import UNREPEATABLE, fails_to_repeat
from .rivals import chain_turns, restarts, rivals
from .scatter import scatter

_MOST_WEIGHTS = 2**17  # beyond this, a sample of the round trips is judged, to spare memory
# Shares of the measured energy.
_USUAL, _ROUGH = 0.1, 0.22  # what a search's grid leaves, with many correlations and with few
_TOLERATED = 0.025  # what element errors of 9° rms leave
_TOLERATED_ON_MAGNITUDES = 0.25  # without phase, a fit of many paths often sticks
_CLEAR_GAIN = 30.0  # in noise variances: more than a few phases can win by chance
_BROKEN = 0.85
_NOTABLE, _EXPLAINED = 0.15, 0.06  # before and after, for a rival to be believed
# Multiples of what is tolerated: enough where no retest can be made, and enough despite one.
_PLAIN_EXCESS, _PLAIN_SCATTER, _HOPELESS = 1.9, 1.3, 3.0
_FEW_PATHS, _RICH = 4, 10
_ELEMENTS_HEARD, _LEEWAY = 16, 2.0  # a retest has one look, on a channel that is likely rich
_SCANT, _AMPLE = 16, 32  # correlations
_WRONG_MODEL = (
    "one source needs many paths to explain it, so the {}'s array model may be wrong: its "
    "calibration, its geometry or its wiring"
)
_UNEXPLAINED = (
    "they explain only {:.0%} of the signal. The arrays may need calibration, the receiver may "
    "hear something else, or the channel may be too rich for the slots spent"
)
_CHECK = "Do not trust this result; run `beamloop check`."


def warn_of_misfit(sounder: Sounder, paths: Sequence[Path]) -> None:
    """Add a warning if `paths`, strongest first, do not account for `sounder.history`."""
    if not sounder.history:
        return
    size = max(array.usable.size for array in (sounder.bs, sounder.ms))
    slots = sum(len(past.correlations) for past in sounder.history)
    history = sounder.history[:: 1 + slots * size // _MOST_WEIGHTS]
    fixed_beams = sounder.bs.spec.beam_book or sounder.ms.spec.beam_book
    if not fixed_beams and _plainly_fits(sounder, history, paths):
        return
    heard, growth = readings_of(history, sounder.ms.spec)
    active = growth > 0
    if cause := implausible(heard[active], growth[active], sounder.readback, sounder.noise_power):
        sounder.warn(cause.warning(), cause.kind)
    # A search may judge its own fit, and on fixed beams it must: their tables are too rough.
    told = cause or sounder.has_warned("misfit", "interferer")
    if told or not paths or fixed_beams:
        return
    listed = _as_listed(sounder, history, paths, heard * active)
    if symptom := _symptom(listed, sounder, paths[0]):
        sounder.warn(f"The measurements do not fit the paths: {symptom}. {_CHECK}", "misfit")


def _plainly_fits(sounder: Sounder, history: list[Measurement], paths: Sequence[Path]) -> bool:
    """A quick look, which is all that most trainings need: a path a chain, and little left."""
    if not 0 < len(paths) <= max(sounder.bs.spec.chains, 2):
        return False
    heard = np.concatenate([past.correlations for past in history])
    ms = np.concatenate([past.ms.weights for past in history])
    bs = np.concatenate([past.bs.weights for past in history])
    arriving, leaving = (
        side.toward(side.directions_of(paths)) for side in (sounder.ms, sounder.bs)
    )
    gains = np.array([[path.gain] for path in paths])
    model = (ms @ arriving.T) @ ((gains * leaving) @ bs.mT)
    power = squared(heard)
    agreement = heard * (np.abs(model) if sounder.readback == "power" else model.conj())
    if sounder.readback == "per-slot":
        agreement *= phasors(agreement.sum(axis=(1, 2), keepdims=True)).conj()
    if chain_turns(agreement) or (sounder.readback == "power" and heard.real.min() < 0):
        return False
    energy, loudest = power.sum(), power.max()
    left = energy + np.vdot(model, model).real - 2 * agreement.real.sum()
    believable = 5 < loudest / sounder.noise_power < 0.5 / NOISELESS
    unclipped = np.count_nonzero(power > 0.999 * loudest) < 3
    count = int(np.count_nonzero(power))
    phases = {"coherent": 0, "per-slot": len(heard), "power": count}[sounder.readback]
    spare = 1 - (phases / 2 + 2 * len(paths)) / max(count, 1)
    return bool(believable and unclipped and left < _usual(count) * spare * energy)


def _usual(correlations: int) -> float:
    return _USUAL if correlations > _AMPLE else _ROUGH


def _as_listed(
    sounder: Sounder, history: list[Measurement], paths: Sequence[Path], heard: Complexes
) -> Fit:
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    phased = sounder.readback != "power" and any(path.gain.imag for path in paths)
    unit = math.sqrt(sounder.noise_power)
    # Unlike `observe` this does not whiten, which is slow and changes no share by much.
    seen = Observations(
        values=(heard if phased else np.abs(heard) + 0j) / unit,
        ms=np.concatenate([past.ms.weights for past in history]),
        bs=np.concatenate([past.bs.weights for past in history]),
        ms_array=sounder.ms,
        bs_array=sounder.bs,
        readback=sounder.readback if phased else "power",
        unit=unit,
        count=int(np.count_nonzero(heard) or 1),
    )
    return evaluate(seen, from_paths(seen, paths[:MOST_PATHS]))


def _symptom(listed: Fit, sounder: Sounder, strongest: Path) -> str | None:
    seen, at_first = listed.seen, _unexplained(listed)
    if explanation := _restart(listed):
        return explanation
    stepped = _unexplained_after_a_step(listed) if at_first > _usual(seen.count) else 0.0
    if stepped < min(_tolerated(seen), _NOTABLE):
        return _verdict(sounder, strongest, listed, 0.0, 0.0, as_listed=True)
    belief = pursue(seen, listed)
    if _unexplained(belief.fit) > _NOTABLE:  # it may be stuck where the search left it
        belief = min(belief, pursue(seen), key=lambda each: each.cost)
    fit = belief.fit if belief.fit.count else listed
    left = min(_unexplained(fit), stepped)
    if at_first > 0.95 and left < _TOLERATED < stepped / 4 and fit.freedom > seen.count * 0.8:
        return "other paths than those listed explain them"
    if left > _NOTABLE:
        for explanation, rival in rivals(fit, curved=not sounder.inspected):
            if _unexplained(pursue(rival).fit) < min(_EXPLAINED, left / 4):
                return explanation
    # A second path fits a handful of correlations whether it is there or not.
    return _verdict(
        sounder,
        strongest,
        fit,
        left,
        stepped if seen.count < _SCANT else left,
        as_listed=fit is listed,
    )


def _restart(listed: Fit) -> str | None:
    """Chains out of phase do harm while the fit is still fair, so they are tried at once."""
    seen = listed.seen
    if seen.bs_array.spec.wiring or seen.ms_array.spec.wiring:
        return None  # to sub-arrays, a second path looks the same
    for explanation, rival in restarts(listed):
        before = _unexplained_after_a_step(listed)
        after = _unexplained_after_a_step(evaluate(rival, listed.paths))
        least = max(_TOLERATED, _CLEAR_GAIN / squared(seen.values).sum())
        if before - after > least and after < min(0.7 * before, _USUAL):
            return explanation
    return None


def _verdict(
    sounder: Sounder, strongest: Path, fit: Fit, left: float, doubted: float, *, as_listed: bool
) -> str | None:
    """Bench or channel? `fit` has all the paths that could be found, and leaves `left`.

    A retest is made if the share `doubted` is more than is tolerated.
    """
    seen, tolerated = fit.seen, _tolerated(fit.seen)
    if sounder.inspected:  # then it is the channel, unless the bench has broken down since
        broken = seen.phases < seen.count and left > _BROKEN
        return _UNEXPLAINED.format(max(1 - left, 0)) if broken else None
    if doubted > tolerated and fails_to_repeat(sounder):
        return UNREPEATABLE
    excess, phased = doubted / tolerated, seen.phases < seen.count
    if phased:  # where many paths stand out, many more do not
        excess /= max(fit.count - _FEW_PATHS, 1)
    if phased and left > _HOPELESS * tolerated and fit.count <= _RICH:
        return _UNEXPLAINED.format(max(1 - left, 0))
    # HIBS lists a path for each stream, wherever they lie.
    several = fit.count > max(sounder.bs.spec.chains * as_listed, 2)
    for array, other in ((sounder.ms, sounder.bs), (sounder.bs, sounder.ms)):
        scattered = scatter(fit, array, other) if several else 0.0
        if max(excess, scattered) <= 1 or array.spec.elements == 1:
            continue
        room = sounder.slots + focus_slots(array, _ELEMENTS_HEARD) <= sounder.last_slot
        if not (room and can_measure_focus(array)):
            if scattered > _PLAIN_SCATTER:
                return _WRONG_MODEL.format(array.name)
            if excess > _PLAIN_EXCESS:
                return _UNEXPLAINED.format(max(1 - left, 0))
            continue
        focus = measure_focus(sounder, array, strongest, _ELEMENTS_HEARD)
        if focus.symptom:
            return focus.symptom
        if focus.is_lopsided(_LEEWAY):
            gathered = (
                f"the best beam gathers only {focus.gathered:.0%} of what single elements hear"
            )
            return f"{gathered}, and {_WRONG_MODEL.format(array.name)}"
    return None


def _tolerated(seen: Observations) -> float:
    """What a fit may leave on a sound bench. Few correlations cannot pin down a rich channel."""
    if seen.phases >= seen.count:
        return _TOLERATED_ON_MAGNITUDES
    return max(2.4 / (seen.count - seen.phases / 2), _TOLERATED)


def _unexplained(fit: Fit, regained: float = 0.0) -> float:
    """The share of the energy that is left, less noise of up to a third more than was measured."""
    count, values = fit.seen.count, fit.seen.values
    left = (np.vdot(fit.residual, fit.residual).real - regained) * count / fit.freedom
    return float((left - 1.3 * count - 4 * math.sqrt(count)) / (np.vdot(values, values).real or 1))


def _unexplained_after_a_step(fit: Fit) -> float:
    normal, gradient = information(fit, np.ones(len(fit.residual)), 1.0)
    normal.flat[:: len(normal) + 1] *= 1 + 1e-6
    normal.flat[:: len(normal) + 1] += 1e-9
    return _unexplained(fit, float(gradient @ np.linalg.solve(normal, gradient)))
