"""The page: its headline, warnings, timing and the description of the bench."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from ...controller.arrays.spec import ArraySpec
from ...controller.wording import counted, duration
from ..records.schema import Header, Method
from ..system.plotting import colour, figure_style
from . import figures
from .canvas import STYLE
from .detail import training_sections
from .markup import Html, bar, card, section, table, tag
from .overview import Overview, read_overview
from .trends import over_time

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SPENT = {
    "sounding": "Wires and devices",
    "computing": "Search and precoder",
    "applying": "Applying the result",
    "recording": "Writing this record",
}


def render_report(folder: str | os.PathLike[str], *, training: int | None = None) -> str:
    """The HTML for the record in `folder`. `training` picks the one that is shown in full.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.lab.records import RecordingLink
    >>> with RecordingLink(DirectLink(Radio(seed=1)), "monday") as link:
    ...     result = link.train()
    >>> "<title>monday: beamloop report</title>" in render_report("monday")
    True
    """
    overview = read_overview(folder, training)
    name = Path(os.path.abspath(folder)).name
    with figure_style(STYLE):
        sections = [over_time(overview), *training_sections(overview), _time(overview)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{name}: beamloop report"),
        tag("style", Html(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag("header", tag("h1", name), tag("p", _subtitle(overview))),
        tag("div", *(_tile(*tile) for tile in _headline(overview)), class_="tiles"),
        _warnings(overview),
        *sections,
        _bench(overview),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en').source}\n"


def _subtitle(overview: Overview) -> str:
    header, shown = overview.header, overview.shown
    sizes = [
        counted(each.elements, "beam" if each.beam_book else "element")
        for each in (header.bs, header.ms)
    ]
    parts = [" to ".join(sizes)]
    if shown and (plan := shown.start.plan):
        parts.insert(0, f"{plan.search.name} with {plan.precoder.name}")
    if header.seed is not None:
        parts.append(f"{'emulated, ' * ('emulator' in header.settings)}seed {header.seed}")
    return " · ".join([*parts, f"{header.created[:19].replace('T', ' ')} UTC"])


def _headline(overview: Overview) -> Iterator[tuple[str, str, str]]:
    """Label, figure and remark. Those of a repeated run are means over its results."""
    series, count, each = overview.series, overview.count, f"each {overview.noun}"
    means = {name: spread.mean for name, spread in series.spreads.items() if spread.count}
    mean = "Mean " * (count > 1)
    if count > 1:
        span_s = overview.trends["time_s"][-1] + overview.trends["duration_s"][-1]
        lost = series.failed + series.no_signal
        yield (
            f"{overview.noun}s",
            f"{count:,}",
            f"in {duration(span_s)}" + f", {lost:,} with no result" * bool(lost),
        )
    if not means:
        slots = sum(call.slots for call, _ in overview.shown.soundings) if overview.shown else 0
        yield "Result", "none", f"{slots:,} slots are shown below"
    else:
        yield f"{mean}estimated rate", f"{means['rate_bps_hz']:.2f}", "bit/s/Hz"
        if (bound := means.get("bound_bps_hz")) and "true_rate_bps_hz" in means:
            true = means["true_rate_bps_hz"]
            yield f"{mean}true rate", f"{true:.2f}", f"{true / bound:.1%} of bound {bound:.2f}"
            if best := means.get("wiring_bound_bps_hz"):
                yield "Best for this wiring", f"{best:.2f}", f"{true / best:.1%} of it reached"
        plan = overview.shown.start.plan if overview.shown else None
        asked = f"of {plan.streams} asked for" if plan else ""
        yield f"{mean}streams", _count(means["streams"]), asked
        trips = counted(overview.summary.get("round_trips", 0), "round trip")
        yield f"{mean}slots", _count(means["slots"]), f"in {trips}" if count == 1 else each
    if count:
        wire_bytes = means.get("wire_bytes")
        wire = f"{wire_bytes:,.0f} bytes on the wire" if wire_bytes else each
        yield f"{mean}time", duration(sum(overview.spent_s.values()) / count), wire


def _tile(label: str, figure: str, remark: str) -> Html:
    return tag("div", tag("span", label.capitalize()), tag("b", figure), tag("span", remark))


def _warnings(overview: Overview) -> Html | None:
    series = overview.series
    messages = overview.problems + series.messages
    if overview.count == 1 and overview.shown:
        failure = [f"Failed: {overview.shown.error}"] * series.failed
        messages = overview.problems + failure + overview.summary.get("warnings", [])
    if not messages:
        return None
    serious = overview.problems or series.failed or series.no_signal == series.count
    return tag(
        "section",
        tag("h2", "Warnings"),
        tag("ul", *(tag("li", message) for message in messages)),
        class_="warnings serious" if serious else "warnings",
    )


def _time(overview: Overview) -> Html | None:
    total_s, shown = sum(overview.spent_s.values()), overview.shown
    if not total_s or shown is None:
        return None
    rows = [
        (
            tag("div", label, bar(overview.spent_s[name] / total_s, colour(0))),
            duration(overview.spent_s[name]),
            f"{overview.spent_s[name] / total_s:.0%}",
        )
        for name, label in _SPENT.items()
    ]
    repeated = overview.count > 1
    return section(
        "Where the time went",
        card(f"All {overview.noun}s" if repeated else "In all", table((), rows, "figures")),
        card(
            f"Round trips{f', {overview.noun} {shown.index:,}' * repeated}",
            figures.round_trips(shown),
        )
        if any(call.event == "sound" for call in shown.calls)
        else None,
    )


def _bench(overview: Overview) -> Html | None:
    header, shown = overview.header, overview.shown
    run = [
        ("readback", header.readback),
        ("calibration", "applied" if header.calibration else "none"),
    ]
    if shown and (plan := shown.start.plan):
        run[:0] = [("search", _method(plan.search)), ("precoder", _method(plan.precoder))]
    if shown and shown.observed.step is not None:
        run.append(("time step shown", str(shown.observed.step)))
    settings = tag(
        "details", tag("summary", "Settings"), table((), _flat(header.settings), "facts")
    )
    return section(
        "The bench",
        card("Base station (BS)", _side(header, "bs", header.bs)),
        card("Mobile (MS)", _side(header, "ms", header.ms)),
        card(
            "Run",
            table((), [*run, *header.versions.items()], "facts"),
            settings if header.settings else None,
        ),
    )


def _side(header: Header, role: str, spec: ArraySpec) -> Html:
    device = [(name, value) for name, value in header.devices.get(role, {}).items() if value]
    facts = {
        "beams" if spec.beam_book else "elements": _layout(spec),
        "RF chains": f"{spec.chains}{', sub-connected' * bool(spec.wiring)}",
        "patterns": spec.patterns and f"measured in {len(spec.patterns.cos):,} directions",
        "field of view": f"{spec.field_of_view_deg:g}°" if spec.field_of_view_deg else None,
    }
    if spec.elements > 1 and not spec.beam_book:
        facts["phase bits"] = str(spec.phase_bits)
        facts["element switches"] = "yes" if spec.can_disable else "no"
    return table((), device + [(name, fact) for name, fact in facts.items() if fact], "facts")


def _layout(spec: ArraySpec) -> str:
    if spec.elements == 1 or spec.beam_book or spec.patterns:
        return str(spec.elements)
    if spec.positions_wavelengths:
        return f"{spec.elements}, at given positions"
    rows = f" in {spec.rows} rows" * (spec.rows > 1)
    return f"{spec.elements}{rows}, {spec.spacing_wavelengths:g} λ apart"


def _method(method: Method) -> str:
    given = [f"{name}={value}" for name, value in method.parameters.items() if value is not None]
    return ", ".join([method.name, *given])


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(cast(dict[str, Any], value), f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)


def _count(mean: float) -> str:
    return f"{mean:,.1f}".removesuffix(".0")
