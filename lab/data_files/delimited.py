"""Tables in text files, as people, programs and spreadsheets save them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...controller.errors import InputError
from .account import Account
from .headings import Heading, unit_named
from .numerals import is_complex, is_gap, is_number, unit_after_number
from .table import Column, Layout, NoHeaderError, Table
from .variables import Array

MAX_LINES = 2_000_000  # a spreadsheet may pad a table to 1,048,576
MAX_CELLS = 10_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
# A comment, a fence of Markdown, or a rule of dashes.
_COMMENT = re.compile(r"\s*([#%](\s|$)|```|-[-\s,;|]*$)")
_NO_DATA = re.compile(r"[\s,;]*$|\s*([#%]|sep=|```)")
_TITLE_LINES = 1000
_MAX_LINE_CHARACTERS = 100_000


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    headings: list[Heading]
    units_below: bool = False

    @property
    def known(self) -> int:
        return sum(
            bool(heading.role and (heading.stem or heading.unit)) for heading in self.headings
        )


def read_table(text: str, layout: Layout, account: Account) -> Table:
    """The rows below the first complete header, less any row of totals or averages."""
    name, lines = account.name, _lines(text, account.name)
    top = list(itertools.islice(lines, _TITLE_LINES))
    header = _find_header(top, layout, name)
    place = f"{name}, line {header.line}"
    below = itertools.chain(top[header.line :], lines)
    max_rows = max(layout.max_rows_with.get(h.role or "", layout.max_rows) for h in header.headings)
    rows = _rows(below, header, name, max_rows + header.units_below)[header.units_below :]
    if not rows:
        raise InputError(f"{place}: the header has no rows below it.")
    table = _table(rows, header, place, account)
    table.drop_summaries()
    return table


def read_grid(text: str, account: Account) -> Array | None:
    """The numbers of a table with no header, with NaN for gaps; None if the text is not one."""
    lines = _lines(text, account.name)
    top = list(itertools.islice(lines, _TITLE_LINES))
    at = next((at for at, line in enumerate(top) if not _NO_DATA.match(line)), None)
    if at is None:
        return None
    line = top[at]
    if at and top[at - 1].startswith(("#", "%")) and _heads(top[at - 1], line):
        return None
    # Decimal commas leave the other delimiters unmistakable, so those come first.
    for delimiter in (";", "\t", "|", ",", " "):
        cells = _cells(line, delimiter)
        if (len(cells) > 1 or delimiter == " ") and all(is_number(c) or is_gap(c) for c in cells):
            break
    else:
        return None
    headings = [Heading(f"column {n + 1}", "", "", None, None) for n in range(len(cells))]
    header = _Header(at, delimiter, headings)
    rows = _rows(itertools.chain(top[at:], lines), header, account.name, MAX_LINES)
    if not rows:
        return None
    table = _table(rows, header, account.name, account)
    filled = [column for column in table.columns if not column.is_blank]
    columns = table.columns[: table.columns.index(filled[-1]) + 1]
    grid = np.column_stack([table.values(column, gaps=True) for column in columns])
    table.finish()
    # pandas numbers the rows and the columns unless it is told not to.
    has_empty_corner = len(grid) > 1 and np.isnan(grid[0, 0])
    if has_empty_corner and is_numbering(grid[0, 1:]) and is_numbering(grid[1:, 0]):
        account.ignored.append("the numbers of the rows and columns")
        return grid[1:, 1:]
    if len(grid) > 1 and grid.shape[1] > 2 and is_numbering(grid[0]):
        account.ignored.append("the first row, which numbers the columns")
        return grid[1:]
    return grid


def is_numbering(values: Array) -> bool:
    """Whether these number the rows or columns, from 0 or from 1."""
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _heads(comment: str, row: str) -> bool:
    """Whether a comment names the columns, as `numpy.savetxt` writes a header."""
    names = comment.lstrip("#% ")
    by_width = [(len(_cells(names, d)), len(_cells(row, d))) for d in _DELIMITERS]
    return any(above == below > 1 for above, below in by_width)


def _table(
    rows: list[tuple[int, list[str]]], header: _Header, place: str, account: Account
) -> Table:
    columns = [
        Column(heading, [cells[at] if at < len(cells) else "" for _, cells in rows])
        for at, heading in enumerate(header.headings)
    ]
    lines = [line for line, _ in rows]
    return Table(account, place, columns, lines, comma_is_decimal=header.delimiter == ";")


def _lines(text: str, name: str) -> Iterator[str]:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name} has more lines than the limit of {MAX_LINES:,}.")
    start = 0
    for number in itertools.count(1):
        end = text.find("\n", start) + 1 or len(text)
        if end == start:
            return
        if end - start > _MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {number}: longer than the limit of {_MAX_LINE_CHARACTERS:,} "
                "characters. A table has one row on each line."
            )
        yield text[start:end]
        start = end


def _find_header(top: list[str], layout: Layout, name: str) -> _Header:
    nearest: _Header | None = None
    whole: _Header | None = None
    for number, line in enumerate(top, start=1):
        if not re.search(r"[^\W\d_]{2}|[°θφ]", line):
            continue
        line = re.sub(r"^\s*[#%]+ ?(?=\w)", "", line)
        candidates = (
            _Header(number, mark, [Heading.of(c, layout.roles) for c in _cells(line, mark)])
            for mark in _DELIMITERS
        )
        headers = [_with_units(h, top[number:], name) for h in candidates if _may_head(h)]
        # Spaces stand within names too, so they part the cells only if nothing else does.
        complete = [header for header in headers if not layout.lacks(header.headings)]
        if complete:
            parted = [h for h in complete if h.delimiter != " " and h.known > 1]
            header = max(parted or complete, key=lambda h: (h.known, len(h.headings)))
            # A title may name the columns too, but no row of numbers stands below it.
            if header.units_below or sum(map(is_number, _first_row(top[number:], header))) > 1:
                return header
            whole = whole or header
        for header in headers:
            nearest = header if nearest is None or header.known >= nearest.known else nearest
    if whole:
        return whole
    if nearest is None:
        raise NoHeaderError(f"{name}, line 1: found no header. Name the columns {layout.columns}.")
    raise NoHeaderError(
        f"{name}, line {nearest.line}: {layout.lacks(nearest.headings)} The columns are "
        f"{layout.columns}."
    )


def _may_head(header: _Header) -> bool:
    """A title such as "Paths with aod_deg, aoa_deg and gain_db" is no space-separated header."""
    prose = header.delimiter == " " and any(h.text.endswith((",", ":")) for h in header.headings)
    return header.known > 0 and not prose


def _first_row(below: list[str], header: _Header) -> list[str]:
    line = next((ln for ln in below if ln.strip(" \t\n,;") and not _COMMENT.match(ln)), "")
    return _cells(line, header.delimiter)


def _with_units(header: _Header, below: list[str], name: str) -> _Header:
    """A unit may stand in a row of its own, or after each number, instead of in the name."""
    cells = _first_row(below, header)
    units = [unit_named(cell) for cell in cells]
    own_row = any(units) and not any(map(is_number, cells))
    if not own_row:
        units = ["complex" if is_complex(cell) else unit_after_number(cell) for cell in cells]
    elif header.delimiter == " " and len(cells) != len(header.headings):
        return header
    headings = list(header.headings)
    for at, (heading, unit) in enumerate(zip(header.headings, units, strict=False)):
        if own_row and heading.role and heading.unit and unit and unit != heading.unit:
            raise InputError(
                f"{name}, line {header.line}: the row of units gives {heading.text} in "
                f"{cells[at].strip()}. Make the two agree."
            )
        headings[at] = replace(heading, unit=heading.unit or unit or "")
    return replace(header, headings=headings, units_below=own_row)


def _rows(
    lines: Iterable[str], header: _Header, name: str, max_rows: int
) -> list[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither empty nor a comment."""
    # "#N/A" is a spreadsheet's error and must not pass for a comment, so a space has to follow.
    tidied = ("\n" if _COMMENT.match(line) else _tidied(line, header.delimiter) for line in lines)
    reader = csv.reader(tidied, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[int, list[str]]] = []
    line, width = header.line + 1, len(header.headings)
    above = "header" if header.known else "first row"
    hint = " With decimal commas, separate the cells by semicolons." * (header.delimiter == ",")
    max_rows = min(max_rows, MAX_CELLS // width)
    try:
        for cells in reader:
            if "".join(cells).strip():
                # Without delimiters, an empty cell shifts its neighbours into the wrong columns.
                shifted = header.delimiter == " " and len(cells) != width
                if shifted or "".join(cells[width:]).strip():
                    raise (InputError if header.known else NoHeaderError)(
                        f"{name}, line {line}: {len(cells)} cells, but the {above} has {width}."
                        + hint
                    )
                if len(rows) == max_rows:
                    raise InputError(
                        f"{name}, line {line}: more rows than the limit of {max_rows:,}."
                    )
                rows.append((line, cells))
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark is not closed properly.") from None
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    file = io.StringIO(_tidied(line, delimiter))
    return next(csv.reader(file, delimiter=delimiter, skipinitialspace=True), list[str]())


def _tidied(line: str, delimiter: str) -> str:
    """Without the padding that would confuse the csv module."""
    if delimiter == " ":
        return " ".join(re.sub(r"(?<=\w)\s+(?=[(\[][^\d+.-])", "", line).split()) + "\n"
    return re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line else line
