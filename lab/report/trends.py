"""The figures of a repeated run."""

import numpy as np

from ...controller.numeric import Floats
from ..system.plotting import ALARM, INK, colour
from .canvas import Canvas
from .markup import Html, card, section
from .overview import PATHS_TRACKED, Overview

_VECTOR_POINTS = 100  # beyond this the marks are drawn as pixels, which bounds the page's size


def over_time(overview: Overview) -> Html | None:
    if overview.count < 2:
        return None
    tracks = overview.tracks

    def paths(title: str, name: str, unit: str) -> Html | None:
        curves = [(f"path {n}", tracks[f"{name} {n}"], colour(n)) for n in range(PATHS_TRACKED)]
        return _card(overview, title, unit, curves)

    rates = [
        ("estimated", tracks["rate_bps_hz"], colour(0)),
        ("true", tracks["true_rate_bps_hz"], colour(1)),
        ("bound", tracks["bound_bps_hz"], INK),
    ]
    duration = [("", 1e3 * tracks["duration_s"], colour(0))]
    return section(
        "Over time",
        _card(overview, "Rate", "bit/s/Hz", rates, from_zero=True),
        paths("Departure (AoD)", "aod_deg", "degrees"),
        paths("Arrival (AoA)", "aoa_deg", "degrees"),
        paths("Path gain", "gain_db", "over noise, dB"),
        _card(overview, "Time for each training", "ms", duration, from_zero=True),
    )


def _card(
    overview: Overview,
    title: str,
    unit: str,
    curves: list[tuple[str, Floats, str]],
    *,
    from_zero: bool = False,
) -> Html | None:
    curves = [curve for curve in curves if np.isfinite(curve[1]).any()]
    if not curves:
        return None
    canvas = Canvas.new(2.6)
    axes, count = canvas.axes, overview.count
    many = count > _VECTOR_POINTS
    size = float(np.clip(45 / np.sqrt(count), 1.2, 6))
    for rank, (label, values, shade) in enumerate(curves):
        axes.plot(values, ".", color=shade, ms=size, mew=0, rasterized=many, zorder=3 - rank / 10)
        axes.plot([], "o", color=shade, markersize=4, label=label)
    if len(failed := np.flatnonzero(overview.tracks["failed"])):
        bottom = axes.get_xaxis_transform()
        marks = np.full(len(failed), 0.03)
        axes.plot(failed, marks, "|", color=ALARM, transform=bottom, rasterized=many)
    axes.set(xlabel="training", ylabel=unit, xlim=(-0.5 - count / 50, count - 0.5 + count / 50))
    if from_zero:
        axes.set_ylim(0, 1.08 * max(np.nanmax(values) for _, values, _ in curves) or 1)
    if unit == "degrees":
        axes.set(ylim=(0, 180), yticks=range(0, 181, 30))
    axes.xaxis.get_major_locator().set_params(integer=True, nbins=5)
    axes.grid(axis="y")
    if curves[0][0]:
        canvas.legend()
    note = "Red ticks mark trainings that failed." if len(failed) else None
    return card(title, canvas.image(f"{title} against training"), note=note)
