"""Refreshing the phases between chains, which many receivers change at each restart."""

import math
from dataclasses import replace

import numpy as np

from ... import causes
from ...errors import BenchError, InputError
from ...model.capture import PER_SLOT
from ...notices import kind_of
from ...numeric import Complexes, Floats, phasors, require_int, squared
from ...sounding.calibration import Calibration
from ...sounding.link import Link, ending_idle
from ...sounding.probing import scrambled_beams
from ...sounding.sounder import Sounder
from .findings import POOR_ERROR_DEG
from .procedure import known_direction, require_signal

_FIRST_SLOTS, _DEFAULT_SLOTS = 6, 64
_GOAL_RAD = math.radians(1)
_SCRAMBLED_PART = 0.3  # beams that differ show whether the path and the elements are as believed
# The part of the power left unexplained. Off the known path, coarse shifters alone leave 0.2.
_POOR_FIT, _POOR_FIT_ANYWHERE = 0.05, 0.35


def refresh_chains(
    link: Link,
    calibration: Calibration,
    *,
    aod_cos: float | None = None,
    aoa_cos: float | None = None,
    aod_cross_cos: float | None = None,
    aoa_cross_cos: float | None = None,
    max_slots: int | None = None,
) -> Calibration:
    """`calibration`, with one phase for each chain measured anew.

    Where every chain reaches every element, any channel will do, and the known path is only the
    place to start. A sub-connected array needs that path, by default the calibration's own. It
    stops at 1° rms, or at `max_slots` (64). Raises `BenchError` if more than those phases changed.

    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> perfect = np.ones((3, 32))
    >>> outdated = Calibration(bs_response=perfect, ms_response=perfect * [[1], [1j], [1]])
    >>> fresh = refresh_chains(DirectLink(Radio(Rays(aod_cos=0, aoa_cos=0, gains=1))), outdated)
    >>> fresh.slots, bool(abs(np.angle(fresh.ms_response[1, 0], deg=True)) < 3)
    (6, True)
    """
    path = {
        name: getattr(calibration, name) if given is None else given
        for name, given in (
            ("aod_cos", aod_cos),
            ("aoa_cos", aoa_cos),
            ("aod_cross_cos", aod_cross_cos),
            ("aoa_cross_cos", aoa_cross_cos),
        )
    }
    budget = _DEFAULT_SLOTS if max_slots is None else max_slots
    require_int("max_slots", budget, 2)
    sounder = Sounder(link, calibration)
    _refuse_phaseless(sounder)
    aod = known_direction(sounder.bs, path["aod_cos"], path["aod_cross_cos"])
    aoa = known_direction(sounder.ms, path["aoa_cos"], path["aoa_cross_cos"])
    with ending_idle(link):
        bs_turns, ms_turns, error_rad = _measure(sounder, budget, aod=aod, aoa=aoa)
    warnings = tuple(each for each in calibration.warnings if kind_of(each) != "chain-phases")
    if (error_deg := math.degrees(error_rad)) > POOR_ERROR_DEG:
        warnings += (causes.IMPRECISE_CHAINS.seen(error_deg=error_deg).warning(),)
    return replace(
        calibration,
        bs_response=calibration.bs_response * bs_turns[:, None],
        ms_response=calibration.ms_response * ms_turns[:, None],
        readback=link.readback,
        slots=sounder.slots,
        warnings=warnings,
    )


def _refuse_phaseless(sounder: Sounder) -> None:
    if not sounder.capture.has_phase or sounder.bs.spec.chains == sounder.ms.spec.chains == 1:
        cause = "one chain a side" if sounder.capture.has_phase else "power alone"
        raise InputError(
            f"With {cause} there is no phase between chains to refresh, so a restart leaves the "
            "calibration as good as it was."
        )
    if sounder.has_beam_book:
        raise InputError("A beam book's chains cannot be refreshed alone. Calibrate in full.")


def _measure(
    sounder: Sounder, budget: int, *, aod: Floats, aoa: Floats
) -> tuple[Complexes, Complexes, float]:
    """Each BS and MS chain's turn, and the rms error of the worst.

    All chains form the same beam. If they share their elements too, they hear the same in any
    channel, and the beams can climb toward whatever is loudest.
    """
    rng, slots = np.random.default_rng(1), min(_FIRST_SLOTS, budget)
    arrays, known = (sounder.bs, sounder.ms), (aod, aoa)
    anywhere = not any(array.spec.wiring and array.spec.chains > 1 for array in arrays)
    references = [array.aim(to) for array, to in zip(arrays, known, strict=True)]
    expected = np.empty((0, sounder.ms.spec.chains, sounder.bs.spec.chains), np.complex128)
    while True:
        wanted = [
            scrambled_beams(rng, array.spec, reference, slots, _SCRAMBLED_PART)[:, :1]
            for array, reference in zip(arrays, references, strict=True)
        ]
        bs, ms = (
            array.realize(beams.repeat(array.spec.chains, axis=1))
            for array, beams in zip(arrays, wanted, strict=True)
        )
        latest = sounder.sound(bs=bs, ms=ms)
        leaving, arriving = (
            np.vecdot(beams, sent.weights) if anywhere else sent.weights @ array.toward(to)
            for array, beams, sent, to in zip(arrays, wanted, (bs, ms), known, strict=True)
        )
        expected = np.concatenate([expected, arriving[:, :, None] * leaving[:, None, :]])
        heard = np.concatenate([past.readings[..., 0] for past in sounder.history])
        bs_gains, ms_gains, fitted = _chain_gains(heard, expected, any_level=anywhere)
        left = float(squared(heard - fitted).sum())
        error_rad = _error_rad(fitted, max(sounder.noise_power, 2 * left / heard.size))
        if error_rad < _GOAL_RAD or sounder.slots == budget:
            break
        if anywhere:
            references = [beams[squared(latest).sum(axis=(1, 2)).argmax()] for beams in wanted]
        slots = min(slots, budget - sounder.slots)
    require_signal(sounder)
    unexplained = (left - 1.5 * heard.size * sounder.noise_power) / squared(heard).sum()
    if unexplained > (_POOR_FIT_ANYWHERE if anywhere else _POOR_FIT):
        remedy = "Calibrate" if anywhere else "Give the known path's present angles, or calibrate"
        raise BenchError(
            "More has changed than the phases between chains: the measurements do not fit the "
            f"calibration. {remedy} in full."
        )
    bs_turns, ms_turns = phasors(bs_gains), phasors(ms_gains)
    return bs_turns / bs_turns[0], ms_turns / ms_turns[0], error_rad


def _error_rad(fitted: Complexes, noise_power: float) -> float:
    """Of the working chain that has heard least."""
    snr = squared(fitted).sum(axis=0) / noise_power
    by_chain = np.concatenate([snr.sum(axis=0), snr.sum(axis=1)])
    return 1 / math.sqrt(2 * by_chain[by_chain > 0].min()) if by_chain.any() else math.inf


def _chain_gains(
    heard: Complexes, expected: Complexes, *, any_level: bool
) -> tuple[Complexes, Complexes, Complexes]:
    """Fit heard = slot's factor × MS chain's gain × BS chain's gain × expected, by turns.

    A slot's factor is a phase, or with `any_level` any number. Returns the BS gains, the MS gains
    and the fitted correlations.
    """
    agreement, power = heard * expected.conj(), squared(expected)
    left, _, right = np.linalg.svd(agreement[np.abs(agreement).sum(axis=(1, 2)).argmax()])
    ms, bs = left[:, 0].astype(np.complex128), right[0].astype(np.complex128)
    factors = np.ones(len(heard), np.complex128)
    for _ in range(8):
        fitted = ms[:, None] * bs * expected
        factors = np.conj(PER_SLOT.turns(heard, fitted, within=(1, 2))).ravel()
        if any_level:
            factors *= np.abs(agreement @ bs.conj() @ ms.conj())
            factors /= power @ squared(bs) @ squared(ms) + 1e-300
        summed = np.tensordot(factors.conj(), agreement, 1)
        summed_power = np.tensordot(squared(factors), power, 1)
        ms = summed @ bs.conj() / (summed_power @ squared(bs) + 1e-300)
        bs = ms.conj() @ summed / (squared(ms) @ summed_power + 1e-300)
    return bs, ms, factors[:, None, None] * np.outer(ms, bs) * expected
