"""Whole channel matrices: which axes of an array are the MS's, the BS's and the steps."""

import itertools
import re

import numpy as np

from ...controller.arrays.spec import MAX_ELEMENTS
from ...controller.errors import InputError
from ...controller.wording import counted
from ..data_files.account import Account, size
from ..data_files.headings import Heading
from ..data_files.parts import named_in_decibels, part_named
from ..data_files.variables import Array
from .choices import Choices
from .steps import Steps, matrix_steps

Sizes = tuple[int, int] | None  # the MS's elements and the BS's, if they are known

_SYNONYMS = {"rx": "ms", "tx": "bs", "steps": "step", "time": "step"}
_AXES_HELP = "Name each axis: ms, bs, step, parts (real and imaginary), or an index to take"


def read_matrices(
    values: Array, variable: str, choices: Choices, sizes: Sizes, account: Account
) -> Steps:
    choices.allow(account.name, "an array of matrices", "axes", *["variable"] * bool(variable))
    place = account.place(variable)
    if not np.isfinite(values).all():
        at = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        entry = f"in row {at[0]}, column {at[1]}" if len(at) == 2 else f"at {list(map(int, at))}"
        raise InputError(f"{place}: the entry {entry} (from 0) is not a finite number.")
    if choices.axes is None:
        axes = _evident_axes(values, sizes, place, account)
    else:
        axes = _given_axes(choices.axes, values.shape, place)
    matrices = _arranged(values, axes)
    steps, *shape = matrices.shape
    if max(shape) > MAX_ELEMENTS:
        raise InputError(
            f"{place}: the matrix is {size(tuple(shape))}; the limit is {MAX_ELEMENTS} elements "
            "a side."
        )
    if not np.iscomplex(matrices).any():
        _doubt_real(np.real(matrices), variable, place, account)
    account.facts.append(
        f"{counted(steps, 'step')} of {shape[0]} MS × {shape[1]} BS elements, with the axes "
        f"{','.join(axes)}"
    )
    return matrix_steps(matrices)


def _given_axes(given: str, shape: tuple[int, ...], place: str) -> list[str]:
    axes = [_SYNONYMS.get(word, word) for word in re.split(r"[,\s]+", given.strip().lower())]
    if len(axes) == sum(length > 1 for length in shape):
        named = iter(axes)
        axes = [next(named) if length > 1 else "0" for length in shape]
    valid = len(axes) == len(shape) and all(
        axis in ("ms", "bs", "step")
        or (axis == "parts" and length == 2)
        or (axis.isdecimal() and int(axis) < length)
        for axis, length in zip(axes, shape, strict=True)
    )
    if not valid or axes.count("parts") > 1 or not {"ms", "bs"} & set(axes):
        raise InputError(
            f"{place}: the array is {size(shape)}, which the axes {given!r} do not fit. "
            f"{_AXES_HELP}, from 0."
        )
    return axes


def _evident_axes(values: Array, sizes: Sizes, place: str, account: Account) -> list[str]:
    """The one reading that the array's shape allows. MS comes before BS, as in a matrix."""
    shape = values.shape
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if len(shape) == 2 and (sizes is None or shape == sizes):
        return ["ms", "bs"]
    sides = {
        side: length
        for side, length in zip(("ms", "bs"), sizes or (None, None), strict=True)
        if length != 1
    }
    readings = [
        _with_the_rest(values, dict(zip(chosen, sides, strict=True)))
        for chosen in itertools.permutations(long, len(sides))
        if all(n in (None, shape[axis]) for axis, n in zip(chosen, sides.values(), strict=True))
    ]
    upright = [axes for axes in readings if [a for a in axes if a in sides] == list(sides)]
    upright = [axes for axes in upright if "parts" in axes] or upright
    if sizes is None and len(upright) == 3 and len({shape[axis] for axis in long}) > 1:
        # Two axes of one length are the arrays'. Else MATLAB stacks pages last, and NumPy first.
        square = [a for a in upright if shape[a.index("ms")] == shape[a.index("bs")]]
        upright = square or [upright[0 if "MATLAB" in account.facts[0] else -1]]
        account.warnings.append(
            f"the axes of {size(shape)} were taken as {','.join(upright[0])}. Give bs and ms, or "
            "axes, to be sure."
        )
    if len(upright) == 1 and upright[0].count("step") <= 1:
        return upright[0]

    if upright:
        example = ",".join(upright[0]).replace("step", "0", upright[0].count("step") - 1)
        problem = f"which can be read in several ways. {_AXES_HELP}, as in --axes {example}."
    elif sizes is None:
        problem = "but a channel is a matrix, [MS elements, BS elements]."
    else:
        problem = f"but the arrays need [MS elements, BS elements] = {size(sizes)}. " + (
            f"It looks transposed: if so, add --axes {','.join(readings[0])}."
            if readings
            else "Set --ms-elements and --bs-elements to match."
        )
    raise InputError(f"{place}: the array is {size(shape)}, {problem}")


def _with_the_rest(values: Array, sides: dict[int, str]) -> list[str]:
    axes = [sides.get(at, "step" if length > 1 else "0") for at, length in enumerate(values.shape)]
    # A channel is complex, so a spare pair in a real array is its parts, if both have both signs.
    pairs = [at for at, axis in enumerate(axes) if axis == "step" and values.shape[at] == 2]
    if values.dtype.kind != "c" and len(pairs) == 1:
        parts = np.moveaxis(values, pairs[0], 0)
        if all(part.min() < 0 < part.max() < 20 * np.abs(parts[0]).max() for part in parts):
            axes[pairs[0]] = "parts"
    return axes


def _arranged(values: Array, axes: list[str]) -> Array:
    """[steps, MS, BS]. Several axes of one name run together, the last of them fastest."""
    if "parts" in axes:
        real, imag = np.split(values, 2, axes.index("parts"))
        values, axes = real + 1j * imag, ["0" if axis == "parts" else axis for axis in axes]
    kept = [axis for axis in axes if not axis.isdecimal()]
    values = values[tuple(int(axis) if axis.isdecimal() else slice(None) for axis in axes)]
    groups = [[at for at, axis in enumerate(kept) if axis == own] for own in ("step", "ms", "bs")]
    lengths = [int(np.prod([values.shape[at] for at in group])) for group in groups]
    return values.transpose(list(itertools.chain(*groups))).reshape(lengths)


def _doubt_real(values: Array, variable: str, place: str, account: Account) -> None:
    named_in_db = named_in_decibels(Heading.of(variable, {}))
    if named_in_db or (values.max() <= 0 and np.median(values) < -3):
        raise InputError(
            f"{place}: the values are real, from {values.min():.4g} to {values.max():.4g}, so "
            "they look like powers in dB. A channel needs each pair of elements' complex gain."
        )
    if values.any():
        part = part_named(variable) in ("real", "imag")
        account.warnings.append(
            "the matrix is real, so every path in it has a mirror image. "
            + ("Its other part is missing." if part else "Magnitudes, powers or dB are not H.")
        )
