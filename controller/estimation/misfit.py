"""Do a training's measurements fit the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts or lags, they are confident nonsense. The test predicts every
correlation from the paths and the weights applied, up to one common factor.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Path, steering
from ..arrays.model import Beams
from ..numeric import Bools, Complexes, Floats, squared
from ..sounding.sounder import Sounder

_MOST_PATHS = 16
_WEIGHTS_AT_ONCE = 2**16

# The limits lie between what healthy and flawed benches give; benchmarks/check.py has the rates.
# A search that dwells on its paths must explain most of all that it measured; one that looks
# everywhere, only most of what it measured with either array aimed at them.
_DWELLING = 3.0
_LEAST_EXPLAINED = 0.6
_LEAST_EXPLAINED_BY_ONE_PATH = 0.45
_LEAST_EXPLAINED_WHEN_AIMED = 0.5
_LEAST_DELIVERED = 0.15
_MOST_LOST_TO_DRIFT = 0.15
_MOST_LINGERING = 0.02
_MOST_LAG = 0.3


class _Match(NamedTuple):
    """`explained` is the share of the signal's energy, with each slot's phase left free.

    It is 1 if the rest could be noise. `drift` is the share of that which one phase for all
    slots would lose, and `scale` the factor on the prediction's power.
    """

    explained: float
    drift: float
    scale: float


def warn_of_misfit(sounder: Sounder, paths: Sequence[Path]) -> None:
    """Add a warning if `paths`, strongest first, do not account for `sounder.history`."""
    told = any(warning.kind == "misfit" for warning in sounder.warnings)  # by the search itself
    if told or not paths or not sounder.history:
        return
    if symptom := _symptom(sounder, paths[:_MOST_PATHS]):
        sounder.warn(
            f"The measurements do not fit the paths: {symptom}. "
            "Do not trust this result; run `beamloop check`.",
            "misfit",
        )


def _symptom(sounder: Sounder, paths: Sequence[Path]) -> str | None:
    history, unit = sounder.history, math.sqrt(sounder.noise_power)
    gains = np.array([path.gain / unit for path in paths], np.complex128)
    heard = np.concatenate([past.correlations for past in history]) / unit
    arriving, listening = _toward([past.ms for past in history], [p.aoa_cos for p in paths])
    leaving, sending = _toward([past.bs for past in history], [-p.aod_cos for p in paths])
    active = listening[:, :, None] & sending[:, None, :]
    signal = squared(heard) - 1  # net of the noise, on average
    ms_gain, bs_gain, path_power = squared(arriving), squared(leaving), squared(gains)
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    phased = sounder.readback != "power" and bool(gains.imag.any())
    if not phased:
        heard = np.sqrt(np.maximum(signal, 0)) + 0j
        due = np.sqrt((ms_gain * path_power) @ bs_gain.mT) + 0j
    else:
        due = (arriving * gains) @ leaving.mT
    due_power = squared(due)
    if not due_power.any():
        return None

    shares = path_power / path_power.sum()
    aimed = ((ms_gain @ shares)[:, :, None] + (bs_gain @ shares)[:, None, :]) * active
    agreement = due.conj() * heard
    overall = _match(active.astype(np.float64), agreement, due_power, signal)
    when_aimed = _match(aimed, agreement, due_power, signal)
    # Beams that ignore the paths get a share of 1 / (elements × elements) of their power.
    dwelling = due_power.sum() / (path_power.sum() * active.sum())
    dwelling *= sounder.bs.spec.elements * sounder.ms.spec.elements
    least = _LEAST_EXPLAINED if len(paths) > 1 else _LEAST_EXPLAINED_BY_ONE_PATH
    poor = when_aimed.explained < _LEAST_EXPLAINED_WHEN_AIMED or (
        dwelling > _DWELLING and overall.explained < least
    )
    coherent = phased and sounder.readback == "coherent"

    if _lingers(signal, listening[:, :, None] & ~active) or (
        coherent and overall.explained < 0.85 and _lags(heard, due, listening)
    ):
        return "readings seem to hold part of the slot before"
    if coherent and when_aimed.drift > (0.9 if poor else _MOST_LOST_TO_DRIFT):
        return "the phase seems to drift between slots, though the link declares it coherent"
    if poor:
        return (
            f"they explain only {min(overall.explained, when_aimed.explained):.0%} of the signal. "
            "The arrays may need calibration, or the search has missed much of the channel"
        )
    last = float((signal[-1] + 1).sum())
    if last + 3 * math.sqrt(last) + 8 < _LEAST_DELIVERED * when_aimed.scale * due_power[-1].sum():
        return "the beams chosen deliver far less than the paths promise"
    return None


def _toward(beams: list[Beams], cos: list[float]) -> tuple[Complexes, Bools]:
    """Each beam's response to each direction, [slots, chains, paths], and which chains are on."""
    _, chains, elements = beams[0].weights.shape
    directions = steering(elements, np.array(cos)).T
    batches = [each.weights for each in beams]
    if sum(batch.size for batch in batches) <= _WEIGHTS_AT_ONCE:
        batches = [np.concatenate(batches)]
    responses = np.concatenate([batch.reshape(-1, elements) @ directions for batch in batches])
    on = np.concatenate([each.codewords.on for each in beams])
    return responses.reshape(-1, chains, len(cos)), np.asarray(on.any(axis=-1))


def _match(weight: Floats, agreement: Complexes, due_power: Floats, signal: Floats) -> _Match:
    by_slot = (weight * agreement).sum(axis=(1, 2))
    due_energy, energy = float(np.vdot(weight, due_power)), float(np.vdot(weight, signal))
    free = float(np.abs(by_slot).sum()) ** 2 / due_energy
    lost = free - abs(by_slot.sum()) ** 2 / due_energy
    # What noise, and an error in its measured power, can add to the energy.
    chance = 0.1 * weight.sum() + 4 * math.sqrt(np.vdot(weight, weight))
    return _Match(
        explained=free / energy if energy - free > chance else 1.0,
        drift=lost / free if lost > 3 * len(by_slot) * weight.max() else 0.0,
        scale=free / due_energy,
    )


def _lingers(signal: Floats, silent: Bools) -> bool:
    """Whether the pilot of a BS chain that has gone idle is still heard."""
    before, after = np.maximum(signal[:-1][silent[1:]], 0), signal[1:][silent[1:]]
    energy = float(before @ before)
    return float(before @ after) > max(15 * math.sqrt(energy), _MOST_LINGERING * energy)


def _lags(heard: Complexes, due: Complexes, listening: Bools) -> bool:
    """Whether what was due in the slot before accounts for much of what is left unexplained."""
    now, before = due[1:], due[:-1] * listening[1:, :, None]
    energy = np.vdot(now, now).real or 1.0
    left = heard[1:] - now * (np.vdot(now, heard[1:]) / energy)
    before = before - now * (np.vdot(now, before) / energy)
    accounted = abs(np.vdot(before, left)) ** 2 / (np.vdot(before, before).real or 1.0)
    return bool(len(now) >= 8 and accounted > max(_MOST_LAG * np.vdot(left, left).real, 20))
