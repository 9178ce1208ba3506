"""Files made from a record, which may be made again."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ...controller.errors import InputError
from ..system.atomic import replaced_whole


def derived_path(out: Path | None, default: Path) -> Path:
    """The suffix is fixed, so that no slip of the hand can replace a record's own files."""
    if out is not None and out.suffix.lower() != default.suffix:
        raise InputError(f"--out must name a {default.suffix} file, not {out}.")
    return out or default


@contextmanager
def replacing(path: Path) -> Generator[IO[bytes]]:
    """Write `path` whole or not at all."""
    try:
        with replaced_whole(path) as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Name another place with --out."
        ) from None
