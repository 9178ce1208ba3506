"""The recent past, in constant memory. The loop writes it, and other threads draw it."""

import threading
from collections import deque
from typing import NamedTuple

from ...controller.results import Result
from ..results.summary import Summary
from ..results.updates import events_in_words

_UPDATES_KEPT = 400
_EVENTS_KEPT = 400


class Event(NamedTuple):
    update: int
    time_s: float
    kind: str
    words: str


class Snapshot(NamedTuple):
    """Oldest first. `trouble` is why the devices are being waited for, if they are."""

    updates: list[tuple[Summary, Result]]
    events: list[Event]
    trouble: str | None


class History:
    def __init__(self) -> None:
        self._updates: deque[tuple[Summary, Result]] = deque(maxlen=_UPDATES_KEPT)
        self._events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self._trouble: str | None = None
        self._lock = threading.Lock()  # held only to append or to copy

    def add(self, summary: Summary, result: Result) -> None:
        when = summary["update"], summary["time_s"]
        with self._lock:
            self._trouble = None
            self._updates.append((summary, result))
            self._events.extend(Event(*when, *event) for event in events_in_words(summary))

    def wait(self, trouble: str) -> None:
        self._trouble = trouble

    def snapshot(self) -> Snapshot:
        with self._lock:
            return Snapshot(list(self._updates), list(self._events), self._trouble)
