"""Numbers as people write them in a table."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats
from .headings import Heading, unit_named

_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
)
_UNSIGNED = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?"
_NUMBER = re.compile(rf"([+-]?{_UNSIGNED})\s*(.*)", re.S)
# MATLAB writes 1+2i, NumPy (1+2j) and once (1+-2j).
_COMPLEX = re.compile(
    rf"\(?(?:([+-]?{_UNSIGNED})\s*(?=[+-]))?(?:\+(?=-))?([+-]?)\s*({_UNSIGNED})\*?[ij]\)?"
)
_GAP = re.compile(r"|-+|#?n/?a|null|none|\(?[+-]?nan(\s*[+-]\s*(nan|0|0\.0*(e\+00)?)[ij])?\)?")
_PLAIN = re.compile(r"[0-9eE+. -]*")
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(_written(cell)))


def is_complex(cell: str) -> bool:
    return bool(_COMPLEX.fullmatch(_written(cell)))


def is_number(cell: str) -> bool:
    return unit_after_number(cell) is not None or is_complex(cell) or _written(cell) == "-inf"


def unit_after_number(cell: str) -> str | None:
    """As "db" in "-3 dB". None unless the cell is a number, with or without a unit."""
    found = _NUMBER.fullmatch(_written(cell))
    return unit_named(found[2]) if found and not found[2].startswith("-") else None


class Numerals:
    """Parses the cells of one file, which must keep to one decimal mark.

    `comma_is_decimal`: the file's form already shows that, as semicolons between cells do.
    """

    def __init__(self, name: str, *, comma_is_decimal: bool) -> None:
        self._name = name
        self._comma_is_decimal = comma_is_decimal
        self._first_with: dict[str, tuple[int, str]] = {}

    def reals(
        self, cells: Sequence[str], heading: Heading, lines: Sequence[int], *, gaps: bool
    ) -> Floats:
        """A cell may repeat the heading's unit. With `gaps`, a cell with no value gives NaN."""
        if _PLAIN.fullmatch("".join(cells)):
            with contextlib.suppress(ValueError):  # the slow way will name the cell
                values = np.array(cells, float)
                if (at := next((at for at, c in enumerate(cells) if "." in c), None)) is not None:
                    self._float(cells[at].strip(), heading, lines[at])
                return values
        pairs = zip(cells, lines, strict=True)
        return np.array([self._real(cell, heading, line, gaps) for cell, line in pairs], float)

    def complexes(
        self, cells: Sequence[str], heading: Heading, lines: Sequence[int], *, gaps: bool
    ) -> Complexes:
        values = np.empty(len(cells), np.complex128)
        for at, (cell, line) in enumerate(zip(cells, lines, strict=True)):
            if found := _COMPLEX.fullmatch(_written(cell)):
                parts = found[1] or "0", found[2] + found[3]
                values[at] = complex(*(self._float(part, heading, line) for part in parts))
            else:
                values[at] = self._real(cell, heading, line, gaps)
        return values

    def finish(self) -> None:
        """Refuse a file in which every comma could as well separate thousands."""
        if "," in self._first_with and not self._comma_is_decimal:
            line, number = self._first_with[","]
            raise InputError(
                f"{self._name}, line {line}: {number} could be {number.replace(',', '.')} or "
                f"{number.replace(',', '')}. Write one of those."
            )

    def _real(self, cell: str, heading: Heading, line: int, gaps: bool) -> float:
        written = _written(cell)
        found = _NUMBER.fullmatch(written)
        if found and (not found[2] or unit_named(found[2]) == (heading.unit or "?")):
            return self._float(found[1], heading, line)
        if written == "-inf":  # no power at all, in decibels
            return -np.inf
        if gaps and _GAP.fullmatch(written):
            return np.nan
        problem = f"{cell.strip()[:40]!r}, not a number" if written else "empty"
        raise InputError(f"{self._name}, line {line}: {heading.text} is {problem}.")

    def _float(self, number: str, heading: Heading, line: int) -> float:
        for mark, other in (".,", ",."):
            if mark in number:
                self._first_with.setdefault(mark, (line, number))
                if other in self._first_with:
                    other_line, example = self._first_with[other]
                    raise InputError(
                        f"{self._name}, line {line}: {number:.40} has another decimal mark than "
                        f"{example:.40} on line {other_line}. Use points or commas throughout, "
                        "and no thousands separators."
                    )
        # Directions and decibels never run into the thousands, so there a comma is decimal.
        small = heading.unit not in ("", "lin", "ns") and heading.role != "phase"
        if "," in number and (small or not _LIKE_THOUSANDS.fullmatch(number)):
            self._comma_is_decimal = True
        return float(number.replace(",", "."))


def _written(cell: str) -> str:
    return cell.translate(_SIGNS).strip().lower()
