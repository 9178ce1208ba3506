"""The figures of a repeated run."""

from collections.abc import Iterator

import numpy as np

from ...controller.numeric import Floats
from ..results.views import ArrayView
from ..system.plotting import ALARM, INK, colour
from .canvas import Canvas
from .markup import Html, card, section, table, tag
from .overview import EVENTS_LISTED, Overview

_VECTOR_POINTS = 100  # beyond this the marks are drawn as pixels, which bounds the page's size
_PATHS_NAMED = 6

_Curve = tuple[str, Floats, Floats, str]  # label, x, y and colour


def over_time(overview: Overview) -> Html | None:
    if overview.count < 2:
        return None
    trends, each = overview.trends, np.arange(float(overview.count))
    rates = [
        ("estimated", each, trends["rate_bps_hz"], colour(0)),
        ("true", each, trends["true_rate_bps_hz"], colour(1)),
        ("bound", each, trends["bound_bps_hz"], INK),
    ]
    duration = [("", each, 1e3 * trends["duration_s"], colour(0))]
    slots, varied = [("", each, trends["slots"], colour(0))], len(np.unique(trends["slots"])) > 1
    return section(
        "Over time",
        _card(overview, "Rate", "bit/s/Hz", rates),
        *_path_cards(overview),
        _card(overview, f"Time for each {overview.noun}", "ms", duration),
        _card(overview, f"Slots for each {overview.noun}", "slots", slots) if varied else None,
        _events(overview) if overview.events else None,
    )


def _events(overview: Overview) -> Html:
    rows = [(f"{update:,}", f"{time_s:.1f} s", words) for update, time_s, words in overview.events]
    listed = tag("div", table(("update", "time", ""), rows, "events"), class_="scrolling")
    note = f"The last {EVENTS_LISTED}." if len(rows) == EVENTS_LISTED else None
    return card("Events", listed, note=note)


def _path_cards(overview: Overview) -> Iterator[Html | None]:
    training, number, gain_db, *places = overview.sightings.T
    numbers = np.unique(number).astype(int).tolist()
    shades = np.array([colour(each) for each in numbers])[np.searchsorted(numbers, number)]
    named = {colour(each): f"path {each}" for each in numbers if max(numbers) < _PATHS_NAMED}

    def curves(values: Floats) -> list[_Curve]:
        return [
            (named.get(shade, ""), training[shades == shade], values[shades == shade], shade)
            for shade in dict.fromkeys(map(colour, numbers))
        ]

    axes = [(view, axis) for view in overview.views for axis in range(len(view.scales))]
    for (view, axis), values in zip(axes, places, strict=True):
        title = f"{view.end.capitalize()} {view.scales[axis].name}"
        yield _card(overview, title, (view, axis), curves(values))
    yield _card(overview, "Path gain", "over noise, dB", curves(gain_db))


def _card(
    overview: Overview, title: str, unit: str | tuple[ArrayView, int], curves: list[_Curve]
) -> Html | None:
    curves = [curve for curve in curves if np.isfinite(curve[2]).any()]
    if not curves:
        return None
    canvas = Canvas.new(2.6)
    axes, count = canvas.axes, overview.count
    many = count > _VECTOR_POINTS
    size = float(np.clip(45 / np.sqrt(count), 1.8, 6))
    for rank, (label, x, y, shade) in enumerate(curves):
        axes.plot(x, y, ".", color=shade, ms=size, mew=0, rasterized=many, zorder=3 - rank / 10)
        axes.plot([], "o", color=shade, markersize=4, label=label)
    if len(failed := np.flatnonzero(overview.trends["failed"])):
        bottom = axes.get_xaxis_transform()
        marks = np.full(len(failed), 0.03)
        axes.plot(failed, marks, "|", color=ALARM, transform=bottom, rasterized=many)
    axes.set(xlabel=overview.noun, xlim=(-0.5 - count / 50, count - 0.5 + count / 50))
    if isinstance(unit, str):
        values = np.concatenate([[0], *(y for _, _, y, _ in curves)])
        axes.set(ylabel=unit, ylim=(np.nanmin(values), 1.08 * np.nanmax(values) or 1))
    else:
        canvas.mark("y", *unit)
    axes.xaxis.get_major_locator().set_params(integer=True, nbins=5)
    axes.grid(axis="y")
    canvas.legend()
    note = f"Red ticks mark {overview.noun}s that failed." if len(failed) else None
    return card(title, canvas.image(f"{title} against {overview.noun}"), note=note)
