"""Do a training's measurements bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts or lags, they are confident nonsense. A coarse search on a rich channel
also leaves much unexplained, so the test goes by steps, and most trainings stop at the first two:

1. the paths as they were listed;
2. one Gauss–Newton step from there, which forgives a search its grid;
3. as many more paths as the measurements support, which forgives the channel.

What is left after that is the bench's doing. But an array that does not focus also passes for a
rich channel, so where the fit looks like one, `focus` measures which it is.
benchmarks/check.py measures the limits' rates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel
from ..numeric import Complexes, squared
from ..sounding.sounder import Measurement, Sounder
from .even_field import even_residual
from .fit import Fit, evaluate, from_paths, information, refine
from .focus import can_measure_focus, gathered_share
from .observations import Observations
from .pursuit import pursue
from .readings import implausible, readings_of

_MOST_PATHS = 16
_MOST_WEIGHTS = 2**17  # beyond this, a sample of the round trips is judged, to spare memory
# A share of the measured energy. Element errors of 9° rms leave this much.
_TOLERATED = 0.025
# Fewer correlations than this cannot pin down a rich channel, so more is tolerated, up to a limit.
_AMPLE, _MOST_TOLERATED = 100, 0.85
# Four paths seldom leave this share after a step, or take this many to explain.
_SUSPICIOUS, _MANY_PATHS = 0.1, 7
_FEW_PATHS = 5
_EVEN_FIELD_LEFT = 0.02  # four paths leave more, nineteen times in twenty
_SHORT = 8  # elements, facing a horn
_WRONG_MODEL = (
    "one source needs many paths to explain it, so the {}'s array model may be wrong: its "
    "calibration, its geometry or its wiring"
)
_CHECK = "Do not trust this result; run `beamloop check`."


def warn_of_misfit(sounder: Sounder, paths: Sequence[Path]) -> None:
    """Add a warning if `paths`, strongest first, do not account for `sounder.history`."""
    if not sounder.history:
        return
    size = max(array.usable.size for array in (sounder.bs, sounder.ms))
    slots = sum(len(past.correlations) for past in sounder.history)
    history = sounder.history[:: 1 + slots * size // _MOST_WEIGHTS]
    heard, growth = readings_of(history, sounder.ms.spec)
    active = growth > 0
    if cause := implausible(heard[active], growth[active], sounder.readback, sounder.noise_power):
        sounder.warn(cause.warning(), cause.kind)
    # A search may judge its own fit, and on fixed beams it must: their tables are too rough.
    told = cause or sounder.has_warned("misfit", "interferer")
    if told or not paths or sounder.bs.spec.beam_book or sounder.ms.spec.beam_book:
        return
    listed = _as_listed(sounder, history, paths, heard * active)
    if symptom := _symptom(listed, sounder):
        sounder.warn(f"The measurements do not fit the paths: {symptom}. {_CHECK}", "misfit")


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
    return evaluate(seen, from_paths(seen, paths[:_MOST_PATHS]))


def _symptom(listed: Fit, sounder: Sounder) -> str | None:
    seen, fit, at_first = listed.seen, listed, _unexplained(listed)
    suspicious = False
    if at_first > 2 * _TOLERATED and (stepped := _unexplained_after_a_step(listed)) > _TOLERATED:
        fit = pursue(seen, listed).fit
        if (left := min(_unexplained(fit), at_first)) > _tolerated(seen, fit.count):
            return _likeliest_cause(listed, fit, left)
        wrong = at_first > (0.5 if seen.count > _AMPLE else 0.9) and stepped > _SUSPICIOUS
        if wrong and left < _TOLERATED:
            return "other paths than those listed explain them"
        if left > 2 * _TOLERATED and (side := _scattering_side(fit)):
            return _WRONG_MODEL.format(side)
        suspicious = stepped > _SUSPICIOUS and (left > 2 * _TOLERATED or fit.count >= _MANY_PATHS)
    if side := _bent_side(fit):
        return _WRONG_MODEL.format(side)
    if not (array := _facing_horn(seen)):
        return _unfocused(sounder, listed) if suspicious else None
    left = _left_by_even_field(fit if fit.count else listed, array)
    if can_measure_focus(sounder, array):
        return _unfocused(sounder, listed) if left < 2 * _EVEN_FIELD_LEFT else None
    if left < _EVEN_FIELD_LEFT:
        return f"unless other paths are nearly as strong, {_WRONG_MODEL.format(array.name)}"
    return None


def _unfocused(sounder: Sounder, fit: Fit) -> str | None:
    """Measure each array in turn on the strongest path, as far as the slots allow."""
    aoa, aod = (each[fit.gain_powers.argmax()] for each in fit.directions)
    for array, near, far in ((sounder.ms, aoa, aod), (sounder.bs, aod, aoa)):
        if can_measure_focus(sounder, array) and (
            share := gathered_share(sounder, array, near, far)
        ):
            seen = f"the best beam gathers only {share:.0%} of what single elements hear"
            return f"{seen}, and {_WRONG_MODEL.format(array.name)}"
    return None


def _facing_horn(seen: Observations) -> ArrayModel | None:
    """The only array, if the other side has one element and this one has like elements."""
    few, many = sorted((seen.bs_array, seen.ms_array), key=lambda array: array.spec.elements)
    plain = isinstance(many.manifold, Plane) and many.spec.elements >= 4
    return many if few.spec.elements == 1 and plain else None


def _left_by_even_field(fit: Fit, array: ArrayModel) -> float:
    """Where one wave leaves much of the signal, the share of that which an even field leaves.

    With a horn there is no second angle to tell sources apart, so paths can imitate any field.
    """
    seen, elements = fit.seen, array.spec.elements
    wave = fit.only(np.array([fit.gain_powers.argmax()]))
    if _unexplained(wave) < _SUSPICIOUS:
        return 1.0
    wave = refine(wave, np.ones(len(wave.residual)))
    measured = seen.count - seen.phases / 2
    # Weak reflections leave a tenth too, but only where there is much to fit.
    if _unexplained(wave) < _SUSPICIOUS * (1.5 if measured > 2 * elements else 1):
        return 1.0
    if measured < elements / 2:  # too few to refute it
        return 0.0 if elements <= _SHORT else _EVEN_FIELD_LEFT
    weights = (seen.ms[:, :, None] * seen.bs[:, None]).reshape(-1, elements)
    start = fit.gains @ array.toward_centred(fit.directions[array.transmits])[0]
    left = even_residual(weights, seen.values.ravel(), seen.phases, start)
    # With measurements to spare it cannot absorb weak reflections, so more is forgiven.
    return left / float(squared(wave.residual).sum()) / (3.5 if measured > 2 * elements else 1)


def _scattering_side(fit: Fit) -> str | None:
    """The side on which many paths lie far apart, though they are at one angle on the other."""
    if fit.count < _MANY_PATHS:
        return None
    arrays, sizes = (fit.seen.ms_array, fit.seen.bs_array), np.abs(fit.gains)
    apart = [
        array.manifold.distance(each[:, None], each)
        for array, each in zip(arrays, fit.directions, strict=True)
    ]
    for near, far in ((0, 1), (1, 0)):
        pairs = sizes @ ((apart[far] < 0.75) & (apart[near] > 2)) @ sizes / sizes.sum() ** 2
        # On a short far side, any paths are at one angle.
        if pairs > 0.15 + 2 / arrays[far].spec.elements:
            return arrays[near].name
    return None


def _bent_side(fit: Fit) -> str | None:
    """The side on which the strongest source's paths add up to an even field that is no wave.

    Paths that add up along an array disturb its amplitude as much as its phase. Errors of phase,
    of geometry or of wiring leave the amplitude even.
    """
    if fit.count < 3 or fit.seen.phases >= fit.seen.count:
        return None
    arrays, directions = (fit.seen.ms_array, fit.seen.bs_array), fit.directions
    strongest = fit.gain_powers.argmax()
    for near, far in ((0, 1), (1, 0)):
        array, others = arrays[near], directions[far]
        together = arrays[far].manifold.distance(others, others[strongest]) < 0.5
        if together.sum() < 3 or array.spec.elements < 4 or not isinstance(array.manifold, Plane):
            continue
        waves, live = arrays[far].toward_centred(others)[0], array.usable.any(axis=0)
        gains = fit.gains * (waves @ waves[strongest].conj())
        field = (gains @ array.toward_centred(directions[near])[0])[live]
        uneven = float(np.var(np.abs(field) / np.abs(field).mean()))
        if uneven < 0.1:
            waves = array.toward(array.manifold.grid(8))[:, live]
            match = squared(waves.conj() @ field) / squared(waves).sum(axis=1)
            # The fewer the elements, the likelier that multipath leaves them even by chance.
            margin = math.exp(9 / math.sqrt(len(field)))
            if 1 - match.max() / squared(field).sum() > max(2 * _TOLERATED, margin * uneven):
                return array.name
    return None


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


def _tolerated(seen: Observations, paths: int) -> float:
    if seen.phases >= seen.count:  # on magnitudes alone, a fit of many paths often sticks
        return 0.3 if seen.count > _AMPLE else 0.55 if seen.count > 32 else _MOST_TOLERATED
    scarcity = _AMPLE / (seen.count - seen.phases / 2)
    if min(seen.bs.shape[1], seen.ms.shape[1]) == 1:  # one beam at a time sees few paths at once
        scarcity = max(3 * scarcity, 4)
    richness = paths - _FEW_PATHS + 1  # where many paths stand out, many more do not
    return min(_TOLERATED * max(scarcity**1.5, richness, 1), _MOST_TOLERATED)


def _likeliest_cause(listed: Fit, fit: Fit, left: float) -> str:
    """Each flaw is tried on the fit, and named if it accounts for much of what is left."""
    seen, shape = fit.seen, fit.seen.values.shape
    if seen.readback == "coherent":
        freed = replace(seen, readback="per-slot")
        drifting = _unexplained(pursue(freed, evaluate(freed, listed.paths)).fit) < left / 4
        if drifting and left > 0.3 and seen.count > 2 * seen.slots:
            return "the phase seems to drift between slots, though the link declares it coherent"
    heard, model = (each.reshape(shape) for each in (fit.model + fit.residual, fit.model))
    if _lag(seen, heard - model, model) > 0.1:
        return "readings seem to hold part of the slot before"
    for side, axes in (("MS", (0, 2)), ("BS", (0, 1))):
        agreement = (heard * model.conj()).sum(axis=axes)
        regained = 2 * (np.abs(agreement).sum() - abs(agreement.sum()))
        if seen.readback != "power" and left < 0.3 and regained > 0.1 * squared(fit.residual).sum():
            return (
                f"the phase between the {side}'s chains seems to be off. After a restart, "
                "`beamloop calibrate --refresh` mends that"
            )
    return (
        f"they explain only {max(1 - left, 0):.0%} of the signal. The arrays may need "
        "calibration, or the receiver may hear something else"
    )


def _lag(seen: Observations, residual: Complexes, model: Complexes) -> float:
    """The share of `residual` that the slot before accounts for, on chains that were in use."""
    if seen.slots < 2:
        return 0.0
    before = model[:-1] * (seen.values[1:] != 0)
    runs = seen.slots - 1 if seen.phases else 1
    match = np.abs(np.vecdot(before.reshape(runs, -1), residual[1:].reshape(runs, -1))).sum()
    chance = runs / seen.count
    return float(match**2 / (squared(before).sum() * squared(residual).sum() or 1)) - 2 * chance
