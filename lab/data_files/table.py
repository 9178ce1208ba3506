"""A table with named columns, whatever file it came from."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats, Ints
from .account import Account, some
from .headings import Heading, Roles
from .numerals import Numerals, is_complex

# Rows are kept where each named column has the given value.
Where = Mapping[str, str | float]

_SUMMARY = re.compile(
    r"\W*((grand|overall|weighted|column) )?(averages?|avg|means?|median|totals?|sum|min(imum)?"
    r"|max(imum)?|std\.? ?(dev)?|stdev|standard deviation|rms|count|mittelwert|summe|gesamt"
    r"|moyenne|somme|promedio|media|平均值?|合计|合計)( (value|power|of .*|\(.*\)))?\W*",
    re.I,
)


class NoHeaderError(InputError):
    """The text is not a table of the kind that was asked for."""


@dataclass(frozen=True)
class Layout:
    """One kind of table. `lacks` says in a sentence what a header is short of, if anything."""

    roles: Roles
    lacks: Callable[[Sequence[Heading]], str | None]
    columns: str  # for messages
    max_rows: int
    max_rows_with: Mapping[str, int] = field(default_factory=dict[str, int])  # by column role


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    cells: Sequence[str]

    def __str__(self) -> str:
        return self.heading.text or "a column with no name"

    @property
    def labels(self) -> list[str]:
        """The cells as names, in which 1, 1.0 and 1,0 are the same."""
        return [_label(cell) for cell in self.cells]

    def ranks(self) -> tuple[Ints, list[str]]:
        """Each row's place among the distinct labels, and those: by value, or else as they come."""
        labels = self.labels
        distinct = list(dict.fromkeys(labels))
        with contextlib.suppress(ValueError):
            distinct = sorted(distinct, key=float)
        place = {label: at for at, label in enumerate(distinct)}
        return np.array([place[label] for label in labels]), distinct

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def holds_complex(self) -> bool:
        return any(is_complex(cell) for cell in self.cells if "i" in cell or "j" in cell)


class Table:
    """Keeps track of the columns that a reader uses, so that `finish` can name the others.

    `place` is that of the header, and `lines` has the number of each row in the file.
    """

    def __init__(
        self,
        account: Account,
        place: str,
        columns: list[Column],
        lines: Sequence[int],
        *,
        comma_is_decimal: bool = False,
    ) -> None:
        self.account, self.place, self.columns, self.lines = account, place, columns, lines
        self.used: list[Heading] = []
        self._numerals = Numerals(account.name, comma_is_decimal=comma_is_decimal)

    def having(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.heading.role in roles]

    def only(self, columns: Sequence[Column]) -> Column | None:
        """The one of `columns`, which all mean the same, or None."""
        if len(columns) > 1:
            first, second = columns[:2]
            alike = first.heading.is_named(str(second))
            clash = f"are named {first}" if alike else f"mean the same: {first} and {second}"
            raise InputError(f"{self.place}: two columns {clash}. Keep one.")
        return columns[0] if columns else None

    def named(self, name: str) -> Column:
        found = self.only([column for column in self.columns if column.heading.is_named(name)])
        if found is None:
            offered = some(map(str, self.columns))
            raise InputError(f"{self.place}: there is no column {name!r}. There are: {offered}.")
        return found

    def numbers(
        self, column: Column, within: tuple[float, float] | None = None, *, gaps: bool = False
    ) -> Floats:
        self.used.append(column.heading)
        values = self._numerals.reals(column.cells, column.heading, self.lines, gaps=gaps)
        low, high = within or (-np.inf, np.finfo(float).max)
        for row in np.flatnonzero((values < low) | (values > high)):
            outside = f", outside {low:g} to {high:g}" if within else ""
            raise InputError(f"{self.at(row)}: {column} is {values[row]:.10g}{outside}.")
        return values

    def values(self, column: Column, *, gaps: bool = False) -> Floats | Complexes:
        """The numbers of a column that may be complex."""
        if not column.holds_complex:
            return self.numbers(column, gaps=gaps)
        self.used.append(column.heading)
        return self._numerals.complexes(column.cells, column.heading, self.lines, gaps=gaps)

    def at(self, row: int | np.integer[Any]) -> str:
        return f"{self.account.name}, line {self.lines[int(row)]}"

    def keep(self, rows: Iterable[int]) -> None:
        kept = list(rows)
        self.lines = [self.lines[row] for row in kept]
        self.columns = [replace(c, cells=[c.cells[row] for row in kept]) for c in self.columns]

    def drop_summaries(self) -> None:
        """Leave out rows such as a spreadsheet's "Average", unless all rows are called so."""
        found: dict[int, str] = {}
        for column in self.columns:
            if labels := {cell for cell in set(column.cells) if _SUMMARY.fullmatch(cell)}:
                rows = {row: cell for row, cell in enumerate(column.cells) if cell in labels}
                found |= rows if len(rows) < len(self.lines) else {}
        if 0 < len(found) < len(self.lines):
            self.account.ignored += [
                f"the row {label.strip()!r} on line {self.lines[row]}"
                for row, label in found.items()
            ]
            self.keep(row for row in range(len(self.lines)) if row not in found)

    def choose(self, where: Where | None) -> None:
        for name, value in (where or {}).items():
            column, wanted = self.named(name), _label(str(value))
            labels = column.labels
            if wanted not in labels:
                raise InputError(
                    f"{self.account.name} has no row where {column} is {wanted}. It has: "
                    f"{some(labels)}."
                )
            self.used.append(column.heading)
            self.account.facts.append(f"the rows where {column} is {wanted}")
            self.keep(row for row, label in enumerate(labels) if label == wanted)

    def unused(self) -> list[Column]:
        used = set(map(id, self.used))
        return [column for column in self.columns if id(column.heading) not in used]

    def finish(self) -> None:
        self._numerals.finish()
        self.account.ignored += [str(c) for c in self.unused() if not c.is_blank]


def _label(cell: str) -> str:
    try:
        return f"{float(cell.replace(',', '.')):.15g}"
    except ValueError:
        return cell.strip().casefold()
