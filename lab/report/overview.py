"""One pass over a record, keeping only what the page needs."""

import math
import os
from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats
from ..records.presenting import cut_short, summarize_training
from ..records.reading import Reader, Training
from ..records.schema import Header
from ..results.series import Series
from ..results.summary import Summary

PATHS_TRACKED = 3
_RATES = ("rate_bps_hz", "true_rate_bps_hz", "bound_bps_hz")
_PATH_FIGURES = ("aod_deg", "aoa_deg", "gain_db")


@dataclass(frozen=True, eq=False)
class Overview:
    header: Header
    series: Series
    shown: Training | None  # the one that is drawn in full
    summary: Summary  # of `shown`; empty if it has no result
    tracks: dict[str, Floats]  # [trainings], NaN where a training has no such figure
    spent_s: dict[str, float]  # over all the trainings
    problems: list[str]  # what is wrong with the record as a whole

    @property
    def count(self) -> int:
        return len(self.tracks.get("time_s", ()))


def read_overview(folder: str | os.PathLike[str], wanted: int | None) -> Overview:
    reader = Reader(folder)
    series = Series()
    tracks: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    spent_s: defaultdict[str, float] = defaultdict(float)
    shown: Training | None = None
    shown_summary: Summary = {}
    problems: list[str] = []
    for training in reader.trainings():
        summary: Summary = {}
        if training.is_cut_short:
            problems = [*problems[-4:], cut_short(training)]
        elif training.start.plan:
            result = training.result.restored() if training.result else None
            summary = summarize_training(reader.header, training, result)
            series.add(summary)
        for name, value in _figures(training, summary).items():
            tracks[name].append(value)
        for name, seconds in _spent_s(training).items():
            spent_s[name] += seconds
        best_yet = shown is None or _interest(training) >= _interest(shown)
        if training.index == wanted or (wanted is None and best_yet):
            shown, shown_summary = training, {} if "error" in summary else summary

    count = len(tracks["time_s"])
    if wanted is not None and shown is None:
        raise InputError(f"There is no training {wanted}: the record has {count}, counted from 0.")
    if not reader.closed:
        problems.insert(0, "The record was never closed: the run was killed, or is still going.")
    if count < (repeat := reader.header.repeat or 1):
        problems.append(f"The record holds {count:,} of the {repeat:,} trainings asked for.")
    arrays = {name: np.array(track) for name, track in tracks.items()}
    return Overview(reader.header, series, shown, shown_summary, arrays, dict(spent_s), problems)


def _interest(training: Training) -> tuple[bool, bool]:
    return bool(training.result and training.result.paths), bool(training.soundings)


def _figures(training: Training, summary: Summary) -> dict[str, float]:
    figures = {name: summary.get(name, math.nan) for name in _RATES}
    paths: list[Summary] = summary.get("paths", [])
    for index in range(PATHS_TRACKED):
        for name in _PATH_FIGURES:
            figures[f"{name} {index}"] = paths[index][name] if index < len(paths) else math.nan
    return figures | {
        "time_s": training.start.time_s,
        "duration_s": training.duration_s,
        "failed": float("error" in summary),
    }


def _spent_s(training: Training) -> dict[str, float]:
    spent_s = {
        name: sum(call.duration_s for call in training.calls if call.event == event)
        for name, event in (("sounding", "sound"), ("applying", "apply"))
    }
    spent_s["recording"] = training.finish.recording_s if training.finish else 0.0
    return spent_s | {"computing": max(training.duration_s - sum(spent_s.values()), 0.0)}
