"""Do a training's measurements bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts or lags, they are confident nonsense. A coarse search on a rich channel
also leaves much unexplained, so the test goes by steps, and most trainings stop at the first two:

1. the paths as they were listed;
2. one Gauss–Newton step from there, which forgives a search its grid;
3. as many more paths as the measurements support, which forgives the channel.

What is left after that is the bench's doing. benchmarks/check.py measures the limits' rates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Plane
from ..numeric import Bools, Complexes, phasors, squared
from ..sounding.background import growth
from ..sounding.sounder import Sounder
from .fit import Fit, evaluate, from_paths, information
from .observations import Observations
from .pursuit import pursue
from .readings import implausible

_MOST_PATHS = 16
# A share of the measured energy. Element errors of 9° rms leave this much.
_TOLERATED = 0.025
# Fewer correlations than this cannot pin down a rich channel, so more is tolerated, up to a limit.
_AMPLE, _MOST_TOLERATED = 100, 0.85
_SHORT = 8  # elements, facing a horn
_CHECK = "Do not trust this result; run `beamloop check`."


def warn_of_misfit(sounder: Sounder, paths: Sequence[Path]) -> None:
    """Add a warning if `paths`, strongest first, do not account for `sounder.history`."""
    if not sounder.history:
        return
    heard, active = _readings(sounder)
    if cause := implausible(heard[active], sounder.readback, sounder.noise_power):
        sounder.warn(cause.warning(), cause.kind)
    # A search may judge its own fit, and on fixed beams it must: their tables are too rough.
    told = any(each.kind in ("misfit", "readings", "interferer") for each in sounder.warnings)
    if told or not paths or sounder.bs.spec.beam_book or sounder.ms.spec.beam_book:
        return
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    phased = sounder.readback != "power" and any(path.gain.imag for path in paths)
    unit = math.sqrt(sounder.noise_power)
    # Unlike `observe` this does not whiten, which is slow and changes no share by much.
    seen = Observations(
        values=(heard if phased else np.abs(heard) + 0j) * (active / unit),
        ms=np.concatenate([past.ms.weights for past in sounder.history]),
        bs=np.concatenate([past.bs.weights for past in sounder.history]),
        ms_array=sounder.ms,
        bs_array=sounder.bs,
        readback=sounder.readback if phased else "power",
        unit=unit,
        count=int(np.count_nonzero(active)),
    )
    if symptom := _symptom(evaluate(seen, from_paths(seen, paths[:_MOST_PATHS]))):
        sounder.warn(f"The measurements do not fit the paths: {symptom}. {_CHECK}", "misfit")


def suggests_strays(sounder: Sounder) -> bool:
    """Whether a training has failed, and its slots have a constant in common."""
    failed = any(each.kind in ("misfit", "no-signal") for each in sounder.warnings)
    if not (failed and sounder.history and sounder.readback == "coherent"):
        return False
    heard, active = _readings(sounder)
    grown = active * np.concatenate(
        [growth(past.ms.codewords, sounder.ms.spec) for past in sounder.history]
    )
    # By phase alone, so that the loud slots on a path do not drown the rest.
    common = squared((phasors(heard) * grown).sum(axis=0)).sum() / (grown**2).sum()
    return bool(heard.any() and common > 2 + 6 / heard[0].size)


def _readings(sounder: Sounder) -> tuple[Complexes, Bools]:
    """All correlations, and which of them had neither chain idle."""
    ms = np.concatenate([past.ms.codewords.on for past in sounder.history]).any(axis=2)
    bs = np.concatenate([past.bs.codewords.on for past in sounder.history]).any(axis=2)
    heard = np.concatenate([past.correlations for past in sounder.history])
    return heard, np.logical_and(np.atleast_3d(ms), np.atleast_3d(bs).mT)


def _symptom(listed: Fit) -> str | None:
    seen, fit, at_first = listed.seen, listed, _unexplained(listed)
    if at_first > 2 * _TOLERATED and (stepped := _unexplained_after_a_step(listed)) > _TOLERATED:
        fit = pursue(seen, listed).fit
        if (left := min(_unexplained(fit), at_first)) > _tolerated(seen):
            return _likeliest_cause(listed, fit, left)
        if at_first > (0.5 if seen.count > _AMPLE else 0.9) and left < _TOLERATED:
            return "other paths than those listed explain them"
        # So few elements cannot tell, and their one angle is in doubt either way.
        short = max(seen.bs_array, seen.ms_array, key=lambda array: array.spec.elements)
        lone = listed.count == 1 and seen.bs.shape[2] * seen.ms.shape[2] <= _SHORT
        if lone and short.response is None and stepped > 4 * _TOLERATED:
            return (
                f"one path leaves {min(stepped, 1):.0%} of the signal. Either others are nearly as "
                f"strong, or the {short.name} needs calibration"
            )
    if side := _bent_side(fit):
        return (
            f"one source needs many paths to explain it, so the {side}'s array model may be "
            "wrong: its calibration, its geometry or its wiring"
        )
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


def _tolerated(seen: Observations) -> float:
    if seen.phases >= seen.count:  # on magnitudes alone, a fit of many paths often sticks
        return 0.55 if seen.count > 32 else _MOST_TOLERATED
    scarcity = _AMPLE / (seen.count - seen.phases / 2)
    if min(seen.bs.shape[1], seen.ms.shape[1]) == 1:  # one beam at a time sees few paths at once
        scarcity = max(3 * scarcity, 4)
    return min(_TOLERATED * max(scarcity, 1) ** 1.5, _MOST_TOLERATED)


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
    before = model[:-1] * (seen.values[1:] != 0)
    runs = seen.slots - 1 if seen.phases else 1
    match = np.abs(np.vecdot(before.reshape(runs, -1), residual[1:].reshape(runs, -1))).sum()
    chance = runs / seen.count
    return float(match**2 / (squared(before).sum() * squared(residual).sum() or 1)) - 2 * chance
