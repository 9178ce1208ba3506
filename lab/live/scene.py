"""What the live page draws, as plain data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...controller.results import Result
from ...controller.wording import counted
from ..results.paths import path_table
from ..results.summary import RATE_KEYS, Summary, heard
from ..results.views import ArrayView
from ..system.plotting import COLOURS
from .history import Snapshot

_TRAIL_UPDATES = {1: 120, 2: 30}  # by the number of scales; on a map, long trails tangle
_RANGE_DB = 30
_MEAN_OF = 60


def scene(now: Snapshot, heading: str, views: Sequence[ArrayView]) -> dict[str, Any]:
    known: dict[str, Any] = {"heading": heading, "trouble": now.trouble, "colours": COLOURS}
    if not now.updates:
        return known
    last = now.updates[-1][0]
    results = [result for _, result in now.updates]
    return known | {
        "last": {name: last[name] for name in ("update", "time_s", "warnings")},
        "tiles": list(_tiles([summary for summary, _ in now.updates[-_MEAN_OF:]])),
        "table": path_table(last["paths"]),
        "events": [event._asdict() for event in now.events],
        "rates": [[each["time_s"], *map(each.get, RATE_KEYS)] for each, _ in now.updates],
        "gaps": [
            [each["time_s"], each["gap"]["seconds"]] for each, _ in now.updates if "gap" in each
        ],
        "sides": [_side(view, results) for view in views if view.scales],
    }


def _tiles(recent: Sequence[Summary]) -> Iterator[tuple[str, str, str]]:
    """Label, figure and remark."""
    last, first = recent[-1], recent[0]
    streams = counted(last["streams"], "stream")
    yield (
        "Estimated rate",
        f"{last['rate_bps_hz']:.2f}",
        f"bit/s/Hz, {streams}" if heard(last) else "no signal",
    )
    if bound := last.get("bound_bps_hz"):
        yield "True rate", f"{last['true_rate_bps_hz'] / bound:.1%}", f"of the bound, {bound:.2f}"
    slots = sum(each["slots"] for each in recent) / len(recent)
    yield "Slots an update", f"{slots:.1f}", f"mean of the last {len(recent)}"
    pace = (len(recent) - 1) / (last["time_s"] - first["time_s"] or 1)
    yield "Update", f"{last['update']:,}", f"at {last['time_s']:,.1f} s, {pace:.1f} a second"


def _side(view: ArrayView, results: Sequence[Result]) -> dict[str, Any]:
    """Places and gains run from 0 to 1 across the picture. A mark is [path, age, *place]."""
    trail = _TRAIL_UPDATES[len(view.scales)]
    aged = [
        (age, path) for age, result in enumerate(results[::-1][:trail]) for path in result.paths
    ]
    low, high = np.array([(scale.low, scale.high) for scale in view.scales]).T
    places = (view.places([path for _, path in aged]) - low) / (high - low)
    gains = view.stream_gains(results[-1])
    level_db = 10 * np.log10((gains / gains.max(initial=1e-30)).clip(1e-30))
    return {
        "title": f"{view.end.capitalize()}s, {view.model.name}",
        "scales": [
            {
                "label": scale.label + " (90° is broadside)" * (scale.name == "angle"),
                "cells": scale.cells,
                "ticks": [
                    [(at - scale.low) / (scale.high - scale.low), text]
                    for at, text in scale.ticks.items()
                ],
            }
            for scale in view.scales
        ],
        "trail_updates": trail,
        "marks": [
            [path.track_id or 0, age, *place]
            for (age, path), place in zip(aged, places.round(4).tolist(), strict=True)
        ],
        "beams": (1 + level_db / _RANGE_DB).clip(0).round(2).tolist(),
    }
