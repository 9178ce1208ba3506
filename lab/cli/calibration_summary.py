"""One calibration in figures: the object that `--json` prints, and what a person reads."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...controller.arrays.geometry import degrees, from_broadside_deg
from ...controller.arrays.model import manifold_of
from ...controller.arrays.spec import ArraySpec, is_fixed
from ...controller.notices import Notice
from ...controller.numeric import Bools, Complexes
from ...controller.sounding.calibration import Calibration
from ...emulator.channels import Rays
from ..bench.opening import Bench
from ..results.paths import direction_in_words, measurable_angles
from ..results.summary import Summary, warning_keys
from ..system.terminal import printable

SAVED = "Saved {}. Give it to `run` or `check` with --calibration."
_SAME_ANGLE_COS = 0.005


def with_bench_warnings(
    calibration: Calibration, bench: Bench, known: dict[str, float]
) -> Calibration:
    """Add what the bench knows and the measurements cannot show."""
    warnings: list[str] = []
    if bench.clipped_slots:
        warnings.append(
            Notice(
                f"The receiver clipped in {bench.clipped_slots} of {calibration.slots} slots, "
                "which distorts the result. Lower its gain or the transmit power, and repeat.",
                "clipping",
            )
        )
    if bench.emulation and isinstance(rays := bench.emulation.radio.channel, Rays):
        flags = _flags_of_strongest("aod", bench.bs, rays, known)
        if flags := flags + _flags_of_strongest("aoa", bench.ms, rays, known):
            message = (
                "The emulator's strongest path is not the known one, so all angles will be "
                f"shifted. Add {' '.join(flags)}."
            )
            warnings.append(Notice(message, "known-path"))
    return replace(calibration, warnings=(*warnings, *calibration.warnings))


def _flags_of_strongest(
    angle: str, spec: ArraySpec, rays: Rays, known: dict[str, float]
) -> list[str]:
    """The flags that give one side's true direction, if it is not the `known` one."""
    if not (len(rays.gains) and measurable_angles(spec)):
        return []
    manifold, names = manifold_of(spec), (f"{angle}_cos", f"{angle}_cross_cos")
    true = manifold.directions(*(getattr(rays, name) for name in names))[abs(rays.gains).argmax()]
    miss = true - manifold.directions(*(known.get(name, 0.0) for name in names))
    if abs(miss).max() <= _SAME_ANGLE_COS:
        return []
    if manifold.axes == 1:
        return [f"--{angle}-deg {degrees(true[0] * manifold.cos_per_unit):.2f}"]
    azimuth, elevation = from_broadside_deg(*true)
    return [f"--{angle}-azimuth-deg {azimuth:.2f} --{angle}-elevation-deg {elevation:.2f}"]


def known_path_of(calibration: Calibration) -> dict[str, float]:
    names = "aod_cos", "aoa_cos", "aod_cross_cos", "aoa_cross_cos"
    return {name: cos for name in names if (cos := getattr(calibration, name)) is not None}


def summarize(
    calibration: Calibration, bench: Bench, file: Path, before: Calibration | None = None
) -> Summary:
    """`before` is the calibration that was refreshed, if any."""
    summary: Summary = {"file": str(file), **known_path_of(calibration)}
    for name in ("readback", "slots", "snr_db", "residual_db", "other_paths_db"):
        summary[name] = getattr(calibration, name)
    for role, response, error_deg, dead in (
        ("bs", calibration.bs_response, calibration.bs_error_deg, calibration.bs_dead),
        ("ms", calibration.ms_response, calibration.ms_error_deg, calibration.ms_dead),
    ):
        summary[role] = {
            "device": bench.devices[role].identity,
            **_spread(response),
            "error_deg": error_deg,
            "dead": list(dead),
        }
        if before:
            turns = np.vecdot(getattr(before, f"{role}_response"), response)
            summary[role]["chain_turns_deg"] = np.angle(turns, deg=True).tolist()
    if bench.emulation:
        summary["seed"] = bench.emulation.seed
    return summary | warning_keys(calibration.warnings)


def _spread(response: Complexes) -> dict[str, float]:
    """How far the live elements stray from their chain's mean, rms."""
    live: Bools = response != 0
    turned: Complexes = response * np.exp(-1j * np.angle(response.sum(axis=1, keepdims=True)))
    return {
        "gain_spread_db": float(np.std(20 * np.log10(np.abs(response[live])))),
        "phase_spread_deg": math.sqrt(np.mean(np.angle(turned[live], deg=True) ** 2)),
    }


def show(summary: Summary, bench: Bench) -> None:
    emulated = f", emulated, seed {summary['seed']}" if "seed" in summary else ""
    lines = [f"{summary['slots']} slots of {summary['readback']} readback{emulated}", ""]
    if "chain_turns_deg" in summary["bs"]:
        for role in ("bs", "ms"):
            turns = ", ".join(f"{turn:+z.0f}°" for turn in summary[role]["chain_turns_deg"])
            lines.append(f"{role.upper()} chains had turned by {turns}")
    else:
        lines += _findings(summary, bench)
    lines += ["", *(f"Warning: {warning}" for warning in summary["warnings"])]
    lines.append(SAVED.format(summary["file"]))
    print(printable("\n".join(lines)))


def _findings(summary: Summary, bench: Bench) -> list[str]:
    lines = [
        f"path      SNR {summary['snr_db']:.1f} dB, before array gain",
        f"residual  {summary['residual_db']:.1f} dB of the signal is left unexplained",
    ]
    for role, angle, spec in (("bs", "aod", bench.bs), ("ms", "aoa", bench.ms)):
        array = summary[role]
        toward = direction_in_words(
            spec, summary[f"{angle}_cos"], summary.get(f"{angle}_cross_cos")
        )
        lines.append(f"{role.upper():10}{array['device']}")
        if is_fixed(spec):
            continue
        lines += [
            *([f"  path    {toward}"] if toward else []),
            f"  errors  {array['phase_spread_deg']:.0f}° and {array['gain_spread_db']:.1f} dB rms "
            f"between elements, now known to {max(array['error_deg'], 0.1):.1f}°",
            f"  dead    {', '.join(map(str, array['dead'])) or 'none'}",
        ]
    return lines
