"""A beam book's patterns, from the weights that make its beams."""

import math
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...controller.arrays.geometry import cosines_at
from ...controller.arrays.model import ideal_model
from ...controller.arrays.patterns import Patterns
from ...controller.arrays.spec import MAX_ELEMENTS, ArraySpec, element_positions
from ...controller.errors import InputError
from ...controller.numeric import Complexes
from ..data_files.account import Account, Say, size
from ..data_files.delimited import is_numbering, read_grid, read_table
from ..data_files.headings import Heading
from ..data_files.opening import opened
from ..data_files.table import Layout, Table
from ..data_files.variables import Array, Variables
from .columns import MAX_ROWS, ROLES, by_role, pivoted, role_of, table_columns, values_of
from .named_arrays import as_complex, is_part
from .unnamed import named_so

# Cubic interpolation between this many directions to a beam's width is good to about 1%.
_PER_BEAM = (8, 4)  # on a line, on a plane
_MOST_STEPS = (8192, 128)


def _lacks(headings: Sequence[Heading]) -> str | None:
    return None if "value" in map(role_of, headings) else "the header lacks the weights."


_WEIGHTS = Layout(ROLES, _lacks, "re0, im0, re1, im1 and so on, or deg0, deg1", MAX_ROWS)


def load_weights(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    columns: str | None = None,
    beams: int | None = None,
    say: Say | None = None,
) -> Complexes:
    """A beam book's weights [beams, elements], from a CSV, .npy, .npz or .mat file.

    The file has a row for each beam, unless only its columns number `beams`. Real values with no
    header need `columns`, such as "deg" or "re,im". See `load_patterns` for the rest.

    >>> np.save("book.npy", [[0, 0, 0, 0], [0, 90, 180, 270]])
    >>> load_weights("book.npy", columns="deg").shape
    (2, 4)
    """
    account = Account(os.fspath(path))
    with opened(account) as content:
        if isinstance(content, Variables):
            content.join_parts()
            name, values = content.choose(variable, "pattern_variable")
            if columns is None and is_part(name):
                values = as_complex(name, values, account)[0]
            weights = _from_grid(values.squeeze(), columns, account)
            content.finish()
        elif variable is not None:
            raise InputError(f"{account.name} is text, so it has no variable to choose.")
        elif (grid := read_grid(content, account)) is not None:
            weights = _from_grid(grid, columns, account)
        elif columns is not None:
            raise InputError(
                f"{account.name}: the columns have names, so leave out pattern_columns."
            )
        else:
            weights = _from_table(read_table(content, _WEIGHTS, account))
    if len(weights) != beams and weights.shape[1] == beams:
        account.facts.append("a column for each beam")
        weights = weights.T
    for beam, element in np.argwhere(~np.isfinite(weights)):
        raise InputError(
            f"{account.name}: beam {beam} has no weight for element {element} (from 0). Write 0 "
            "for an element that is off."
        )
    account.facts.insert(0, f"the weights of {len(weights)} beams on {weights.shape[1]} elements")
    account.give(say)
    return weights


def _from_grid(grid: Array, columns: str | None, account: Account) -> Complexes:
    if grid.ndim != 2:
        raise InputError(f"{account.name}: the array is {size(grid.shape)}, not [beams, elements].")
    if columns is not None:
        return named_so(grid.astype(np.complex128), columns, account).values
    if len(grid) > 2 and is_numbering(grid[:, 0]):
        account.ignored.append("the first column, which numbers the beams")
        grid = grid[:, 1:]
    if grid.dtype.kind != "c" and not np.isin(grid, (-1, 0, 1)).all():
        raise InputError(
            f"{account.name}: the weights are real, so they could be phases or pairs of parts. Say "
            'which with pattern_columns, as in "deg", "rad", "re,im" or "mag,deg".'
        )
    return grid + 0j


def _from_table(table: Table) -> Complexes:
    account = table.account
    named = table_columns(table, ("beam", "element"))
    values, has_phase = values_of(named, account)
    if not has_phase:
        raise InputError(
            f"{table.place}: weights need phases. Name the columns {_WEIGHTS.columns}."
        )
    ranks = {
        role: at for role, (_, at) in by_role(named, ("beam", "element"), account.name).items()
    }
    if len(ranks) == 2 and values.shape[1] == 1:
        first, values = pivoted(ranks["beam"][:, None], ranks["element"], values[:, 0])
        ranks = {"beam": ranks["beam"][first]}
    for role, at in ranks.items():
        if len(set(at)) < len(at):
            raise InputError(f"{table.place}: one {role} is listed twice. Keep one.")
        values = values[np.argsort(at)]
    return values.T if "element" in ranks else values


def book_patterns(
    weights: ArrayLike, array: ArraySpec | None = None, *, transmits: bool = False
) -> Patterns:
    """The patterns of the beams `weights` [beams, elements], as they are applied, on `array`.

    That is the array behind the book, by default a line at half a wavelength. Set `transmits`
    for the BS: as with codewords, the weights exp(jπ·n·cos) point at cos there, and at −cos on
    the MS.

    >>> patterns = book_patterns([[1, 1, 1, 1], [1, 1j, -1, -1j]], transmits=True)
    >>> ArraySpec(patterns.elements, 1, beam_book=True, patterns=patterns).elements
    2
    """
    given: Complexes = np.array(weights, np.complex128)
    if given.ndim != 2 or max(given.shape) > MAX_ELEMENTS or not given.size:
        raise InputError(
            f"A book's weights are [beams, elements], at most {MAX_ELEMENTS} of each, not "
            f"{size(given.shape)}."
        )
    array = array or ArraySpec(given.shape[1], 1)
    if array.elements != given.shape[1]:
        raise InputError(
            f"The weights are for {given.shape[1]} elements, but the array behind the book has "
            f"{array.elements}. They need a row for each beam."
        )
    if array.patterns:
        table = array.patterns
        return Patterns(table.cos, table.responses @ given.T, table.cross_cos)
    model = ideal_model(array, transmits=transmits)
    manifold, kind = model.manifold, model.manifold.axes - 1
    steps = math.pi * _PER_BEAM[kind] / (manifold.beam_widths * manifold.cos_per_unit)
    sweeps = [np.linspace(-1, 1, int(np.clip(n, 16, _MOST_STEPS[kind])) | 1) for n in steps]
    azimuth, *elevation = (np.pi / 2 * mesh.ravel() for mesh in np.meshgrid(*sweeps))
    cos, cross_cos = cosines_at(azimuth, elevation[0]) if elevation else (np.sin(azimuth), None)
    heard = model.toward(manifold.directions(cos, cross_cos))[:, element_positions(array)]
    return Patterns(cos, heard @ given.T, cross_cos)
