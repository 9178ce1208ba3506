"""What a finished fit says about the bench: dead elements, further paths, reasons for doubt."""

import math

import numpy as np

from ..arrays.geometry import grid, steering
from ..estimation.detection import NOISE_UNCERTAINTY
from ..numeric import Bools, Complexes, Floats, decibels, squared
from .fit import Fit, Side

_DEAD_AMPLITUDE = 0.15  # −16 dB against the chain's other elements
_DEAD_CHAIN_POWER = 0.003  # −25 dB against the best chain
_FAINTEST_PATH = 0.01  # −20 dB: weaker paths do no harm
_FALSE_ALARM = 1e-4
_POOR_ERROR_DEG = 6.0
_POOR_FIT = 0.03


def live_elements(view: Complexes, variance: Floats) -> Bools:
    """[chains, elements]. An element is dead only if it is both near zero and clearly weak."""
    amplitude, spread = np.abs(view), np.sqrt(variance)[:, None]
    typical = np.quantile(amplitude, 0.75, axis=1, keepdims=True)
    typical = np.maximum(typical, 0.4 * amplitude.max(axis=1, keepdims=True))
    near_zero = amplitude < np.clip(3.3 * spread, _DEAD_AMPLITUDE * typical, 0.4 * typical)
    dead = near_zero & (amplitude + 3 * spread < 0.75 * typical)
    power = squared(view).mean(axis=1)
    silent = (power < 2 * variance) & (power.max() > 20 * variance)
    dead[silent | (power < _DEAD_CHAIN_POWER * power.max())] = True
    return ~dead


def stray_power(heard: Complexes, expected: Complexes, *, independent: float) -> float:
    """The power, over the noise, heard with nulls on the path at both ends; 0 if not certain.

    `independent` counts the correlations whose noise is independent.
    """
    leak = float(squared(expected).mean())
    stray = float(squared(heard).mean()) - leak - 1
    spread = math.sqrt((1 + 2 * leak) / independent + NOISE_UNCERTAINTY**2)
    return stray if stray > 4 * spread + 5 * spread**2 + 0.5 * leak else 0.0


def standing_wave(view: Complexes, live: Bools) -> float:
    """The relative power of a second path that shows as a ripple in gain along one array.

    A path that the other array cannot tell from the known one leaves no other trace.
    """
    positions = np.flatnonzero(live[live.any(axis=1)].all(axis=0))
    elements, spare = view.shape[1], len(positions) - 3
    if spare < 4:
        return 0.0
    level = np.log(np.abs(view[live.any(axis=1)][:, positions]) + 1e-300).mean(axis=0)
    level -= level.mean()
    # Less than a cycle and a half across the aperture could be a taper.
    offsets_cos = grid(8 * elements)
    wave = steering(elements, offsets_cos[offsets_cos > 3 / elements])[:, positions]
    waves = np.stack([wave.real, wave.imag], axis=-1)
    waves -= waves.mean(axis=1, keepdims=True)
    fitted = np.asarray(waves @ (np.linalg.pinv(waves) @ level[:, None]), np.float64)[..., 0]
    explained, total = float((fitted**2).sum(axis=1).max()), float(level @ level)
    if explained <= 0:
        return 0.0
    chance = 2 * elements * max(1 - explained / total, 0.0) ** (spare / 2)
    return 2 * explained / len(positions) if chance < _FALSE_ALARM else 0.0


def other_paths_db(*relative_powers: float) -> float | None:
    strongest = max(relative_powers)
    return decibels(strongest) if strongest > _FAINTEST_PATH else None


def warn_of_bench(fit: Fit, other_db: float | None) -> list[str]:
    warnings: list[str] = []
    unexplained = float(squared(fit.residual()).sum()) - 1.5 * fit.heard.size
    if unexplained > _POOR_FIT * float(squared(fit.heard).sum()):
        warnings.append(
            "The measurements do not fit one steady path, so do not trust this calibration. "
            "Something moved, or the receiver clips, drifts in phase or returns stale samples. "
            "Run `beamloop check`."
        )
    if other_db is not None:
        warnings.append(
            f"The path was not a single one: others have {other_db:z.0f} dB of its power, and "
            "some of that is now in the calibration. Clear or absorb the reflections, or move "
            "the arrays closer, and calibrate again."
        )
    return warnings


def warn_of_array(name: str, side: Side, live: Bools, error_deg: float) -> list[str]:
    warnings: list[str] = []
    if error_deg > _POOR_ERROR_DEG:
        warnings.append(
            f"The {name} phases are only good to about {error_deg:.0f}° rms. If nothing else "
            "is wrong, raise the SNR or allow more slots (max_slots, --max-slots)."
        )
    for chain in np.flatnonzero(~live.any(axis=1)):
        warnings.append(f"{name} chain {chain} is silent. Check its cable and its converter.")
    if side.blind and side.spec.phase_bits == 1 and side.spec.elements > 1:
        warnings.append(
            f"With one phase bit and no phase reference, the {name} response cannot be told from "
            "its conjugate, so angles there may come out mirrored about the known path. A "
            "coherent receiver settles it."
        )
    return warnings
