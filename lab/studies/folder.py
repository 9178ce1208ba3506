"""A study's files: the stored tally that it resumes from, and its table."""

import json
import os
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...controller.errors import InputError
from ..system.atomic import despite_locks, replaced_whole
from ..system.textfiles import MEGABYTE, read_bytes
from .fingerprint import fingerprint
from .study import Point, Study
from .tally import Row, Sums, Tally

FORMAT = "beamloop-study"
VERSION = 1
_ELSEWHERE = "Choose another folder (--out), or delete this study's files to start again."


class StudyFolder:
    """Holds NAME.state.json, NAME.csv, NAME.png and NAME.pdf. Studies can share a folder."""

    def __init__(self, folder: Path, study: Study, seed: int) -> None:
        self._folder, self._name = folder, study.name
        self._stored: bytes | None = None
        self._replaced: bytes | None = None
        self._identity = {
            "seed": seed,
            "beamloop": version("beamloop"),
            "fingerprint": fingerprint(study.trial),
        }

    def path(self, suffix: str) -> Path:
        return self._folder / f"{self._name}.{suffix}"

    def load(self, trials: int) -> Tally:
        """What is already done, provided that it is a part of the run now asked for."""
        path = self.path("state.json")
        self._stored = self._on_disk()
        if self._stored is None:
            for result in map(self.path, ("csv", "png", "pdf")):
                if os.path.exists(result):
                    raise InputError(
                        f"{result} exists, but not the {path.name} that would say how it was "
                        f"made, so it will not be overwritten. {_ELSEWHERE}"
                    )
            return Tally()
        state = _parse(self._stored, path)
        tally = _decode(state)
        if not tally.done:
            return tally
        self._check_identity(state)
        reached = max(tally.done_ahead, default=tally.done_below - 1) + 1
        if reached > trials:
            raise InputError(
                f"{path} already reaches trial {reached}, and trials cannot be taken out. Ask "
                f"for at least {reached} (--trials), or choose another folder (--out)."
            )
        return tally

    def save(self, tally: Tally) -> None:
        on_disk = self._on_disk()
        if on_disk not in (None, self._stored, self._replaced):
            raise InputError(
                f"Another run is writing {self.path('state.json')}. Let it finish, or choose "
                "another folder (--out)."
            )
        state = {
            "format": FORMAT,
            "version": VERSION,
            **self._identity,
            "done_below": tally.done_below,
            "done_ahead": sorted(tally.done_ahead),
            "rows": [[*key, tally.first_seen[key], sums] for key, sums in tally.sums.items()],
        }
        # Both are noted first, since an interrupt may fall on either side of the write.
        content = json.dumps({**state, "crc32": _checksum(state)}).encode()
        self._stored, self._replaced = content, on_disk
        self.write("state.json", content)

    def write(self, suffix: str, content: bytes) -> None:
        path = self.path(suffix)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with replaced_whole(path) as file:
                file.write(content)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Put that right and run the study again, "
                "or choose another folder (--out)."
            ) from error

    def _on_disk(self) -> bytes | None:
        path = self.path("state.json")
        try:
            return despite_locks(path.read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. {_ELSEWHERE}") from error

    def _check_identity(self, state: dict[str, Any]) -> None:
        differences = {
            "seed": f"with seed {state['seed']}, not {self._identity['seed']}",
            "beamloop": f"by beamloop {state['beamloop']}, not {self._identity['beamloop']}",
            "fingerprint": "with other settings, other code or other versions of libraries",
        }
        for key, difference in differences.items():
            if state[key] != self._identity[key]:
                raise InputError(
                    f"{self.path('state.json')} holds trials run {difference}. {_ELSEWHERE}"
                )


def load_study(out: str | os.PathLike[str], name: str) -> list[Row]:
    """The table of a stored study, finished or not, whichever release or code ran it."""
    path = Path(out, f"{name}.state.json")
    return _decode(_parse(read_bytes(path, max_bytes=256 * MEGABYTE), path)).rows()


def _parse(content: bytes, path: Path) -> dict[str, Any]:
    try:
        state = json.loads(content)
        stored_version = state["version"] if state["format"] == FORMAT else None
        if stored_version == VERSION and state.pop("crc32") == _checksum(state):
            return state
    except (ValueError, KeyError, TypeError):
        stored_version = None
    if stored_version in (None, VERSION):
        raise InputError(f"{path} is damaged, or is not a study's state. {_ELSEWHERE}")
    raise InputError(
        f"{path} is in version {stored_version!r} of the format, and this beamloop reads version "
        f"{VERSION}. Upgrade beamloop, or choose another folder (--out)."
    )


def _checksum(state: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(state).encode())


def _decode(state: dict[str, Any]) -> Tally:
    tally = Tally(state["done_below"], set(state["done_ahead"]))
    for point, metric, statistic, first_seen, sums in state["rows"]:
        key = (Point(*point), metric, statistic)
        tally.sums[key], tally.first_seen[key] = Sums(*sums), tuple(first_seen)
    return tally
