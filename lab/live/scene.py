"""What the live page draws, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...controller.training import Result
from ..results.paths import path_table
from ..results.updates import rate_in_words
from ..results.views import ArrayView
from ..system.plotting import COLOURS
from .history import Snapshot

_TRAIL_UPDATES = 120
_RANGE_DB = 30
_RATES = ("rate_bps_hz", "true_rate_bps_hz", "bound_bps_hz")


def scene(now: Snapshot, heading: str, views: Sequence[ArrayView]) -> dict[str, Any]:
    known: dict[str, Any] = {"heading": heading, "trouble": now.trouble, "colours": COLOURS}
    if not now.updates:
        return known
    last = now.updates[-1][0]
    results = [result for _, result in now.updates[-_TRAIL_UPDATES:]]
    return known | {
        "last": {name: last[name] for name in ("update", "time_s", "slots", "warnings")},
        "rate": rate_in_words(last),
        "table": path_table(last["paths"]),
        "events": [event._asdict() for event in now.events],
        "rates": [[each["time_s"], *map(each.get, _RATES)] for each, _ in now.updates],
        "trail_updates": _TRAIL_UPDATES,
        "sides": [_side(view, results) for view in views if view.scales],
    }


def _side(view: ArrayView, results: Sequence[Result]) -> dict[str, Any]:
    """Places and gains run from 0 to 1 across the picture. A mark is [path, age, *place]."""
    aged = [(age, path) for age, result in enumerate(results[::-1]) for path in result.paths]
    low, high = np.array([(scale.low, scale.high) for scale in view.scales]).T
    places = (view.places([path for _, path in aged]) - low) / (high - low)
    gains = view.stream_gains(results[-1])
    level_db = 10 * np.log10((gains / gains.max(initial=1e-30)).clip(1e-30))
    return {
        "title": f"{view.end.capitalize()}s, {view.model.name}",
        "scales": [
            {
                "label": scale.label,
                "cells": scale.cells,
                "ticks": [
                    [(at - scale.low) / (scale.high - scale.low), text]
                    for at, text in scale.ticks.items()
                ],
            }
            for scale in view.scales
        ],
        "marks": [
            [path.track_id or 0, age, *place]
            for (age, path), place in zip(aged, places.round(4).tolist(), strict=True)
        ],
        "beams": (1 + level_db / _RANGE_DB).clip(0).round(2).tolist(),
    }
