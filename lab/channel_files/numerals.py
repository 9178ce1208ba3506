"""Numbers as people write them in a table."""

import re

from ...controller.errors import InputError

_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
)
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?)\s*(.*)", re.S)
_UNITS = {"deg": ("", "°", "deg"), "db": ("", "db"), "cos": ("",)}
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class Numerals:
    """Parses the cells of one file, which must keep to one decimal mark.

    `comma_is_decimal`: the file's form already shows that, as semicolons between cells do.
    """

    def __init__(self, name: str, *, comma_is_decimal: bool) -> None:
        self._name = name
        self._comma_is_decimal = comma_is_decimal
        self._first_with: dict[str, tuple[int, str]] = {}

    def parse(self, cell: str, column: str, line: int) -> float:
        """`column` ends in its unit, which the cell may repeat."""
        written = cell.translate(_SIGNS).strip().lower()
        if not written:
            raise InputError(f"{self._name}, line {line}: {column} is empty.")
        found = _NUMBER.fullmatch(written)
        if not found or found[2] not in _UNITS[column.rpartition("_")[2]]:
            raise InputError(
                f"{self._name}, line {line}: {column} is {cell.strip()[:40]!r}, not a number."
            )
        number = found[1]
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
        # Only a phase could run into the thousands; in any other column the comma is decimal.
        if "," in number and not (column == "phase_deg" and _LIKE_THOUSANDS.fullmatch(number)):
            self._comma_is_decimal = True
        return float(number.replace(",", "."))

    def finish(self) -> None:
        """Refuse a file in which every comma could as well separate thousands."""
        if "," in self._first_with and not self._comma_is_decimal:
            line, number = self._first_with[","]
            raise InputError(
                f"{self._name}, line {line}: {number} could be {number.replace(',', '.')} or "
                f"{number.replace(',', '')}. Write one of those."
            )
