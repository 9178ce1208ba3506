"""Drawing a study's table: two columns of a journal wide, and legible in grey or to any eye."""

# Matplotlib's keyword arguments are untyped.
# pyright: reportUnknownMemberType=false

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter

from ..system.plotting import colour, figure_style, fonts_for
from ..system.terminal import tell
from .study import Panel, Study
from .tally import Row

_WIDTH_IN = 7.16
_MARKERS = "os^Dv<P>X"
_DASHES = ((4, 2), (1, 1.5), (5, 1.5, 1, 1.5))
_MOST_MARKERS = 16
_STYLE: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "grid.linewidth": 0.6,
    "lines.markersize": 3.5,
}

Look = dict[str, Any]
Legend = dict[str, Artist]


def render(study: Study, rows: Sequence[Row], trials: int) -> dict[str, bytes]:
    """The figure as "png" and "pdf". The same table gives the same bytes."""
    if not study.panels:
        return {}
    labels = {study.title, *(str(label) for row in rows for label in row[:4])}
    families, lacking = fonts_for("".join([*labels, repr(study.panels), "0−,%"]))
    with figure_style(_STYLE | {"font.family": families}):
        figure = draw(study, rows, trials)
        if lacking:
            _spell_out(figure, lacking)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=200)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _spell_out(figure: Figure, lacking: set[str]) -> None:
    """As code points, which unlike boxes still tell two labels apart."""
    spelled = {ord(character): f"[U+{ord(character):04X}]" for character in lacking}
    for text in figure.findobj(Text):
        text.set_text(text.get_text().translate(spelled))
    for axes in figure.axes:
        if isinstance(axes.yaxis.get_major_locator(), FixedLocator):  # a bar chart's categories
            axes.set_yticklabels([t.get_text().translate(spelled) for t in axes.get_yticklabels()])
    tell(
        f"Warning: No installed font draws {''.join(sorted(lacking))!r:.60}, so the figure gives "
        "code points instead. Install a font that does, such as Noto Sans, delete Matplotlib's "
        "font cache and run the study again. The table is not affected."
    )


def draw(study: Study, rows: Sequence[Row], trials: int) -> Figure:
    columns = min(study.columns, len(study.panels))
    lines = math.ceil(len(study.panels) / columns)
    shown = [_curves(rows, panel.group, panel.metric) for panel in study.panels]
    bars = max(
        sum(isinstance(row.x, str) for c in curves.values() for row in c) for curves in shown
    )
    height_in = max(2.3 if columns > 2 else 2.7, 0.7 + 0.13 * bars)
    figure = Figure(figsize=(_WIDTH_IN, lines * height_in + 0.7), layout="constrained")
    looks = _looks(study.panels, shown)
    legend: Legend = {}
    dashed: Legend = {}
    for place, (panel, curves) in enumerate(zip(study.panels, shown, strict=True), start=1):
        axes = figure.add_subplot(lines, columns, place)
        axes.set_title(panel.title or panel.group)
        if any(isinstance(row.x, str) for curve in curves.values() for row in curve):
            legend |= _draw_bars(axes, panel, curves, looks)
            if (place - 1) % columns and _categories(curves) == _categories(shown[place - 2]):
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        else:
            legend |= _draw_curves(axes, panel, curves, rows, looks)
            dashed |= _draw_beside(axes, panel, rows, looks)
    legend |= dashed
    note = f" ({trials:,} channels, 95% intervals)" if trials > 1 else ""
    figure.suptitle(study.title + note, fontsize=9, wrap=True)
    if legend:
        fitting = max(1, 115 // (max(map(len, legend)) + 8))
        figure.legend(
            list(legend.values()),
            list(legend),
            loc="outside lower center",
            ncols=math.ceil(len(legend) / math.ceil(len(legend) / fitting)),
        )
    return figure


def _curves(rows: Sequence[Row], group: str, metric: str) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        if (row.group, row.metric) == (group, metric):
            curves.setdefault(row.series, []).append(row)
    return curves


def _categories(curves: dict[str, list[Row]]) -> list[float | str]:
    return list(dict.fromkeys(row.x for curve in curves.values() for row in curve))


def _looks(panels: Sequence[Panel], shown: Sequence[dict[str, list[Row]]]) -> dict[str, Look]:
    """A series looks the same in every panel."""
    references = dict.fromkeys(series for panel in panels for series in panel.references)
    others = dict.fromkeys(name for curves in shown for name in curves if name not in references)
    looks: dict[str, Look] = {
        series: {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}
        for index, series in enumerate(others)
    }
    for index, series in enumerate(references):
        looks[series] = {"color": "black", "dashes": _DASHES[(index + 2) % len(_DASHES)]}
    return looks


def _estimates(curve: Sequence[Row]) -> np.ndarray:
    """[value, low, high] by point; NaN where there is no interval."""
    return np.array([(row.value, row.low95, row.high95) for row in curve], float).T


def _places(panel: Panel, curve: Sequence[Row], rows: Sequence[Row]) -> np.ndarray:
    if panel.x_metric is None:
        return np.array([row.x for row in curve], float)
    measured = _curves(rows, panel.group, panel.x_metric).get(curve[0].series, [])
    place = {row.x: row.value for row in measured}
    return np.array([place.get(row.x, row.x) for row in curve], float)


def _draw_curves(
    axes: Axes,
    panel: Panel,
    curves: dict[str, list[Row]],
    rows: Sequence[Row],
    looks: dict[str, Look],
) -> Legend:
    legend: Legend = {}
    ticks: set[float] = set()
    for series, curve in curves.items():
        x = _places(panel, curve, rows)
        order = np.argsort(x, kind="stable")
        x, (value, low, high) = x[order], _estimates(curve)[:, order]
        look: Look = looks[series] | ({"marker": ""} if len(x) > _MOST_MARKERS else {})
        (legend[series],) = axes.plot(x, value, **look)
        if len(x) > 1:
            axes.fill_between(x, low, high, color=look["color"], alpha=0.18, linewidth=0)
        else:
            axes.vlines(x, low, high, color=look["color"])
        ticks.update(x.tolist())
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.log_x:
        axes.set_xscale("log")
        _label_plainly(axes.xaxis)
    evenly_spaced = len(set(np.diff(sorted(ticks)).tolist())) <= 1
    if panel.x_metric is None and len(ticks) <= 8 and (panel.log_x or evenly_spaced):
        axes.set_xticks(sorted(ticks), [f"{tick:g}".replace("-", "−") for tick in sorted(ticks)])
        axes.set_xticks([], minor=True)
    if panel.log_y:
        axes.set_yscale("log")
        _label_plainly(axes.yaxis)
    if panel.y_range:
        low, high = panel.y_range
        high = axes.get_ylim()[1] if high is None else high
        # Headroom, so that a curve along the top is not cut in half.
        axes.set_ylim(low, high if panel.log_y else high + 0.02 * (high - low))
    return legend


def _draw_beside(axes: Axes, panel: Panel, rows: Sequence[Row], looks: dict[str, Look]) -> Legend:
    legend: Legend = {}
    for index, (metric, label) in enumerate(panel.beside):
        look: Look = {"dashes": _DASHES[index % len(_DASHES)], "linewidth": 0.9}
        for series, curve in _curves(rows, panel.group, metric).items():
            x = _places(panel, curve, rows)
            order = np.argsort(x, kind="stable")
            shade = looks.get(series, {}).get("color", "black")
            axes.plot(x[order], _estimates(curve)[0, order], color=shade, **look)
            legend[label] = Line2D([], [], color="#555555", **look)
    return legend


def _draw_bars(
    axes: Axes, panel: Panel, curves: dict[str, list[Row]], looks: dict[str, Look]
) -> Legend:
    legend: Legend = {}
    present: dict[str, list[str]] = {}
    for series, curve in curves.items():
        for row in curve:
            present.setdefault(str(row.x), []).append(series)
    labels = list(present)
    thickness = 0.8 / max(map(len, present.values()))
    for series, curve in curves.items():
        places = [
            labels.index(label) + thickness * (peers.index(series) - (len(peers) - 1) / 2)
            for label, peers in ((str(row.x), present[str(row.x)]) for row in curve)
        ]
        value, low, high = _estimates(curve)
        legend[series] = axes.barh(places, value, thickness, color=looks[series]["color"])[0]
        axes.hlines(places, low, high, color="black", linewidth=0.8)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=panel.y_label, ylabel=panel.x_label, ylim=(len(labels) - 0.5, -0.5))
    axes.grid(False, axis="y")
    if panel.y_range:
        axes.set_xlim(*panel.y_range)
    return legend


def _label_plainly(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis, at 1, 2 and 5 where it spans few decades."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(_plain_number))
    axis.set_minor_formatter(NullFormatter())


def _plain_number(value: float, _position: int | None) -> str:
    return f"{value:,g}"
