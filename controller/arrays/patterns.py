"""What elements or fixed beams were measured to do: the table, and its smooth manifold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..numeric import Bools, Complexes, Floats, phasors, squared
from .geometry import grid, steering
from .manifold import Manifold

_SLOPE_STEP = 1e-4
_SHAPING_ROUNDS = 12
_SMOOTHING_ROUNDS = 60
_MOST_NOMINAL_STEPS = 2048  # spares memory, and still gives the largest book two to each beam

_Interpolator = Callable[[Floats], Complexes]


@dataclass(frozen=True, eq=False)
class Patterns:
    """`responses` [directions, elements] toward `cos` and, on a plane, `cross_cos` [directions].

    On either side, a path from direction d gives a correlation proportional to
    Σ weight · responses[d]. The scale is arbitrary, and so is the common phase of each row. Rows
    may come in any order, and repeat. Real values in a beam book are magnitudes.

    >>> Patterns(cos=[-0.5, 0.0, 0.5], responses=[[1, -1j], [1, 1], [1, 1j]]).elements
    2
    """

    cos: Floats
    responses: Complexes
    cross_cos: Floats | None = None

    def __post_init__(self) -> None:
        for name, dtype in (("cos", float), ("responses", complex), ("cross_cos", float)):
            if name != "cross_cos" or self.cross_cos is not None:
                object.__setattr__(self, name, _finite(name, getattr(self, name), dtype))
        if self.cos.ndim != 1 or self.responses.ndim != 2 or len(self.responses) != len(self.cos):
            transposed = self.responses.shape[1:] == self.cos.shape
            raise InputError(
                "Patterns take cos [directions] and responses [directions, elements], not "
                f"{list(self.cos.shape)} and {list(self.responses.shape)}."
                + " The responses look transposed."
                * transposed
            )
        if self.cross_cos is not None and self.cross_cos.shape != self.cos.shape:
            raise InputError("The patterns' cross_cos must have one value for each cos.")
        if (np.linalg.norm(self.directions, axis=1) > 1 + 1e-6).any():
            raise InputError(
                "A direction of the patterns lies beyond endfire. Give cosines, not degrees: cos "
                "is sin(azimuth)·cos(elevation) and cross_cos is sin(elevation), from broadside."
            )
        heard = self.directions[self.responses.any(axis=1)]
        if len(heard) < 2 or np.linalg.matrix_rank(heard - heard[0], 1e-9) < heard.shape[1]:
            raise InputError(
                "The patterns need responses in two directions or more, and with cross_cos in "
                "directions that do not lie on one line. Leave cross_cos out for a single cut."
            )

    @property
    def elements(self) -> int:
        return self.responses.shape[1]

    @property
    def directions(self) -> Floats:
        """[directions, axes]"""
        return np.column_stack([self.cos] if self.cross_cos is None else [self.cos, self.cross_cos])

    @cached_property
    def _content(self) -> tuple[int, bytes, bytes]:
        return self.elements, self.directions.tobytes(), self.responses.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Patterns) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return f"<Patterns of {self.elements} elements in {len(self.cos)} directions>"


def _finite(name: str, given: object, dtype: type[float | complex]) -> Floats | Complexes:
    try:
        values: Floats | Complexes = np.array(given, dtype)
    except (TypeError, ValueError):
        raise InputError(f"The patterns' {name} must be an array of numbers.") from None
    if not np.isfinite(values).all():
        raise InputError(
            f"The patterns' {name} holds NaN or infinity. Leave out the directions that have gaps."
        )
    values.flags.writeable = False
    return values


class Measured(Manifold):
    """`magnitudes`: the table holds no phase, as a beam book's often does."""

    def __init__(self, patterns: Patterns, *, reach: float, magnitudes: bool) -> None:
        self.elements, self.reach, self.has_phase = patterns.elements, reach, not magnitudes
        rows = np.abs(patterns.responses) + 0j if magnitudes else patterns.responses
        heard = rows.any(axis=1)
        self.measured, rows = _merged(patterns.directions[heard], rows[heard] / abs(rows).max())
        rows /= np.sqrt(squared(rows).sum(axis=1).mean())
        self._limits = self.measured.min(axis=0), self.measured.max(axis=0)
        self.low, self.high = (np.clip(limit, -reach, reach) for limit in self._limits)
        self.periods = np.full(len(self.low), np.inf)
        self._table = (_along_cut if len(self.low) == 1 else _over_plane)(self.measured, rows)
        self.beam_widths = np.ones(len(self.low))
        # A line of N elements has a squared slope of π²(N² − 1)/12, and beams 2/N wide.
        sample = self.measured[:: 1 + len(self.measured) // 512]
        steepness = np.median(squared(self.centred(sample)[1:]).sum(axis=2), axis=1)
        widths = 2 / np.sqrt(12 * steepness / np.pi**2 + 1)
        self.beam_widths = np.clip(widths, 1 / self.elements, 1.0)

    def response(self, directions: Floats) -> Complexes:
        rows = self._table(self.confined(directions))
        return rows / np.sqrt(squared(rows).sum(axis=-1, keepdims=True) + 1e-30)

    def level(self, directions: Floats) -> Floats:
        return np.sqrt(squared(self._table(self.confined(directions))).sum(axis=-1))

    def centred(self, directions: Floats) -> Complexes:
        here = self.confined(directions)
        # Stepping toward the middle never leaves the table.
        steps = np.where(here > sum(self._limits) / 2, -_SLOPE_STEP, _SLOPE_STEP)
        moves = np.eye(self.axes).reshape(self.axes, *[1] * (here.ndim - 1), self.axes) * steps
        rows = self.response(np.concatenate([here[None], here + moves]))
        rows[1:] = (rows[1:] - rows[0]) / moves.sum(axis=-1, keepdims=True)
        return rows

    def confined(self, directions: Floats) -> Floats:
        return np.clip(directions, *self._limits)

    def wide_beams(
        self, centres: Floats, widths: Floats, *, usable: Bools, switched: bool
    ) -> Complexes:
        pencils = self.response(centres)
        if (widths <= 1.01 * self.beam_widths).all():
            return pencils
        points = self.grid(3)
        inside = (np.abs(centres[:, None] - points) <= widths / 2).all(axis=2)
        rows = self.response(points) * usable
        # Gerchberg–Saxton from a chirp-like start, pulling hardest where the beam is weakest.
        spread = (((points - centres[:, None]) / self.beam_widths) ** 2).sum(axis=2)
        pull = inside * np.exp(1j * np.pi * spread * (self.beam_widths / widths).min())
        beams = pencils
        for _ in range(_SHAPING_ROUNDS):
            beams = phasors(pull @ rows + 1e-9 * pencils)
            gains = beams @ rows.conj().T
            typical = (np.abs(gains) * inside).sum(axis=1, keepdims=True)
            typical /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
            pull = inside * phasors(gains) / (np.abs(gains) + 0.3 * typical + 1e-30)
        return beams


class NominalBook(Measured):
    """Stands in for a book with no patterns: pencils in even steps, two to a beam's width."""

    is_nominal = True

    def __init__(self, beams: int, *, reach: float) -> None:
        aperture = max(2, round(beams / 2 / reach))
        cos = np.linspace(-1, 1, min(16 * aperture, _MOST_NOMINAL_STEPS) + 1)
        gains = steering(aperture, cos) @ steering(aperture, reach * grid(beams)).conj().T
        super().__init__(Patterns(cos, np.abs(gains) + 0j), reach=reach, magnitudes=True)


def _merged(directions: Floats, rows: Complexes) -> tuple[Floats, Complexes]:
    """In order, with each direction's repeats turned to agree and then averaged."""
    distinct, first, group = np.unique(
        directions.round(9), axis=0, return_index=True, return_inverse=True
    )
    group = group.ravel()
    sums = np.zeros((len(distinct), rows.shape[1]), np.complex128)
    np.add.at(sums, group, rows * phasors(np.vecdot(rows, rows[first[group]]))[:, None])
    return distinct, sums / np.bincount(group)[:, None]


def _along_cut(directions: Floats, rows: Complexes) -> _Interpolator:
    """A spline over the angle, after turning each row to agree with the one before."""
    from scipy.interpolate import CubicSpline

    turns = np.cumprod(np.append(1, phasors(np.vecdot(rows[1:], rows[:-1]))))
    spline = CubicSpline(np.arcsin(directions[:, 0].clip(-1, 1)), rows * turns[:, None])
    return lambda wanted: np.asarray(spline(np.arcsin(wanted[..., 0].clip(-1, 1))), np.complex128)


def _over_plane(directions: Floats, rows: Complexes) -> _Interpolator:
    """Cubic patches, after turning each row to agree with its neighbours."""
    from scipy import interpolate, sparse, spatial

    mesh: Any = spatial.Delaunay(directions)
    one, other = mesh.simplices.ravel(), np.roll(mesh.simplices, 1, axis=1).ravel()
    edges = np.unique(np.concatenate([np.c_[one, other], np.c_[other, one]]), axis=0).T
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    agreement = np.vecdot(unit[edges[0]], unit[edges[1]])
    # The tree of the most alike neighbours gives a start with no tears; averaging then evens it.
    graphs: Any = sparse.csgraph
    tree = graphs.minimum_spanning_tree(sparse.csr_array((2 - np.abs(agreement), tuple(edges))))
    order, parents = graphs.breadth_first_order(tree, 0, directed=False)
    turns = np.ones(len(rows), np.complex128)
    for row in order[1:]:
        turns[row] = phasors(np.vecdot(rows[row], rows[parents[row]] * turns[parents[row]]))
    pull: Any = sparse.csr_array((agreement * squared(agreement), tuple(edges)), tree.shape)
    for _ in range(_SMOOTHING_ROUNDS):
        turns = phasors(turns + pull @ turns)
    rows = rows * turns[:, None]
    patches: Any = interpolate.CloughTocher2DInterpolator(mesh, rows)
    nearest: Any = spatial.KDTree(directions)

    def table(wanted: Floats) -> Complexes:
        flat = wanted.reshape(-1, 2)
        found = np.asarray(patches(flat), np.complex128)
        if (outside := np.isnan(found[:, 0])).any():
            found[outside] = rows[nearest.query(flat[outside])[1]]
        return found.reshape(*wanted.shape[:-1], rows.shape[1])

    return table
