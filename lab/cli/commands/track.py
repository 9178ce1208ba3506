"""`beamloop track`"""

import math
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from ...settings import Settings
from ...settings.fields import Table, setting
from ...system.terminal import as_typed, console, tell
from ..options import BENCH, CALIBRATION, TRACKING, with_settings

_WAIT_IN_A_SCRIPT_S = 60


class TrackingFlags(Table):
    title = "Tracking"

    updates: int | None = setting(None, "Stop after N updates, not at Ctrl-C.", "N", ge=1)
    interval_s: float = setting(
        0.0, "The time from the start of one update to that of the next.", "S", ge=0, le=86400
    )
    max_slots: int | None = setting(
        None, "The most slots that each full search may spend.", "N", ge=1
    )
    transmit: bool = setting(False, "Keep transmitting between updates, on the beams in force.")
    wait_s: float | None = setting(
        None,
        "How long to wait for a device that has gone. If left out, for ever, or "
        f"{_WAIT_IN_A_SCRIPT_S} s with --updates.",
        "S",
        ge=0,
    )
    view: bool = setting(False, "Serve a live page on the loopback, and print its address.")
    view_port: int | None = setting(None, "The page's port. Implies --view.", "N", ge=0, le=65535)


@with_settings(*TRACKING, *CALIBRATION, *BENCH)
def track(
    settings: Settings,
    flags: TrackingFlags,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON for each update, and nothing else.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a record there as it goes.")
    ] = None,
) -> None:
    """Train, then keep the link: follow paths as they move, are blocked and appear."""
    from ....controller.methods import checked_streams
    from ...bench.methods import make_precoder, method_name
    from ...bench.opening import open_bench
    from ...live.history import History
    from ...live.loop import updates
    from ...live.panel import live_panel
    from ...live.scene import scene
    from ...live.server import serving
    from ...records.log import require_unused
    from ...records.meter import Meter
    from ...results.updates import Updates
    from ...results.views import array_views

    if out is not None:
        require_unused(out)  # before any device is touched
    wait_s = _WAIT_IN_A_SCRIPT_S if flags.updates else math.inf
    wait_s = wait_s if flags.wait_s is None else flags.wait_s
    has_panel = console().is_interactive and not as_json
    history, printed = History(), Updates(as_json=as_json, lines=not has_panel)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        bench = stack.enter_context(open_bench(settings))
        bench.transmits_on_apply = flags.transmit
        streams = checked_streams(bench, settings.defaults.streams)
        precoder = make_precoder(settings.defaults, None, bench)
        calibration = bench.load_calibration()
        plan = (streams, precoder, settings.defaults.data_to_pilot_db)
        heading = bench.heading(f"track with {method_name(precoder)}")
        stack.callback(printed.close, heading)
        if flags.view or flags.view_port is not None:
            views = array_views(bench.bs, bench.ms, calibration)
            page = serving(lambda: scene(history.snapshot(), heading, views), flags.view_port or 0)
            tell(f"Live view: {stack.enter_context(page)}")
        meter = Meter(bench, streams)
        if out is None:
            results = bench.controller(calibration).track(*plan, max_slots=flags.max_slots)
        else:
            recorder = stack.enter_context(meter.recorder(out, calibration, flags.updates))
            results = recorder.track(
                *plan, max_slots=flags.max_slots, truth=meter.truth, observe=meter.observe
            )
        if has_panel:
            stack.enter_context(live_panel(history, f"{heading}. Ctrl-C stops."))
        for summary in updates(
            bench, meter, results, history, interval_s=flags.interval_s, wait_s=wait_s
        ):
            printed.add(summary)
            if printed.series.count - printed.series.failed == flags.updates:
                break
    if out is not None and printed.series.count and not as_json:
        tell(f"\nRecorded in {out}. `beamloop report {as_typed(out)}` draws it.")
    printed.raise_if_nothing_heard()
