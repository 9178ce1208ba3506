"""The course of a calibration: find the path, probe each array in turn, listen for other paths."""

import math

import numpy as np

from ..arrays.codewords import ArraySpec
from ..arrays.geometry import steering
from ..errors import BenchError, InputError
from ..estimation.detection import signal_heard
from ..numeric import Bools, Complexes, decibels, require_int, require_real, squared
from ..sounding.calibration import Calibration
from ..sounding.link import Link, Readback, ending_idle
from ..sounding.sounder import Sounder
from . import findings, probes
from .fit import Fit, Side, is_blind

_DEFAULT_SLOTS: dict[Readback, int] = {"coherent": 200, "per-slot": 400, "power": 1500}
_GOAL_RAD = math.radians(1.5)
_ROUGH_RAD = math.radians(15)
_SUSPECT_MISFIT = 1.5
_SCOUTING_SLOTS = 8
# A fit that trusts its first few slots too far runs off to explain them exactly. So while
# probing, it takes the SNR to be no better than this.
_PROBING_SNR = 20.0
_FINAL_SNR = 1e8  # keeps the equations solvable on a noiseless link


def calibrate(
    link: Link, *, aod_cos: float = 0.0, aoa_cos: float = 0.0, max_slots: int | None = None
) -> Calibration:
    """Measure every chain and element of both arrays over one path at the given angles.

    It stops when the phases are good to 1.5° rms, or at `max_slots`: by default 200 slots if
    coherent, 400 with a per-slot phase and 1,500 on power alone, and more for large arrays.
    The BS is idle afterwards. Raises `BenchError` if nothing is heard.
    """
    require_real("aod_cos", aod_cos, -1, 1)
    require_real("aoa_cos", aoa_cos, -1, 1)
    sounder = Sounder(link)
    budget = _checked_budget(link, max_slots)
    with ending_idle(link):
        return _Run(sounder, aod_cos=float(aod_cos), aoa_cos=float(aoa_cos)).finish(budget)


def _checked_budget(link: Link, max_slots: int | None) -> int:
    needed = _SCOUTING_SLOTS + _listening_slots(bs=link.bs, ms=link.ms)
    needed += _fewest_probes(link.bs, link.readback) + _fewest_probes(link.ms, link.readback)
    if max_slots is None:
        return max(_DEFAULT_SLOTS[link.readback], needed)
    require_int("max_slots", max_slots, 1)
    if max_slots < needed:
        raise InputError(
            f"Calibrating {link.bs.elements} and {link.ms.elements} elements with "
            f"{link.readback} readback takes at least {needed} slots, not {max_slots}."
        )
    return max_slots


def _fewest_probes(spec: ArraySpec, readback: Readback) -> int:
    """With fewer slots than this, a wrong view could fit as well as the right one."""
    if spec.elements == 1:
        return 0
    if is_blind(readback, chains=spec.chains):
        return 5 * spec.elements
    return math.ceil((1.25 if readback == "coherent" else 2.5) * spec.elements)


def _listening_slots(*, bs: ArraySpec, ms: ArraySpec) -> int:
    """For other paths. A single element has no null to put on the known one."""
    if min(bs.elements, ms.elements) == 1:
        return 0
    return min(max(144 // (bs.chains * ms.chains), 8), 24)


class _Run:
    """One calibration. It starts from the strongest of a few random beam pairs."""

    def __init__(self, sounder: Sounder, *, aod_cos: float, aoa_cos: float) -> None:
        self._sounder, self._aod_cos, self._aoa_cos = sounder, aod_cos, aoa_cos
        self._rng = np.random.default_rng(1)
        bs = sounder.bs.realize(probes.random_beams(self._rng, sounder.bs.spec, _SCOUTING_SLOTS))
        ms = sounder.ms.realize(probes.random_beams(self._rng, sounder.ms.spec, _SCOUTING_SLOTS))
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
        self._fit = Fit(
            sounder.readback,
            bs=Side(sounder.bs, sounder.readback, bs_view, snr),
            ms=Side(sounder.ms, sounder.readback, ms_view, 1.0),
        )
        self._fit.add(heard, bs=bs.weights, ms=ms.weights, probed=None)

    def finish(self, budget: int) -> Calibration:
        fit, sounder = self._fit, self._sounder
        listening = _listening_slots(bs=fit.bs.spec, ms=fit.ms.spec)
        while (left := budget - listening - sounder.slots) > 0:
            errors_rad = {side: fit.error_rad(side) for side in (fit.bs, fit.ms)}
            side = self._next_side(errors_rad)
            if side is None:
                break
            self._probe(side, errors_rad[side], left)
        if not signal_heard(sounder):
            raise BenchError(
                f"No signal: nothing stood above the noise in {sounder.slots} slots. Check that "
                "the BS transmits and that the arrays face each other, or raise the SNR."
            )
        fit.amplify(math.sqrt(self._noise_power / self._final_noise_power))
        self._noise_power = self._final_noise_power
        for _ in range(5):
            fit.refine(fit.bs, 25)
            fit.refine(fit.ms, 25)
        return self._conclude(self._listen(listening) if listening else 0.0)

    def _next_side(self, errors_rad: dict[Side, float]) -> Side | None:
        """The array to probe, or None when both are known well enough."""
        worse = max(errors_rad, key=errors_rad.__getitem__)
        better = self._fit.other(worse)
        # An error estimated from few slots can be far too low, so neither array may fall behind.
        progress = {side: self._progress(side) for side in errors_rad}
        if errors_rad[worse] > _GOAL_RAD:
            return better if progress[worse] > max(1, 2 * progress[better]) else worse
        behind = min(progress, key=progress.__getitem__)
        return behind if progress[behind] < 1 else None

    def _progress(self, side: Side) -> float:
        fewest = _fewest_probes(side.spec, self._fit.readback)
        return int(side.probed.sum()) / fewest if fewest else math.inf

    def _probe(self, side: Side, error_rad: float, slots_left: int) -> None:
        """Vary one array's beams while the other, aimed as well as is known, lends its gain."""
        fit, spec, done = self._fit, side.spec, int(side.probed.sum())
        other, settled = fit.other(side), self._progress(side) >= 1
        # Short rounds at first, since each improves the beams of the next.
        slots = min(max(4, spec.elements // 4, done // (4 if settled else 8)), slots_left)
        if fit.readback == "coherent":
            varied = probes.orthogonal_beams(self._rng, spec, first=done, slots=slots)
        else:
            # A reference tells nothing new, so it shrinks once the fit can do without it.
            share = 0.75 if error_rad < _ROUGH_RAD and settled else 0.5
            varied = probes.scrambled_beams(self._rng, spec, side.view, slots, share)
        beams = {side: varied, other: probes.aimed_beams(other.array, other.view, slots)}
        heard, bs, ms = self._sound(bs=beams[fit.bs], ms=beams[fit.ms])
        fit.add(heard, bs=bs, ms=ms, probed=side)
        for _ in range(2):
            fit.refine(side, 25)
            fit.refine(other, 8)
        if side.blind and fit.misfit(side) > _SUSPECT_MISFIT:
            fit.shake(side, self._rng)

    def _listen(self, slots: int) -> float:
        """Put a null on the path at both ends; return the power still heard, over the noise."""
        fit = self._fit
        heard, bs, ms = self._sound(
            bs=probes.nulled_beams(self._rng, fit.bs.array, fit.bs.view, slots),
            ms=probes.nulled_beams(self._rng, fit.ms.array, fit.ms.view, slots),
        )
        leaving, arriving = (bs * fit.bs.view).sum(axis=-1), (ms * fit.ms.view).sum(axis=-1)
        overlap = 1 + (fit.ms.spec.chains - 1) / (fit.ms.spec.elements - 1)
        return findings.stray_power(
            heard, arriving[:, :, None] * leaving[:, None, :], independent=heard.size / overlap
        )

    def _sound(self, *, bs: Complexes, ms: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The correlations at unit noise, and the BS and MS weights applied."""
        sent, listened = self._sounder.bs.realize(bs), self._sounder.ms.realize(ms)
        heard = self._sounder.sound(bs=sent, ms=listened) / math.sqrt(self._noise_power)
        return heard, sent.weights, listened.weights

    def _conclude(self, stray_power: float) -> Calibration:
        fit = self._fit
        bs_live = findings.live_elements(fit.bs.view, fit.variance(fit.bs))
        ms_live = findings.live_elements(fit.ms.view, fit.variance(fit.ms))
        snr = float(squared(fit.bs.view[bs_live]).mean() * squared(fit.ms.view[ms_live]).mean())
        other_paths_db = findings.other_paths_db(
            stray_power / snr,
            findings.standing_wave(fit.bs.view, bs_live),
            findings.standing_wave(fit.ms.view, ms_live),
        )
        bs_error_deg, ms_error_deg = (math.degrees(fit.error_rad(s)) for s in (fit.bs, fit.ms))
        residual = float(squared(fit.residual()).sum() / squared(fit.heard).sum())
        return Calibration(
            # The transmit vector is conjugated in H.
            bs_response=self._response(fit.bs, bs_live, -self._aod_cos),
            ms_response=self._response(fit.ms, ms_live, self._aoa_cos),
            readback=fit.readback,
            aod_cos=self._aod_cos,
            aoa_cos=self._aoa_cos,
            slots=self._sounder.slots,
            snr_db=decibels(snr * self._noise_power / self._sounder.noise_power),
            bs_error_deg=bs_error_deg,
            ms_error_deg=ms_error_deg,
            residual_db=decibels(max(residual, 1e-30)),
            other_paths_db=other_paths_db,
            warnings=(
                *findings.warn_of_bench(fit, other_paths_db),
                *findings.warn_of_array("BS", fit.bs, bs_live, bs_error_deg),
                *findings.warn_of_array("MS", fit.ms, ms_live, ms_error_deg),
            ),
        )

    def _response(self, side: Side, live: Bools, cos: float) -> Complexes:
        """Take the path's own phases out of the view; return it at unit rms, in device order."""
        spec = side.spec
        path = steering(spec.elements, 2 * spec.spacing_wavelengths * cos)
        response = side.view * live * path.conj()
        if side.blind and spec.phase_bits == 1:
            # Real weights hear a view and its conjugate alike. Take the one nearer to no error.
            twin = side.view.conj() * live * path.conj()
            nearer = np.abs(twin.sum(axis=1)) > np.abs(response.sum(axis=1))
            response[nearer] = twin[nearer]
        # Power alone says nothing of the phase between chains, so each gets a mean of zero.
        mean = response.sum(axis=1 if self._fit.readback == "power" else None, keepdims=True)
        response *= np.exp(-1j * np.angle(mean)) / math.sqrt(squared(response[live]).mean())
        return response if spec.element_map is None else response[:, spec.element_map]
