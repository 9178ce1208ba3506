"""Writing to a person or a program. Outside text is never read as markup or as control codes."""

import json
import os
import re
import shlex
import subprocess
import sys
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.console import Console

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_reserved: TextIO | None = None


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console  # late, so that `--help` does not wait for it

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def as_typed(argument: object) -> str:
    """One argument of a command that a person may paste into their shell."""
    text = str(argument)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_written(value: object) -> str:
    """A value as a person types it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}".replace("e+", "e") if isinstance(value, float) else str(value)


def tell(message: str) -> None:
    """One message on standard error, which stays out of the way of `--json`."""
    print(printable(message), file=sys.stderr, flush=True)


def reserve_output() -> None:
    """Keep standard output for `output()`, and send what anything else writes there to stderr.

    That holds for `print`, for compiled libraries and for child processes. It lasts until the
    process ends, because a C library's buffer is emptied only then.
    """
    global _reserved
    stdout = sys.stdout
    if _reserved or not (stdout and sys.stderr and stdout is sys.__stdout__):
        return  # A stream that is closed, or that the caller has replaced, is left alone.
    stdout.flush()
    _reserved = os.fdopen(os.dup(stdout.fileno()), "w", encoding=stdout.encoding, errors="replace")
    os.dup2(sys.stderr.fileno(), stdout.fileno())
    sys.stdout = sys.stderr


def output() -> TextIO:
    """The real standard output, reserved or not."""
    return _reserved or sys.stdout


def print_json(value: object) -> None:
    print(json.dumps(value), file=output(), flush=True)
