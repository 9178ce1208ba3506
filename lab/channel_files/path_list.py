"""Path lists in CSV, as people and spreadsheets save them."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats
from ...emulator.channels import Rays
from .limits import MAX_GAIN_DB, MAX_LINES, MAX_RAYS
from .numerals import Numerals
from .scaling import unit_power_gains

_FROM_AXIS = " Angles count from the array's axis, so broadside is 90."
_RANGES = {
    "aod_deg": (0.0, 180.0, _FROM_AXIS),
    "aoa_deg": (0.0, 180.0, _FROM_AXIS),
    "aod_cos": (-1.0, 1.0, " For degrees, name the column aod_deg."),
    "aoa_cos": (-1.0, 1.0, " For degrees, name the column aoa_deg."),
    "gain_db": (-MAX_GAIN_DB, MAX_GAIN_DB, ""),
    "phase_deg": (-1e12, 1e12, ""),
}
_COLUMN_BY_KEY = {column.replace("_", ""): column for column in _RANGES}
_NEEDED = (("aod_deg", "aod_cos"), ("aoa_deg", "aoa_cos"), ("gain_db",))
_EXPECTED = "aod_deg (or aod_cos), aoa_deg (or aoa_cos), gain_db and, if wanted, phase_deg"
_DELIMITERS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"\s*#(\s|$)")
_TITLE_LINES = 1000
_MAX_LINE_CHARACTERS = 100_000
_AGREEMENT_COS = 0.01  # a table may round to whole degrees


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]
    columns: list[str | None]  # what each cell means; None for an extra column

    @property
    def known(self) -> int:
        return len(set(self.columns) - {None})


def read_path_list(text: str, name: str) -> Rays:
    lines = _lines(text, name)
    header = _find_header(lines, name)
    columns = {column: at for at, column in enumerate(header.columns) if column is not None}
    numerals = Numerals(name, comma_is_decimal=header.delimiter == ";")
    values: dict[str, list[float]] = {column: [] for column in columns}
    rows = [
        (line, [cells[at] if at < len(cells) else "" for at in columns.values()])
        for line, cells in itertools.islice(_rows(lines, header, name), MAX_RAYS + 1)
    ]
    row_lines = [line for line, _ in rows]
    if not rows:
        raise InputError(f"{name}, line {header.line}: the header has no paths below it.")
    if len(rows) > MAX_RAYS:
        raise InputError(
            f"{name}, line {row_lines[-1]}: more paths than the limit of {MAX_RAYS:,}."
        )
    for line, cells in rows:
        for column, cell in zip(columns, cells, strict=True):
            value = numerals.parse(cell, column, line)
            low, high, hint = _RANGES[column]
            if not low <= value <= high:
                raise InputError(
                    f"{name}, line {line}: {column} is {value:.10g}, outside {low:g} to "
                    f"{high:g}.{hint}"
                )
            values[column].append(value)
    numerals.finish()

    table = {column: np.array(numbers) for column, numbers in values.items()}
    phase_deg = table.get("phase_deg", np.zeros(len(row_lines)))
    return Rays(
        aod_cos=_cosines(table, "aod", name, row_lines),
        aoa_cos=_cosines(table, "aoa", name, row_lines),
        gains=unit_power_gains(gain_db=table["gain_db"], phase_rad=np.radians(phase_deg)),
    )


def _cosines(table: dict[str, Floats], angle: str, name: str, row_lines: list[int]) -> Floats:
    if f"{angle}_deg" not in table:
        return table[f"{angle}_cos"]
    from_degrees = np.cos(np.radians(table[f"{angle}_deg"]))
    cosines = table.get(f"{angle}_cos", from_degrees)
    for row in np.flatnonzero(np.abs(cosines - from_degrees) > _AGREEMENT_COS):
        raise InputError(
            f"{name}, line {row_lines[row]}: {angle}_cos is {cosines[row]:g}, but the cosine of "
            f"{angle}_deg is {from_degrees[row]:.4f}. Keep one of the two columns."
        )
    return cosines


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
                "characters. A path list has one path on each line."
            )
        yield text[start:end]
        start = end


def _find_header(lines: Iterator[str], name: str) -> _Header:
    """The first line that names all the needed columns; `lines` is left just below it."""
    nearest: _Header | None = None
    for number, line in enumerate(itertools.islice(lines, _TITLE_LINES), start=1):
        if not re.search("ao[ad]|gain", _key(line)):
            continue
        header = max(
            (_as_header(line, number, delimiter) for delimiter in _DELIMITERS),
            key=lambda candidate: candidate.known,
        )
        if not _missing(header) and not _is_prose(header):
            _check_header(header, name)
            return header
        if nearest is None or header.known >= nearest.known:
            nearest = header
    if nearest is None or not (missing := _missing(nearest)):
        raise InputError(f"{name}, line 1: found no header. Name the columns {_EXPECTED}.")
    lookalike = _lookalike(nearest, missing[0][0])
    raise InputError(
        f"{name}, line {nearest.line}: the header lacks {' or '.join(missing[0])}."
        + (f" If that is {lookalike!r}, rename it; the unit is part of the name." * bool(lookalike))
        + f" The columns are {_EXPECTED}."
    )


def _as_header(line: str, number: int, delimiter: str) -> _Header:
    line = _tidied(line.removeprefix("# "), delimiter)
    cells = next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True), [""])
    return _Header(number, delimiter, cells, [_COLUMN_BY_KEY.get(_key(cell)) for cell in cells])


def _is_prose(header: _Header) -> bool:
    """A title such as "Paths with aod_deg, aoa_deg and gain_db" is no space-separated header."""
    return header.delimiter == " " and any(cell.endswith((",", ":")) for cell in header.cells)


def _key(cell: str) -> str:
    """The same for "AoD (°)", " AOD_DEG " and "aod [degrees]"."""
    plain = unicodedata.normalize("NFKC", re.sub("[°º˚]", "deg", cell)).casefold()
    return re.sub("(deg(rees?)?)+$", "deg", re.sub("[^a-z0-9]", "", plain))


def _missing(header: _Header) -> list[tuple[str, ...]]:
    return [choices for choices in _NEEDED if not set(choices) & set(header.columns)]


def _lookalike(header: _Header, column: str) -> str | None:
    """An unrecognized cell that was probably meant as `column`."""
    stem = column.split("_")[0]
    for cell, meaning in zip(header.cells, header.columns, strict=True):
        key = _key(cell)
        close = difflib.get_close_matches(key, [_key(column), stem], cutoff=0.8)
        if meaning is None and (key.startswith(stem) or close):
            return cell.strip()[:40]
    return None


def _check_header(header: _Header, name: str) -> None:
    where = f"{name}, line {header.line}"
    for column in _RANGES:
        if header.columns.count(column) > 1:
            raise InputError(f"{where}: two columns are named {column}. Keep one.")
    # Phase is optional, so a misnamed phase would otherwise pass for an extra column.
    if "phase_deg" not in header.columns and (cell := _lookalike(header, "phase_deg")):
        raise InputError(
            f"{where}: is {cell!r} the phase? Give it in degrees and name it phase_deg, or "
            "remove the column."
        )


def _rows(lines: Iterator[str], header: _Header, name: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither empty nor a comment."""
    # "#N/A" is a spreadsheet's error and must not pass for a comment, so a space has to follow.
    tidied = ("\n" if _COMMENT.match(line) else _tidied(line, header.delimiter) for line in lines)
    reader = csv.reader(tidied, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for cells in reader:
            filled = [at for at, cell in enumerate(cells) if cell.strip()]
            # Without delimiters, an empty cell shifts its neighbours into the wrong columns.
            shifted = header.delimiter == " " and len(cells) != len(header.cells)
            if filled and (filled[-1] >= len(header.cells) or shifted):
                raise InputError(
                    f"{name}, line {line}: {filled[-1] + 1} cells, but the header has "
                    f"{len(header.cells)}."
                    + " With decimal commas, separate the cells by semicolons."
                    * (header.delimiter == ",")
                )
            if filled:
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark is not closed properly.") from None


def _tidied(line: str, delimiter: str) -> str:
    """Without the padding that would confuse the csv module."""
    if delimiter == " ":
        return " ".join(line.split()) + "\n"
    return re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line else line
