"""One training in figures: the object that `--json` prints, and the table that a person reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich.table import Table

from ...controller.arrays.geometry import Path
from ...controller.errors import BenchError
from ...controller.notices import Notice
from ...controller.numeric import decibels
from ...controller.training import Result
from ..system.terminal import console, print_json, printable

Summary = dict[str, Any]
_PATHS_SHOWN = 8


def summarize(result: Result, observed: Mapping[str, Any], seed: int | None) -> Summary:
    """`observed` is what the bench knew. `gain_db` is a path's SNR with both beams on it."""
    warnings = list(result.warnings)
    if clipped := observed.get("clipped_slots"):
        warnings.append(
            Notice(
                f"The receiver clipped in {clipped} of {result.slots} slots, which distorts gains "
                "and rates. Lower its gain or the transmit power.",
                "clipping",
            )
        )
    return {
        "paths": [_path(path, result.noise_power) for path in result.paths],
        "streams": result.streams,
        "slots": result.slots,
        "round_trips": result.round_trips,
        "rate_bps_hz": result.rate_bps_hz,
        **_known(observed, "wire_bytes", "true_rate_bps_hz", "bound_bps_hz", "step"),
        **_known({"seed": seed}, "seed"),
        **warning_keys(warnings),
    }


def warning_keys(warnings: Sequence[str]) -> Summary:
    """The messages, and beside them in the same order their kinds."""
    return {"warnings": list(warnings), "warning_kinds": [kind_of(each) for each in warnings]}


def kind_of(warning: str) -> str:
    return (warning if isinstance(warning, Notice) else Notice(warning)).kind


def summarize_failure(error: str, observed: Mapping[str, Any]) -> Summary:
    return {"error": error, **_known(observed, "step")}


def _known(figures: Mapping[str, Any], *names: str) -> Summary:
    return {name: figures[name] for name in names if figures.get(name) is not None}


def _path(path: Path, noise_power: float) -> Summary:
    figures = {
        "aod_cos": path.aod_cos,
        "aoa_cos": path.aoa_cos,
        "aod_deg": path.aod_deg,
        "aoa_deg": path.aoa_deg,
        "gain_db": max(decibels(abs(path.gain) ** 2 / noise_power), -300.0),
        "aod_std_cos": path.aod_std_cos,
        "aoa_std_cos": path.aoa_std_cos,
    }
    return {name: x for name, x in figures.items() if x is not None and math.isfinite(x)}


def present(summary: Summary, heading: str, elapsed_s: float, *, as_json: bool) -> None:
    """Print one training, and raise `BenchError` if it failed or heard nothing."""
    if "error" in summary:
        raise BenchError(summary["error"])
    if as_json:
        print_json(summary)
    else:
        print(printable(heading), end="\n\n" if summary["paths"] else "\n", flush=True)
    if not summary["paths"]:
        raise BenchError(" ".join(summary["warnings"]))
    if not as_json:
        _show(summary, elapsed_s)


def show_paths(summary: Summary) -> None:
    out = console()
    table = Table(box=None, pad_edge=False)
    for title in ("path", "departure (AoD)", "arrival (AoA)", "gain over noise"):
        table.add_column(title, justify="right")
    for index, path in enumerate(summary["paths"][:_PATHS_SHOWN]):
        table.add_row(
            str(index),
            f"{path['aod_deg']:.1f}°",
            f"{path['aoa_deg']:.1f}°",
            f"{path['gain_db']:.1f} dB",
        )
    out.print(table)
    if (more := len(summary["paths"]) - _PATHS_SHOWN) > 0:
        out.print(f"and {more} weaker; --json lists all")


def _show(summary: Summary, elapsed_s: float) -> None:
    show_paths(summary)
    out = console()
    rate = f"{summary['rate_bps_hz']:.2f} bit/s/Hz estimated"
    if summary.get("bound_bps_hz") and "true_rate_bps_hz" in summary:
        true, bound = summary["true_rate_bps_hz"], summary["bound_bps_hz"]
        rate += f", {true:.2f} true, bound {bound:.2f} ({true / bound:.0%})"
    wire = f", {summary['wire_bytes']:,} bytes on the wire" if summary["wire_bytes"] else ""
    out.print(
        f"\nstreams  {summary['streams']}\nrate     {rate}\n"
        f"slots    {summary['slots']} in {summary['round_trips']} round trips{wire}\n"
        f"time     {elapsed_s * 1e3:.1f} ms",
        soft_wrap=True,
    )
    for warning in summary["warnings"]:
        out.print(printable(f"Warning: {warning}"), soft_wrap=True)
