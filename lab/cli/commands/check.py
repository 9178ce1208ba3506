"""`beamloop check`"""

import typer

from ...settings import Settings
from ...system.terminal import print_json
from ..known_path import AoaCos, AoaDeg, AodCos, AodDeg, cosine, emulated_path
from ..options import BENCH, CALIBRATION, AsJson, with_settings


@with_settings(*CALIBRATION, *BENCH)
def check(
    settings: Settings,
    as_json: AsJson = False,
    aod_deg: AodDeg = None,
    aoa_deg: AoaDeg = None,
    aod_cos: AodCos = None,
    aoa_cos: AoaCos = None,
) -> None:
    """Diagnose a bench over the air. Run it first; it exits with 1 if it finds a fault.

    Given a known path off broadside, it tests the wiring too.
    """
    from ....controller import diagnosis
    from ...bench.opening import open_bench
    from ..checkup import show, summarize

    aod_cos, aoa_cos = cosine("aod", aod_deg, aod_cos), cosine("aoa", aoa_deg, aoa_cos)
    is_known = aod_cos is not None or aoa_cos is not None
    channel = emulated_path(aod_cos=aod_cos, aoa_cos=aoa_cos) if is_known else None
    with open_bench(settings, channel) as bench:
        found = diagnosis.check(
            bench, aod_cos=aod_cos, aoa_cos=aoa_cos, calibration=bench.load_calibration()
        )
    if as_json:
        print_json(summarize(bench, found))
    else:
        show(bench, found)
    if found.findings:
        raise typer.Exit(1)
