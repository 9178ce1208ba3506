"""A path as people read it: each side's direction in the terms that suit its array."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...controller.arrays.geometry import Path, degrees, from_broadside_deg
from ...controller.arrays.model import ideal_model, manifold_of
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import decibels

PathFigures = dict[str, Any]
_ANGLES: list[str] = ["azimuth", "elevation"]
_SIDES = {"bs": ("aod", "departure"), "ms": ("aoa", "arrival")}


def path_figures(path: Path, noise_power: float, *, bs: ArraySpec, ms: ArraySpec) -> PathFigures:
    """`gain_db` is the path's SNR with both beams on it.

    Azimuth and elevation are there only as far as the array can tell them: a horn has neither.
    """
    figures: PathFigures = {
        "track_id": path.track_id,
        "aod_cos": path.aod_cos,
        "aoa_cos": path.aoa_cos,
        "aod_deg": path.aod_deg,
        "aoa_deg": path.aoa_deg,
        "gain_db": max(decibels(abs(path.gain) ** 2 / noise_power), -300.0),
    }
    for role, spec in (("bs", bs), ("ms", ms)):
        angle = _SIDES[role][0]
        cosines = {
            name: getattr(path, f"{angle}_{name}")
            for name in ("cos", "cross_cos", "std_cos", "cross_std_cos")
        }
        direction = cosines | _from_broadside(spec, **cosines)
        figures |= {f"{angle}_{name}": value for name, value in direction.items()}
        if spec.beam_book:
            figures[f"{role}_beam"] = _best_beam(spec, cosines["cos"], cosines["cross_cos"])
    return {name: x for name, x in figures.items() if x is not None and math.isfinite(x)}


def measurable_angles(spec: ArraySpec) -> list[str]:
    """Which of "azimuth" and "elevation" the array has an aperture for."""
    if spec.beam_book and not spec.patterns:  # its angles are nominal
        return []
    widths = manifold_of(spec).beam_widths
    return [name for name, width in zip(_ANGLES, widths, strict=False) if width < 2]


def _from_broadside(
    spec: ArraySpec,
    cos: float,
    cross_cos: float | None,
    std_cos: float | None,
    cross_std_cos: float | None,
) -> dict[str, float]:
    def angles(along: float = 0.0, across: float = 0.0) -> Any:
        return np.array(from_broadside_deg(cos + along, (cross_cos or 0.0) + across))

    # A step each way stays finite at endfire, where the slope does not.
    along, across = min(std_cos or 0.0, 2.0), min(cross_std_cos or 0.0, 2.0)
    stds = np.hypot(angles(along) - angles(-along), angles(0, across) - angles(0, -across)) / 2
    figures: dict[str, float] = {}
    for name, value, std in zip(_ANGLES, angles(), stds, strict=True):
        if name in measurable_angles(spec):
            figures[f"{name}_deg"] = float(value)
            if std_cos is not None:
                figures[f"{name}_std_deg"] = float(std)
    return figures


def _best_beam(spec: ArraySpec, cos: float, cross_cos: float | None) -> int:
    array = ideal_model(spec)
    beam = array.aim(array.manifold.directions(cos, cross_cos))
    return int(array.realize(beam[None, None]).codewords.on[0, 0].argmax())


def path_table(paths: Sequence[PathFigures]) -> tuple[list[str], list[list[str]]]:
    """Titles, each of up to two lines, and a row of text for each path."""
    columns = {"path": [str(path.get("track_id", n)) for n, path in enumerate(paths)]}
    known = paths[0] if paths else {}
    for role, (angle, word) in _SIDES.items():
        if f"{role}_beam" in known:
            columns[f"{role.upper()}\nbeam"] = [str(path[f"{role}_beam"]) for path in paths]
        if f"{angle}_cross_cos" in known:
            titles = {"azimuth": "azimuth", "elevation": "elevation"}
        else:
            titles = {"azimuth": "from broadside"}
            if f"{angle}_azimuth_deg" in known:
                columns[f"{word}\nfrom axis"] = [f"{path[f'{angle}_deg']:.1f}°" for path in paths]
        for name, title in titles.items():
            if f"{angle}_{name}_deg" in known:
                columns[f"{word}\n{title}"] = [_angle(path, f"{angle}_{name}") for path in paths]
    columns["gain over\nnoise"] = [f"{path['gain_db']:.1f} dB" for path in paths]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def path_in_brief(path: PathFigures) -> str:
    """Each side's beam in a book, or else its angles from broadside: azimuth, then elevation."""
    sides: list[str] = []
    for role, (angle, word) in _SIDES.items():
        keys = [key for name in _ANGLES if (key := f"{angle}_{name}_deg") in path]
        if f"{role}_beam" in path:
            sides.append(f"{role.upper()} beam {path[f'{role}_beam']}")
        elif keys:
            sides.append(" ".join([word, *(f"{path[key]:+z.1f}°" for key in keys)]))
    return ", ".join(sides)


def _angle(path: PathFigures, name: str) -> str:
    std = path.get(f"{name}_std_deg")
    doubt = "" if std is None else f" ±{max(std, 0.01):.{2 if std < 0.995 else 1}f}"
    return f"{path[f'{name}_deg']:+z.1f}°{doubt}"


def direction_in_words(spec: ArraySpec, cos: float, cross_cos: float | None = None) -> str | None:
    """None for an array that measures no angle."""
    angles = dict(zip(_ANGLES, from_broadside_deg(cos, cross_cos), strict=True))
    if measurable_angles(spec) and manifold_of(spec).axes == 1:
        return f"{degrees(cos):.1f}° from the axis ({90 - degrees(cos):+z.1f}° from broadside)"
    return ", ".join(f"{name} {angles[name]:+z.1f}°" for name in measurable_angles(spec)) or None
