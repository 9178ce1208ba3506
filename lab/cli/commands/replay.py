"""`beamloop replay`"""

from typing import Annotated

import typer

from ..options import AsJson, RecordFolder, by_name

_Method = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Your own file.py:Class that the run used. Its code is run."),
]
_Options = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="A parameter, in place of the record's. Repeatable."),
]


def replay(
    folder: RecordFolder,
    as_json: AsJson = False,
    search: _Method = None,
    search_option: _Options = None,
    precoder: _Method = None,
    precoder_option: _Options = None,
) -> None:
    """Run the controller again on a record's correlations, with no hardware."""
    from ...records.methods import named_method
    from ...records.presenting import present_replay

    present_replay(
        folder,
        named_method(folder, "search", search, by_name("--search-option", search_option or [])),
        named_method(
            folder, "precoder", precoder, by_name("--precoder-option", precoder_option or [])
        ),
        as_json=as_json,
    )
