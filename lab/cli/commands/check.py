"""`beamloop check`"""

import typer

from ...settings import Settings
from ...settings.known_path import KnownPath
from ...system.terminal import print_json
from ..options import BENCH, CALIBRATION, AsJson, with_settings


@with_settings(*CALIBRATION, *BENCH)
def check(settings: Settings, path: KnownPath, as_json: AsJson = False) -> None:
    """Diagnose a bench over the air. Run it first; it exits with 1 if it finds a fault.

    Given a known path off broadside, it tests the wiring too.
    """
    from ...bench.opening import open_bench
    from ..checkup import show, summarize
    from ..known_path import cosines, emulated_path

    known = cosines(path)
    with (
        open_bench(settings, emulated_path(known) if known else None) as bench,
        bench.progress("Checking"),
    ):
        found = bench.controller(bench.load_calibration()).check(**known)
    if as_json:
        print_json(summarize(bench, found))
    else:
        show(bench, found)
    if found.findings:
        raise typer.Exit(1)
