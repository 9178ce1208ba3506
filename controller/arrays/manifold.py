"""An array's geometry: how it responds to each direction.

A direction is [..., axes]: one cosine for a line or a measured cut, two for a plane. A line's are
those that a half-wavelength array would see, which is how the paper and every search count them;
`cosines` gives those of real space.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..numeric import Bools, Complexes, Floats, Ints

# Chirps that merely abut leave gaps between them, and false optima in a fit.
_CHIRP_WIDENING = 1.5
# A window with fewer live elements than this fraction has too ragged a pattern.
_LEAST_LIVE = 0.75


class Manifold(ABC):
    """Responses are of unit norm, and elements in order of position.

    `beam_widths` [axes] is 2/N on a line, and 2 where an axis has no aperture. `low` and `high`
    [axes] bound what the array can see, and `periods` [axes] is where its view repeats, or
    infinity. `lattice` is (columns,) or (columns, rows) if the elements form a regular grid.
    """

    elements: int
    beam_widths: Floats
    low: Floats
    high: Floats
    periods: Floats
    lattice: tuple[int, ...] | None = None
    has_like_elements = False  # True where they differ only in place, so all hear a wave alike
    has_phase = True  # False where only the responses' magnitudes are known
    is_nominal = False  # True for a book with no patterns, whose angles are a guess
    cos_per_unit = 1.0
    reach = 1.0  # the sine of half the field of view

    @cached_property
    def axes(self) -> int:
        return len(self.beam_widths)

    @property
    def offsets_wavelengths(self) -> Floats:
        """[elements, axes]: each element's place from the array's centre; 0 where unknown."""
        return np.zeros((self.elements, self.axes))

    @abstractmethod
    def response(self, directions: Floats) -> Complexes:
        """[..., elements], as a receiver hears it."""

    @abstractmethod
    def centred(self, directions: Floats) -> Complexes:
        """[1 + axes, ..., elements]: the response, then its slope along each axis.

        Its phase is that of the array's centre, which does not move with the direction.
        """

    @abstractmethod
    def wide_beams(
        self, centres: Floats, widths: Floats, *, usable: Bools, switched: bool
    ) -> Complexes:
        """Wavefronts [beams, elements] whose conjugates hear `widths` [axes] about `centres`.

        Only the `usable` elements shape them. If `switched`, some of those may be zero.
        """

    def level(self, directions: Floats) -> Floats:
        """[...]: the amplitude that the elements gather there, over its rms in all directions."""
        return np.ones(np.shape(directions)[:-1])

    def grid(self, per_beam: float = 2.0, widths: Floats | None = None) -> Floats:
        """[points, axes]: what the array can see, with `per_beam` points to each of `widths`."""
        spans = self.high - self.low
        widths = self.beam_widths if widths is None else widths
        counts = np.where(self.beam_widths < 2, np.ceil(per_beam * spans / widths - 1e-9), 1)
        points = self._centres(counts.astype(np.int64))
        # Keep a cell if any part of it is in view.
        nearest = np.maximum(np.abs(points) - 0.5 * spans / counts, 0)
        return points[np.linalg.norm(nearest, axis=1) * self.cos_per_unit < self.reach]

    def tiles(self, count: int) -> tuple[Floats, Floats]:
        """The centres [count, axes] and the widths [axes] of equal regions that cover the view."""
        spans = self.high - self.low
        splits = [(count,)]
        if self.axes == 2:
            splits = [(n, count // n) for n in range(1, count + 1) if count % n == 0]
        counts = np.array(min(splits, key=lambda split: (spans / self.beam_widths / split).sum()))
        return self._centres(counts), spans / counts

    def _centres(self, counts: Ints) -> Floats:
        cells = np.indices([int(count) for count in counts]).reshape(self.axes, -1).T
        return self.low + (cells + 0.5) * ((self.high - self.low) / counts)

    def narrowest(self, usable: Bools) -> Floats:
        """`beam_widths`, were only these elements on."""
        return self.beam_widths

    def offset(self, one: Floats, other: Floats) -> Floats:
        """`one` − `other`, the short way round."""
        offset = np.subtract(one, other)
        if np.isfinite(self.periods[0]):
            offset -= self.periods * np.floor(offset / self.periods + 0.5)
        return offset

    def distance(self, one: Floats, other: Floats) -> Floats:
        """[...], in beam widths. An axis with no aperture tells no directions apart."""
        scaled = self.offset(one, other) * ((self.beam_widths < 2) / self.beam_widths)
        return np.sqrt(np.vecdot(scaled, scaled))

    def confined(self, directions: Floats) -> Floats:
        """The nearest directions for which `response` is known."""
        return directions

    def cosines(self, directions: Floats) -> Floats:
        """In real space. Of directions that the array cannot tell apart, the nearest broadside."""
        cosines = self.offset(self.confined(directions), np.zeros(self.axes)) * self.cos_per_unit
        return cosines / np.maximum(np.linalg.norm(cosines, axis=-1, keepdims=True), 1)

    def directions(self, cos: float | Floats, cross_cos: float | Floats | None = None) -> Floats:
        """[..., axes], from the cosines of real space."""
        both = np.broadcast_arrays(cos, 0.0 if cross_cos is None else cross_cos)
        return np.stack(both[: self.axes], axis=-1) / self.cos_per_unit


class Plane(Manifold):
    """Like elements at `positions` [elements, axes], in half wavelengths: exp(jπ·position·cos)."""

    has_like_elements = True

    def __init__(
        self,
        positions: Floats,
        *,
        reach: float,
        lattice: tuple[int, ...] | None = None,
        pitch: float = 1.0,
        cos_per_unit: float = 1.0,
    ) -> None:
        self.positions, self.elements = positions, len(positions)
        self.reach, self.lattice, self.cos_per_unit = reach, lattice, cos_per_unit
        self._pitch = pitch
        period = 2 / pitch if lattice else math.inf
        self.periods = np.full(int(positions.shape[1]), period, np.float64)
        self.beam_widths = self.narrowest(np.ones(self.elements, np.bool_))
        self.high = np.minimum(self.periods / 2, reach / cos_per_unit)
        self.low = -self.high
        self._slopes: Complexes = 1j * np.pi * (positions - positions.mean(axis=0)).T
        self._factors = np.vstack([np.ones(self.elements), self._slopes]) / math.sqrt(self.elements)

    @property
    def offsets_wavelengths(self) -> Floats:
        return (self.positions - self.positions.mean(axis=0)) / (2 * self.cos_per_unit)

    def narrowest(self, usable: Bools) -> Floats:
        spread = self.positions[usable].var(axis=0) if usable.any() else np.zeros(len(self.periods))
        # 12·variance + pitch² is the squared length of an even row.
        return np.where(spread > 1e-12, 2 / np.sqrt(12 * spread + self._pitch**2), 2.0).clip(max=2)

    def response(self, directions: Floats) -> Complexes:
        waves = np.exp(1j * (directions @ (np.pi * self.positions.T)))
        return np.asarray(waves / math.sqrt(self.elements), np.complex128)

    def centred(self, directions: Floats) -> Complexes:
        waves = np.asarray(np.exp(directions @ self._slopes), np.complex128)
        return self._factors.reshape(-1, *[1] * (waves.ndim - 1), self.elements) * waves

    def wide_beams(
        self, centres: Floats, widths: Floats, *, usable: Bools, switched: bool
    ) -> Complexes:
        pencils, narrowest = self.centred(centres)[0], self.narrowest(usable)
        widened = widths > 1.01 * narrowest
        if not widened.any():
            return pencils
        offsets = self.positions - self.positions[usable].mean(axis=0)
        if switched:
            # A short aperture has a smoother pattern than any chirp, and the same gain.
            window = self._window(offsets, np.where(widened, 2 / widths, math.inf), usable)
            fraction = np.prod((narrowest / widths)[widened])
            if window.sum() >= _LEAST_LIVE * fraction * usable.sum():
                return np.asarray(pencils * window, np.complex128)
        # A quadratic phase sweeps the aim across the aperture.
        sweep = _CHIRP_WIDENING * widened * widths * narrowest / 4
        return np.asarray(pencils * np.exp(1j * np.pi * (offsets**2 @ sweep)), np.complex128)

    def _window(self, offsets: Floats, lengths: Floats, usable: Bools) -> Bools:
        """The most central box of these `lengths` [axes] that holds the most usable elements."""
        beyond = offsets - offsets[usable, None]
        reach = np.maximum(lengths - self._pitch / 2, 1e-6)
        boxes = ((beyond > -1e-9) & (beyond < reach) | np.isinf(lengths)).all(axis=2) & usable
        counts = boxes.sum(axis=1)
        off_centre = np.linalg.norm(boxes @ offsets, axis=1).round(6)
        return boxes[np.lexsort((off_centre, -counts))[0]]
