"""Tests of the readback: its noise, its freshness and its phase."""

import math

import numpy as np

from ..arrays.codewords import Codewords
from ..numeric import Complexes, decibels, squared
from ..sounding.link import Readback
from ..wording import counted
from .aiming import Aim
from .probe import MAX_SETTLING, Probe, all_on
from .report import Coherence, Finding, Sheet

_NOISE_CORRELATIONS = 256
_BURST = MAX_SETTLING
_BURSTS = 8
# A leak of less than this amplitude from the slot before harms no search.
_STALE_SHARE = 0.03
_HOLD_TRIPS, _HOLD_SLOTS = 3, 16
_STEADY_RAD = math.radians(8)


def measure_noise(probe: Probe, declared: float, sheet: Sheet) -> None:
    bs, ms = probe.specs["bs"], probe.specs["ms"]
    slots = math.ceil(_NOISE_CORRELATIONS / (bs.chains * min(ms.chains, ms.elements)))
    listening = all_on(probe.random_codes("ms", slots + _BURST))
    # The first slots may still hold whatever was sent before.
    heard = probe.sound(bs=Codewords.idle(bs), ms=listening)[_BURST:]
    measured = probe.measured_noise_power = float(squared(heard).mean())
    if bs.elements == 1 and measured > 2 * declared > 0:
        probe.measured_noise_power = declared
        sheet.skip(["noise"], "The BS seems to be a source that cannot be silenced.")
    elif not declared / 2 <= measured <= 2 * declared:
        sheet.add(
            Finding(
                kind="noise",
                message=f"With the BS silent the noise power is {measured:.3g}, but the link "
                f"reports {declared:.3g}.",
                remedy="Turn automatic gain control off and look for an interferer. A link of "
                "your own must report the variance of one correlation.",
            )
        )


def settle(probe: Probe, aim: Aim) -> float:
    """Switch the BS off and on, and raise `probe.settling` to the silent slots that still hear it.

    Returns the share of the signal that the first silent slot held: 0 if the readback is fresh.
    """
    sending = np.tile(np.repeat([False, True], _BURST), 2)[:, None, None]
    codes, ms = aim.codes["bs"].repeat(len(sending), axis=0), aim.codes["ms"]
    bursts = Codewords(codes, np.broadcast_to(sending, codes.shape))
    horn = codes.shape[2] == 1
    if horn:  # its source may stay on, so the MS looks away as well
        away = np.resize([0, probe.levels("ms") // 2], len(ms[0, 0]))
        ms = np.where(sending, ms, (ms + away) % probe.levels("ms"))
    probe.sound(bs=bursts[-_BURST:], ms=all_on(ms[-_BURST:]), settled=False)
    # Half of the silences open a round trip, where some buffers are at their stalest.
    heard = [probe.sound(bs=bursts, ms=all_on(ms), settled=False) for _ in range(_BURSTS // 2)]
    power = squared(np.array(heard)).reshape(_BURSTS, 2 * _BURST, -1).mean(axis=(0, 2))
    excess = power / max(probe.noise_power, power[_BURST - 1] if horn else 0) - 1
    # MS chains on one beam hear the same noise, so only the BS chains count as more readings.
    tail = 14 / (_BURSTS * codes.shape[1])
    chance = 0.3 + math.sqrt(2 * tail) + tail
    leaking = excess[:_BURST] > max(chance, _STALE_SHARE**2 * excess.max())
    if not leaking[0]:
        return 0.0
    probe.settling = max(probe.settling, [*leaking.tolist(), False].index(False))
    return math.sqrt(excess[0] / excess.max())


def stale_finding(share: float, slots: int) -> Finding:
    span = counted(slots, "slot") + (" or more" if slots == _BURST else "")
    return Finding(
        kind="stale",
        message=f"The readback is stale: after the signal stops, the next reading still holds "
        f"{share:.0%} of it, and it lingers for {span}.",
        remedy="Make the MS flush its receive buffers, or wait for the beams to settle, before "
        "each capture.",
    )


def hold(probe: Probe, aim: Aim, *, one_pilot: bool = False) -> Complexes:
    """The chains on their best beams, over several round trips: [slots, MS chains, BS chains]."""
    bs = aim.held("bs") if one_pilot else all_on(aim.codes["bs"])
    ms = all_on(aim.codes["ms"].repeat(_HOLD_SLOTS, axis=0))
    heard = [probe.sound(bs=bs, ms=ms, settled=False) for _ in range(_HOLD_TRIPS)]
    return np.concatenate(heard)[probe.settling :]


def judge_coherence(
    held: Complexes, noise_power: float, declared: Readback, sheet: Sheet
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
        sheet.add(
            Finding(
                kind="drift",
                message="The phase between chains changes from slot to slot, so their "
                "correlations cannot be combined.",
                remedy="Drive all of an array's chains from one oscillator and sample them "
                "together, or declare the readback as power.",
            )
        )
    elif readback != "coherent" and declared == "coherent":
        sheet.add(
            Finding(
                kind="drift",
                message=f"The link declares coherent readback, but its phase turns by "
                f"{turn_deg:.1f}° a slot, with {jitter_deg:.1f}° rms of jitter.",
                remedy="Declare the readback as per-slot, or lock both ends to one reference.",
            )
        )
    return Coherence(readback=readback, turn_deg=turn_deg, jitter_deg=jitter_deg)


def weak_finding(aligned_snr: float) -> Finding:
    return Finding(
        kind="no-signal",
        message=f"The best beams found reach only {decibels(aligned_snr):.0f} dB over the noise."
        if aligned_snr > 1
        else "Nothing was heard above the noise.",
        remedy="Check that the BS transmits, that both ends are on one frequency and that the "
        "arrays face each other; then raise the power or shorten the path. A receiver "
        "saturated by its own noise also hears nothing.",
    )


def _wanders(values: Complexes, noise_variance: float) -> bool:
    return _phase_variance(values) > _STEADY_RAD**2 + 3 * noise_variance


def _phase_variance(values: Complexes) -> float:
    return float(np.square(np.angle(values * complex(values.sum()).conjugate())).mean())
