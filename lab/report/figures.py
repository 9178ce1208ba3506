"""The figures of one training."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...controller.arrays.geometry import Path
from ...controller.numeric import Floats, squared
from ...emulator.channels import Rays
from ..records.reading import Training
from ..system.plotting import ALARM, FAINT, INK, colour
from .canvas import Canvas, angle_axis, in_db
from .markup import Html

TRUE_RAYS_SHOWN = 30
PATHS_SHOWN = 12
_PLANE_RANGE_DB = 30
_PATTERN_RANGE_DB = 30
_FOUND = "#d55e00"


def angle_plane(power: Floats, paths: Sequence[Path], truth: Rays | None) -> Html:
    """`power` is [MS angles, BS angles]."""
    canvas = Canvas.new(3.9)
    axes = canvas.axes
    level_db = in_db(power / (power.max() or 1.0))
    shade = _shade(canvas, level_db, (-1, 1, -1, 1), 0, _PLANE_RANGE_DB)
    canvas.figure.colorbar(shade, aspect=30, pad=0.02, ticks=[0, -10, -20, -30]).ax.set_title(
        "dB", size=9
    )
    if truth is not None and truth.gains.any():
        rays = np.argsort(-np.abs(truth.gains))[:TRUE_RAYS_SHOWN]
        strength = 1 + in_db(squared(truth.gains[rays] / truth.gains[rays[0]])) / _PLANE_RANGE_DB
        axes.scatter(
            truth.aod_cos[rays],
            truth.aoa_cos[rays],
            s=12 + 150 * np.maximum(strength, 0) ** 2,
            facecolors="none",
            edgecolors=INK,
            linewidths=0.9,
            label="true",
            clip_on=False,
        )
    for index, path in enumerate(paths[:PATHS_SHOWN]):
        at = (path.aod_cos, path.aoa_cos)
        label = None if index else "found"
        axes.plot(*at, "x", color="white", markersize=7, mew=3.2, clip_on=False)
        axes.plot(*at, "x", color=_FOUND, markersize=6, mew=1.8, label=label, clip_on=False)
        # The number goes towards the middle, so that it stays in the plot, and makes way for
        # those of stronger paths close by.
        crowd = sum(math.dist(at, (p.aod_cos, p.aoa_cos)) < 0.1 for p in paths[:index])
        offset = math.copysign(11, at[0]), math.copysign(11 + 11 * crowd, at[1])
        axes.annotate(
            str(index),
            at,
            offset,
            textcoords="offset points",
            ha="center",
            va="center",
            color=_FOUND,
            weight="bold",
        )
    angle_axis(axes, "x", "departure (AoD)")
    angle_axis(axes, "y", "arrival (AoA)")
    axes.tick_params(labelsize=8.5)
    if axes.get_legend_handles_labels()[0]:
        canvas.legend()
    return canvas.image("The found paths, by angle of departure and of arrival")


def beams(gain: Floats, slots: int, paths_cos: Sequence[float], angle: str) -> Html:
    """`gain` is [rows of slots, angles]."""
    canvas = Canvas.new(2.9)
    gain_db = in_db(gain)
    peak_db = max(float(gain_db.max()), 0.0)
    shade = _shade(canvas, gain_db, (-1, 1, -0.5, slots - 0.5), peak_db, max(peak_db + 5, 20))
    canvas.figure.colorbar(shade, aspect=24, pad=0.02, ticks=range(-20, 61, 5)).ax.set_title(
        "dB", size=9
    )
    _mark_paths(canvas, paths_cos)
    angle_axis(canvas.axes, "x", angle)
    canvas.axes.tick_params(labelsize=8.5)
    canvas.axes.set(ylim=(slots - 0.5, -0.5), ylabel="slot")
    _whole_numbers(canvas.axes.yaxis)
    return canvas.image(f"The gain of each slot's beams against {angle}")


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


def patterns(cos: Floats, gain: Floats, paths_cos: Sequence[float], angle: str) -> Html:
    """`gain` is [streams, angles]."""
    canvas = Canvas.new(1.8)
    gain_db = in_db(gain)
    top_db = max(float(gain_db.max()), 0.0) + 2
    floor_db = top_db - _PATTERN_RANGE_DB
    for stream, curve in reversed(list(enumerate(np.maximum(gain_db, floor_db - 1)))):
        canvas.axes.plot(cos, curve, color=colour(stream), linewidth=1.1)
    _mark_paths(canvas, paths_cos)
    angle_axis(canvas.axes, "x", angle)
    canvas.axes.set(ylim=(floor_db, top_db), ylabel="gain, dB")
    canvas.axes.grid(axis="y")
    return canvas.image(f"Each stream's gain against {angle}")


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


def _shade(
    canvas: Canvas, level_db: Floats, extent: tuple[float, ...], top_db: float, range_db: float
) -> Any:
    return canvas.axes.imshow(
        np.maximum(level_db, top_db - range_db),
        extent=extent,
        origin="lower",
        aspect="auto",
        cmap="Blues",
        # Smoothing would blur one slot into the next.
        interpolation="nearest" if len(level_db) < 256 else "antialiased",
        vmin=top_db - range_db,
        vmax=top_db,
        alpha=0.85,
    )


def _mark_paths(canvas: Canvas, paths_cos: Sequence[float]) -> None:
    """A numbered mark on the top edge for each path."""
    edge = canvas.axes.get_xaxis_transform()
    numbered: list[float] = []
    for index, cos in enumerate(paths_cos[:PATHS_SHOWN]):
        canvas.axes.plot(cos, 1.02, "v", color=INK, markersize=4, transform=edge, clip_on=False)
        if all(abs(cos - other) > 0.06 for other in numbered):
            canvas.axes.annotate(
                str(index), (cos, 1.02), (0, 4), edge, "offset points", ha="center", size=8.5
            )
            numbered.append(cos)


def _whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
