"""A program that turns the MATLAB file on its input into .npy arrays on its output.

It runs apart because one wrong byte can crash SciPy's or HDF5's reader, and its process with it.
Structs and cells are flattened to names such as `chan.H` and `H{2}`. The first array is
JSON that lists each name, its shape (null if it holds no numbers) and whether its array
follows. The one argument is the most values that an array may have.
"""

import contextlib
import io
import json
import math
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

NO_H5PY = 3
_MAX_DEPTH = 12
_MAX_NAMES = 200_000
_NUMERIC = ("double", "single", "int", "uint", "sparse")

# A name, its shape if it is numeric, and its values if they are within the limit.
Found = Iterator[tuple[str, tuple[int, ...] | None, Any]]


def _classic(data: bytes, limit: int) -> Found:
    scipy_io: Any = import_module("scipy.io")
    listed: list[Any] = []
    with contextlib.suppress(Exception):  # it fails on a string or an object, as loadmat does not
        listed = scipy_io.whosmat(io.BytesIO(data))
    skipped = {
        name: shape if kind.startswith(_NUMERIC) else None
        for name, shape, kind in listed
        if math.prod(shape) > limit or kind == "logical"
    }
    yield from ((name, shape, None) for name, shape in skipped.items())
    wanted = [name for name, _, _ in listed if name not in skipped] if skipped else None
    for name, value in scipy_io.loadmat(io.BytesIO(data), variable_names=wanted).items():
        if not name.startswith("__"):
            yield from _flattened("a string or object" if name == "None" else name, value, limit)


def _flattened(name: str, value: Any, limit: int, depth: int = 0) -> Found:
    if hasattr(value, "toarray"):
        value = value.tocsc()
        value.check_format(full_check=True)
        yield name, value.shape, value.toarray() if math.prod(value.shape) <= limit else None
        return
    plain, array = type(value) is np.ndarray and depth < _MAX_DEPTH, np.asarray(value)
    if plain and array.dtype.kind in "iufc":
        yield name, array.shape, array
    elif plain and (array.dtype.names or array.dtype.hasobject):
        for at, item in enumerate(array.ravel(order="F"), start=1):
            own = f"{name}({at})" if array.size > 1 else name
            for field in array.dtype.names or ():
                yield from _flattened(f"{own}.{field}", item[field], limit, depth + 1)
            if not array.dtype.names:
                yield from _flattened(f"{name}{{{at}}}", item, limit, depth + 1)
    else:
        yield name, None, None


def _hdf5(name: str, node: Any, h5py: Any, limit: int, depth: int = 0) -> Found:
    """Version 7.3 stores the axes in reverse, and cells and struct arrays as references."""
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    is_group = isinstance(node, h5py.Group)
    if depth > _MAX_DEPTH or (kind and not kind.startswith((*_NUMERIC, "struct", "cell"))):
        yield name, None, None
    elif "MATLAB_sparse" in node.attrs and "data" in node:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        stored = _numbers(node["data"]), node["ir"][()], node["jc"][()]
        yield from _flattened(name, import_module("scipy.sparse").csc_array(stored, shape), limit)
    elif is_group:
        for key in node:
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5(f"{name}.{key}".lstrip("."), node[key], h5py, limit, depth + 1)
    elif "MATLAB_empty" in node.attrs or node.external or node.is_virtual:
        yield name, None, None
    elif node.size > limit:
        yield name, node.shape[::-1], None
    elif h5py.check_ref_dtype(node.dtype):
        owner, _, field = name.rpartition(".")
        for at, reference in enumerate(node[()].ravel(), start=1):
            own = f"{name}{{{at}}}" if kind == "cell" else f"{owner}({at}).{field}"
            yield from _hdf5(own, node.file[reference], h5py, limit, depth + 1)
    else:
        yield from _flattened(name, _numbers(node).T, limit)


def _numbers(dataset: Any) -> Any:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _main() -> None:
    data, limit = sys.stdin.buffer.read(), int(sys.argv[1])
    if data.startswith(b"MATLAB 7.3"):
        try:
            h5py: Any = import_module("h5py")
        except ImportError:
            sys.exit(NO_H5PY)
        found = _hdf5("", h5py.File(io.BytesIO(data)), h5py, limit)
    else:
        found = _classic(data, limit)
    listing: list[tuple[str, tuple[int, ...] | None, bool]] = []
    arrays: list[Any] = []
    room = 2 * limit  # for an array in two parts
    for name, shape, values in found:
        size = math.inf if values is None else values.size
        fits = size <= min(limit, room)
        listing.append((name, shape, fits))
        if fits:
            arrays.append(values)
            room -= size
        if len(listing) > _MAX_NAMES:
            raise ValueError("too many variables")
    converted = io.BytesIO()
    for array in (np.array(json.dumps(listing)), *arrays):
        np.save(converted, array, allow_pickle=False)
    sys.stdout.buffer.write(converted.getbuffer())


if __name__ == "__main__":
    _main()
