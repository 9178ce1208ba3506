"""The course of a calibration: find the path, probe each array in turn, listen for other paths."""

import math
from dataclasses import replace

import numpy as np

from ...arrays.model import ArrayModel
from ...arrays.spec import is_fixed
from ...errors import InputError
from ...numeric import Complexes, Floats, decibels, require_int, squared
from ...sounding.calibration import Calibration
from ...sounding.detection import noise_uncertainty
from ...sounding.link import Link, Readback, ending_idle
from ...sounding.probing import orthogonal_beams, scrambled_beams
from ...sounding.sounder import Sounder
from . import curvature, findings, probes
from .fit import PathEnd, PathFit, fewest_probes
from .known_path import known_direction, require_signal

_DEFAULT_SLOTS: dict[Readback, int] = {"coherent": 200, "per-slot": 400, "power": 1500}
_GOAL_RAD = math.radians(1.5)
_AVERAGING_ELEMENTS = 16  # with fewer, the same errors move the angles more, so the goal shrinks
_ROUGH_RAD = math.radians(15)
_SUSPECT_MISFIT = 1.5
_SCOUTING_SLOTS = 8
# A fit that trusts its first few slots too far runs off to explain them exactly. So while
# probing, it takes the SNR to be no better than this.
_PROBING_SNR = 20.0
_FINAL_SNR = 1e8  # keeps the equations solvable on a noiseless link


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
        found = _Run(sounder, aod=aod, aoa=aoa).finish(budget)
    return replace(
        found,
        aod_cos=float(aod_cos),
        aoa_cos=float(aoa_cos),
        aod_cross_cos=float(aod_cross_cos or 0) if len(aod) > 1 else None,
        aoa_cross_cos=float(aoa_cross_cos or 0) if len(aoa) > 1 else None,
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
        usual = _DEFAULT_SLOTS[sounder.readback] + _scouting_slots(sounder) - _SCOUTING_SLOTS
        return max(usual, needed + curvature.corner_slots(bs=sounder.bs, ms=sounder.ms))
    require_int("max_slots", max_slots, 1)
    if max_slots < needed:
        raise InputError(
            f"Calibrating {sounder.bs.spec.elements} and {sounder.ms.spec.elements} elements with "
            f"{sounder.readback} readback takes at least {needed} slots, not {max_slots}."
        )
    return max_slots


def _fewest_slots(sounder: Sounder) -> int:
    probing = sum(fewest_probes(array, sounder.capture) for array in (sounder.bs, sounder.ms))
    return _scouting_slots(sounder) + probing + _listening_slots(bs=sounder.bs, ms=sounder.ms)


def _scouting_slots(sounder: Sounder) -> int:
    """A book's beams get two tries each, since the far side's random beam may have a null."""
    specs = sounder.bs.spec, sounder.ms.spec
    return max(_SCOUTING_SLOTS, *(2 * spec.elements * spec.beam_book for spec in specs))


def _listening_slots(*, bs: ArrayModel, ms: ArrayModel) -> int:
    """For other paths. That takes an array at each end, to put a null on the known one."""
    if is_fixed(bs.spec) or is_fixed(ms.spec):
        return 0
    return min(max(144 // (bs.spec.chains * ms.spec.chains), 8), 24)


class _Run:
    """One calibration. It starts from the strongest of a few random beam pairs."""

    def __init__(self, sounder: Sounder, *, aod: Floats, aoa: Floats) -> None:
        self._sounder, self._rng = sounder, np.random.default_rng(1)
        bs, ms = (
            array.realize(probes.scouting_beams(self._rng, array, _scouting_slots(sounder)))
            for array in (sounder.bs, sounder.ms)
        )
        heard = sounder.sound(bs=bs, ms=ms)
        mean_power = float(squared(heard).mean())
        self._noise_power = max(sounder.noise_power, mean_power / _PROBING_SNR)
        self._final_noise_power = max(sounder.noise_power, mean_power / _FINAL_SNR)
        heard = heard / math.sqrt(self._noise_power)

        slot, ms_chain, bs_chain = np.unravel_index(np.abs(heard).argmax(), heard.shape)
        peak = complex(heard[slot, ms_chain, bs_chain]) or 1.0
        bs_view = bs.weights[slot].conj() * heard[slot, ms_chain, :, None]
        ms_view = ms.weights[slot].conj() * heard[slot, :, bs_chain, None] / peak
        snr = max(mean_power / self._noise_power - 1, 0.5)
        self._fit = PathFit(
            sounder.capture,
            bs=PathEnd(sounder.bs, aod, bs_view, snr),
            ms=PathEnd(sounder.ms, aoa, ms_view, 1.0),
            least_noise=self._final_noise_power / self._noise_power,
        )
        self._fit.add(heard, bs=bs.weights, ms=ms.weights, probed=None)

    def finish(self, budget: int) -> Calibration:
        fit, sounder = self._fit, self._sounder
        listening = _listening_slots(bs=sounder.bs, ms=sounder.ms)
        corners = curvature.corner_slots(bs=sounder.bs, ms=sounder.ms)
        corners *= budget >= _fewest_slots(sounder) + corners
        while (left := budget - listening - corners - sounder.slots) > 0:
            errors_rad = {end: fit.error_rad(end) for end in (fit.bs, fit.ms)}
            end = self._next_end(errors_rad)
            if end is None:
                break
            self._probe(end, errors_rad[end], left)
        require_signal(sounder)
        fit.amplify(math.sqrt(self._noise_power / self._final_noise_power))
        self._noise_power = self._final_noise_power
        for _ in range(5):
            fit.refine(fit.bs, 25)
            fit.refine(fit.ms, 25)
        other_power = self._listen(listening) if listening else 0.0
        coupling = self._try_corners(other_power) if corners else curvature.Coupling()
        return self._conclude(other_power, coupling)

    def _next_end(self, errors_rad: dict[PathEnd, float]) -> PathEnd | None:
        """The array to probe, or None when both are known well enough."""
        over_goal = {
            end: error / (_GOAL_RAD * min(end.array.spec.elements / _AVERAGING_ELEMENTS, 1))
            for end, error in errors_rad.items()
        }
        worse = max(over_goal, key=over_goal.__getitem__)
        better = self._fit.other(worse)
        # An error estimated from few slots can be far too low, so neither array may fall behind.
        progress = {end: self._progress(end) for end in errors_rad}
        if over_goal[worse] > 1:
            return better if progress[worse] > max(1, 2 * progress[better]) else worse
        behind = min(progress, key=progress.__getitem__)
        return behind if progress[behind] < 1 else None

    def _progress(self, end: PathEnd) -> float:
        fewest = fewest_probes(end.array, self._fit.capture)
        return int(end.probed.sum()) / fewest if fewest else math.inf

    def _probe(self, end: PathEnd, error_rad: float, slots_left: int) -> None:
        """Vary one array's beams while the other, aimed as well as is known, lends its gain."""
        fit, spec, done = self._fit, end.array.spec, int(end.probed.sum())
        other, settled = fit.other(end), self._progress(end) >= 1
        # Short rounds at first, since each improves the beams of the next.
        slots = min(max(4, spec.elements // 4, done // (4 if settled else 8)), slots_left)
        if fit.capture.is_coherent:
            varied = orthogonal_beams(self._rng, end.array, first=done, slots=slots)
        else:
            # A reference tells nothing new, so it shrinks once the fit can do without it.
            share = 0.75 if error_rad < _ROUGH_RAD and settled else 0.5
            varied = scrambled_beams(self._rng, spec, end.view.conj(), slots, share)
        beams = {end: varied, other: probes.aimed_beams(other.array, other.view, slots)}
        heard, bs, ms = self._sound(bs=beams[fit.bs], ms=beams[fit.ms])
        fit.add(heard, bs=bs, ms=ms, probed=end)
        for _ in range(2):
            fit.refine(end, 25)
            fit.refine(other, 8)
        if not fit.capture.is_coherent and fit.misfit(end) > _SUSPECT_MISFIT:
            fit.shake(end, self._rng)

    def _listen(self, slots: int) -> float:
        """Put a null on the path at both ends; return the power still heard, over the noise."""
        fit = self._fit
        heard, bs, ms = self._sound(
            bs=probes.nulled_beams(self._rng, fit.bs.array, fit.bs.view, slots),
            ms=probes.nulled_beams(self._rng, fit.ms.array, fit.ms.view, slots),
        )
        spec = fit.ms.array.spec
        overlap = 1 if spec.wiring else 1 + (spec.chains - 1) / (spec.elements - 1)
        return findings.other_power(
            heard,
            fit.expected(bs=bs, ms=ms),
            independent=heard.size / overlap,
            noise_uncertainty=noise_uncertainty(self._sounder),
        )

    def _try_corners(self, other_power: float) -> curvature.Coupling:
        bs, ms = curvature.corner_beams(self._fit)
        heard, bs, ms = self._sound(bs=bs, ms=ms)
        return curvature.coupling_from_corners(
            self._fit, heard, bs=bs, ms=ms, other_power=other_power
        )

    def _sound(self, *, bs: Complexes, ms: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The correlations at unit noise, and the BS and MS weights applied."""
        sent, listened = self._sounder.bs.realize(bs), self._sounder.ms.realize(ms)
        heard = self._sounder.sound(bs=sent, ms=listened) / math.sqrt(self._noise_power)
        return heard, sent.weights, listened.weights

    def _conclude(self, other_power: float, coupling: curvature.Coupling) -> Calibration:
        fit = self._fit
        bs, ms = findings.examine(fit, fit.bs), findings.examine(fit, fit.ms)
        snr = squared(fit.bs.view[bs.response != 0]).mean()
        snr = float(snr * squared(fit.ms.view[ms.response != 0]).mean())
        distance_wavelengths = min(
            coupling.distance_wavelengths,
            *(curvature.distance_from_phases(it.end, it.response, it.trusted) for it in (bs, ms)),
        )
        near_field = findings.warn_of_near_field(fit, distance_wavelengths)
        # Curvature leaks past the nulls too, and the estimate of that is good to a factor of two.
        other_paths_db = findings.other_paths_db(
            other_power / snr - 2 * coupling.power, *map(findings.standing_wave, (bs, ms))
        )
        residual = float(squared(fit.residual()).sum() / squared(fit.heard).sum())
        return Calibration(
            bs_response=bs.in_device_order,
            ms_response=ms.in_device_order,
            readback=self._sounder.readback,
            slots=self._sounder.slots,
            snr_db=decibels(snr * self._noise_power / self._sounder.noise_power),
            bs_error_deg=bs.error_deg,
            ms_error_deg=ms.error_deg,
            residual_db=decibels(max(residual, 1e-30)),
            other_paths_db=None if near_field else other_paths_db,
            # In the near field the fit has other symptoms too, but they all have this cause.
            warnings=tuple(near_field)
            or (
                *findings.warn_of_bench(fit, other_paths_db),
                *findings.warn_of_array(fit, bs),
                *findings.warn_of_array(fit, ms),
            ),
        )
