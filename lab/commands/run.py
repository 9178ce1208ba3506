"""`beamloop run`"""

import json
import time
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import BENCH, CALIBRATION, TRAINING, AsJson, with_settings
from ..terminal import tell

if TYPE_CHECKING:
    from ..settings import Settings


@with_settings(TRAINING, CALIBRATION, *BENCH)
def run(
    settings: "Settings",
    as_json: AsJson = False,
    hold_s: Annotated[
        float,
        typer.Option(
            min=0, metavar="S", help="Keep transmitting on the result this long; inf until Ctrl-C."
        ),
    ] = 0.0,
) -> None:
    """Train once: find the strongest paths, precode, and leave the beams in force."""
    from ...controller.errors import BenchError
    from ...controller.training import checked_streams, train
    from ..bench import open_bench
    from ..methods import make_precoder, make_search, search_name
    from ..summary import show, summarize

    training = settings.defaults
    with open_bench(settings) as bench:
        streams = checked_streams(bench, training.streams)
        search, precoder = make_search(training, bench.readback), make_precoder(training)
        calibration = bench.load_calibration()
        bytes_before, start = bench.wire_bytes, time.perf_counter()
        result = train(bench, streams, search, precoder, training.data_to_pilot_db, calibration)
        elapsed_s = time.perf_counter() - start

        summary = summarize(result) | {"wire_bytes": bench.wire_bytes - bytes_before}
        heading = f"{search_name(training, bench.readback)} with {training.precoder}"
        if emulation := bench.emulation:
            summary["seed"] = emulation.seed
            summary["true_rate_bps_hz"] = emulation.radio.true_rate(
                result, training.data_to_pilot_db
            )
            summary["bound_bps_hz"] = emulation.radio.bound(streams, training.data_to_pilot_db)
            heading += f", emulated via {settings.emulator.via}, seed {emulation.seed}"
        if as_json:
            print(json.dumps(summary), flush=True)
        else:
            print(heading, end="\n\n" if result.paths else "\n")
        if not result.paths:
            raise BenchError(result.warnings[0])
        if not as_json:
            show(summary, elapsed_s)
        if hold_s:
            tell("Transmitting on these beams. Ctrl-C stops.")
            bench.hold(hold_s)
