"""`beamloop check`"""

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import BENCH, CALIBRATION, AsJson, with_settings

if TYPE_CHECKING:
    from ..settings import Settings

_AodDeg = Annotated[
    float | None,
    typer.Option(
        metavar="DEG",
        help="Where the strongest path leaves the BS, from its axis (90 is broadside). "
        "Given a path off broadside, the wiring is tested too.",
    ),
]
_AoaDeg = Annotated[float | None, typer.Option(metavar="DEG", help="The same at the MS.")]


@with_settings(CALIBRATION, *BENCH)
def check(
    settings: "Settings", as_json: AsJson = False, aod_deg: _AodDeg = None, aoa_deg: _AoaDeg = None
) -> None:
    """Diagnose a bench over the air. Run it first; it exits with 1 if it finds a fault."""
    import numpy as np

    from ...controller import diagnosis
    from ...emulator.channels import Rays
    from ..bench import open_bench
    from ..checkup import show, summarize

    aod_cos, aoa_cos = _cos("--aod-deg", aod_deg), _cos("--aoa-deg", aoa_deg)
    known_path = None
    if aod_cos is not None or aoa_cos is not None:
        aod, aoa = np.array([[aod_cos or 0.0], [aoa_cos or 0.0]])
        known_path = Rays(aod_cos=aod, aoa_cos=aoa, gains=np.ones(1, np.complex128))
    with open_bench(settings, known_path) as bench:
        found = diagnosis.check(
            bench, aod_cos=aod_cos, aoa_cos=aoa_cos, calibration=bench.load_calibration()
        )
    if as_json:
        print(json.dumps(summarize(bench, found)))
    else:
        show(bench, found)
    if found.findings:
        raise typer.Exit(1)


def _cos(flag: str, angle_deg: float | None) -> float | None:
    from ...controller.numeric import require_real

    if angle_deg is None:
        return None
    require_real(f"{flag}, counted from the array's axis with 90 at broadside,", angle_deg, 0, 180)
    return math.cos(math.radians(angle_deg))
