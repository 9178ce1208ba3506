"""Reading a table of measured patterns, whichever way it was saved."""

import os
from collections.abc import Sequence

import numpy as np

from ...controller.arrays.patterns import Patterns
from ...controller.errors import InputError
from ...controller.wording import counted
from ..data_files.account import Account, Say
from ..data_files.delimited import read_grid, read_table
from ..data_files.headings import Heading
from ..data_files.opening import opened
from ..data_files.table import Layout, NoHeaderError, Table
from ..data_files.variables import Variables
from .columns import (
    ANGLES,
    MAX_ROWS,
    ROLES,
    WEIGHTS,
    Contents,
    NoAnglesError,
    by_role,
    pivoted,
    role_of,
    table_columns,
    values_of,
)
from .directions import cosines_of, without_gaps
from .named_arrays import read_named, take_angles
from .unnamed import read_unnamed

_AS_WEIGHTS = " If it holds a beam book's weights, give it as beam_weights, or to load_weights."


def _lacks(headings: Sequence[Heading]) -> str | None:
    roles = set(map(role_of, headings))
    if not roles & set(ANGLES):
        return "the header lacks an angle."
    return None if "value" in roles else "the header lacks the elements' values."


_PATTERNS = Layout(
    roles=ROLES,
    lacks=_lacks,
    columns="angle_deg (from broadside), then re0, im0, re1, im1 and so on, or db0, deg0",
    max_rows=MAX_ROWS,
)


def load_patterns(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    columns: str | None = None,
    elements: int | None = None,
    beam_book: bool | None = None,
    say: Say | None = None,
) -> Patterns:
    """The patterns in a CSV, .npy, .npz or .mat file, for `ArraySpec(patterns=...)`.

    A row has an angle from broadside, or azimuth and elevation, and then each element's real and
    imaginary parts, or dB and degrees. Gaps are filled, and rows behind the array left out.

    `variable` names one of several arrays. `columns` names those of a table with no header, as
    in "angle_deg,db,deg"; else they follow from the numbers, and from `elements` and `beam_book`
    if those are known. `say`, such as `print`, is told what was read and what was ignored.

    >>> import pathlib
    >>> _ = pathlib.Path("table.csv").write_text(
    ...     "angle_deg,db0,deg0,db1,deg1\\n-30,0,0,-1,-90\\n0,0,0,,\\n30,0,0,-1,90\\n"
    ... )
    >>> load_patterns("table.csv")
    <Patterns of 2 elements in 3 directions>
    """
    account = Account(os.fspath(path))
    try:
        with opened(account) as content:
            if isinstance(content, Variables):
                found = _from_variables(content, variable, columns, elements, beam_book)
            elif variable is not None:
                raise InputError(f"{account.name} is text, so it has no variable to choose.")
            elif (grid := read_grid(content, account)) is not None:
                found = read_unnamed(grid, columns, elements, beam_book, account)
            else:
                found = _from_table(read_table(content, _PATTERNS, account), columns)
        if not found.angles:
            raise NoAnglesError(f"{account.name}: none of its columns is named as an angle.")
    except (NoAnglesError, NoHeaderError) as error:
        raise NoAnglesError(f"{error}{_AS_WEIGHTS * (beam_book is not False)}") from None
    cosines, responses = without_gaps(cosines_of(found.angles, account), found.values, account)
    if beam_book is False and not found.has_phase and responses.shape[1] > 1:
        raise InputError(
            f"{account.name} has levels but no phases, and elements cannot be steered without "
            "them. Add each one's phase; or, if the columns are fixed beams, set beam_book."
        )
    try:
        patterns = Patterns(cosines[:, 0], responses, *cosines.T[1:])
    except InputError as error:
        raise InputError(f"{account.name}: {error}") from None
    counts = counted(patterns.elements, "beam" if beam_book else "element"), len(cosines)
    account.facts.insert(0, f"the patterns of {counts[0]} in {counts[1]:,} directions")
    account.give(say)
    return patterns


def _from_table(table: Table, columns: str | None) -> Contents:
    account = table.account
    if columns is not None:
        raise InputError(f"{table.place}: the columns have names, so leave out pattern_columns.")
    if any(WEIGHTS.search(c.heading.text) for c in table.columns if c.heading.number is not None):
        raise NoAnglesError(f"{table.place}: the columns are named as weights.")
    named = table_columns(table, (*ANGLES, "element", "beam"))
    angles = by_role(named, ANGLES, account.name)
    values, has_phase = values_of(named, account)
    owners = list(by_role(named, ("element", "beam"), account.name).values())
    if not owners:
        return Contents(angles, values, has_phase)
    if len(owners) > 1 or values.shape[1] > 1:
        raise NoAnglesError(
            f"{table.place}: each {owners[0][0].text} has several elements' values."
        )
    account.facts.append(f"a row for each {owners[0][0].text} and direction")
    directions = np.column_stack([given for _, given in angles.values()])
    first, values = pivoted(directions, owners[0][1], values[:, 0])
    return Contents({role: (h, at[first]) for role, (h, at) in angles.items()}, values, has_phase)


def _from_variables(
    variables: Variables,
    variable: str | None,
    columns: str | None,
    elements: int | None,
    beam_book: bool | None,
) -> Contents:
    account = variables.account
    if variable is None and (table := variables.as_table(_PATTERNS)):
        found = _from_table(table, columns)
    else:
        angles = take_angles(variables)
        variables.join_parts()
        name, values = variables.choose(variable, "pattern_variable")
        if WEIGHTS.search(name):
            raise NoAnglesError(f"{account.place(name)}: it is named as weights.")
        if not angles:
            found = read_unnamed(values.squeeze(), columns, elements, beam_book, account)
        else:
            found = read_named(angles, name, values, columns, elements, beam_book, account)
    variables.finish()
    return found
