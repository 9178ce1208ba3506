"""Keys under [bs] and [ms]: the array. Most are the `ArraySpec` field of the same name."""

from typing import Annotated, Literal

from pydantic import Field

from .fields import File, Index, Table, listing, setting

_Map = Annotated[list[Index], listing("each element's position, from 0, such as [3, 2, 1, 0]")]
_Positions = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]],
    listing("two numbers for each element, such as [[0, 0], [0.5, 0], [0, 0.5]]"),
]
_Wiring = Annotated[
    list[Index] | Literal["blocks"],
    listing('"blocks", or each element\'s chain, from 0, such as [0, 0, 1, 1]'),
]


class ArrayKeys(Table):
    """They build an emulated array. A real one must agree with the sizes; the rest adds to it."""

    title = "Arrays (both sides; --bs-elements, --ms-elements and so on set one)"

    elements: int | None = setting(None, "Elements. The emulator has 32.", "N", ge=1, le=1024)
    chains: int | None = setting(None, "RF chains. The emulator has 3.", "N", ge=1, le=16)
    phase_bits: int | None = setting(None, "Phase bits. The emulator has 6.", "N", ge=1, le=10)
    spacing_wavelengths: float | None = setting(
        None,
        "Between neighbouring elements; 0.5 unless the device says otherwise. Above 0.5 angles "
        "are ambiguous, and the one nearest broadside is given.",
        "D",
        ge=0.05,
        le=10,
    )
    rows: int | None = setting(
        None,
        "A rectangular grid of this many rows. Positions count along each row in turn.",
        "N",
        ge=1,
        le=1024,
    )
    element_map: _Map | None = setting(
        None,
        "For each element as the device numbers it, its position in the line or grid, from 0.",
        "LIST",
    )
    positions_wavelengths: _Positions | None = setting(
        None, 'Any plane array: each element\'s place along and across, as in "0,0; 0.5,0".', "LIST"
    )
    wiring: _Wiring | None = setting(
        None,
        "Sub-connected: each element's chain, as in 0,0,1,1, or blocks for equal runs.",
        "LIST",
    )
    beam_book: bool | None = setting(
        None, "The device has fixed beams, and each counts as an element."
    )
    patterns: File | None = setting(
        None, "The measured response of each element or beam (CSV, .npy or .mat).", "FILE"
    )
    beam_weights: File | None = setting(
        None,
        "A beam book's weights, a beam a row. The spacing, rows, positions or patterns are then "
        "those of the elements behind it.",
        "FILE",
    )
    pattern_variable: str | None = setting(
        None, "The array to read from the patterns' or weights' file, if it has several.", "NAME"
    )
    pattern_columns: str | None = setting(
        None, "What that file's columns are if it has no header, as in angle_deg,db,deg.", "LIST"
    )
    field_of_view_deg: float | None = setting(
        None, "The whole width about broadside in which paths can lie.", "DEG", ge=1, le=180
    )
    can_disable: bool | None = setting(
        None, "false keeps every element on, even if the device has switches.", flag=False
    )
    fixed_element_power: bool | None = setting(
        None, "The BS's power falls with the number of elements that are on.", flag=False
    )
    negate_codes: bool | None = setting(
        None, "A larger phase code delays the phase, where it should advance it.", flag=False
    )
    swap_iq: bool | None = setting(
        None, "For the MS: I and Q are swapped, or the spectrum inverted.", flag=False
    )


def excluded_by(key: str, value: object) -> set[str]:
    """The other ways of saying where the elements are, which cannot stand beside this one."""
    complete = {"positions_wavelengths", "patterns"}
    if key in complete:
        return (complete | {"rows", "element_map"}) - {key}
    return complete if key == "rows" and value != 1 else set()
