"""A record's two files on disk, as they are written."""

import json
import os
import time
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ...controller.errors import BenchError, InputError
from ..system.atomic import replaced_whole
from .schema import EVENTS_FILE, HEADER_FILE, VERSION, Event, Header

_SYNC_EVERY_S = 1.0


class RecordingError(BenchError):
    """The record cannot be written, so measuring on would lose data."""


def require_unused(folder: Path) -> None:
    if os.path.lexists(folder / HEADER_FILE) or os.path.lexists(folder / EVENTS_FILE):
        raise InputError(
            f"{folder} already holds a record, which is never overwritten. Name another folder."
        )
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file. A record needs a folder.")


def _header_text(header: Header) -> bytes:
    return (json.dumps(header.model_dump(), indent=2, allow_nan=False) + "\n").encode("ascii")


class Log:
    """Each event reaches the operating system before `append` returns, so a kill loses none."""

    def __init__(self, folder: Path, header: Header) -> None:
        require_unused(folder)
        self._folder, self._header = folder, header
        # Newest first: what `discard` removes.
        self._made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
        self._files = ExitStack()
        text = _header_text(header)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = self._create(EVENTS_FILE)
            with self._create(HEADER_FILE) as file:
                file.write(text)
        except OSError as error:
            self.discard()
            raise InputError(f"Cannot start a record in {folder}: {error.strerror}.") from None
        self._synced_at_s = time.monotonic()
        self._failure: RecordingError | None = None
        self.holds_measurements = False

    def _create(self, name: str) -> IO[bytes]:
        """Exclusive creation settles a race between two runs given the same folder."""
        file = self._files.enter_context((self._folder / name).open("xb"))
        self._made.insert(0, self._folder / name)
        return file

    def append(self, event: Event) -> None:
        line = json.dumps(event.model_dump(exclude_none=True), separators=(",", ":")) + "\n"
        with self._writing():
            self._file.write(line.encode("ascii"))
            self._file.flush()
            if event.event in ("finish", "end"):
                self._sync()
        self.holds_measurements |= event.event == "sound" and event.correlations is not None

    def raise_version(self) -> None:
        """Call it before appending what a reader of the first format version would misread."""
        if self._header.version < VERSION and not self.is_closed:
            self._header = self._header.model_copy(update={"version": VERSION})
            with self._writing(), replaced_whole(self._folder / HEADER_FILE) as file:
                file.write(_header_text(self._header))

    @contextmanager
    def _writing(self) -> Generator[None]:
        if self._failure:  # nothing may follow a torn line
            raise self._failure
        try:
            yield
        except OSError as error:
            self._failure = RecordingError(
                f"Cannot write to the record in {self._folder}: {error.strerror}."
                + " What it holds so far can still be read." * self.holds_measurements
            )
            raise self._failure from None

    def _sync(self) -> None:
        """Against power loss; between trainings only, so that it delays no measurement."""
        if time.monotonic() - self._synced_at_s > _SYNC_EVERY_S:
            with suppress(OSError):  # some network file systems cannot
                os.fsync(self._file.fileno())
            self._synced_at_s = time.monotonic()

    @property
    def is_closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        with suppress(OSError):  # `append` has already reported it
            self._files.close()

    def discard(self) -> None:
        """Remove what this object made."""
        self.close()
        for path in self._made:
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
