"""The live panel in a terminal."""

import sys
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.live import Live

from ...controller.wording import counted
from ..results.paths import path_table
from ..results.summary import text_table
from ..results.updates import rate_in_words
from ..system.terminal import console, printable
from .history import History, Snapshot

_PATHS_SHOWN = _EVENTS_SHOWN = 6
_BARS = "▁▂▃▄▅▆▇█"
_BARS_SHOWN = 60


def live_panel(history: History, heading: str) -> Live:
    """A thread of its own draws it, so a slow terminal slows no update."""
    return Live(
        console=console(),
        get_renderable=lambda: Group(printable(heading), "", *_parts(history.snapshot())),
        refresh_per_second=5,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),  # messages stand above the panel, or go to their file
    )


def _parts(now: Snapshot) -> Iterator[RenderableType]:
    if now.trouble:
        yield printable(f"Waiting for the devices. {now.trouble}\n")
    if not now.updates:
        yield "Training…"
        return
    last = now.updates[-1][0]
    if last["paths"]:
        yield text_table(*path_table(last["paths"][:_PATHS_SHOWN]))
    rates = [summary["rate_bps_hz"] for summary, _ in now.updates[-_BARS_SHOWN:]]
    step = (max(rates) or 1.0) / (len(_BARS) - 1)
    slots = counted(last["slots"], "slot")
    yield f"\nupdate  {last['update']:,} at {last['time_s']:.1f} s, {slots}"
    yield f"rate    {rate_in_words(last)}"
    yield " " * 8 + "".join(_BARS[round(rate / step)] for rate in rates) + "\n"
    for warning in last["warnings"]:
        yield printable(f"Warning: {warning}\n")
    for event in now.events[-_EVENTS_SHOWN:]:
        yield printable(f"{event.time_s:8.1f} s  {event.words}")
