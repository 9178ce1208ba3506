"""Directions as people are shown them, for any kind of array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...controller.arrays.geometry import Path, cosines_at, grid
from ...controller.arrays.model import ArrayModel
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats, squared
from ...controller.results import Result
from ...controller.sounding.calibration import Calibration
from ...emulator.channels import Rays

_FROM_AXIS_DEG = (0, 45, 60, 75, 90, 105, 120, 135, 180)
_FROM_BROADSIDE_DEG = (-90, -60, -30, 0, 30, 60, 90)


@dataclass(frozen=True, eq=False)
class Scale:
    """One axis of a picture: `cells` equal steps from `low` to `high`, and its marks."""

    name: Literal["angle", "azimuth", "elevation", "beam"]
    low: float
    high: float
    cells: int
    ticks: dict[float, str]

    @property
    def centres(self) -> Floats:
        return self.low + (grid(self.cells) + 1) / 2 * (self.high - self.low)

    @property
    def label(self) -> str:
        return self.name if self.name == "beam" else f"{self.name}, degrees"


class ArrayView:
    """One array as the controller believed it to be, over a grid of what it can see.

    It has no `scales` for a horn, two for a plane, and one otherwise: an angle, or the beams of
    a book with no patterns. `towards` is [elements, points]; the first scale varies slowest.
    """

    def __init__(self, model: ArrayModel) -> None:
        self.model, self.end = model, "departure" if model.transmits else "arrival"
        spec, manifold = model.spec, model.manifold
        self.scales = _scales(model)
        self.shape = tuple(scale.cells for scale in self.scales)
        if not self.scales or self.scales[0].name == "beam":
            self.towards = np.eye(spec.elements, dtype=np.complex128)
            return
        cos, cross_cos = self.scales[0].centres, None
        if manifold.axes == 2:
            azimuth, elevation = np.radians(np.meshgrid(cos, self.scales[1].centres, indexing="ij"))
            cos, cross_cos = cosines_at(azimuth.ravel(), elevation.ravel())
        directions = manifold.directions(cos, cross_cos)
        known = (manifold.confined(directions) == directions).all(axis=1)
        level = known * manifold.level(directions) * np.sqrt(spec.elements)
        self.towards: Complexes = model.toward(directions).T * level

    def gain(self, weights: Complexes) -> Floats:
        """Power gain over a mean element, with points in place of the elements of `weights`."""
        return squared(weights @ self.towards)

    def stream_gains(self, result: Result) -> Floats:
        """[streams, points]: analog and baseband together, at unit power a stream."""
        transmits = self.model.transmits
        mixing, beams = (result.f_bb, result.bs) if transmits else (result.w_bb.conj(), result.ms)
        weights = mixing.T @ self.model.weights(beams)[0]
        return self.gain(weights / np.linalg.norm(weights, axis=1, keepdims=True).clip(1e-150))

    def along(self, axis: int, values: Floats) -> Floats:
        """`values` [..., points] against one scale, at their highest over the other."""
        cells = values.reshape(*values.shape[:-1], *self.shape)
        return cells.max(axis=-1 - axis) if len(self.shape) == 2 else cells

    def places(self, paths: Sequence[Path] | Rays) -> Floats:
        """[paths, scales]: where this side's end of each path stands."""
        end = "aod" if self.model.transmits else "aoa"
        if isinstance(paths, Rays):
            cos, cross_cos = getattr(paths, f"{end}_cos"), getattr(paths, f"{end}_cross_cos")
            cross_cos = np.zeros(len(cos)) if cross_cos is None else cross_cos
        else:
            cos, cross_cos = self.model.directions_of(paths).T[[0, -1]]
        if len(self.scales) == 2:
            ahead = np.sqrt(np.maximum(1 - cos**2 - cross_cos**2, 0))
            return np.degrees([np.arctan2(cos, ahead), np.arcsin(cross_cos.clip(-1, 1))]).T
        if self.scales and self.scales[0].name == "beam":
            cos = np.abs(self.model.toward(self.model.manifold.directions(cos))).argmax(axis=1)
        return np.array(cos, np.float64)[:, None][:, : len(self.scales)]


def array_views(
    bs: ArraySpec, ms: ArraySpec, calibration: Calibration | None
) -> tuple[ArrayView, ArrayView]:
    return (
        ArrayView(ArrayModel(bs, calibration and calibration.bs_response, transmits=True)),
        ArrayView(ArrayModel(ms, calibration and calibration.ms_response)),
    )


def _scales(model: ArrayModel) -> tuple[Scale, ...]:
    spec, manifold = model.spec, model.manifold
    if spec.elements == 1:
        return ()
    if spec.beam_book and not spec.patterns:
        beams = range(0, spec.elements, 1 + spec.elements // 9)
        return (
            Scale("beam", -0.5, spec.elements - 0.5, spec.elements, {n: str(n) for n in beams}),
        )
    beams_in_view = 2 / (manifold.beam_widths * manifold.cos_per_unit)
    if manifold.axes == 2:
        azimuth, elevation = np.clip(6 * beams_in_view, 60, 96).astype(int).tolist()
        ticks = {float(degrees): str(degrees).replace("-", "−") for degrees in _FROM_BROADSIDE_DEG}
        return (
            Scale("azimuth", -90, 90, azimuth, ticks),
            Scale("elevation", -90, 90, elevation, ticks),
        )
    # Even in the cosine, as beams are, but marked in degrees that rise from left or bottom.
    cells = int(np.clip(16 * beams_in_view[0], 512, 2048))
    cosines = np.cos(np.radians(_FROM_AXIS_DEG)).tolist()
    return (
        Scale("angle", 1, -1, cells, dict(zip(cosines, map(str, _FROM_AXIS_DEG), strict=True))),
    )
