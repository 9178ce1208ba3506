"""What an array is: its size, its phase shifters, its geometry and its wiring."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from ..errors import InputError
from ..numeric import Bools, Ints, require_int, require_real
from .patterns import Patterns

Side = Literal["bs", "ms"]

MAX_ELEMENTS = 1024
MAX_CHAINS = 16
MAX_PHASE_BITS = 10
_FURTHEST_WAVELENGTHS = 1000  # beyond this, positions were surely given in another unit


@dataclass(frozen=True)
class ArraySpec:
    """One side's array. By default the paper's: a line in which every chain reaches every element.

    - `can_disable`: single elements can be switched off. A whole chain always can.
    - `spacing_wavelengths`: the distance between neighbouring elements of a line or a grid.
    - `element_map`: for each element as the device numbers it, its position in the line or grid.
    - `fixed_element_power`: each element sends a fixed part of its chain's power, so the total
      falls when some are off. On an MS it means that correlations fall likewise.
    - `rows`: a rectangular grid. Position p is at column p mod columns and row p div columns.
    - `positions_wavelengths`: any plane array, as (along, across) for each of the device's
      elements.
    - `wiring`: sub-connected. The one chain that each of the device's elements belongs to, or
      "blocks" for equal runs.
    - `beam_book`: a device with fixed beams. Each beam is an element, and an active chain has
      exactly one on, with code 0. With no `patterns`, angles are nominal.
    - `patterns`: measured responses, in place of any geometry.
    - `field_of_view_deg`: the whole width about broadside in which paths can lie.
    - `negate_codes`: a larger code delays the phase, where it should advance it.
    - `swap_iq`: on an MS, the receiver gives the conjugate of each correlation.

    >>> ArraySpec(8, 2, rows=2, wiring="blocks").wiring
    (0, 0, 0, 0, 1, 1, 1, 1)
    """

    elements: int = 32
    chains: int = 3
    phase_bits: int = 6
    can_disable: bool = True
    _: KW_ONLY
    spacing_wavelengths: float = 0.5
    element_map: tuple[int, ...] | None = None
    fixed_element_power: bool = False
    rows: int = 1
    positions_wavelengths: tuple[tuple[float, float], ...] | None = None
    wiring: tuple[int, ...] | Literal["blocks"] | None = None
    beam_book: bool = False
    patterns: Patterns | None = None
    field_of_view_deg: float | None = None
    negate_codes: bool = False
    swap_iq: bool = False

    def __post_init__(self) -> None:
        require_int("elements", self.elements, 1, MAX_ELEMENTS)
        require_int("chains", self.chains, 1, MAX_CHAINS)
        require_int("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS)
        require_int("rows", self.rows, 1, MAX_ELEMENTS)
        require_real("spacing_wavelengths", self.spacing_wavelengths, 0.05, 10)
        if self.field_of_view_deg is not None:
            require_real("field_of_view_deg", self.field_of_view_deg, 1, 180)
        for name in ("elements", "chains", "phase_bits", "rows"):
            object.__setattr__(self, name, int(getattr(self, name)))
        for name, checked in (
            ("element_map", _checked_map),
            ("positions_wavelengths", _checked_positions),
            ("wiring", _checked_wiring),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked(self))
        _check_geometry(self)


def element_positions(spec: ArraySpec) -> Ints:
    """For each element as the device numbers it, its position. `argsort` gives the inverse."""
    return np.array(spec.element_map or range(spec.elements), np.int64)


def is_fixed(spec: ArraySpec) -> bool:
    """Whether a chain has no phases to steer by: it is one antenna, or a beam book."""
    return spec.elements == 1 or spec.beam_book


def is_coarse(spec: ArraySpec) -> bool:
    """With more phase bits, the best common phase gains under 0.01 dB over plain rounding."""
    return spec.phase_bits < 5


def irregularity(spec: ArraySpec) -> str | None:
    """Words for an array that is no regular grid of like elements, to follow "the BS"."""
    if spec.beam_book:
        return "has fixed beams"
    if spec.patterns:
        return "is known by measured patterns"
    return "is known by its elements' positions" if spec.positions_wavelengths else None


@lru_cache(maxsize=64)
def wired(spec: ArraySpec) -> Bools:
    """[chains, elements], in the device's order: where a chain reaches an element."""
    reaches = np.ones((spec.chains, spec.elements), np.bool_)
    if spec.wiring is not None:
        reaches &= np.arange(spec.chains)[:, None] == np.array(spec.wiring)
    reaches.flags.writeable = False
    return reaches


def _checked_map(spec: ArraySpec) -> tuple[int, ...]:
    positions = list(spec.element_map) if spec.element_map is not None else []
    if sorted(positions) != list(range(spec.elements)):
        raise InputError(
            f"element_map must list each position from 0 to {spec.elements - 1} once, "
            f"not {positions}. Positions count from 0."
        )
    return tuple(map(int, positions))


def _checked_positions(spec: ArraySpec) -> tuple[tuple[float, float], ...]:
    try:
        positions = np.array(spec.positions_wavelengths, np.float64)
    except (TypeError, ValueError):
        positions = np.zeros(0)
    if positions.shape != (spec.elements, 2) or not (abs(positions) <= _FURTHEST_WAVELENGTHS).all():
        raise InputError(
            f"positions_wavelengths must give two numbers, along and across, for each of the "
            f"{spec.elements} elements, in wavelengths."
        )
    if len(np.unique(positions, axis=0)) < spec.elements:
        raise InputError("positions_wavelengths puts two elements in one place. Give each its own.")
    return tuple(zip(positions[:, 0].tolist(), positions[:, 1].tolist(), strict=True))


def _checked_wiring(spec: ArraySpec) -> tuple[int, ...]:
    elements, chains = spec.elements, spec.chains
    if isinstance(spec.wiring, str) and spec.wiring == "blocks":
        if elements % chains:
            raise InputError(
                f'wiring "blocks" cannot share {elements} elements equally among {chains} chains. '
                "Set a number of chains that divides the elements, or list each element's chain."
            )
        return tuple(element * chains // elements for element in range(elements))
    listed: list[object] = list(np.array(spec.wiring, object, ndmin=1))
    if len(listed) != elements or isinstance(spec.wiring, str):
        raise InputError(
            f'wiring is "blocks", or one chain for each of the {elements} elements, '
            f"not {spec.wiring!r}."
        )
    for chain in listed:
        require_int("Each chain in wiring", chain, 0, chains - 1)
    if bare := [chain for chain in range(chains) if chain not in listed]:
        raise InputError(
            f"wiring leaves chain {bare[0]} with no element. Give each of the {chains} chains at "
            "least one, counting chains from 0, or set fewer chains."
        )
    return tuple(np.array(listed, np.int64).tolist())


def _check_geometry(spec: ArraySpec) -> None:
    if spec.elements % spec.rows:
        divisors = [rows for rows in range(1, spec.elements + 1) if spec.elements % rows == 0]
        raise InputError(
            f"{spec.rows} rows do not divide {spec.elements} elements. Use one of {divisors}, or "
            "give positions_wavelengths for an array that is not a full grid."
        )
    patterns: object = spec.patterns
    if not isinstance(patterns, Patterns | None):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(
            f"patterns must be a Patterns, not {type(patterns).__name__}. "
            "beamloop.lab.pattern_files.load_patterns makes one from a file."
        )
    if patterns and patterns.elements != spec.elements:
        raise InputError(
            f"The patterns are for {patterns.elements} elements, but the array has "
            f"{spec.elements}. They need one column for each element, or for each beam of a book."
        )
    # Positions and patterns are in the device's order, so they leave nothing to map.
    whole = [name for name in ("positions_wavelengths", "patterns") if getattr(spec, name)]
    given = whole + ["rows"] * (spec.rows > 1) + ["element_map"] * bool(spec.element_map)
    if whole and len(given) > 1:
        raise InputError(
            f"{given[0]} already says where each of the device's elements is, so leave out "
            f"{given[1]}."
        )
    if spec.beam_book and (spec.rows > 1 or spec.positions_wavelengths):
        raise InputError(
            "A beam book's elements are beams, which have no rows or positions. Describe them "
            "with patterns, or leave the geometry out."
        )
