"""Telling the kinds of channel file apart."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ...controller.errors import InputError
from ...emulator.channels import Channel
from ..system.textfiles import decode, read_bytes
from .limits import MAX_FILE_BYTES
from .matrices import read_mat, read_npy
from .path_list import read_path_list
from .ray_trace import DEFAULT_CARRIER_HZ, read_ray_trace

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip (.xlsx, .npz), .xls, gzip
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')


def load_channels(
    path: str | os.PathLike[str],
    *,
    link: tuple[int, int] | None = None,
    node_arrays: tuple[int, int] | None = None,
    carrier_hz: float = DEFAULT_CARRIER_HZ,
    bs_axis: str = "x",
    ms_axis: str = "x",
    variable: str | None = None,
) -> Sequence[Channel]:
    """The file's channel at each time step; a path list or a matrix has one step.

    For a Q-D ray trace, `link` is (TX, RX), `node_arrays` is (PAA_TX, PAA_RX), and each axis
    is "x", "y" or "z". `variable` names the matrix in a .mat file that holds several.
    """
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    data = read_bytes(path, max_bytes=MAX_FILE_BYTES)
    if not data:
        raise InputError(f"{name} is empty.")
    if data.startswith(_ARCHIVES):
        raise InputError(
            f"{name} is a workbook or an archive. Save the sheet as CSV, unpack the archive, or "
            "write one matrix with numpy.save."
        )
    is_npy = data.startswith(b"\x93NUMPY") or suffix == ".npy"
    is_mat = not is_npy and (re.match(rb"MATLAB \d\.\d MAT", data) or suffix == ".mat")
    if variable is not None and not is_mat:
        raise InputError(f"{name} is not a .mat file, so it has no variable to choose.")

    text = "" if is_npy or is_mat else decode(data, name)
    if text and (_JSON.match(text) or suffix in (".json", ".jsonl")):
        del data  # it may be hundreds of megabytes
        return read_ray_trace(
            text,
            name,
            link=link,
            arrays=node_arrays,
            carrier_hz=carrier_hz,
            bs_axis=bs_axis,
            ms_axis=ms_axis,
        )
    ray_trace_options = (link, node_arrays, carrier_hz, bs_axis, ms_axis)
    if ray_trace_options != (None, None, DEFAULT_CARRIER_HZ, "x", "x"):
        raise InputError(
            f"{name} holds a single channel. A link, its arrays, a carrier and array axes can "
            "be chosen only in a Q-D ray trace; leave them out."
        )
    if is_npy:
        return [read_npy(data, name)]
    return [read_mat(data, name, variable) if is_mat else read_path_list(text, name)]
