"""`beamloop run`"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ...settings import Settings
from ...system.terminal import as_typed, tell
from ..options import BENCH, CALIBRATION, TRAINING, AsJson, with_settings


@with_settings(*TRAINING, *CALIBRATION, *BENCH)
def run(
    settings: Settings,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a record there as the run goes.")
    ] = None,
    repeat: Annotated[
        int | None,
        typer.Option(metavar="N", help="Train N times, each on a ray trace's next step."),
    ] = None,
    hold_s: Annotated[
        float,
        typer.Option(
            metavar="S",
            help="Keep transmitting on the result this long; inf until Ctrl-C.",
            show_default=False,
        ),
    ] = 0.0,
) -> None:
    """Train: find the strongest paths, precode, and leave the beams in force."""
    from ....controller.errors import InputError
    from ....controller.numeric import require_int
    from ...bench.opening import open_bench
    from ...records.log import require_unused
    from ..trainer import Trainer

    require_int("--repeat", 1 if repeat is None else repeat, 1)
    if not hold_s >= 0:
        raise InputError(f"--hold-s must be 0 or more, not {hold_s}.")
    if out is not None:
        require_unused(out)  # before any device is touched
    with open_bench(settings) as bench:
        trainer = Trainer(bench)
        with nullcontext() if out is None else trainer.recording(out, repeat):
            if repeat is None:
                trainer.run_once(as_json=as_json)
            else:
                trainer.run_repeatedly(repeat, as_json=as_json)
        if out is not None and not as_json:
            tell(f"\nRecorded in {out}. `beamloop report {as_typed(out)}` draws it.")
        if hold_s and bench.emulation and settings.emulator.via == "direct":
            tell("Warning: with no wire there is no transmitter, so --hold-s had no effect.")
        elif hold_s:
            tell("Transmitting on these beams. Ctrl-C stops.")
            bench.hold(hold_s)
