"""Writing to a person. Outside text is never read as markup or as a terminal's control codes."""

import os
import re
import shlex
import subprocess
import sys

from rich.console import Console

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def as_typed(argument: object) -> str:
    """One argument of a command that a person may paste into their shell."""
    text = str(argument)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def tell(message: str) -> None:
    """One message on standard error, which stays out of the way of `--json`."""
    print(printable(message), file=sys.stderr, flush=True)
