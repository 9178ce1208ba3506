"""One pass over a record, keeping only what the page needs."""

import math
import os
from array import array
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats
from ...controller.results import Result
from ..records.presenting import NEVER_CLOSED, cut_short, summarize_training
from ..records.reading import Reader, Training
from ..records.schema import Header
from ..results.series import Series
from ..results.summary import RATE_KEYS, Summary
from ..results.updates import events_in_words
from ..results.views import ArrayView, array_views

EVENTS_LISTED = 100
_PATHS_FOLLOWED = 3


@dataclass(frozen=True, eq=False)
class Overview:
    header: Header
    views: tuple[ArrayView, ArrayView]
    series: Series
    shown: Training | None  # the one that is drawn in full
    summary: Summary  # of `shown`; empty if it has no result
    trends: dict[str, Floats]  # [trainings], NaN where a training has no such figure
    # [paths of all trainings, 3 + scales]: the training, the path's number, its gain, its places
    sightings: Floats
    spent_s: dict[str, float]  # over all the trainings
    events: list[tuple[int, float, str]]  # of tracking, the latest: update, time and words
    problems: list[str]  # what is wrong with the record as a whole

    @property
    def noun(self) -> str:
        return self.series.noun

    @property
    def count(self) -> int:
        return len(self.trends.get("time_s", ()))


def read_overview(folder: str | os.PathLike[str], wanted: int | None) -> Overview:
    reader = Reader(folder)
    header, series, sightings = reader.header, Series(), array("d")
    views = array_views(header.bs, header.ms, header.restored_calibration())
    trends: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    spent_s: defaultdict[str, float] = defaultdict(float)
    shown: Training | None = None
    shown_summary: Summary = {}
    problems: list[str] = []
    events: deque[tuple[int, float, str]] = deque(maxlen=EVENTS_LISTED)
    for training in reader.trainings():
        if training.is_last_of_tracking:
            continue
        summary: Summary = {}
        series.noun = "update" if training.is_update else "training"
        if training.is_cut_short:
            problems = [*problems[-4:], cut_short(training)]
        elif training.start.plan:
            result = training.result.restored() if training.result else None
            summary = summarize_training(header, training, result)
            series.add(summary)
            if result:
                sightings.extend(_sightings(training.index, result, summary, views))
                events.extend(
                    (training.index, training.start.time_s, words)
                    for _, words in events_in_words(summary)
                )
        for name, value in _figures(training, summary).items():
            trends[name].append(value)
        for name, seconds in _spent_s(training).items():
            spent_s[name] += seconds
        best_yet = shown is None or _interest(training) >= _interest(shown)
        if training.index == wanted or (wanted is None and best_yet):
            shown, shown_summary = training, {} if "error" in summary else summary

    count = len(trends["time_s"])
    if wanted is not None and shown is None:
        raise InputError(f"There is no training {wanted}: the record has {count}, counted from 0.")
    if not reader.closed:
        problems.insert(0, NEVER_CLOSED)
    if count < (repeat := header.repeat or 1):
        problems.append(f"The record holds {count:,} of the {repeat:,} {series.noun}s asked for.")
    return Overview(
        header,
        views,
        series,
        shown,
        shown_summary,
        {name: np.array(trend) for name, trend in trends.items()},
        np.array(sightings).reshape(-1, 3 + sum(len(view.scales) for view in views)),
        dict(spent_s),
        list(events),
        problems,
    )


def _interest(training: Training) -> tuple[bool, bool]:
    return bool(training.result and training.result.power), bool(training.soundings)


def _sightings(
    index: int, result: Result, summary: Summary, views: Sequence[ArrayView]
) -> Iterator[float]:
    """A tracked path keeps its number. Of others, the strongest few are numbered by strength."""
    places = np.hstack([view.places(result.paths) for view in views]).tolist()
    for rank, path in enumerate(result.paths):
        if path.track_id is not None or rank < _PATHS_FOLLOWED:
            number = rank if path.track_id is None else path.track_id
            yield from (index, number, summary["paths"][rank]["gain_db"], *places[rank])


def _figures(training: Training, summary: Summary) -> dict[str, float]:
    return {name: summary.get(name, math.nan) for name in RATE_KEYS} | {
        "time_s": training.start.time_s,
        "duration_s": training.duration_s,
        "slots": summary.get("slots", math.nan),
        "failed": float("error" in summary),
    }


def _spent_s(training: Training) -> dict[str, float]:
    spent_s = {"sounding": 0.0, "applying": 0.0}
    for call in training.all_calls:
        if call.time_s >= training.start.time_s:
            spent_s["applying" if call.event == "apply" else "sounding"] += call.duration_s
    spent_s["recording"] = training.finish.recording_s if training.finish else 0.0
    return spent_s | {"computing": max(training.duration_s - sum(spent_s.values()), 0.0)}
