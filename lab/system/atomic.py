"""Replacing a file in one step."""

import secrets
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

_Outcome = TypeVar("_Outcome")
_PAUSES_S = [0.005 * 2**attempt for attempt in range(9)]  # 2.6 s in all


@contextmanager
def replaced_whole(path: Path) -> Generator[IO[bytes]]:
    """A file that becomes `path` when the block ends, so a kill leaves the old one or the new."""
    draft = path.with_name(f".beamloop-{secrets.token_hex(8)}.partial")
    try:
        with draft.open("xb") as file:
            yield file
        despite_locks(lambda: draft.replace(path))
    finally:
        with suppress(OSError):
            draft.unlink()


def despite_locks(action: Callable[[], _Outcome]) -> _Outcome:
    """On Windows, a virus scanner, an indexer or a backup holds a new file for a moment."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            return action()
        time.sleep(pause_s)
    return action()
