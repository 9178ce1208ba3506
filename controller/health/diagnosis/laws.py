"""How do the readings depend on the weights? One model, fitted with and without each flaw.

    reading = law(|Σ weight · share + constant|) + noise

On a sound bench the law is a proportion and the constant is zero. The shares are free, so this
holds on any channel and with any element errors. A flaw is named only if the sound model leaves
more than the noise unexplained, and the model with that flaw explains most of what is left.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import causes
from ...causes import Cause
from ...model.capture import POWER
from ...model.contributions import ContributionFit
from ...numeric import Complexes, Floats, phasors
from ..readings import impossible
from .probe import Probe, other
from .report import Draft, Side

_SLOTS_PER_ELEMENT, _LEAST_SLOTS, _REPEATS = 8, 96, 48
# As shares of the readings' variance: what 3 dB of gain ripple over the codes can leave, and what
# is left before the bench counts as not understood.
_TOLERATED, _UNEXPLAINED = 0.004, 0.25
_RANKING_ROUNDS = 10
_Account = tuple[Cause | None, float]

# For each flaw, the magnitudes that it could make of the true ones, up to a factor.
_KNEES = np.geomspace(0.03, 0.95, 16)[:, None]
_LAWS: dict[Cause, Callable[[Floats], Floats]] = {
    causes.CLIPPING: lambda x: np.r_[np.minimum(x, _KNEES), x / (1 + (x / _KNEES) ** 4) ** 0.25],
    causes.ROOT: lambda x: np.sqrt(x)[None],
    causes.SQUARE: lambda x: x[None] ** 2,
}


class _Ladder(NamedTuple):
    """One pair of chains, from the best beam down to random ones.

    `weights` [slots, chains, elements] gave `heard` [slots] on the strongest chain. `noisiness`
    is the share of the magnitudes' variance that stays when a slot is sent again.
    """

    weights: Complexes
    heard: Complexes
    noisiness: float


def judge_readings(
    probe: Probe, side: Side, held: Floats, silence: Complexes | None, draft: Draft
) -> None:
    """Vary `side`. `held` are the best beams' magnitudes, and `silence` any without signal."""
    ladder = _climb(probe, side, probe.beams[other(side)][None])
    size, elements = np.abs(ladder.heard), probe.size(side)
    random = size[len(size) // 2 :]
    # Noise moves a strong magnitude further than it moves that of silence, so less is a sign.
    floor = 0.2 * probe.measured_noise_power if silence is None else float(np.abs(silence).var())
    # The best of many random beams is twice as strong as their median, unless something limits it.
    capped = size.max() < 1.6 * np.median(random)
    piled = float(np.mean(random > 0.999 * float(size.max()))) > (0.1 if elements > 3 else 0.4)
    # A simulation may have no noise, but then different beams never read the same.
    mute = not floor if silence is None else 2 * np.count_nonzero(silence) < silence.size
    stepped = mute and size.any() and (not size.all() or len(np.unique(random)) < 0.7 * len(random))

    # Decibels keep even the best beam near the silence, and the silence steadier than noise is.
    steady = silence is not None and floor < 0.12 * probe.noise_power
    power = not probe.sounder.capture.has_phase
    logarithmic = power and steady and held.mean() ** 2 < 5 * probe.noise_power and not piled
    falls = logarithmic and math.sqrt(probe.noise_power) - random.mean() > math.sqrt(floor)

    cause, left = None, 0.0
    everything = ladder.heard if silence is None else np.append(ladder.heard, silence)
    if nonsense := impossible(everything, probe.sounder.capture):
        cause = nonsense
    elif stepped or (piled and floor):
        cause = causes.ZERO_FLOOR if stepped else causes.CLIPPING
    elif falls:
        cause = causes.UNSIGNED_DECIBELS
    elif elements >= 3 and ladder.noisiness < 1 / 3 and size.any():
        cause, left = _best_account(probe, side, ladder, probe.chain[side])
    elif elements < 3:
        draft.skip(["clipping", "leakage"], "It takes 3 phase shifters to test the readings.")
    elif capped and (size.var() < floor / 2 or _is_sound_when_weak(probe, side)):
        cause = causes.CLIPPING

    # Where I and Q clip apart, no law of the magnitude fits; but the noise is squeezed.
    squeezed = held.var() < 0.15 * floor and held.mean() ** 2 > probe.noise_power
    unfit = left > 10 * _TOLERATED
    if not cause and squeezed and (unfit or held.mean() ** 2 < 10 * probe.noise_power):
        cause = causes.CLIPPING
    if cause is causes.CLIPPING or (unfit and (capped or _is_sound_when_weak(probe, side))):
        draft.add(causes.DECIBELS if logarithmic else causes.CLIPPING)
    elif left > _UNEXPLAINED:
        own, wiring = probe.chain[side], probe.arrays[side].spec.wiring or ()
        for chain in set(map(int, wiring)) - {own}:
            if _best_account(probe, side, ladder, chain) == (None, 0):
                crossed = [{own: chain, chain: own}.get(int(each), each) for each in wiring]
                draft.add(causes.CROSSED, side, crossed, chain=own, other=chain)
                return
        draft.add(causes.UNEXPLAINED, side, share=min(left, 1))
    elif cause:  # a steady silence has the constant too
        draft.add(causes.OFFSET if cause is causes.LEAKAGE and steady else cause)


def _climb(probe: Probe, side: Side, far: Complexes) -> _Ladder:
    array, own, best = probe.arrays[side], probe.chain[side], probe.beams[side]
    slots = max(_SLOTS_PER_ELEMENT * probe.size(side), _LEAST_SLOTS)
    beams = probe.scrambled(side, np.linspace(0, 3, slots))
    if not (array.spec.beam_book or array.spec.wiring):
        # All chains send in step: the worst case for the converter, and one law for their sum.
        beams = best * (beams[:, own] / phasors(best[own]))[:, None]
    again = np.arange(_REPEATS) * slots // _REPEATS
    heard = probe.vary(side, np.concatenate([beams, beams[again]]), far)[:, own]
    size = np.abs(heard)
    noisiness = np.mean((size[again] - size[slots:]) ** 2) / (2 * size[:slots].var() or 1)
    return _Ladder(array.realize(beams).weights, heard[:slots], float(noisiness))


def _is_sound_when_weak(probe: Probe, side: Side) -> bool:
    """Whether the readings make sense with the far side on one chain, and looking away."""
    far = other(side)
    away = probe.alone(far) * probe.scrambled(far, np.ones(1))
    ladder = _climb(probe, side, away) if probe.size(far) > 1 else None
    if ladder is None or ladder.noisiness > 0.2:
        return False
    cause, left = _best_account(probe, side, ladder, probe.chain[side])
    return cause in (None, causes.CLIPPING) and left < 10 * _TOLERATED


def _best_account(probe: Probe, side: Side, ladder: _Ladder, chain: int) -> _Account:
    """The flaw that the evidence supports; or none, and the share of the variance unexplained."""
    size, usable = np.abs(ladder.heard), probe.arrays[side].usable[chain]
    weights, start = ladder.weights[:, chain, usable], probe.beams[side][chain, usable].conj()
    spare = 1 - 2 * weights.shape[1] / len(size)

    def left(models: Floats) -> float:
        """The share of the variance that neither the best of `models` nor noise accounts for."""
        factors = (models @ size) / (np.vecdot(models, models) + 1e-300)
        residual = np.mean((size - factors[:, None] * models) ** 2, axis=1).min() / spare
        return max(float(residual / size.var()) - ladder.noisiness, 0)

    def retrieved(weights: Complexes, start: Complexes) -> Floats:
        return np.abs(_fit(weights, size).retrieved(start[None, None], probe.rng)[0] @ weights.T)

    # The noise was measured only to 20%, and how much of it a fit absorbs is no surer.
    chance = _TOLERATED + ladder.noisiness
    if (sound := left(retrieved(weights, start))) < chance:
        return None, 0.0
    true_size = _ranked(probe, weights, size, start)
    accounts = {flaw: left(law(true_size)) for flaw, law in _LAWS.items()}
    accounts[causes.DECIBELS] = left(_in_decibels(true_size, size))
    upside_down = _ranked(probe, weights, -size, start)
    accounts[causes.UNSIGNED_DECIBELS] = left(_in_decibels(upside_down, size))
    constant = np.column_stack([weights, np.full(len(size), np.abs(weights).mean())])
    starts = [np.append(start, weight) for weight in (0, np.abs(start).sum())]
    accounts[causes.LEAKAGE] = left(np.vstack([retrieved(constant, each) for each in starts]))
    # The ranked fit is also a second try at the sound model, in case the first one stuck.
    # A meter that averages adds the noise's power as a constant, which is sound too.
    pedestal = np.array([[0], [0.7], [1], [1.4]]) * math.sqrt(probe.noise_power) / size.max()
    sound, flaw = (
        min(sound, left(np.hypot(true_size, pedestal))),
        min(accounts, key=accounts.__getitem__),
    )
    if sound > chance and accounts[flaw] < min(sound / 2.5, _UNEXPLAINED):
        return flaw, 0.0
    return None, max(sound - chance, 0)


def _fit(weights: Complexes, size: Floats) -> ContributionFit:
    return ContributionFit(weights[:, None], size[:, None, None].astype(complex), POWER, noise_power=0.0)


def _ranked(probe: Probe, weights: Complexes, readings: Floats, start: Complexes) -> Floats:
    """The true magnitudes, up to 1, from the order of `readings`, which no rising law changes."""
    fitted, values = np.abs(weights @ start), None
    for _ in range(_RANKING_ROUNDS):
        size = np.empty(len(fitted))
        size[np.lexsort((fitted, readings))] = np.sort(fitted)
        fit = _fit(weights, size)
        if values is None:
            values = fit.retrieved(start[None, None], probe.rng)
        values = fit.refined(values, 15)
        fitted = np.abs(weights @ values[0, 0])
    return fitted / (fitted.max() or 1)


def _in_decibels(true_size: Floats, size: Floats) -> Floats:
    """The nearest readings whose power is a straight line in the logarithm, of any slope."""
    levels = np.log(np.hypot(true_size, np.array([[0.003], [0.01], [0.03], [0.1]])))
    levels -= levels.mean(axis=1, keepdims=True)
    slopes = (levels @ size**2) / (np.vecdot(levels, levels) + 1e-300)
    return np.sqrt(np.maximum(np.mean(size**2) + slopes[:, None] * levels, 0))
