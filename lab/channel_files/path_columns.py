"""The columns that a path list may have, by the names that people give them."""

import difflib
from collections.abc import Sequence

from ..data_files.headings import DECIBELS, Heading
from ..data_files.table import Layout
from .limits import MAX_RAYS, MAX_ROWS

_SIDES = {
    "aod": ("d", "aod|dod|angleofdeparture|departure|depart|dep|tx|bs", "t"),
    "aoa": ("a", "aoa|doa|angleofarrival|arrival|arr|rx|ms|ue", "r"),
}
_AZIMUTH = "az|azi|azim|azimuth|phi|hor|horiz|horizontal"
_ZENITH = "ze|zen|zenith|theta|inclination"
_ELEVATION = "el|ele|elev|elevation|vert|vertical|tilt|pitch"
_GAIN = "(gain|a|h|alpha|coeff?)"
_ID = "(id|idx|index|no|nr|num|number|name|node)?"


def _directions(side: str) -> dict[str, str]:
    letter, names, short = _SIDES[side]

    def either_order(angle: str) -> str:
        own = f"({names}|{short})"
        return f"{own}({angle})(angle)?|({angle})(angle)?(of)?{own}"

    return {
        f"{side} cross": f"({names})cross",
        f"{side} azimuth": f"aao{letter}|{either_order(_AZIMUTH)}",
        f"{side} zenith": f"z(ao|o){letter}|{either_order(_ZENITH)}",
        f"{side} elevation": f"e(ao|o){letter}|{either_order(_ELEVATION)}",
        side: f"(?!(tx|bs|rx|ms|ue)$)({names})(angle)?",
    }


_ROLES = (
    _directions("aod")
    | _directions("aoa")
    | {
        "stray angle": f"({_AZIMUTH}|{_ZENITH}|{_ELEVATION})(angle)?",
        "gain": "(path|ray|channel|complex)?gain",
        "power": "(path|ray|rx|received?|rel|relative|normalized)?(power|pwr)|p|pr|prx|rssi?",
        "amplitude": "(path|ray)?(amplitude|amp|magnitude|mag|abs)",
        "loss": "(path)?loss|pl|attenuation",
        "real": f"{_GAIN}?(re|real)(part)?|(re|real){_GAIN}",
        "imag": f"{_GAIN}?(im|imag|imaginary)(part)?|(im|imag){_GAIN}",
        "phase": "(path|ray|gain)?(phase(shift|angle)?|arg)",
        "delay": "(path|ray|excess|propagation|time)?delay|toa|tof|tau|timeof(arrival|flight)",
        "step": f"(t|time|timestamp|(time)?step|snapshot|frame|epoch|realization|trial){_ID}",
        # Rows that differ in one of these belong to different channels.
        "link": f"(tx|rx|bs|ms|ue|ap|sta|gnb|user|receiver|transmitter|link|pos|position|location"
        f"|point|site|scenario|scene|drop|run|seed|channel|sample|measurement){_ID}"
        "|(tx|rx|bs|ms|ue)?(pos)?[xyz]|f|fc|freq|frequency|carrier|subcarrier|pol|polari[sz]ation"
        "|(is)?(valid|active|enabled?|used?|included?|blocked)",
        "label": f"(path|ray|mpc|cluster|subpath|tap|lobe)?{_ID}|type|kind|label|notes?|comment"
        "|(is)?n?los|order|(n|num)?(bounces?|reflections?|interactions?)|material",
    }
)
# The units in which each role can be used.
_UNITS = {
    "gain": DECIBELS,
    "power": (*DECIBELS, "w", "mw", "lin"),
    "amplitude": (*DECIBELS, "lin", ""),
    "loss": DECIBELS,
}


def gives_level(heading: Heading) -> bool:
    return heading.number is None and heading.unit in _UNITS.get(heading.role or "", ())


def gives_direction(heading: Heading, side: str) -> bool:
    units = {side: ("deg", "rad", "cos"), f"{side} azimuth": ("deg", "rad")}
    return heading.number is None and heading.unit in units.get(heading.role or "", ())


def lookalike(headings: Sequence[Heading], stem: str) -> str | None:
    """A heading that was probably meant as `stem`, with its unit missing or a letter wrong."""
    for heading in headings:
        close = difflib.get_close_matches(heading.stem, [stem], cutoff=0.75)
        if heading.role in (stem, f"{stem} azimuth") or (heading.role is None and close):
            return heading.text
    return None


def _lacks(headings: Sequence[Heading]) -> str | None:
    roles = {heading.role for heading in headings}
    present = {
        f"{side}_deg or {side}_cos": any(gives_direction(heading, side) for heading in headings)
        for side in _SIDES
    }
    present["gain_db"] = (
        any(map(gives_level, headings))
        or {"real", "imag"} <= roles
        or any(heading.role == "gain" and heading.unit == "complex" for heading in headings)
    )
    for column in (column for column, found in present.items() if not found):
        meant = lookalike(headings, column.partition("_")[0])
        advice = f" If that is {meant!r}, rename it; the unit is part of the name." * bool(meant)
        return f"the header lacks {column}.{advice}"
    return None


PATH_LIST = Layout(
    roles=_ROLES,
    lacks=_lacks,
    columns="aod_deg (or aod_cos), aoa_deg (or aoa_cos), gain_db and, if wanted, phase_deg",
    max_rows=MAX_RAYS,
    max_rows_with={"step": MAX_ROWS, "link": MAX_ROWS},
)
