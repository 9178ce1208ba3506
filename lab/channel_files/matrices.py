"""Whole channel matrices, [MS elements, BS elements], from NumPy and MATLAB files.

A shape is checked before its data is touched, and nothing is ever unpickled.
"""

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.lib import format as npy

from ...controller.arrays.codewords import MAX_ELEMENTS
from ...controller.errors import InputError
from ...emulator.channels import Matrix

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "sparse")
_SAVE_MAT = "Save it from MATLAB or Octave with save('-v7', 'channel.mat', 'H')."
_MAT_TO_NPY = """
import io, sys, numpy, scipy.io
name, converted = sys.argv[1], io.BytesIO()
values = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=[name])[name]
if hasattr(values, "toarray"):
    values = values.tocsc()
    values.check_format(full_check=True)
    values = values.toarray()
numpy.save(converted, numpy.asarray(values, complex))
sys.stdout.buffer.write(converted.getvalue())
"""


def read_npy(data: bytes, name: str) -> Matrix:
    file = io.BytesIO(data)
    with _parsing(f"{name} is not a whole NumPy .npy file. Write it with numpy.save."):
        version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.kind not in "iufc":
            held = "pickled Python objects, which are never loaded" if dtype.hasobject else dtype
            raise InputError(f"{name} holds {held}. Save a plain array of complex numbers.")
        _check_shape(shape, name)
        values = np.load(io.BytesIO(data), allow_pickle=False)
    return _scaled(values, name)


def read_mat(data: bytes, name: str, variable: str | None) -> Matrix:
    import scipy.io

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{name} is a version 7.3 (HDF5) file, which is not read. {_SAVE_MAT}")
    with _parsing(f"{name} is not a whole MATLAB .mat file. {_SAVE_MAT}"):
        shapes: dict[str, tuple[int, ...]] = {
            found: shape
            for found, shape, kind in cast(Any, scipy.io).whosmat(io.BytesIO(data))
            if kind.startswith(_NUMERIC_CLASSES) and not found.startswith("__")
        }
        variable = _chosen(shapes, name, variable)
        where = f"{name}, variable {variable}"
        _check_shape(shapes[variable], where)
        # One wrong byte in the data can crash SciPy's reader, and its process with it.
        reader = [sys.executable, "-P", "-c", _MAT_TO_NPY, variable]
        converted = subprocess.run(reader, input=data, capture_output=True, check=True).stdout
        values = np.load(io.BytesIO(converted), allow_pickle=False)
    return _scaled(values, where)


@contextmanager
def _parsing(message: str) -> Generator[None]:
    """Both libraries raise a dozen kinds of error on a damaged file, and warn about others."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(message) from error


def _chosen(shapes: dict[str, tuple[int, ...]], name: str, variable: str | None) -> str:
    """The variable asked for, or else the only one that is not a scalar or a vector."""
    if not shapes:
        raise InputError(
            f"{name} holds no numeric variable; structs and cells are not searched. {_SAVE_MAT}"
        )
    listed = ", ".join(f"{found} ({_size(shape)})" for found, shape in list(shapes.items())[:20])
    if variable is not None:
        if variable not in shapes:
            raise InputError(f"{name} has no numeric variable {variable!r}. It has: {listed}.")
        return variable
    matrices = [found for found, shape in shapes.items() if min(shape) > 1 or len(shape) > 2]
    candidates = matrices or list(shapes)
    if len(candidates) > 1:
        raise InputError(f"{name} holds several arrays: {listed}. Choose one with --variable.")
    return candidates[0]


def _check_shape(shape: tuple[int, ...], where: str) -> None:
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(
            f"{where}: the array is {_size(shape)}, but a channel is one matrix, "
            "[MS elements, BS elements]."
        )
    if max(shape) > MAX_ELEMENTS:
        raise InputError(
            f"{where}: the matrix is {_size(shape)}; the limit is {MAX_ELEMENTS} elements a side."
        )


def _scaled(values: Any, where: str) -> Matrix:
    """To a mean power of 1 for each pair of elements, which the paper's channel has on average."""
    matrix = np.array(values, np.complex128, order="C")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{where}: the entry in row {row}, column {column} (from 0) is not a finite number."
        )
    parts = matrix.view(np.float64)
    if parts.any():
        parts /= np.abs(parts).max()  # so that no square overflows or vanishes
        parts *= math.sqrt(matrix.size) / np.linalg.norm(parts)
    return Matrix(matrix)


def _size(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a single number"
    return " × ".join(map(str, shape))
