"""The course of a calibration: fit the known path, listen for others, and test its distance."""

import math
from dataclasses import replace

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import is_fixed
from ...errors import BenchError, InputError
from ...numeric import Complexes, Floats, require_int, require_real, squared
from ...sounding.calibration import Calibration
from ...sounding.detection import noise_uncertainty, signal_heard
from ...sounding.link import Link, Readback, ending_idle
from ...sounding.probing import random_beams
from ...sounding.sounder import Sounder
from .findings import CrossTerm, conclude, corner_beams, corner_slots, cross_term
from .fit import SCOUTING_SLOTS, PathEnd, PathFit, fewest_probes, fit_path, is_large, scouting_slots

_DEFAULT_SLOTS: dict[Readback, int] = {"coherent": 200, "per-slot": 400, "power": 1500}
_LARGE_ROUNDS = 3  # for each large array by default, since the first is lent no gain
_NULL_CANDIDATES = 32
_TABLE_MARGIN_COS = 0.02


def calibrate(
    link: Link,
    *,
    aod_cos: float = 0.0,
    aoa_cos: float = 0.0,
    max_slots: int | None = None,
    aod_cross_cos: float | None = None,
    aoa_cross_cos: float | None = None,
) -> Calibration:
    """Measure every chain and element of both arrays over one path at the given angles.

    It stops when the phases are good to 1.5° rms (less on small arrays), or at `max_slots`: by
    default 200 slots if coherent, 400 with a per-slot phase and 1,500 on power alone, and more for
    large arrays. The BS is idle afterwards. Raises `BenchError` if nothing is heard.

    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> found = calibrate(DirectLink(Radio(Rays(aod_cos=0.2, aoa_cos=0, gains=1))), aod_cos=0.2)
    >>> found.bs_error_deg < 2, found.warnings
    (True, ())
    """
    sounder = Sounder(link)
    aod = known_direction(sounder.bs, aod_cos, aod_cross_cos)
    aoa = known_direction(sounder.ms, aoa_cos, aoa_cross_cos)
    _refuse_books(sounder)
    budget = _checked_budget(sounder, max_slots)
    with ending_idle(link):
        found = _measure(sounder, budget, aod=aod, aoa=aoa)
    return replace(
        found,
        aod_cos=float(aod_cos),
        aoa_cos=float(aoa_cos),
        aod_cross_cos=float(aod_cross_cos or 0) if len(aod) > 1 else None,
        aoa_cross_cos=float(aoa_cross_cos or 0) if len(aoa) > 1 else None,
    )


def known_direction(array: ArrayModel, cos: float, cross_cos: float | None) -> Floats:
    """[axes], from the cosines of real space."""
    angle = "aod" if array.transmits else "aoa"
    require_real(f"{angle}_cos", cos, -1, 1)
    require_real(f"{angle}_cross_cos", cross_cos or 0.0, -1, 1)
    if cos**2 + (cross_cos or 0.0) ** 2 > 1 + 1e-9:
        raise InputError(
            f"{angle}_cos {cos:g} and {angle}_cross_cos {cross_cos:g} are no direction: their "
            "squares add up to more than 1."
        )
    direction = array.manifold.directions(float(cos), cross_cos)
    beyond = np.abs(direction - array.manifold.confined(direction)).max()
    if beyond > _TABLE_MARGIN_COS and not array.spec.beam_book:
        raise InputError(
            f"The {array.name}'s patterns do not reach the known path's direction. Calibrate on a "
            "path that lies within them."
        )
    return direction


def require_signal(sounder: Sounder) -> None:
    if not signal_heard(sounder):
        raise BenchError(
            f"No signal: nothing stood above the noise in {sounder.slots} slots. Check that the "
            "BS transmits and that the arrays face each other, or raise the SNR."
        )


def _refuse_books(sounder: Sounder) -> None:
    """A book can face an array that is to be calibrated, but has no need of it itself."""
    books = [array.name for array in (sounder.bs, sounder.ms) if array.spec.beam_book]
    if books and is_fixed(sounder.bs.spec) and is_fixed(sounder.ms.spec):
        raise InputError(
            f"There is nothing to calibrate: the {books[0]} has fixed beams, and neither side has "
            "element phases to correct. Train without a calibration. To speed the search, give "
            "the beams' patterns."
        )


def _checked_budget(sounder: Sounder, max_slots: int | None) -> int:
    needed = _fewest_slots(sounder)
    if max_slots is None:
        usual = _DEFAULT_SLOTS[sounder.readback] + scouting_slots(sounder) - SCOUTING_SLOTS
        rounds = _LARGE_ROUNDS if is_large(sounder) else 1
        return max(usual, _fewest_slots(sounder, rounds) + corner_slots(sounder.bs, sounder.ms))
    require_int("max_slots", max_slots, 1)
    if max_slots < needed:
        raise InputError(
            f"Calibrating {sounder.bs.spec.elements} and {sounder.ms.spec.elements} elements with "
            f"{sounder.readback} readback takes at least {needed} slots, not {max_slots}."
        )
    return max_slots


def _fewest_slots(sounder: Sounder, rounds: int = 1) -> int:
    probing = sum(fewest_probes(array, sounder.capture) for array in (sounder.bs, sounder.ms))
    return scouting_slots(sounder) + rounds * probing + _listening_slots(sounder.bs, sounder.ms)


def _listening_slots(bs: ArrayModel, ms: ArrayModel) -> int:
    """For other paths. That takes an array at each end, to put a null on the known one."""
    if is_fixed(bs.spec) or is_fixed(ms.spec):
        return 0
    return min(max(144 // (bs.spec.chains * ms.spec.chains), 8), 24)


def _measure(sounder: Sounder, budget: int, *, aod: Floats, aoa: Floats) -> Calibration:
    rng, listening = np.random.default_rng(1), _listening_slots(sounder.bs, sounder.ms)
    corners = corner_slots(sounder.bs, sounder.ms)
    corners *= budget >= _fewest_slots(sounder) + corners
    fit = fit_path(sounder, rng, aod=aod, aoa=aoa, last_slot=budget - listening - corners)
    require_signal(sounder)
    other_power = _other_power(sounder, rng, fit, listening) if listening else 0.0
    crossed = CrossTerm()
    if corners:
        crossed = cross_term(fit, *_sound(sounder, fit, *corner_beams(fit)), other_power)
    return conclude(sounder, fit, other_power, crossed)


def _sound(
    sounder: Sounder, fit: PathFit, bs: Complexes, ms: Complexes
) -> tuple[Complexes, Complexes, Complexes]:
    """The correlations at unit noise, and the BS and MS weights applied."""
    sent, held = sounder.bs.realize(bs), sounder.ms.realize(ms)
    return sounder.sound(bs=sent, ms=held) / math.sqrt(fit.noise_power), sent.weights, held.weights


def _other_power(sounder: Sounder, rng: np.random.Generator, fit: PathFit, slots: int) -> float:
    """What is heard, over the noise, with nulls on the path at both ends; 0 if not certain."""
    nulled = (np.array([_nulled(rng, end) for _ in range(slots)]) for end in (fit.bs, fit.ms))
    heard, bs, ms = _sound(sounder, fit, *nulled)
    remnant, spec = float(squared(fit.expected(bs=bs, ms=ms)).mean()), sounder.ms.spec
    other = float(squared(heard).mean()) - remnant - 1
    # MS beams that overlap hear some of the same noise.
    independent = heard.size / (1 if spec.wiring else 1 + (spec.chains - 1) / (spec.elements - 1))
    spread = math.sqrt((1 + 2 * remnant) / independent + noise_uncertainty(sounder) ** 2)
    return other if other > 4 * spread + 5 * spread**2 + 0.5 * remnant else 0.0


def _nulled(rng: np.random.Generator, end: PathEnd) -> Complexes:
    """For each chain, a random beam that happens to be deaf to the path."""
    tried = random_beams(rng, end.array.spec, _NULL_CANDIDATES)
    best = np.abs(end.gains(end.array.realize(tried).weights)).argmin(axis=0)
    return tried[best, np.arange(len(best))]
