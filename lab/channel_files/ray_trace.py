"""NIST Q-D ray traces: one JSON object for each directed link and pair of arrays."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats, require_real
from ...emulator.channels import Rays
from .limits import MAX_GAIN_DB, MAX_RAYS, MAX_STEPS
from .scaling import unit_power_gains

DEFAULT_CARRIER_HZ = 60e9
# The largest magnitude of each field. Wider than any real value, yet narrow enough to catch a
# delay in nanoseconds.
_FIELDS = {
    "Delay": 0.5,
    "Gain": MAX_GAIN_DB,
    "Phase": 1e9,
    "AODEL": 360.0,
    "AODAZ": 720.0,
    "AOAEL": 360.0,
    "AOAAZ": 720.0,
}
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]\ufeff]*")
_LISTED_PAIRS = 30

Pair = tuple[int, int]


def read_ray_trace(
    text: str,
    name: str,
    *,
    link: Pair | None,
    arrays: Pair | None,
    carrier_hz: float,
    bs_axis: str,
    ms_axis: str,
) -> list[Rays]:
    """Each time step of one link. Without a choice: the lowest link, and its lowest arrays."""
    require_real("carrier_hz", carrier_hz, 1e6, 1e13)
    for side, axis in (("BS", bs_axis), ("MS", ms_axis)):
        if axis not in ("x", "y", "z"):
            raise InputError(f"The {side} array's axis is x, y or z, not {axis!r}.")
    where, entry = _choose(text, name, link, arrays)
    counts, fields = _fields(entry, where)

    aod_cos = _cosines(bs_axis, zenith_deg=fields["AODEL"], azimuth_deg=fields["AODAZ"])
    aoa_cos = _cosines(ms_axis, zenith_deg=fields["AOAEL"], azimuth_deg=fields["AOAAZ"])
    phase_rad = fields["Phase"] - 2 * np.pi * carrier_hz * fields["Delay"]
    steps: list[Rays] = []
    first = 0
    for count in counts:
        rays = slice(first, first + count)
        gains = unit_power_gains(gain_db=fields["Gain"][rays], phase_rad=phase_rad[rays])
        steps.append(Rays(aod_cos=aod_cos[rays], aoa_cos=aoa_cos[rays], gains=gains))
        first += count
    return steps


def _cosines(axis: str, *, zenith_deg: Floats, azimuth_deg: Floats) -> Floats:
    zenith, azimuth = np.radians(zenith_deg), np.radians(azimuth_deg)
    if axis == "z":
        return np.cos(zenith)
    return np.sin(zenith) * (np.cos(azimuth) if axis == "x" else np.sin(azimuth))


def _choose(
    text: str, name: str, link: Pair | None, arrays: Pair | None
) -> tuple[str, dict[str, Any]]:
    """The wanted object, and its place for messages. No other is kept in memory."""
    lines: dict[tuple[Pair, Pair], int] = {}
    best: tuple[tuple[Pair, Pair], dict[str, Any]] | None = None
    for line, entry in _objects(text, name):
        where = f"{name}, line {line}"
        key = (
            (_index(entry, "TX", where), _index(entry, "RX", where)),
            (_index(entry, "PAA_TX", where, 0), _index(entry, "PAA_RX", where, 0)),
        )
        if key in lines:
            raise InputError(
                f"{where}: link {_listed([key[0]])} with arrays {_listed([key[1]])} is already "
                f"on line {lines[key]}. Remove one of the two."
            )
        lines[key] = line
        wanted = key[0] == tuple(link or key[0]) and key[1] == tuple(arrays or key[1])
        if wanted and (best is None or key < best[0]):
            best = key, entry
    if best is not None:
        return f"{name}, line {lines[best[0]]}", best[1]

    if not lines:
        raise InputError(f"{name} holds no links. A Q-D file has one JSON object on each line.")
    offered = [pair for nodes, pair in lines if link is None or nodes == tuple(link)]
    if link is not None and not offered:
        raise InputError(
            f"{name} has no link {_listed([link])}. Its links (TX,RX) are: "
            f"{_listed(nodes for nodes, _ in lines)}."
        )
    raise InputError(
        f"{name} has no arrays {_listed([arrays or (0, 0)])}"
        + (f" on link {_listed([link])}" if link else "")
        + f". Its pairs (PAA_TX,PAA_RX) are: {_listed(offered)}."
    )


def _objects(text: str, name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object and its line. An editor may have indented them, or put them in one list."""
    decoder = json.JSONDecoder()
    line, counted, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        if text[start] != "{":
            raise InputError(
                f"{name}, line {line}: expected a Q-D link, which is a JSON object, but found "
                f"{text[start : start + 20]!r}."
            )
        try:
            entry, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            cut = " The file seems cut short." if len(text.rstrip()) - error.pos < 12 else ""
            raise InputError(
                f"{name}, line {error.lineno}: not valid JSON at column {error.colno} "
                f"({error.msg}).{cut}"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{name}, line {line}: the JSON is nested too deeply or has an endless number."
            ) from None
        yield line, entry


def _index(entry: dict[str, Any], key: str, where: str, default: int | None = None) -> int:
    value = entry.get(key, default)
    if value is None:
        raise InputError(f'{where}: there is no "{key}". Is this the qdOutput.json of a Q-D run?')
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or value < 0:
        raise InputError(f"{where}: {key} must be a whole number from 0, not {value!r:.40}.")
    return value


def _fields(entry: dict[str, Any], where: str) -> tuple[list[int], dict[str, Floats]]:
    """The number of rays at each step, and each field's values for all steps end to end."""
    counts: list[int] = []
    fields: dict[str, Floats] = {}
    for field, limit in _FIELDS.items():
        steps = _steps(entry, field, where)
        own = [len(rays) for rays in steps]
        counts = counts or own
        if len(own) != len(counts):
            raise InputError(
                f"{where}: {field} has {len(own)} time steps, but Delay has {len(counts)}."
            )
        for step, rays in enumerate(steps):
            if len(rays) > MAX_RAYS:
                raise InputError(
                    f"{where}: step {step} has {len(rays):,} rays; the limit is {MAX_RAYS:,}."
                )
            if len(rays) != counts[step]:
                raise InputError(
                    f"{where}: at step {step}, {field} has {len(rays)} rays, but Delay has "
                    f"{counts[step]}."
                )
            for ray, value in enumerate(rays):
                if type(value) not in (float, int) or not -limit <= value <= limit:
                    raise InputError(
                        f"{where}: {field} of ray {ray} at step {step} is "
                        f"{json.dumps(value):.40}, not a number within ±{limit:g}."
                    )
        fields[field] = np.array([value for rays in steps for value in rays], float)
    return counts, fields


def _steps(entry: dict[str, Any], field: str, where: str) -> list[list[Any]]:
    if field not in entry:
        raise InputError(f'{where}: there is no "{field}". A link needs {", ".join(_FIELDS)}.')
    steps = _as_list(entry[field])
    if len(steps) > MAX_STEPS:
        raise InputError(f"{where}: {len(steps):,} time steps; the limit is {MAX_STEPS:,}.")
    if len(steps) > 1 and not any(isinstance(rays, list) for rays in steps):
        raise InputError(
            f"{where}: {field} is a flat list, which could be one step of {len(steps)} rays or "
            f"{len(steps)} steps of one. Write it as [time step][ray]."
        )
    return [_as_list(rays) for rays in steps] or [[]]


def _as_list(value: Any) -> list[Any]:
    """MATLAB writes a list of one as the bare number."""
    return cast(list[Any], value) if isinstance(value, list) else [value]


def _listed(pairs: Iterable[Pair]) -> str:
    ordered = sorted({tuple(pair) for pair in pairs})
    more = len(ordered) - _LISTED_PAIRS
    shown = "  ".join(",".join(map(str, pair)) for pair in ordered[:_LISTED_PAIRS])
    return shown + (f" and {more} more" if more > 0 else "")
