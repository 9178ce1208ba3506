"""`beamloop report`"""

from pathlib import Path
from typing import Annotated

import typer

from ...system.terminal import printable
from ..options import RecordFolder


def report(
    folder: RecordFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default DIR/report.html.")
    ] = None,
    training: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help="The training to show in full. Default: the last with paths."
        ),
    ] = None,
) -> None:
    """Draw a record as one self-contained HTML page."""
    from ...records.derived import derived_path, replacing
    from ...report import render_report

    path = derived_path(out, folder / "report.html")
    page = render_report(folder, training=training)
    with replacing(path) as file:
        file.write(page.encode("utf-8", "replace"))
    print(printable(str(path)))
