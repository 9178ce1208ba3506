"""Reading a record one training at a time. Nothing in it is ever imported or executed."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from pydantic import ValidationError

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...emulator.channels import Channel, Matrix
from ..system.textfiles import read_text
from . import schema
from .describing import INTERRUPTED
from .packed import Model, Packed
from .stored import StoredResult

_MAX_LINE_BYTES = 2**30
_Parsed = TypeVar("_Parsed", bound=Model)


@dataclass(eq=False)
class Training:
    """One training's events. `finish` is None if the record stops before the training does.

    `all_calls` include the overhead that came in it, or since the training before.
    """

    index: int
    start: schema.Start
    truth: Channel | None
    all_calls: list[schema.Call]
    finish: schema.Finish | None = None

    @property
    def calls(self) -> list[schema.Call]:
        return [call for call in self.all_calls if call.event != "overhead"]

    @property
    def soundings(self) -> list[tuple[schema.Call, Packed]]:
        """The round trips that succeeded, each with its correlations."""
        return [(call, call.correlations) for call in self.calls if call.correlations is not None]

    @property
    def result(self) -> StoredResult | None:
        return self.finish.result if self.finish else None

    @property
    def background(self) -> schema.Heard | None:
        """All that was known of the bench at its end."""
        return (self.finish and self.finish.background) or self.start.background

    @property
    def error(self) -> str | None:
        return self.finish.error if self.finish else None

    @property
    def observed(self) -> schema.Observed:
        return self.finish.observed if self.finish else schema.Observed()

    @property
    def is_cut_short(self) -> bool:
        return self.finish is None or self.finish.interrupted

    @property
    def is_update(self) -> bool:
        return self.start.update is not None

    @property
    def is_last_of_tracking(self) -> bool:
        """Ctrl-C is how tracking ends, so the update that it cuts short is no fault."""
        return self.is_update and (self.finish is None or self.error == INTERRUPTED)

    @property
    def duration_s(self) -> float:
        ends_s = [call.time_s + call.duration_s for call in self.all_calls[-1:]]
        end_s = self.finish.time_s if self.finish else max(ends_s, default=0.0)
        return max(end_s - self.start.time_s, 0.0)


class Reader:
    """Once `trainings` has run out, `closed` says whether the record was closed in order.

    `waiting` is then the overhead that no training followed.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.header = _read_header(self.folder)
        self.closed = False
        self.waiting: list[schema.Call] = []

    def trainings(self) -> Iterator[Training]:
        current: Training | None = None
        truth: Channel | None = None
        self.waiting = []
        for where, event in self._events():
            if isinstance(event, schema.Truth):
                truth = self._checked_truth(event, where)
            elif isinstance(event, schema.End):
                self.closed = True
            elif isinstance(event, schema.Start):
                if current:
                    yield current
                index = current.index + 1 if current else 0
                current = Training(index, event, truth if event.truth_known else None, self.waiting)
                self.waiting = []
            elif not self._fits(event):
                raise _damaged(where, "its arrays do not fit the header's")
            elif current is None or current.finish is not None:
                if event.event != "overhead":
                    raise _damaged(where, f"a {event.event} event outside any training")
                self.waiting.append(event)
            elif isinstance(event, schema.Call):
                current.all_calls.append(event)
            else:
                current.finish = event
        if current:
            yield current

    def _events(self) -> Iterator[tuple[str, schema.Event]]:
        path = self.folder / schema.EVENTS_FILE
        try:
            with path.open("rb") as file:
                lines = iter(lambda: file.readline(_MAX_LINE_BYTES), b"")
                for number, line in enumerate(lines, start=1):
                    where = f"{path}, line {number}"
                    if not line.strip():
                        continue
                    try:
                        fields = _json_object(line, where)
                    except InputError:
                        if len(line) < _MAX_LINE_BYTES and not line.endswith(b"\n"):
                            return  # the write that a kill tore, or one that is still going on
                        raise
                    if not isinstance(name := fields.get("event"), str):
                        raise _damaged(where, "it names no event")
                    if kind := schema.EVENTS.get(name):
                        yield where, _parsed(kind, fields, where)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None

    def _fits(self, event: schema.Call | schema.Finish) -> bool:
        bs, ms = self.header.bs, self.header.ms
        if isinstance(event, schema.Call):
            return event.fits(bs=bs, ms=ms)
        if (result := event.result) is None:
            return True
        streams = len(result.power)
        return (
            result.bs.holds_codewords(bs, 1)
            and result.ms.holds_codewords(ms, 1)
            and (result.f_bb.shape, result.w_bb.shape)
            == ((bs.chains, streams), (ms.chains, streams))
            and len(result.stream_snr) == streams
        )

    def _checked_truth(self, event: schema.Truth, where: str) -> Channel:
        try:
            truth = event.restored()
            if isinstance(truth, Matrix):
                truth.matrix(bs=self.header.bs, ms=self.header.ms)
        except InputError as error:
            raise _damaged(where, str(error)) from None
        return truth


def _read_header(folder: Path) -> schema.Header:
    path = folder / schema.HEADER_FILE
    if not os.path.exists(path):
        cause = f"it has no {path.name}" if os.path.isdir(folder) else "it is not a folder"
        raise InputError(f"{folder} is not a record: {cause}. `beamloop run --out DIR` makes one.")
    fields = _json_object(read_text(path, max_bytes=_MAX_LINE_BYTES), str(path))
    if fields.get("format") != schema.FORMAT:
        raise InputError(f"{path} is not the header of a beamloop record.")
    if fields.get("version") not in range(1, schema.VERSION + 1):
        raise InputError(
            f"{path} has format version {fields.get('version')!r:.20}, but this beamloop reads "
            f"up to version {schema.VERSION}. Upgrade beamloop."
        )
    header = _parsed(schema.Header, fields, str(path))
    if (stored := header.calibration) and not (
        _is_response(stored.bs_response, header.bs) and _is_response(stored.ms_response, header.ms)
    ):
        raise _damaged(str(path), "its calibration does not fit its arrays")
    return header


def _is_response(response: Packed, spec: ArraySpec) -> bool:
    values, shape = response.values(), (spec.chains, spec.elements)
    return values.shape == shape and bool(np.isfinite(values).all() and values.any())


def _json_object(text: str | bytes, where: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(where, "it is not valid JSON") from None
    if not isinstance(value, dict):
        raise _damaged(where, "it is not a JSON object")
    return cast(dict[str, Any], value)


def _parsed(kind: type[_Parsed], fields: dict[str, Any], where: str) -> _Parsed:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(where, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _damaged(where: str, cause: str) -> InputError:
    return InputError(f"{where}: the record is damaged ({cause.rstrip('.')}).")
