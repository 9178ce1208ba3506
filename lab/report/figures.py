"""The figures of one training."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.geometry import Path
from ...controller.arrays.model import ArrayModel
from ...controller.numeric import Floats, Ints, squared
from ...emulator.channels import Rays
from ..records.reading import Training
from ..results.views import ArrayView
from ..system.plotting import ALARM, FAINT, INK, colour
from .canvas import Canvas, in_db
from .markup import Html

TRUE_RAYS_SHOWN = 30
PATHS_SHOWN = 12
_RANGE_DB = 30
_FOUND = colour(1)
_TRUE = {"facecolors": "none", "edgecolors": INK, "lw": 0.9, "label": "true", "clip_on": False}


def angle_plane(
    power: Floats, paths: Sequence[Path], truth: Rays | None, *, bs: ArrayView, ms: ArrayView
) -> Html:
    """`power` is [MS points, BS points]."""
    canvas = _map(power, (bs, 0), (ms, 0))
    _mark_on_map(canvas, lambda each: np.hstack([bs.places(each), ms.places(each)]), paths, truth)
    return canvas.image("The found paths, by angle of departure and of arrival")


def directions(power: Floats, paths: Sequence[Path], truth: Rays | None, view: ArrayView) -> Html:
    """One side alone. `power` is [points]."""
    if len(view.scales) == 2:
        canvas = _map(power.reshape(view.shape).T, (view, 0), (view, 1))
        _mark_on_map(canvas, view.places, paths, truth)
    else:
        canvas = _curves(power[None] / (power.max() or 1.0), paths, view, "dB", 2.6)
        if truth is not None:
            rays, sizes = _strongest(truth)
            on_floor = np.full(len(rays), canvas.axes.get_ylim()[0])
            canvas.axes.scatter(view.places(truth)[rays], on_floor, sizes, **_TRUE)
            canvas.figure.legend(loc="outside upper left")
    return canvas.image(f"The found paths, by direction of {view.end}")


def patterns(gain: Floats, paths: Sequence[Path], view: ArrayView) -> Html:
    """`gain` is [streams, points]."""
    if len(view.scales) == 2:
        canvas = _map(gain.max(axis=0).reshape(view.shape).T, (view, 0), (view, 1), relative=False)
        centres = [scale.centres for scale in view.scales]
        for stream, cells in enumerate(gain.reshape(-1, *view.shape)):
            canvas.axes.contour(*centres, cells.T, [cells.max() / 2], colors=[colour(stream)])
        _mark_on_map(canvas, view.places, paths, None)
    else:
        canvas = _curves(gain, paths, view, "gain, dB", 1.8)
    return canvas.image(f"Each stream's gain against direction of {view.end}")


def beams(gain: Floats, slots: int, paths: Sequence[Path], view: ArrayView, axis: int) -> Html:
    """`gain` is [rows of slots, points]."""
    canvas, scale = Canvas.new(2.9 if len(view.scales) == 1 else 2.0), view.scales[axis]
    gain_db = in_db(view.along(axis, gain))
    peak_db = max(float(gain_db.max()), 0.0)
    extent = (scale.low, scale.high, -0.5, slots - 0.5)
    _shade(canvas, gain_db, extent, peak_db, max(peak_db + 5, 20))
    _mark_on_edge(canvas, view, axis, paths)
    canvas.axes.set(ylim=(slots - 0.5, -0.5), ylabel="slot")
    _whole_numbers(canvas.axes.yaxis)
    return canvas.image(f"The gain of each slot's beams against {view.end} {scale.name}")


def phases(codewords: Codewords, model: ArrayModel) -> Html:
    canvas = Canvas.new(1.2 + 0.15 * model.spec.chains)
    degrees = np.where(codewords.on, 360 * codewords.codes / 2**model.spec.phase_bits, np.nan)
    shade = canvas.axes.imshow(
        degrees[0], aspect="auto", interpolation="nearest", cmap="twilight", vmin=0, vmax=360
    )
    canvas.figure.colorbar(shade, aspect=10, pad=0.02, ticks=[0, 180, 360], format="%d°")
    canvas.axes.set(xlabel="element", ylabel="chain")
    _whole_numbers(canvas.axes.xaxis)
    _whole_numbers(canvas.axes.yaxis)
    return canvas.image(f"The phase of each {model.name} element")


def heard(power_over_noise: Floats) -> Html:
    canvas = Canvas.new(2.9)
    level_db = np.maximum(in_db(power_over_noise), -20)
    many = len(level_db) > 200
    canvas.axes.plot(level_db, ".", color=colour(0), markersize=2 if many else 6, rasterized=many)
    canvas.axes.axhline(0, color=FAINT, linewidth=1)
    canvas.axes.set(xlabel="slot", ylabel="over noise, dB")
    canvas.axes.grid(axis="y")
    _whole_numbers(canvas.axes.xaxis)
    return canvas.image("The strongest correlation of each slot")


def round_trips(training: Training) -> Html:
    canvas = Canvas.new(2.3)
    calls = [call for call in training.calls if call.event == "sound"]
    heights_ms = [1e3 * call.duration_s for call in calls]
    many = len(calls) > 200
    canvas.axes.vlines(
        range(len(calls)),
        0,
        heights_ms,
        colors=[ALARM if call.error is not None else colour(0) for call in calls],
        linewidth=np.clip(140 / len(calls), 0.6, 14),
        rasterized=many,
    )
    canvas.axes.set(xlabel="round trip", ylabel="ms", xlim=(-1, len(calls)), ylim=(0, None))
    canvas.axes.grid(axis="y")
    _whole_numbers(canvas.axes.xaxis)
    return canvas.image("How long each round trip took")


def _map(
    power: Floats, x: tuple[ArrayView, int], y: tuple[ArrayView, int], *, relative: bool = True
) -> Canvas:
    """`power` is [y, x], each of which is a view and one of its scales."""
    canvas = Canvas.new(3.9 if relative else 3.2)
    across, up = (view.scales[axis] for view, axis in (x, y))
    level_db = in_db(power / (power.max() if relative and power.any() else 1.0))
    extent = (across.low, across.high, up.low, up.high)
    shades = "Blues" if relative else "Greys"  # under outlines in colour
    _shade(canvas, level_db, extent, max(float(level_db.max()), 0.0), _RANGE_DB, shades)
    canvas.mark("x", *x)
    canvas.mark("y", *y)
    return canvas


def _curves(
    gain: Floats, paths: Sequence[Path], view: ArrayView, unit: str, height_in: float
) -> Canvas:
    canvas, gain_db = Canvas.new(height_in), in_db(gain)
    top_db = max(float(gain_db.max()), 0.0) + 2
    floor_db = top_db - _RANGE_DB
    for index, curve in reversed(list(enumerate(np.maximum(gain_db, floor_db - 1)))):
        canvas.axes.plot(
            view.scales[0].centres,
            curve,
            color=colour(index),
            drawstyle="steps-mid" if view.scales[0].name == "beam" else "default",
        )
    _mark_on_edge(canvas, view, 0, paths)
    canvas.axes.set(ylim=(floor_db, top_db), ylabel=unit)
    canvas.axes.grid(axis="y")
    return canvas


def _shade(
    canvas: Canvas,
    level_db: Floats,
    extent: tuple[float, ...],
    top_db: float,
    range_db: float,
    shades: str = "Blues",
) -> None:
    shade = canvas.axes.imshow(
        np.maximum(level_db, top_db - range_db),
        extent=extent,
        origin="lower",
        aspect="auto",
        cmap=shades,
        # Smoothing would blur one slot into the next.
        interpolation="nearest" if min(level_db.shape) < 256 else "antialiased",
        vmin=top_db - range_db,
        vmax=top_db,
        alpha=0.85 if shades == "Blues" else 0.45,
    )
    key = canvas.figure.colorbar(shade, aspect=26, pad=0.02, ticks=range(-30, 61, 10))
    key.ax.set_title("dB", size=9)


def _strongest(truth: Rays) -> tuple[Ints, Floats]:
    """The rays that are drawn, and the size of each one's circle."""
    rays = np.argsort(-np.abs(truth.gains))[:TRUE_RAYS_SHOWN]
    level_db = in_db(squared(truth.gains[rays]))
    return rays, 12 + 150 * np.maximum(1 + (level_db - level_db[:1]) / _RANGE_DB, 0) ** 2


def _mark_on_map(
    canvas: Canvas,
    places: Callable[[Sequence[Path] | Rays], Floats],
    paths: Sequence[Path],
    truth: Rays | None,
) -> None:
    axes = canvas.axes
    if truth is not None and truth.gains.any():
        rays, sizes = _strongest(truth)
        axes.scatter(*places(truth)[rays].T, sizes, **_TRUE)
    found = places(paths[:PATHS_SHOWN])
    off_centre = axes.transLimits.transform(found) - 0.5
    for index, at in enumerate(found):
        label = None if index or truth is None else "found"
        axes.plot(*at, "x", color="white", markersize=7, mew=3.2, clip_on=False)
        axes.plot(*at, "x", color=_FOUND, markersize=6, mew=1.8, label=label, clip_on=False)
        # The number goes towards the middle, so that it stays in the plot, and makes way for
        # those of stronger paths close by.
        crowd = sum(math.dist(off_centre[index], other) < 0.05 for other in off_centre[:index])
        offset = -np.copysign([11, 11 + 11 * crowd], off_centre[index])
        style = {"ha": "center", "va": "center", "color": _FOUND, "weight": "bold"}
        axes.annotate(_number(paths, index), at, offset, textcoords="offset points", **style)
    canvas.legend()


def _mark_on_edge(canvas: Canvas, view: ArrayView, axis: int, paths: Sequence[Path]) -> None:
    """The scale below, and a numbered mark on the top edge for each path."""
    edge, scale = canvas.axes.get_xaxis_transform(), view.scales[axis]
    numbered: list[float] = []
    for index, at in enumerate(view.places(paths[:PATHS_SHOWN])[:, axis]):
        canvas.axes.plot(at, 1.02, "v", color=INK, markersize=4, transform=edge, clip_on=False)
        if all(abs(at - other) > 0.03 * abs(scale.high - scale.low) for other in numbered):
            canvas.axes.annotate(
                _number(paths, index),
                (at, 1.02),
                (0, 4),
                edge,
                "offset points",
                ha="center",
                size=8.5,
            )
            numbered.append(at)
    canvas.mark("x", view, axis)


def _number(paths: Sequence[Path], index: int) -> str:
    return str(index if paths[index].track_id is None else paths[index].track_id)


def _whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
