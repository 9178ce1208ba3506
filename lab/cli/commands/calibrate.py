"""`beamloop calibrate`"""

from pathlib import Path
from typing import Annotated

import typer

from ...settings import Settings
from ...settings.known_path import KnownPath
from ...system.terminal import print_json
from ..options import BENCH, AsJson, with_settings

_Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Where to save it. Default: the bench file's calibration, or calibration.json.",
    ),
]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
_Refresh = Annotated[
    bool,
    typer.Option(
        "--refresh",
        help="After a restart: measure only the phases between chains, and update the file.",
    ),
]
_MaxSlots = Annotated[
    int | None,
    typer.Option(metavar="N", help="Default 200 if coherent, 400 if per-slot, 1500 on power."),
]


@with_settings(*BENCH)
def calibrate(
    settings: Settings,
    path: KnownPath,
    out: _Out = None,
    overwrite: _Overwrite = False,
    refresh: _Refresh = False,
    max_slots: _MaxSlots = None,
    as_json: AsJson = False,
) -> None:
    """Measure every element's gain and phase over one known path: by default, broadside."""
    from ....controller import calibration
    from ...bench.opening import open_bench
    from ...calibration_file import check_destination, load_calibration, save_calibration
    from ..calibration_summary import known_path_of, show, summarize, with_bench_warnings
    from ..known_path import cosines, emulated_path

    known = cosines(path)
    out = out or settings.calibration or Path("calibration.json")
    check_destination(out, overwrite=overwrite or refresh)
    if refresh:
        known = known_path_of(load_calibration(out)) | known
    with open_bench(settings, emulated_path(known)) as bench, bench.progress("Calibrating"):
        before = load_calibration(out, bench.devices) if refresh else None
        if before:
            found = calibration.refresh_chains(bench, before, **known, max_slots=max_slots)
        else:
            found = calibration.calibrate(bench, **known, max_slots=max_slots)
            found = with_bench_warnings(found, bench, known)
        save_calibration(
            out, found, bench.devices, overwrite=overwrite or refresh, keep_notes=refresh
        )
    summary = summarize(found, bench, out, before)
    if as_json:
        print_json(summary)
    else:
        show(summary, bench)
