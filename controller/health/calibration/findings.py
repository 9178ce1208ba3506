"""What a finished fit says about the bench: responses, dead elements, reasons for doubt."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays.manifold import Plane
from ...arrays.model import ArrayModel
from ...arrays.spec import element_positions, is_fixed
from ...notices import Notice
from ...numeric import Bools, Complexes, Floats, decibels, phasors, squared
from ...wording import listed
from .curvature import bend_rad
from .fit import PathEnd, PathFit

_DEAD_AMPLITUDE = 0.15  # −16 dB against the chain's other elements
_DEAD_CHAIN_POWER = 0.003  # −25 dB against the best chain
_NULL_AMPLITUDE = 0.25  # −12 dB: in a deeper null, a table's small errors are large
_SURE_AMPLITUDE = 0.7  # −3 dB: below it, a null that the table missed could pass for a dead element
_TABLE_HOLDS = 0.7  # the length of the mean phasor, for errors of about 50° rms
_FAINTEST_PATH = 0.01  # −20 dB: weaker paths do no harm
_FALSE_ALARM = 1e-4
_POOR_ERROR_DEG = 6.0
_POOR_FIT = 0.03
# The usual far field, 2·D²/λ, still bends a line by 6.7° rms. The advice leaves a margin.
_POOR_BEND_RAD, _ADVISED_BEND_RAD = math.radians(5), math.radians(3.3)
_WAVELENGTH_AT_28_GHZ_M = 0.0107


@dataclass(frozen=True, eq=False)
class ArrayFindings:
    """`response` and the masks are [chains, elements], in order of position.

    `trusted` elements are alive and were well measured. `unknown` ones have a null toward the
    path, and the table's phase cannot stand in for theirs.
    """

    end: PathEnd
    response: Complexes
    trusted: Bools
    unknown: Bools
    error_deg: float

    @property
    def in_device_order(self) -> Complexes:
        return self.response[:, element_positions(self.end.array.spec)]


def examine(fit: PathFit, end: PathEnd) -> ArrayFindings:
    """Take the path's own part out of the view, and leave a response of unit rms."""
    array, wired = end.array, end.array.usable
    if array.spec.beam_book:
        return ArrayFindings(end, wired.astype(np.complex128), wired, wired & False, 0.0)
    path = array.toward(end.direction) * math.sqrt(array.spec.elements)
    typical = np.sqrt(wired @ squared(path) / wired.sum(axis=1))[:, None]
    seen = wired & (np.abs(path) >= _NULL_AMPLITUDE * typical)
    path = np.where(path == 0, 1e-12, path)
    response = end.view / path
    trusted = _alive(response, fit.variance(end)[:, None] / squared(path), seen)
    seen &= trusted | (np.abs(path) >= _SURE_AMPLITUDE * typical)
    if _has_twin(fit, array):
        # Real weights hear a view and its conjugate alike. Take the one nearer to no error.
        twin = end.view.conj() / path
        nearer = np.abs((twin * trusted).sum(axis=1)) > np.abs((response * trusted).sum(axis=1))
        response[nearer] = twin[nearer]
    # Power alone says nothing of the phase between chains, so each gets a mean of zero.
    mean = (response * trusted).sum(axis=None if fit.capture.has_phase else 1, keepdims=True)
    response *= phasors(mean).conj() / math.sqrt(squared(response[trusted]).mean())

    in_null = wired & ~seen & trusted.any(axis=1, keepdims=True)
    common = (phasors(response) * trusted).sum(axis=1, keepdims=True)
    table_holds = np.abs(common) > _TABLE_HOLDS * trusted.sum(axis=1, keepdims=True)
    stand_in = phasors(np.where(table_holds, common, response))
    response = response * trusted + stand_in * in_null
    error_deg = math.degrees(fit.error_rad(end))
    return ArrayFindings(end, response, trusted, in_null & ~table_holds, error_deg)


def _has_twin(fit: PathFit, array: ArrayModel) -> bool:
    blind = fit.capture.is_blind(array.spec.chains)
    return blind and array.spec.phase_bits == 1 and not is_fixed(array.spec)


def _alive(response: Complexes, variance: Floats, seen: Bools) -> Bools:
    """Among the `seen` elements. One is dead only if it is both near zero and clearly weak."""
    amplitude, spread = np.where(seen, np.abs(response), np.nan), np.sqrt(variance)
    typical = np.nanquantile(amplitude, 0.75, axis=1, keepdims=True)
    typical = np.maximum(typical, 0.4 * np.nanmax(amplitude, axis=1, keepdims=True))
    near_zero = amplitude < np.clip(3.3 * spread, _DEAD_AMPLITUDE * typical, 0.4 * typical)
    dead = near_zero & (amplitude + 3 * spread < 0.75 * typical)
    power, doubt = np.nanmean(amplitude**2, axis=1), variance.mean(axis=1, where=seen)
    silent = (power < 2 * doubt) & (power.max() > 20 * doubt)
    dead[silent | (power < _DEAD_CHAIN_POWER * power.max())] = True
    return seen & ~dead


def other_power(
    heard: Complexes, expected: Complexes, *, independent: float, noise_uncertainty: float
) -> float:
    """The power, over the noise, heard with nulls on the path at both ends; 0 if not certain.

    `independent` counts the correlations whose noise is independent.
    """
    leak = float(squared(expected).mean())
    other = float(squared(heard).mean()) - leak - 1
    spread = math.sqrt((1 + 2 * leak) / independent + noise_uncertainty**2)
    return other if other > 4 * spread + 5 * spread**2 + 0.5 * leak else 0.0


def standing_wave(found: ArrayFindings) -> float:
    """The relative power of a second path that shows as a ripple in gain over one array.

    A path that the other array cannot tell from the known one leaves no other trace.
    """
    manifold, trusted = found.end.array.manifold, found.trusted
    elements = np.flatnonzero(trusted.any(axis=0))
    spare = len(elements) - 2 - manifold.axes
    if spare < 4 or not isinstance(manifold, Plane):
        return 0.0
    levels = np.log(np.abs(found.response) + 1e-300) * trusted
    levels -= trusted * (levels.sum(axis=1) / np.maximum(trusted.sum(axis=1), 1))[:, None]
    level = levels.sum(axis=0)[elements] / trusted.sum(axis=0)[elements]
    level -= level.mean()
    # Less than a cycle and a half across the aperture could be a taper.
    others = manifold.grid(8 / manifold.axes**2)
    others = others[manifold.distance(others, found.end.direction) > 1.5]
    wave = manifold.response(others - found.end.direction)[:, elements]
    waves = np.stack([wave.real, wave.imag], axis=-1)
    waves -= waves.mean(axis=1, keepdims=True)
    fitted = np.asarray(waves @ (np.linalg.pinv(waves) @ level[:, None]), np.float64)[..., 0]
    explained, total = float((fitted**2).sum(axis=1).max(initial=0)), float(level @ level)
    if explained <= 0:
        return 0.0
    chance = 2 * manifold.axes * manifold.elements * max(1 - explained / total, 0.0) ** (spare / 2)
    return 2 * explained / len(elements) if chance < _FALSE_ALARM else 0.0


def other_paths_db(*relative_powers: float) -> float | None:
    strongest = max(relative_powers)
    return decibels(strongest) if strongest > _FAINTEST_PATH else None


def warn_of_near_field(fit: PathFit, distance_wavelengths: float) -> list[Notice]:
    bend = max(bend_rad(fit.bs), bend_rad(fit.ms))
    if bend / distance_wavelengths < _POOR_BEND_RAD:
        return []
    needed = float(f"{bend / _ADVISED_BEND_RAD:.2g}")
    message = (
        "The wavefront is curved, as in the near field, so this calibration would defocus every "
        f"beam. Move the arrays further apart, to at least {needed:,.0f} wavelengths "
        f"({needed * _WAVELENGTH_AT_28_GHZ_M:.2g} m at 28 GHz), and calibrate again."
    )
    return [Notice(message, "near-field")]


def warn_of_bench(fit: PathFit, other_db: float | None) -> list[Notice]:
    warnings: list[Notice] = []
    unexplained = float(squared(fit.residual()).sum()) - 1.5 * fit.heard.size
    if unexplained > _POOR_FIT * float(squared(fit.heard).sum()):
        message = (
            "The measurements do not fit one steady path, so do not trust this calibration. "
            "Run `beamloop check` to find the cause."
        )
        warnings.append(Notice(message, "unsteady"))
    if other_db is not None:
        message = (
            f"The path was not a single one: others have {other_db:z.0f} dB of its power, and "
            "some of that is now in the calibration. Clear or absorb the reflections, and "
            "calibrate again."
        )
        warnings.append(Notice(message, "multipath"))
    return warnings


def warn_of_array(fit: PathFit, found: ArrayFindings) -> list[Notice]:
    warnings: list[Notice] = []
    name = found.end.array.name
    if found.error_deg > _POOR_ERROR_DEG:
        message = (
            f"The {name} phases are only good to about {found.error_deg:.0f}° rms. If nothing else "
            "is wrong, raise the SNR or allow more slots (max_slots, --max-slots)."
        )
        warnings.append(Notice(message, "imprecise"))
    for chain in np.flatnonzero(~found.trusted.any(axis=1)):
        message = f"{name} chain {chain} is silent. Check its cable and its converter."
        warnings.append(Notice(message, "silent-chain"))
    if found.unknown.any():
        message = (
            f"The {name}'s patterns have a null toward the known path for "
            f"{listed('element', np.flatnonzero(found.unknown.any(axis=0)))}, so the phase found "
            "there is rough. A path from another direction may suit them better."
        )
        warnings.append(Notice(message, "pattern-null"))
    if _has_twin(fit, found.end.array):
        message = (
            f"With one phase bit and no phase reference, the {name} response cannot be told from "
            "its conjugate, so angles there may come out mirrored about the known path. A "
            "coherent receiver settles it."
        )
        warnings.append(Notice(message, "mirror"))
    return warnings
