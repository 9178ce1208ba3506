"""`beamloop replay`"""

from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="From `beamloop run --out`.")],
    as_json: AsJson = False,
) -> None:
    """Run the controller again on a record's correlations, with no hardware."""
    from ...records.presenting import present_replay

    present_replay(folder, as_json=as_json)
