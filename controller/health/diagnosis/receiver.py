"""Tests of the readback: what it holds with no signal, how late it is, and its phase."""

import math

import numpy as np

from ... import causes
from ...account import CountedLink
from ...arrays.codewords import Codewords
from ...causes import Symptom
from ...numeric import Complexes, squared
from ...sounding.background import listen_on
from ...sounding.link import Readback
from .probe import MAX_LATE, Probe
from .report import SIDES, Coherence, Draft

_STEPS = 8
_STEP_SLOTS = MAX_LATE + 3
# A leak of less than this amplitude from the slot before harms no search.
_STALE_SHARE = 0.03
_HOLD_TRIPS, _HOLD_SLOTS = 3, 16
_STEADY_RAD = math.radians(8)


def judge_silence(probe: Probe, link: CountedLink, draft: Draft) -> Complexes | None:
    """Measure the noise, and take any offset out. Returns the readings, if the BS fell silent."""
    declared = float(link.noise_power)
    silence: list[Complexes] = []

    def sound(bs: Codewords, ms: Codewords) -> Complexes:
        silence.append(probe.send(bs, ms))
        return silence[-1]

    # The first slots may still hold whatever was sent before.
    probe.sound(bs=0 * probe.alone("bs").repeat(MAX_LATE, axis=0), ms=probe.beams["ms"][None])
    if (found := listen_on(link, sound)) is None:
        probe.measured_noise_power = declared
        reason = "The BS seems to be a source that cannot be silenced."
        draft.skip(["noise", "interferer", "offset"], reason)
        return None

    measured = probe.measured_noise_power = found.noise_power
    probe.background = found
    offsets = (each.offset for each in (*link.backgrounds, found) if each.offset is not None)
    if any(squared(offset).max() > measured / 2 for offset in offsets):
        draft.add(causes.OFFSET)
    for symptom in found.symptoms_with(probe.sounder.calibration):
        if isinstance(symptom, Symptom):
            draft.note(symptom)
    if not draft.findings and measured and not declared / 2.2 <= measured <= 2.2 * declared:
        draft.add(causes.WRONG_NOISE, measured=measured, declared=declared)
    return silence[0]


def settle(probe: Probe) -> float:
    """Step between the best beams and poor ones, and raise `probe.late` to the slots that lag.

    Both arrays change at each step, so a late latch on either shows as a queued buffer does.
    Returns the share of the step that the first reading missed: 0 if the readback is fresh.
    """
    poor = {side: probe.scrambled(side, np.ones(4)) for side in SIDES}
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
    chance = 5 * np.sqrt(scatter * (4 / 3) / _STEPS)[:, None]
    lagging = (missed > np.maximum(chance, _STALE_SHARE * (high - low))).any(axis=0)
    if high - low <= chance.min() + 1e-6 * high or not lagging[0]:
        return 0.0
    probe.late = max(probe.late, [*lagging.tolist(), False].index(False))
    return min(float(missed[:, 0].max() / (high - low)), 1.0)


def hold(probe: Probe) -> Complexes:
    """The chains on their best beams, over several round trips: [slots, MS chains, BS chains]."""
    bs, ms = probe.beams["bs"][None], np.tile(probe.beams["ms"], (_HOLD_SLOTS, 1, 1))
    heard = [probe.sound(bs=bs, ms=ms, settled=False) for _ in range(_HOLD_TRIPS)]
    return np.concatenate(heard)[probe.late :]


def judge_coherence(
    held: Complexes, noise_power: float, declared: Readback, draft: Draft
) -> Coherence:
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

    if readback == "power":
        draft.add(causes.CHAINS_DRIFT)
    elif readback != "coherent" and declared == "coherent":
        draft.add(causes.DRIFT, turn_deg=turn_deg, jitter_deg=jitter_deg)
    return Coherence(readback=readback, turn_deg=turn_deg, jitter_deg=jitter_deg)


def _wanders(values: Complexes, noise_variance: float) -> bool:
    return _phase_variance(values) > _STEADY_RAD**2 + 3 * noise_variance


def _phase_variance(values: Complexes) -> float:
    return float(np.square(np.angle(values * complex(values.sum()).conjugate())).mean())
