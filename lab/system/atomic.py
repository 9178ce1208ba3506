"""Replacing a file in one step."""

import secrets
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def replaced_whole(path: Path) -> Generator[IO[bytes]]:
    """A file that becomes `path` when the block ends, so a kill leaves the old one or the new."""
    draft = path.with_name(f".beamloop-{secrets.token_hex(8)}.partial")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
