"""Tests of the readback: its silence, its lateness, its phase, and the law of its readings.

    reading = law(|Σ weight · contribution + constant|) + noise

On a sound bench the law is a proportion and the constant is zero. The contributions are free, so
this holds on any channel and with any element errors. A flaw is named only if the sound model
leaves more than the noise unexplained, and the model with that flaw explains most of what is left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import causes
from ...account import CountedLink
from ...arrays.codewords import Codewords
from ...arrays.model import Beams
from ...arrays.spec import Side
from ...causes import Cause, Symptom
from ...model.capture import POWER
from ...model.contributions import ContributionFit
from ...numeric import Complexes, Floats, squared
from ...sounding.background import listen_on
from ...sounding.link import Readback
from ...sounding.probing import Probes
from ..readings import impossible
from .probe import MAX_LATE, Probe, other
from .report import SIDES, Coherence, Outcome, skipped

_STEPS = 8
_STEP_SLOTS = MAX_LATE + 3
# A remnant of less than this amplitude from the slot before harms no search.
_STALE_PART = 0.03
_HOLD_TRIPS, _HOLD_SLOTS = 3, 16
_STEADY_RAD = math.radians(8)

_SLOTS_PER_ELEMENT, _LEAST_SLOTS, _REPEATS = 8, 96, 48
# As parts of the readings' variance: what 3 dB of gain ripple over the codes can leave, and what
# is left before the bench counts as not understood.
_TOLERATED, _UNEXPLAINED = 0.004, 0.25
_RANKING_ROUNDS = 10
_MOST_GROUPS = 64  # the law shows as well if neighbouring elements turn together
_Account = tuple[Cause | None, float]

# For each flaw, the magnitudes that it could make of the true ones, up to a factor.
_KNEES = np.geomspace(0.03, 0.95, 16)[:, None]
_LAWS: dict[Cause, Callable[[Floats], Floats]] = {
    causes.CLIPPING: lambda x: np.r_[np.minimum(x, _KNEES), x / (1 + (x / _KNEES) ** 4) ** 0.25],
    causes.ROOT: lambda x: np.sqrt(x)[None],
    causes.SQUARE: lambda x: x[None] ** 2,
}


def judge_silence(probe: Probe, link: CountedLink) -> tuple[Complexes | None, list[Outcome]]:
    """Measure the noise, and take any offset out. Gives the readings too, if the BS fell silent."""
    declared = float(link.noise_power)
    silence: list[Complexes] = []

    def sound(bs: Codewords, ms: Codewords) -> Complexes:
        sent, held = (
            Beams(bs, probe.sounder.bs.weights(bs)),
            Beams(ms, probe.sounder.ms.weights(ms)),
        )
        silence.append(probe.send(sent, held))
        return silence[-1]

    # The first slots may still hold whatever was sent before.
    probe.sound(bs=0 * probe.alone("bs").repeat(MAX_LATE, axis=0), ms=probe.beams["ms"][None])
    if (found := listen_on(link, sound)) is None:
        probe.measured_noise_power = declared
        reason = "The BS seems to be a source that cannot be silenced."
        return None, [skipped(["noise", "interferer", "offset"], reason)]

    measured = probe.measured_noise_power = found.noise_power
    probe.background = found
    offsets = (each.offset for each in (*link.backgrounds, found) if each.offset is not None)
    seen: list[Outcome] = []
    if any(squared(offset).max() > measured / 2 for offset in offsets):
        seen.append(causes.OFFSET.seen())
    seen += (e for e in found.symptoms_with(probe.sounder.calibration) if isinstance(e, Symptom))
    if measured and not declared / 2.2 <= measured <= 2.2 * declared:
        seen.append(causes.WRONG_NOISE.seen(measured=measured, declared=declared))
    return silence[0], seen


def settle(probe: Probe) -> float:
    """Step between the best beams and poor ones, and raise `probe.late` to the slots that lag.

    Both arrays change at each step, so a late latch on either shows as a queued buffer does.
    Returns the part of the step that the first reading missed: 0 if the readback is fresh.
    """
    poor = {side: probe.scrambled(side, 4, 1) for side in SIDES}
    order = np.arange(4).repeat(_STEP_SLOTS)
    level = squared(probe.sound(bs=poor["bs"][order], ms=poor["ms"][order], settled=False))
    pair = np.s_[..., probe.chain["ms"], probe.chain["bs"]]
    quietest = level[pair].reshape(4, -1)[:, MAX_LATE:].sum(axis=1).argmin()
    steps = {
        side: np.array([poor[side][quietest], probe.beams[side]]).repeat(_STEP_SLOTS, axis=0)
        for side in SIDES
    }
    if probe.arrays["bs"].spec.elements == 1 == probe.arrays["ms"].spec.elements:
        steps["bs"][:_STEP_SLOTS] = 0
    # Each fall opens a round trip, where some buffers are at their stalest.
    heard = [probe.sound(**steps, settled=False)[pair] for _ in range(1 + _STEPS)][1:]
    size = np.abs(np.array(heard)).reshape(_STEPS, 2, _STEP_SLOTS)  # fall, then rise
    settled = size[..., MAX_LATE:]
    low, high = settled.mean(axis=(0, 2))
    missed = (size.mean(axis=0) - [[low], [high]]) * [[1], [-1]]
    # One reading's mean against that of the settled ones, at five standard deviations.
    scatter = np.maximum.accumulate(settled.var(axis=(0, 2), ddof=1))  # a limit hides the high's
    # Coarse or clipped readings can all be equal once settled, so each slot's own scatter counts.
    own = np.maximum(scatter[:, None], size.var(axis=0, ddof=1))
    chance = 5 * np.sqrt((own + scatter[:, None] / 3) / _STEPS)
    lagging = (missed > np.maximum(chance, _STALE_PART * (high - low))).any(axis=0)
    if high - low <= chance.min() + 1e-6 * high or not lagging[0]:
        return 0.0
    probe.late = max(probe.late, [*lagging.tolist(), False].index(False))
    return min(float(missed[:, 0].max() / (high - low)), 1.0)


def hold(probe: Probe) -> Complexes:
    """The chains on their best beams, over several round trips: [slots, MS chains, BS chains]."""
    bs, ms = probe.beams["bs"][None], np.tile(probe.beams["ms"], (_HOLD_SLOTS, 1, 1))
    heard = [probe.sound(bs=bs, ms=ms, settled=False) for _ in range(_HOLD_TRIPS)]
    return np.concatenate(heard)[probe.late :]


def measure_coherence(held: Complexes, noise_power: float) -> Coherence:
    pairs = held.reshape(len(held), -1)
    power = squared(pairs).mean(axis=0)
    best = pairs[:, power.argmax()]
    # The variance that the noise alone gives each pair's phase.
    phase_noise = noise_power / (2 * np.maximum(power, noise_power))
    least = float(phase_noise.min())

    readback: Readback = "per-slot" if _wanders(best, least) else "coherent"
    for pair in np.flatnonzero(power > 10 * noise_power):
        if _wanders(pairs[:, pair] * best.conj(), float(phase_noise[pair]) + least):
            readback = "power"
    steps = best[1:] * best[:-1].conj()
    turn_deg = math.degrees(np.angle(steps.sum()))
    jitter_deg = math.degrees(math.sqrt(max(_phase_variance(steps) - 2 * least, 0)))
    return Coherence(readback=readback, turn_deg=turn_deg, jitter_deg=jitter_deg)


def judge_coherence(found: Coherence, declared: Readback) -> Iterator[Symptom]:
    if found.readback == "power":
        yield causes.CHAINS_DRIFT.seen()
    elif found.readback != "coherent" and declared == "coherent":
        yield causes.DRIFT.seen(turn_deg=found.turn_deg, jitter_deg=found.jitter_deg)


def _wanders(values: Complexes, noise_variance: float) -> bool:
    return _phase_variance(values) > _STEADY_RAD**2 + 3 * noise_variance


def _phase_variance(values: Complexes) -> float:
    return float(np.square(np.angle(values * complex(values.sum()).conjugate())).mean())


class _Ladder(NamedTuple):
    """One pair of chains, from the best beam down to random ones.

    `probes` gave `heard` [slots] on the strongest chain. `noisiness` is the part of the magnitudes'
    variance that stays when a slot is sent again.
    """

    probes: Probes
    heard: Complexes
    noisiness: float


def judge_readings(
    probe: Probe, side: Side, held: Floats, silence: Complexes | None
) -> Iterator[Outcome]:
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
        cause, left = _best_account(probe, ladder, probe.chain[side])
    elif elements < 3:
        yield skipped(["clipping", "leakage"], "It takes 3 phase shifters to test the readings.")
    elif capped and (size.var() < floor / 2 or _is_sound_when_weak(probe, side)):
        cause = causes.CLIPPING

    # Where I and Q clip apart, no law of the magnitude fits; but the noise is squeezed.
    squeezed = held.var() < 0.15 * floor and held.mean() ** 2 > probe.noise_power
    unfit = left > 10 * _TOLERATED
    if not cause and squeezed and (unfit or held.mean() ** 2 < 10 * probe.noise_power):
        cause = causes.CLIPPING
    if cause is causes.CLIPPING or (unfit and (capped or _is_sound_when_weak(probe, side))):
        yield (causes.DECIBELS if logarithmic else causes.CLIPPING).seen()
    elif left > _UNEXPLAINED:
        own, wiring = probe.chain[side], probe.arrays[side].spec.wiring or ()
        for chain in set(map(int, wiring)) - {own}:
            if _best_account(probe, ladder, chain) == (None, 0):
                crossed = [{own: chain, chain: own}.get(int(each), each) for each in wiring]
                yield causes.CROSSED.seen(side, crossed, chain=own, other=chain)
                return
        yield causes.UNEXPLAINED.seen(side, part=min(left, 1))
    elif cause:  # a steady silence has the constant too
        yield (causes.OFFSET if cause is causes.LEAKAGE and steady else cause).seen()


def _climb(probe: Probe, side: Side, far: Complexes) -> _Ladder:
    array, own = probe.arrays[side], probe.chain[side]
    slots = max(_SLOTS_PER_ELEMENT * min(probe.size(side), _MOST_GROUPS), _LEAST_SLOTS)
    fractions, again = np.linspace(0, 3, slots), np.arange(_REPEATS) * slots // _REPEATS
    probes = Probes.scrambled(probe.rng, array, probe.beams[side], fractions, _MOST_GROUPS)
    probes = replace(probes, lags=probes.lags - probes.lags[own])
    if not array.spec.wiring:
        # All chains send in step: the worst case for the converter, and one law for their sum.
        probes = replace(
            probes, lags=0 * probes.lags, turns=probes.turns[:, [own] * len(probes.lags)]
        )
    varied = probe.scrambled(side, slots, 1) if array.spec.beam_book else probes
    heard, repeated = (probe.vary(side, each, far)[:, own] for each in (varied, varied[again]))
    size = np.abs(heard)
    noisiness = np.mean((size[again] - np.abs(repeated)) ** 2) / (2 * size.var() or 1)
    return _Ladder(probes, heard, float(noisiness))


def _is_sound_when_weak(probe: Probe, side: Side) -> bool:
    """Whether the readings make sense with the far side on one chain, and looking away."""
    far = other(side)
    away = probe.alone(far) * probe.scrambled(far, 1, 1)
    ladder = _climb(probe, side, away) if probe.size(far) > 1 else None
    if ladder is None or ladder.noisiness > 0.2:
        return False
    cause, left = _best_account(probe, ladder, probe.chain[side])
    return cause in (None, causes.CLIPPING) and left < 10 * _TOLERATED


def _best_account(probe: Probe, ladder: _Ladder, chain: int) -> _Account:
    """The flaw that the evidence supports; or none, and the part of the variance unexplained."""
    size, weights = np.abs(ladder.heard), ladder.probes.column_weights(chain)
    start = np.ones(weights.shape[1], np.complex128)
    spare = 1 - 2 * weights.shape[1] / len(size)

    def left(models: Floats) -> float:
        """The part of the variance that neither the best of `models` nor noise accounts for."""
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
    constant = np.column_stack([weights, np.ones(len(size), np.complex128)])
    starts = [np.append(start, weight) for weight in (0, len(start))]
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
    return ContributionFit(
        weights[:, None], size[:, None, None].astype(complex), POWER, noise_power=0.0
    )


def _ranked(probe: Probe, weights: Complexes, readings: Floats, start: Complexes) -> Floats:
    """The true magnitudes, up to 1, from the order of `readings`, which no rising law changes."""
    fitted, values = np.abs(weights @ start), None
    fit = _fit(weights, fitted)
    for _ in range(_RANKING_ROUNDS):
        size = np.empty(len(fitted), np.complex128)
        size[np.lexsort((fitted, readings))] = np.sort(fitted)
        fit = fit.given(size[:, None, None])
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
