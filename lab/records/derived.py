"""Files made from a record, which may be made again."""

import os
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ...controller.errors import InputError


def derived_path(out: Path | None, default: Path) -> Path:
    """The suffix is fixed, so that no slip of the hand can replace a record's own files."""
    if out is not None and out.suffix.lower() != default.suffix:
        raise InputError(f"--out must name a {default.suffix} file, not {out}.")
    return out or default


@contextmanager
def replacing(path: Path) -> Generator[IO[bytes]]:
    """Write `path` whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Name another place with --out."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
