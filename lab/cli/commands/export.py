"""`beamloop export`"""

from pathlib import Path
from typing import Annotated

import typer

from ...system.terminal import printable
from ..options import RecordFolder


def export(
    folder: RecordFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default DIR/record.mat.")
    ] = None,
) -> None:
    """Write a record as a MATLAB .mat file."""
    from ...records import load_record
    from ...records.derived import derived_path, replacing
    from ...records.matlab import write_mat

    path = derived_path(out, folder / "record.mat")
    record = load_record(folder)
    with replacing(path) as file:
        write_mat(record, file)
    print(printable(str(path)))
