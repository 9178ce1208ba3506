"""The named arrays in NumPy and MATLAB files. Nothing is ever unpickled."""

import io
import json
import math
import re
import subprocess
import sys
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...controller.errors import InputError
from . import mat_to_npy
from .account import Account, size, some
from .headings import Heading
from .parts import from_parts, part_of
from .table import Column, Layout, Table

MAX_VALUES = 2**25  # in one array: 512 MB of complex numbers
_INDEX = re.compile(r"(?<=[({])\d+(?=[)}])")

Array = NDArray[Any]


@dataclass
class Variables:
    """A file's numeric `arrays`, and the names of its `others`. A lone array's name is ""."""

    account: Account
    format: str
    arrays: dict[str, Array] = field(default_factory=dict[str, Array])
    others: list[str] = field(default_factory=list[str])
    _readings: dict[str, str] = field(default_factory=dict[str, str])

    def as_table(self, layout: Layout) -> Table | None:
        """The vectors of one length as columns, if they fit `layout` and there is no matrix."""
        if any(values.squeeze().ndim > 1 for values in self.arrays.values()):
            return None
        longest = max([layout.max_rows, *layout.max_rows_with.values()])
        by_length: dict[int, dict[str, Heading]] = defaultdict(dict)
        for name, values in self.arrays.items():
            if values.size <= longest:
                heading = Heading.of(name.rpartition(".")[2], layout.roles)
                unit = heading.unit or "complex" * (values.dtype.kind == "c")
                by_length[values.size][name] = replace(heading, unit=unit)
        for length, headings in by_length.items():
            if not layout.lacks(list(headings.values())):
                columns = [
                    Column(heading, list(map(str, self.arrays.pop(name).ravel().tolist())))
                    for name, heading in headings.items()
                ]
                return Table(self.account, self.account.name, columns, range(1, length + 1))
        return None

    def join_parts(self) -> None:
        """Make one complex array, "H_re + H_im", of each two that are its parts."""
        wholes: dict[tuple[object, ...], dict[str, str]] = defaultdict(dict)
        for name, values in self.arrays.items():
            owner, _, own = name.rpartition(".")
            if own[-1:] in ("I", "Q") and {f"{name[:-1]}I", f"{name[:-1]}Q"} <= self.arrays.keys():
                own = own[:-1] + ("_real" if own[-1] == "I" else "_imag")
            if values.dtype.kind != "c" and values.size <= MAX_VALUES and (part := part_of(own)):
                wholes[owner, part[1], values.shape].setdefault(part[0], name)
        for names in wholes.values():
            pair = ("real", "imag") if {"real", "imag"} <= names.keys() else ("level", "phase")
            parts = {
                part: (Heading.of(name, {}), self.arrays[name].astype(float))
                for part in pair
                if (name := names.get(part))
            }
            if whole := from_parts(parts):
                name = " + ".join(names[part] for part in pair)
                self.arrays[name], self._readings[name] = whole
                for part in pair:
                    del self.arrays[names[part]]

    def choose(self, wanted: str | None, option: str = "--variable") -> tuple[str, Array]:
        """The array asked for, or else the only one that is not a scalar or a vector."""
        name = self.account.name
        if not self.arrays:
            held = f" It has: {some(self.others)}." if self.others else ""
            raise InputError(f"{name} holds no numeric variable.{held} Save a plain array.")
        if wanted is not None and list(self.arrays) == [""]:
            raise InputError(f"{name} holds one array, so it has no variable to choose.")
        offered = list(self.arrays) if wanted is None else self._called(wanted)
        if not offered:
            raise InputError(
                f"{name} has no numeric variable {wanted!r}. It has: {self._listed(self.arrays)}."
            )
        ranks = {found: min(self.arrays[found].squeeze().ndim, 2) for found in offered}
        candidates = [found for found in offered if ranks[found] == max(ranks.values())]
        # Real tables in a struct beside a complex matrix are its settings, such as positions.
        outer = [c for c in candidates if self.arrays[c].dtype.kind == "c" or c.isidentifier()]
        if len(outer) == 1 and self.arrays[outer[0]].dtype.kind == "c":
            shapes = [self.arrays[found].shape for found in candidates]
            candidates = outer if shapes.count(self.arrays[outer[0]].shape) == 1 else candidates
        if len(candidates) > 1:
            raise InputError(
                f"{name} holds several arrays: {self._listed(candidates)}. Choose one with "
                f"{option}."
            )
        return candidates[0], self.take(candidates[0])

    def take(self, name: str) -> Array:
        """Hand over an array, which then counts as read."""
        values = self.arrays.pop(name)
        if values.size > MAX_VALUES or (values.size > 1 and not any(values.strides)):
            raise InputError(
                f"{self.account.place(name)}: the array is {size(values.shape)}, and the limit is "
                f"{MAX_VALUES:,} values. Save the part that you need in a file of its own."
            )
        reading = f", as {self._readings[name]}" if name in self._readings else ""
        self.account.facts.append(f"{name or 'an array'} ({size(values.shape)}{reading})")
        return values

    def finish(self) -> None:
        self.account.ignored += [*self.arrays, *self.others]

    def _called(self, wanted: str) -> list[str]:
        """By its full name, or else by that of its struct, its field, or one of its parts."""
        if wanted in self.arrays:
            return [wanted]
        if (whole := _INDEX.sub(":", wanted)) != wanted and whole in self.arrays:
            raise InputError(
                f"{self.account.name}: {wanted} is read with the others of its size, as {whole}. "
                "Name that, and choose among them with --step."
            )
        named = re.compile(rf"(.*(\.| \+ ))?{re.escape(wanted)}([.({{].*| \+ .*|_.* \+ .*)?")
        return [name for name in self.arrays if named.fullmatch(name)]

    def _listed(self, names: list[str] | dict[str, Array]) -> str:
        return some((f"{name} ({size(self.arrays[name].shape)})" for name in names), 20)


def read_variables(data: bytes, account: Account) -> Variables | None:
    """None if `data` is not a NumPy or MATLAB file."""
    name, suffix = account.name, Path(account.name).suffix.lower()
    if data.startswith(b"PK\x03\x04") and (b".npy" in data[:1024] or suffix == ".npz"):
        found = Variables(account, "a NumPy archive")
        with (
            _parsing(f"{name} is not a whole NumPy .npz file. Write it with numpy.savez."),
            zipfile.ZipFile(io.BytesIO(data)) as archive,
        ):
            for member in archive.namelist():
                with archive.open(member) as file:
                    _add_npy(found, member.removesuffix(".npy"), file)
    elif data.startswith(b"\x93NUMPY") or suffix == ".npy":
        found = Variables(account, "a NumPy file")
        with _parsing(f"{name} is not a whole NumPy .npy file. Write it with numpy.save."):
            _add_npy(found, "", io.BytesIO(data))
    # Version 4 has no signature, and `save -ascii` writes text.
    elif re.match(rb"MATLAB \d\.\d MAT", data) or (suffix == ".mat" and b"\0" in data[:128]):
        found = _read_mat(data, account)
    else:
        return None
    account.facts.append(found.format)
    return found


def _add_npy(found: Variables, name: str, file: IO[bytes]) -> None:
    """The shape is checked before the data is touched."""
    version_1 = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if version_1 else npy.read_array_header_2_0)(file)
    room = 2 * MAX_VALUES - sum(v.size for v in found.arrays.values() if any(v.strides))
    if dtype.hasobject:
        found.others.append(f"{name} (pickled Python objects, which are never loaded)".strip())
    elif dtype.kind not in "iufc" and not dtype.names:
        found.others.append(name or f"values of type {dtype}")
    elif math.prod(shape) * max(dtype.itemsize // 16, 1) > min(MAX_VALUES, room):
        found.arrays[name] = _unread(shape)
    else:
        file.seek(0)
        values: Array = npy.read_array(file, allow_pickle=False)
        fields = {f"{name}.{key}".lstrip("."): values[key] for key in dtype.names or ()}
        for own, array in (fields or {name: values}).items():
            if array.dtype.kind in "iufc" and array.size:
                found.arrays[own] = array
            else:
                found.others.append(own or "an empty array")


def _read_mat(data: bytes, account: Account) -> Variables:
    name, found = account.name, Variables(account, "a MATLAB file")
    reader = [sys.executable, "-P", mat_to_npy.__file__, str(MAX_VALUES)]
    run = subprocess.run(reader, input=data, capture_output=True)
    save = "save('-v7', 'data.mat', 'H')"
    if run.returncode == mat_to_npy.NO_H5PY:
        raise InputError(
            f"{name} is a MATLAB version 7.3 (HDF5) file, which needs h5py. Install it with "
            f"`pip install 'beamloop[hdf5]'`, or write the file again with {save}."
        )
    if run.returncode:
        kind = "version 7.3" if data.startswith(b"MATLAB 7.3") else ".mat"
        raise InputError(f"{name} is not a whole MATLAB {kind} file. Write it again with {save}.")
    output = io.BytesIO(run.stdout)
    alike: dict[str, dict[str, Array]] = defaultdict(dict)
    for own, shape, follows in json.loads(str(np.load(output))):
        values = np.load(output) if follows else _unread(tuple(shape or (0,)))
        if values.size:
            alike[_INDEX.sub(":", own)][own] = values
        else:
            found.others.append(_INDEX.sub(":", own))
    # Cells of one size, and one field of a struct array, become one array with a further axis.
    for whole, members in alike.items():
        arrays = list(members.values())
        same = all(a.shape == arrays[0].shape and any(a.strides) for a in arrays)
        found.arrays |= {whole: np.stack(arrays, -1)} if same and len(arrays) > 1 else members
    return found


def _unread(shape: tuple[int, ...]) -> Array:
    """Stands in for an array over the limit, so that a smaller one is not taken in its place."""
    return np.broadcast_to(np.complex128(np.nan), shape)


@contextmanager
def _parsing(message: str) -> Generator[None]:
    """The libraries raise a dozen kinds of error on a damaged file, and warn about others."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise InputError(message) from error
