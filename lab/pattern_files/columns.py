"""The columns of a table of patterns or weights: what each is, and the numbers that they make."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats, Ints
from ..data_files.account import Account, some
from ..data_files.headings import NUMBERED, Heading
from ..data_files.parts import from_parts, magnitudes, named_in_decibels, part_of, read_phases
from ..data_files.table import Table
from ..data_files.variables import Array

MAX_ROWS = 1_000_000
_FROM = "(angles?)?(from)?(broadside|boresight)?"
ROLES = {
    "axis": "(angles?)?(from)?axis(angles?)?",
    "azimuth": f"(ang|angles?|az|azi|azim|azimuths?|pan|yaw|ao[ad]|doa|directions?|scan|rotation"
    f"|turntable|broadside|boresight){_FROM}",
    "elevation": f"(el|elev|elevations?|tilt|pitch){_FROM}",
    "theta": f"thetas?{_FROM}",
    "phi": f"phis?{_FROM}",
    "cos": "u|sin",
    "cross": "v",
    "element": f"(element|elem|antenna|ant|port|channel){NUMBERED}",
    "beam": f"(beam|sector|codeword){NUMBERED}",
    "condition": "f|freq|frequency|pol|polari[sz]ation",
    "value": "|e|h|w|.*(re|im|real|imag|mag|amp|gain|phase|power|snr|rssi|weight|response)",
}
ANGLES = ("axis", "azimuth", "elevation", "theta", "phi", "cos", "cross")
WEIGHTS = re.compile(r"(?<![a-z])(w|weights?|codebook|codewords?)(?![a-z])", re.I)
_PAIRS = (("whole",), ("real", "imag"), ("level", "phase"), ("level",), ("phase",), ("bare",))

Named = tuple[Heading, Array]
_Element = tuple[int | str, ...]  # the numbers in a column's name, or else whose part it is


class Contents(NamedTuple):
    """`angles` [rows] by role, and `values` [rows, elements or beams] with NaN for gaps."""

    angles: dict[str, Named]
    values: Complexes
    has_phase: bool


class NoAnglesError(InputError):
    """A file that is no table of patterns, though it may hold weights."""


def role_of(heading: Heading) -> str | None:
    """A numbered column, such as el3_db, belongs to an element whatever it is called."""
    if heading.number is not None:
        return "value"
    if heading.unit == "cos":
        return "cross" if "cross" in heading.stem else "cos"
    if heading.role not in (None, "value"):
        return heading.role
    is_value = heading.unit == "complex" or named_in_decibels(heading)
    return "value" if is_value or part_of(heading.text) else None


def table_columns(table: Table, roles: Sequence[str]) -> list[Named]:
    """The values, and the columns with these `roles`. Names of elements become numbers."""
    for column in table.having("condition"):
        if role_of(column.heading) == "condition" and len(set(column.labels)) > 1:
            raise InputError(
                f"{table.place}: {column} is {some(column.labels, 6)}. Keep the rows of one."
            )
    filled = [c for c in table.columns if c.heading.text or not c.is_blank]
    numbered = any(column.heading.number is not None for column in filled)
    columns: list[Named] = []
    for column in filled:
        role = role_of(column.heading)
        if role in ("element", "beam") and role in roles:
            table.used.append(column.heading)
            columns.append((column.heading, column.ranks()[0]))
        elif role in roles:
            columns.append((column.heading, table.numbers(column, gaps=True)))
        elif role == "value" and numbered == (column.heading.number is not None):
            columns.append((column.heading, table.values(column, gaps=True)))
    table.finish()
    return columns


def by_role(columns: Sequence[Named], roles: Sequence[str], name: str) -> dict[str, Named]:
    found: dict[str, Named] = {}
    for column in columns:
        role = role_of(column[0]) or ""
        if role in roles and found.setdefault(role, column) is not column:
            raise InputError(
                f"{name}: {found[role][0].text} and {column[0].text} mean the same. Keep one."
            )
    return found


def values_of(columns: Sequence[Named], account: Account) -> tuple[Complexes, bool]:
    """[rows, elements] in the order of the columns' numbers, and whether phases were given."""
    parts: dict[str, dict[_Element, Named]] = defaultdict(dict)
    for heading, values in (column for column in columns if role_of(column[0]) == "value"):
        part, owner = part_of(heading.text) or ("bare", "")
        if part == "bare" and named_in_decibels(heading):
            part = "level"
        part = "whole" if values.dtype.kind == "c" else part
        key = tuple(map(int, re.findall("[0-9]{1,9}", heading.text))) or (owner,)
        if key in parts[part]:
            raise InputError(
                f"{account.name}: {parts[part][key][0].text} and {heading.text} give the same "
                "thing. Name each element's columns as re0 and im0, or as db0 and deg0."
            )
        parts[part][key] = heading, values
    if "whole" in parts:  # an element whose cells happen to be real
        parts["whole"] |= parts.pop("bare", {})
    pair = next((pair for pair in _PAIRS if all(part in parts for part in pair)), None)
    if pair is None:
        raise InputError(f"{account.name}: give real and imaginary parts, or dB and degrees.")
    if all(len(parts[part]) == 1 for part in pair):  # such as S21_dB and phase_deg
        for part in pair:
            parts[part] = {(0,): next(iter(parts[part].values()))}
    keys = list(dict.fromkeys(key for part in pair for key in parts[part]))
    if all(isinstance(key[0], int) for key in keys):
        keys.sort()
    for part, other in zip(pair, pair[::-1], strict=True):
        for key in (key for key in keys if key not in parts[part]):
            raise InputError(
                f"{account.name}: {parts[other][key][0].text} has no {part} column beside it."
            )
    if len(keys) > 1:
        _check_alike(keys, {part: parts[part] for part in pair}, account)
    account.ignored += [h.text for p in parts if p not in pair for h, _ in parts[p].values()]
    return combined(
        {p: (parts[p][keys[0]][0], np.column_stack([parts[p][k][1] for k in keys])) for p in pair},
        account,
    )


def _check_alike(
    keys: list[_Element], parts: dict[str, dict[_Element, Named]], account: Account
) -> None:
    for columns in parts.values():
        first, *others = (heading for heading, _ in columns.values())
        for other in (other for other in others if other.unit != first.unit):
            raise InputError(f"{account.name}: {first.text} and {other.text} differ in unit.")
    numbers = [key[0] for key in keys if len(key) == 1 and isinstance(key[0], int)]
    if numbers and (numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers)):
        account.warnings.append(
            f"the columns are numbered from {numbers[0]} to {numbers[-1]}, but there are "
            f"{len(numbers)}. They were taken in order, as 0 to {len(numbers) - 1}."
        )


def combined(parts: dict[str, Named], account: Account) -> tuple[Complexes, bool]:
    """Complex numbers from one part or two, and whether phases were given."""
    (part, (heading, values)), *_ = parts.items()
    if whole := from_parts(parts):
        values, reading = whole
    elif part == "whole":
        reading = "complex numbers"
    elif part == "phase":
        values, reading = read_phases(heading, values)
    elif part == "bare" and np.isin(values, (-1, 0, 1)).all():
        reading = "signs"
    else:
        given, (values, reading) = values, magnitudes(heading, values)
        # A linear pattern has nulls; one in dB with no negative value looks flat.
        flat = reading != "dB" and not (given < 0.1 * np.nanmax(given, initial=0)).any()
        if flat and not heading.unit:
            account.warnings.append(
                f"the values were taken as {reading}. If they are dB, say so in their names."
            )
    account.facts.append(f"values as {reading}")
    has_phase = whole is not None or part in ("whole", "phase") or reading == "signs"
    return values.astype(np.complex128), has_phase


def pivoted(rows: Floats, columns: Ints, values: Complexes) -> tuple[Ints, Complexes]:
    """From one value a line to a table, and each row's first line. A repeat gets a new row.

    `rows` [lines, keys] and `columns` [lines] say where each of `values` [lines] belongs.
    """
    seen: Counter[tuple[bytes, int]] = Counter()
    places: dict[tuple[bytes, int], int] = {}
    row_of: list[int] = []
    for key, column in zip((row.tobytes() for row in rows + 0.0), columns.tolist(), strict=True):
        seen[key, column] += 1
        row_of.append(places.setdefault((key, seen[key, column]), len(places)))
    if len(places) * (int(columns.max()) + 1) > 20 * len(values):
        raise InputError("The elements share too few directions. Measure all at the same angles.")
    table = np.full((len(places), columns.max() + 1), np.nan, np.complex128)
    table[row_of, columns] = values
    return np.unique(row_of, return_index=True)[1], table
