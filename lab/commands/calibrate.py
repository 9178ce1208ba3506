"""`beamloop calibrate`"""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import BENCH, AsJson, with_settings

if TYPE_CHECKING:
    from ..settings import Settings

_Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Where to save it. Default: the bench file's calibration, or calibration.json.",
    ),
]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
_AodDeg = Annotated[
    float | None,
    typer.Option(
        metavar="DEG", help="Where the path leaves the BS, from its axis. Default 90, broadside."
    ),
]
_AoaDeg = Annotated[float | None, typer.Option(metavar="DEG", help="The same at the MS.")]
_AodCos = Annotated[float | None, typer.Option(metavar="COS", help="--aod-deg as a cosine.")]
_AoaCos = Annotated[float | None, typer.Option(metavar="COS", help="--aoa-deg as a cosine.")]
_MaxSlots = Annotated[
    int | None,
    typer.Option(metavar="N", help="Default 200 if coherent, 400 if per-slot, 1500 on power."),
]


@with_settings(*BENCH)
def calibrate(
    settings: "Settings",
    out: _Out = None,
    overwrite: _Overwrite = False,
    aod_deg: _AodDeg = None,
    aoa_deg: _AoaDeg = None,
    aod_cos: _AodCos = None,
    aoa_cos: _AoaCos = None,
    max_slots: _MaxSlots = None,
    as_json: AsJson = False,
) -> None:
    """Measure the gain and phase of every chain and element, over one known path."""
    import numpy as np

    from ...controller import calibrating
    from ...emulator.channels import Rays
    from ..bench import open_bench
    from ..calibration_file import check_destination, save_calibration
    from ..calibration_summary import show, summarize, with_bench_warnings

    aod_cos, aoa_cos = _cos("aod", aod_deg, aod_cos), _cos("aoa", aoa_deg, aoa_cos)
    out = out or settings.calibration or Path("calibration.json")
    check_destination(out, overwrite=overwrite)
    known_path = Rays(
        aod_cos=np.array([aod_cos]), aoa_cos=np.array([aoa_cos]), gains=np.ones(1, np.complex128)
    )
    with open_bench(settings, known_path) as bench:
        found = calibrating.calibrate(bench, aod_cos=aod_cos, aoa_cos=aoa_cos, max_slots=max_slots)
        found = with_bench_warnings(found, bench)
        save_calibration(out, found, bench.devices, overwrite=overwrite)
    summary = summarize(found, bench, out)
    if as_json:
        print(json.dumps(summary))
    else:
        show(summary)


def _cos(angle: str, deg: float | None, cos: float | None) -> float:
    from ...controller.errors import InputError
    from ...controller.numeric import require_real

    if deg is None:
        require_real(f"--{angle}-cos", cos or 0.0, -1, 1)
        return cos or 0.0
    if cos is not None:
        raise InputError(f"--{angle}-deg and --{angle}-cos give the same angle. Use one of them.")
    require_real(f"--{angle}-deg, counted from the array's axis with 90 at broadside,", deg, 0, 180)
    return math.sin(math.radians(90 - deg))  # exactly 0 at broadside
