"""Patterns in NumPy and MATLAB files that keep the angles in variables of their own."""

import itertools
from dataclasses import replace

import numpy as np

from ...controller.errors import InputError
from ..data_files.account import Account, size
from ..data_files.headings import Heading
from ..data_files.parts import part_named
from ..data_files.variables import Array, Variables
from .columns import ANGLES, ROLES, Contents, Named, by_role, combined, role_of
from .unnamed import evident_parts, named_so


def heading_of(variable: str) -> Heading:
    return Heading.of(variable.rpartition(".")[2], ROLES)


def take_angles(variables: Variables) -> dict[str, Named]:
    """A single number, such as the cut's elevation, counts only beside other angles."""
    names = [name for name in variables.arrays if role_of(heading_of(name)) in ANGLES]
    # "angle" may as well be the phase of a matrix.
    largest = max((values.size for values in variables.arrays.values()), default=0)
    names = [
        n for n in names if variables.arrays[n].size < largest or heading_of(n).stem != "angle"
    ]
    if all(variables.arrays[name].size == 1 for name in names):
        return {}
    named: list[Named] = [
        (heading_of(n), np.real(variables.take(n).squeeze()) * 1.0) for n in names
    ]
    return by_role(named, ANGLES, variables.account.name)


def is_part(variable: str) -> bool:
    """Whether the name says what its real values are."""
    return role_of(replace(heading_of(variable), number=None)) == "value"


def as_complex(name: str, values: Array, account: Account) -> tuple[Array, bool]:
    part = "whole" if values.dtype.kind == "c" else part_named(heading_of(name).text)
    if part in ("real", "imag"):
        raise InputError(f"{account.place(name)}: its other part is missing, or of another size.")
    return combined({part: (heading_of(name), values * 1.0)}, account)


def read_named(
    angles: dict[str, Named],
    name: str,
    values: Array,
    columns: str | None,
    elements: int | None,
    beam_book: bool | None,
    account: Account,
) -> Contents:
    """The angles are lists of directions, meshes of them, or the two axes of a grid."""
    values = values.squeeze() * 1.0
    varying = {role: given for role, (_, given) in angles.items() if given.size > 1}
    shapes = [given.shape for given in varying.values()]
    if (
        len(shapes) == 2
        and len(shapes[0]) == len(shapes[1]) == 1
        and (shapes[0] != shapes[1] or values.ndim == 3)
    ):
        # Of two axes of one length, the elevation's comes first, as meshgrid leaves them.
        roles = sorted(varying, key=lambda role: role not in ("elevation", "cross"))
        meshes = np.meshgrid(*(varying[role] for role in roles), indexing="ij")
        varying = dict(zip(roles, meshes, strict=True))
        if shapes[0] == shapes[1]:
            account.warnings.append(
                f"both angles have {shapes[0][0]} values. {angles[roles[0]][0].text} was taken "
                "for the earlier axis; save them as meshes to be sure."
            )
    shape = next(iter(varying.values())).shape
    values = values[..., None] if values.ndim == len(shape) else values
    fitting = (
        order
        for order in itertools.permutations(range(min(values.ndim, 4)))
        if len(order) == values.ndim and tuple(values.shape[axis] for axis in order[:-1]) == shape
    )
    order = next(fitting, None)
    if order is None or any(given.shape != shape for given in varying.values()):
        listed = " and ".join(f"{h.text} is {size(given.shape)}" for h, given in angles.values())
        raise InputError(
            f"{account.place(name)}: the array is {size(values.shape)}, but {listed}. It needs "
            "a value for each direction and element, at one frequency."
        )
    flat = {
        role: (heading, np.broadcast_to(varying.get(role, given), shape).ravel())
        for role, (heading, given) in angles.items()
    }
    values = values.transpose(order).reshape(int(np.prod(shape)), -1)
    if columns is None and (values.dtype.kind == "c" or is_part(name)):
        return Contents(flat, *as_complex(name, values, account))
    columns = columns or evident_parts(values, elements, beam_book, account)
    return named_so(values, columns, account)._replace(angles=flat)
