"""`beamloop calibrate`"""

from pathlib import Path
from typing import Annotated

import typer

from ...settings import Settings
from ...settings.known_path import KnownPath
from ...system.terminal import print_json, printable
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
_ImportBs = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Measure nothing: take a table of element, gain and phase."),
]
_ImportMs = Annotated[Path | None, typer.Option(metavar="FILE", help="The same for the MS.")]
_Holds = Annotated[
    str | None, typer.Option(metavar="WHAT", help="What those tables hold: errors or corrections.")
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
    import_bs: _ImportBs = None,
    import_ms: _ImportMs = None,
    holds: _Holds = None,
    max_slots: _MaxSlots = None,
    as_json: AsJson = False,
) -> None:
    """Measure every element's gain and phase over one known path: by default, broadside."""
    from ....controller.health.calibration import refresh_chains
    from ...bench.opening import open_bench
    from ...calibration_file import check_destination, load_calibration, save_calibration
    from ..calibration_summary import known_path_of, show, summarize, with_bench_warnings
    from ..known_path import cosines, emulated_path, laid_over

    known = cosines(path)
    out = out or settings.calibration or Path("calibration.json")
    check_destination(out, overwrite=overwrite or refresh)
    if import_bs or import_ms or holds:
        if refresh or max_slots or not (import_bs or import_ms):
            raise typer.BadParameter(
                "an import takes --import-bs or --import-ms with --holds, and measures nothing."
            )
        _import(settings, import_bs, import_ms, holds, out, overwrite=overwrite, as_json=as_json)
        return
    if refresh:
        known = laid_over(known_path_of(load_calibration(out)), known)
    with open_bench(settings, emulated_path(known)) as bench, bench.progress("Calibrating"):
        before = load_calibration(out, bench.devices) if refresh else None
        if before:
            found = refresh_chains(bench, before, **known, max_slots=max_slots)
        else:
            found = bench.controller(None).calibrate(**known, max_slots=max_slots)
            found = with_bench_warnings(found, bench, known)
        save_calibration(
            out, found, bench.devices, overwrite=overwrite or refresh, keep_notes=refresh
        )
    summary = summarize(found, bench, out, before)
    if as_json:
        print_json(summary)
    else:
        show(summary, bench)


def _import(
    settings: Settings,
    bs_table: Path | None,
    ms_table: Path | None,
    holds: str | None,
    out: Path,
    *,
    overwrite: bool,
    as_json: bool,
) -> None:
    """The bench is opened for its arrays' sizes, and for the devices' names."""
    from ....controller.notices import Notice
    from ...bench.opening import open_bench
    from ...calibration_file import import_calibration, save_calibration
    from ...results.summary import warning_keys
    from ..calibration_summary import SAVED

    with open_bench(settings) as bench:
        read = bench.files_read
        found = import_calibration(
            bs_table=bs_table,
            ms_table=ms_table,
            holds=holds,
            bs=bench.bs,
            ms=bench.ms,
            say=read.say,
        )
        save_calibration(out, found, bench.devices, overwrite=overwrite)
    if as_json:
        doubts = [Notice(doubt, "file") for doubt in read.doubts]
        print_json({"file": str(out), "files_read": read.accounts, **warning_keys(doubts)})
        return
    if not (bs_table and ms_table):
        print(f"The {'MS' if bs_table else 'BS'} has no table, so it counts as ideal.")
    print(printable(SAVED.format(out)))
