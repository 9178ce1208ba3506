"""One training in figures: the object that `--json` prints, and the table that a person reads."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.table import Table

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import BenchError
from ...controller.notices import Notice, kind_of
from ...controller.results import Result
from ...controller.wording import counted, duration, listed
from ..system.terminal import console, print_json, printable
from .paths import path_figures, path_table

Summary = dict[str, Any]
RATE_KEYS = ("rate_bps_hz", "true_rate_bps_hz", "bound_bps_hz")
_PATHS_SHOWN = 8


def summarize(
    result: Result,
    observed: Mapping[str, Any],
    seed: int | None,
    *,
    bs: ArraySpec,
    ms: ArraySpec,
) -> Summary:
    """`observed` is what the bench knew, and the controller did not."""
    warnings: list[str] = [Notice(doubt, "file") for doubt in observed.get("file_doubts") or ()]
    warnings += result.warnings
    if clipped := observed.get("clipped_slots"):
        # The bench counts in all that it sent, with an inspection and any discarded slots.
        costs = _known(observed, "cost", "connecting_cost").values()
        sent = sum(cost["slots"] for cost in costs) or result.slots
        warnings.append(
            Notice(
                f"The receiver clipped in {clipped} of {sent} slots, which distorts gains "
                "and rates. Lower its gain or the transmit power.",
                "clipping",
            )
        )
    events = [event._asdict() for event in result.events]
    return {
        **_known(observed, "update", "time_s", "gap"),
        **({"events": events} if "update" in observed else {}),
        "paths": [path_figures(path, result.noise_power, bs=bs, ms=ms) for path in result.paths],
        "streams": result.streams,
        "slots": result.slots,
        "round_trips": result.round_trips,
        "rate_bps_hz": result.rate_bps_hz,
        **({"bs_beams": list(result.bs.beams)} if bs.beam_book else {}),
        **({"ms_beams": list(result.ms.beams)} if ms.beam_book else {}),
        **_known(observed, "true_rate_bps_hz", "bound_bps_hz", "wiring_bound_bps_hz"),
        **_known(observed, "wire_bytes", "cost", "connecting_cost", "step", "files_read"),
        **_known({"seed": seed}, "seed"),
        **warning_keys(warnings),
    }


def warning_keys(warnings: Sequence[str]) -> Summary:
    """The messages, and beside them in the same order their kinds."""
    return {"warnings": list(warnings), "warning_kinds": [kind_of(each) for each in warnings]}


def summarize_failure(error: str, observed: Mapping[str, Any]) -> Summary:
    return {"error": error, **_known(observed, "cost", "connecting_cost", "step")}


def _known(figures: Mapping[str, Any], *names: str) -> Summary:
    return {name: figures[name] for name in names if figures.get(name) is not None}


def heard(summary: Summary) -> bool:
    """A search with no model of the arrays gives streams, but no paths."""
    return bool(summary.get("paths") or summary.get("streams"))


def present(summary: Summary, heading: str, elapsed_s: float = 0.0, *, as_json: bool) -> None:
    """Print one training, and raise `BenchError` if it failed or heard nothing.

    `elapsed_s` is for a summary that holds no cost.
    """
    if "error" in summary:
        raise BenchError(summary["error"])
    if as_json:
        print_json(summary)
    else:
        print(printable(heading), end="\n\n" if heard(summary) else "\n", flush=True)
    if not heard(summary):
        raise BenchError(" ".join(summary["warnings"]))
    if not as_json:
        _show(summary, elapsed_s)


def show_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    console().print(text_table(titles, rows))


def text_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Figures align right, and an untitled column of labels left. Nothing is ever cut short."""
    table = Table(box=None, pad_edge=False)
    for title in titles:
        table.add_column(title, justify="right" if title else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def show_paths(summary: Summary) -> None:
    show_table(*path_table(summary["paths"][:_PATHS_SHOWN]))
    if (more := len(summary["paths"]) - _PATHS_SHOWN) > 0:
        print(f"and {more} weaker; --json lists all")


def show_costs(costs: Mapping[str, Mapping[str, Any]]) -> None:
    """A row for each cost. With no wire there are no requests or bytes to show."""
    titles = {"slots": "slots", "requests": "requests", "wire_bytes": "bytes"}
    counts = [name for name in titles if any(cost.get(name) for cost in costs.values())]
    rows = [
        [label, duration(cost["seconds"]), *(f"{cost[name]:,}" for name in counts)]
        for label, cost in costs.items()
    ]
    show_table(["", "time", *(titles[name] for name in counts)], rows)


def _show(summary: Summary, elapsed_s: float) -> None:
    if summary["paths"]:
        show_paths(summary)
    else:
        print("This search finds beams directly, so it lists no paths.")
    print()
    for role in ("bs", "ms"):
        if beams := [beam for beam in summary.get(f"{role}_beams", ()) if beam is not None]:
            print(f"{role.upper():9}uses {listed('beam', beams)}")
    print(f"streams  {summary['streams']}")
    print(f"rate     {summary['rate_bps_hz']:.2f} bit/s/Hz, estimated from the measurements")
    if (bound := summary.get("bound_bps_hz")) and "true_rate_bps_hz" in summary:
        true = summary["true_rate_bps_hz"]
        print(f"{'':9}{true:.2f} in truth, which is {true / bound:.0%} of the bound")
        print(f"bound    {bound:.2f}, with the channel known and a chain for every element")
        if allowed := summary.get("wiring_bound_bps_hz"):
            reached = f"{true / allowed:.0%} of it reached"
            print(f"{'':9}{allowed:.2f} is the best that this wiring allows: {reached}")
    print()
    # A record from release 1 holds only the totals.
    totals = {"seconds": elapsed_s, **_known(summary, "slots", "wire_bytes")}
    costs = {"training": summary.get("cost", totals)}
    show_costs(costs | ({"connecting": cost} if (cost := summary.get("connecting_cost")) else {}))
    trips = counted(summary["round_trips"], "round trip")
    print(f"A slot is one measurement. The training asked for its slots in {trips}.")
    for warning in summary["warnings"]:
        if kind_of(warning) != "file":  # those were told as the file was read
            print(printable(f"\nWarning: {warning}"))
    sys.stdout.flush()
