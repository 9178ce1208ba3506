"""A study's table as a CSV file that a spreadsheet shows as it is."""

import csv
import io
import re
from collections.abc import Iterable

from .tally import Row

_FORMULA_OR_CONSTANT = re.compile(r"\s*[-=+@#']|[\t\r\n]|\s*(true|false)\s*$", re.I)
# The letters that a number, a date or a time may hold: 1e3, MAR1, 2 pm, 2026-01-02T03:04Z.
_NO_WORD = re.compile(
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|(nov|dec)(ember)?|[ap]m?|[etz])?",
    re.I,
)


def table_csv(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(Row._fields)
    writer.writerows(map(_cell, row) for row in rows)
    # Excel takes a file for UTF-8 only if it has a byte-order mark. ASCII needs none.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _cell(value: float | str | None) -> str:
    if isinstance(value, str):
        return "'" + value if _would_be_converted(value) else value
    if value is None:
        return ""
    return str(value) if isinstance(value, int) else f"{value:.7g}"


def _would_be_converted(label: str) -> bool:
    has_word = not all(map(_NO_WORD.fullmatch, re.findall(r"[^\W\d]+", label)))
    has_digit = any(map(str.isdigit, label))
    return bool(_FORMULA_OR_CONSTANT.match(label)) or (has_digit and not has_word)
