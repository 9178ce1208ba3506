"""A calibration that was measured elsewhere, from a table of element, gain and phase."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..controller.arrays.spec import MAX_CHAINS, MAX_ELEMENTS, ArraySpec, wired
from ..controller.errors import InputError
from ..controller.numeric import Complexes, Ints
from ..controller.sounding.calibration import Calibration
from .data_files.account import Account, Say, some
from .data_files.delimited import read_table
from .data_files.headings import DECIBELS, NUMBERED, Heading
from .data_files.opening import opened
from .data_files.parts import magnitudes, part_named, read_phases
from .data_files.table import Column, Layout, Table
from .data_files.variables import Variables

_ROLES = {
    "element": f"(element|elem|el|antenna|ant|channel|ch|port){NUMBERED}|n|idx|index",
    "chain": f"(rf)?chain{NUMBERED}",
    "side": "side|role|array|device",
    "loss": ".*(atten|loss).*",
    "value": ".*(gain|phase|amp|mag|re|im).*",
}
_SIDES = {"bs": "bs", "tx": "bs", "ms": "ms", "rx": "ms"}
_DOUBTED = re.compile(r"std|sigma|uncertain|noise")


def _part(heading: Heading) -> str | None:
    if heading.role not in (None, "value", "loss") or _DOUBTED.search(heading.stem):
        return None
    return "whole" if heading.unit == "complex" else part_named(heading.text)


def _lacks(headings: Sequence[Heading]) -> str | None:
    parts = set(map(_part, headings))
    return None if parts & {"whole", "phase", "real"} else "the header lacks phase_deg."


_LAYOUT = Layout(_ROLES, _lacks, "element, gain_db and phase_deg", 2 * MAX_CHAINS * MAX_ELEMENTS)


def import_calibration(
    *,
    bs_table: str | os.PathLike[str] | None = None,
    ms_table: str | os.PathLike[str] | None = None,
    holds: str | None,
    bs: ArraySpec,
    ms: ArraySpec,
    say: Say | None = None,
) -> Calibration:
    """From a table for each side, with a row for each element. A side with none counts as ideal.

    `holds` is "errors", for what each element adds to the signal, or "corrections", for what
    must be applied to undo that. `say`, such as `print`, is told what was read.

    >>> import pathlib
    >>> _ = pathlib.Path("bs.csv").write_text("element,gain_db,phase_deg\\n0,0,0\\n1,0,40\\n")
    >>> pair = ArraySpec(2, 1)
    >>> found = import_calibration(bs_table="bs.csv", holds="corrections", bs=pair, ms=pair)
    >>> np.angle(found.bs_response, deg=True).round()
    array([[  0., -40.]])
    """
    if holds not in ("errors", "corrections"):
        raise InputError(
            "Does the table hold errors, which the elements add, or corrections, which undo them? "
            "The wrong one doubles each error. Add --holds errors or --holds corrections."
        )
    responses: list[Complexes] = []
    for role, path, spec in (("bs", bs_table, bs), ("ms", ms_table, ms)):
        response = wired(spec).astype(np.complex128)
        if path is not None:
            account = Account(os.fspath(path))
            response = _read(role, spec, holds, account)
            account.give(say)
        responses.append(response)
    return Calibration(bs_response=responses[0], ms_response=responses[1])


def _read(role: str, spec: ArraySpec, holds: str, account: Account) -> Complexes:
    with opened(account) as content:
        if not isinstance(content, Variables):
            table = read_table(content, _LAYOUT, account)
        elif table := content.as_table(_LAYOUT):
            content.finish()
        else:
            raise InputError(f"{account.name} needs vectors that are named {_LAYOUT.columns}.")
    _keep_side(table, role)
    values = _values(table)
    if holds == "corrections":
        values = np.divide(1, values, out=np.zeros_like(values), where=values != 0)
    response: Complexes = _placed(table, values, spec, role.upper()) * wired(spec)
    if not response.any():
        raise InputError(f"{account.name} gives every element a gain of zero.")
    other = "corr|comp" if holds == "errors" else "err"
    for heading in (heading for heading in table.used if re.search(other, heading.stem)):
        account.warnings.append(f"{heading.text} does not sound like {holds}. Check --holds.")
    table.finish()
    account.facts.append(f"the {role.upper()}'s {holds}, from {some(h.text for h in table.used)}")
    response /= np.abs(response).max()
    return response / float(np.linalg.norm(response) / np.count_nonzero(response) ** 0.5)


def _keep_side(table: Table, role: str) -> None:
    """Drop the other side's rows. A column that names no side at all may be a board's name."""
    column = table.only(table.having("side"))
    if column is None or not _SIDES.keys() & set(column.labels):
        return
    for row, label in enumerate(column.labels):
        if label not in _SIDES:
            cell = repr(column.cells[row].strip()[:40]) if label else "empty"
            raise InputError(f"{table.at(row)}: {column} is {cell}. Write bs or ms (or tx or rx).")
    sides = [_SIDES[label] for label in column.labels]
    table.columns[table.columns.index(column)] = Column(column.heading, sides)
    table.choose({str(column): role})


def _values(table: Table) -> Complexes:
    whole, real, imag, level, phase = (
        table.only([column for column in table.columns if _part(column.heading) == part])
        for part in ("whole", "real", "imag", "level", "phase")
    )
    if whole:
        return table.values(whole).astype(np.complex128)
    if real and imag:
        return table.numbers(real, (-1e100, 1e100)) + 1j * table.numbers(imag, (-1e100, 1e100))
    if phase is None:
        raise InputError(f"{table.place}: {real} has no imaginary part beside it.")
    turns, unit = read_phases(phase.heading, table.numbers(phase, (-1e6, 1e6)))
    if not phase.heading.unit and unit == "radians":
        table.account.warnings.append(f"{phase} has no unit, and was taken for radians.")
    if level is None:
        return turns
    if not level.heading.unit and not re.search("mag|amp|abs", level.heading.stem):
        raise InputError(f"{table.place}: is {level} in dB? Call it gain_db, or else amplitude.")
    given = table.numbers(level, (-np.inf, 1000) if level.heading.unit in DECIBELS else (0, 1e100))
    if level.heading.role == "loss" and level.heading.unit in DECIBELS:
        given = -given
    return turns * magnitudes(level.heading, given)[0]


def _placed(table: Table, values: Complexes, spec: ArraySpec, side: str) -> Complexes:
    """[chains, elements]. With no column of chains, an element's value holds for them all."""
    element, chain = (table.only(table.having(role)) for role in ("element", "chain"))
    elements = _indices(table, element, spec.elements) if element else np.arange(len(values))
    chains = _indices(table, chain, spec.chains) if chain else np.zeros(len(values), np.int64)
    if elements.max() >= spec.elements:
        raise InputError(
            f"{table.account.name} has {len(values)} rows, but the {side} has {spec.elements} "
            "elements. Add columns named element and chain."
        )
    placed = np.full((spec.chains if chain else 1, spec.elements), np.nan, np.complex128)
    for row, place in enumerate(zip(chains, elements, strict=True)):
        if not np.isnan(placed[place]):
            raise InputError(
                f"{table.at(row)}: this element is listed twice. Keep one frequency and one "
                "state, or add a column named chain."
            )
        placed[place] = values[row]
    if (missing := (np.isnan(placed) & wired(spec)).any(axis=0)).any():
        raise InputError(
            f"{table.account.name} lacks {missing.sum()} of the {side}'s {spec.elements} elements"
            f"{' on some chain' * bool(chain)}: {some(map(str, np.flatnonzero(missing)))} (from "
            "0). List each, with a gain of -inf dB if it is dead."
        )
    if not chain and spec.chains > 1 and spec.wiring is None:
        table.account.facts.append("the same for every chain")
    return np.nan_to_num(placed)


def _indices(table: Table, column: Column, count: int) -> Ints:
    numbers = table.numbers(column, (0, count))
    for row in np.flatnonzero(numbers % 1):
        raise InputError(f"{table.at(row)}: {column} is not a whole number.")
    first = int(numbers.max() == count)
    if numbers.min() < first:
        raise InputError(f"{table.place}: {column} runs from 0 to {count}, but there are {count}.")
    if first:
        table.account.facts.append(f"{column} as counting from 1")
    return numbers.astype(np.int64) - first
