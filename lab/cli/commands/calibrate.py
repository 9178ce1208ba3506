"""`beamloop calibrate`"""

from pathlib import Path
from typing import Annotated

import typer

from ...settings import Settings
from ...system.terminal import print_json
from ..known_path import AoaCos, AoaDeg, AodCos, AodDeg, cosine, emulated_path
from ..options import BENCH, AsJson, with_settings

_Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Where to save it. Default: the bench file's calibration, or calibration.json.",
    ),
]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
_MaxSlots = Annotated[
    int | None,
    typer.Option(metavar="N", help="Default 200 if coherent, 400 if per-slot, 1500 on power."),
]


@with_settings(*BENCH)
def calibrate(
    settings: Settings,
    out: _Out = None,
    overwrite: _Overwrite = False,
    aod_deg: AodDeg = None,
    aoa_deg: AoaDeg = None,
    aod_cos: AodCos = None,
    aoa_cos: AoaCos = None,
    max_slots: _MaxSlots = None,
    as_json: AsJson = False,
) -> None:
    """Measure every element's gain and phase over one known path: by default, broadside."""
    from ....controller import calibration
    from ...bench.opening import open_bench
    from ...calibration_file import check_destination, save_calibration
    from ..calibration_summary import show, summarize, with_bench_warnings

    aod_cos = cosine("aod", aod_deg, aod_cos) or 0.0
    aoa_cos = cosine("aoa", aoa_deg, aoa_cos) or 0.0
    out = out or settings.calibration or Path("calibration.json")
    check_destination(out, overwrite=overwrite)
    with open_bench(settings, emulated_path(aod_cos=aod_cos, aoa_cos=aoa_cos)) as bench:
        found = calibration.calibrate(bench, aod_cos=aod_cos, aoa_cos=aoa_cos, max_slots=max_slots)
        found = with_bench_warnings(found, bench)
        save_calibration(out, found, bench.devices, overwrite=overwrite)
    summary = summarize(found, bench, out)
    if as_json:
        print_json(summary)
    else:
        show(summary)
