"""A record as a MATLAB .mat file."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import IO, Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...controller.arrays.geometry import Path
from ...controller.errors import InputError
from ...controller.results import Result
from ...emulator.channels import Channel, Matrix
from .arrays import Record

MAT_VERSION = 1
_MAX_VARIABLE_BYTES = 2**31 - 2**10  # MATLAB's limit for the version 5 format
_SHARED = (
    "correlations", "bs_on", "ms_on", "time_s", "noise_power", "start_s", "duration_s", "step",
    "wire_bytes", "true_rate_bps_hz", "bound_bps_hz", "wiring_bound_bps_hz", "gap_s",
    "overhead_correlations", "overhead_bs_on", "overhead_ms_on",
)  # fmt: skip
# MATLAB rounds 2*pi*code to a whole number if code is of an integer type, so these are doubles.
_WHOLE = (
    "bs_codes", "ms_codes", "training", "round_trip",
    "overhead_bs_codes", "overhead_ms_codes", "overhead_training",
)  # fmt: skip


def write_mat(record: Record, file: IO[bytes]) -> None:
    import scipy.io

    if (
        8 * max(record.bs_codes.size, record.ms_codes.size, 2 * record.correlations.size)
        > _MAX_VARIABLE_BYTES
    ):
        raise InputError(
            f"The record's {len(record.correlations):,} slots exceed the 2 GB that a .mat "
            "variable can hold. Use load_record in Python, and save the part that you need."
        )
    variables: dict[str, Any] = {
        "format_version": float(MAT_VERSION),
        "header_json": json.dumps(record.header),
        "readback": record.readback,
        "bs_phase_bits": float(record.bs.phase_bits),
        "ms_phase_bits": float(record.ms.phase_bits),
        **{name: getattr(record, name) for name in _SHARED},
        **{name: getattr(record, name).astype(np.float64) for name in _WHOLE},
        **_results(record),
        "overhead_purpose": _cells(record.overhead_purpose.tolist()),
        "errors": _cells([error or "" for error in record.errors]),
        "plans_json": _cells([json.dumps(plan) for plan in record.plans]),
        "warnings": _cells(["\n".join(r.warnings) if r else "" for r in record.results]),
        "warning_kinds": _cells(
            ["\n".join(w.kind for w in r.warnings) if r else "" for r in record.results]
        ),
        **_channels(record.channels),
        **_events(record.results),
    }
    if record.calibration:
        variables["bs_response"] = record.calibration.bs_response
        variables["ms_response"] = record.calibration.ms_response
    for role, spec in (("bs", record.bs), ("ms", record.ms)):
        if spec.patterns:
            variables[f"{role}_patterns"] = _struct(spec.patterns)
        if spec.beam_book:
            variables[f"{role}_beam"] = _beams(variables[f"{role}_on"])
            variables[f"final_{role}_beam"] = _beams(variables[f"final_{role}_on"])
    cast(Any, scipy.io).savemat(file, variables, do_compression=True, oned_as="column")


def _results(record: Record) -> dict[str, NDArray[Any]]:
    """The first axis is the training; NaN fills in for missing paths, streams and results."""
    done = [result for result in record.results if result]
    paths = max((len(result.paths) for result in done), default=0)
    streams = max((result.streams for result in done), default=0)

    def table(pick: Callable[[Result], Any], *shape: int, dtype: DTypeLike = float) -> NDArray[Any]:
        padded: NDArray[Any] = np.full((len(record.results), *shape), np.nan, dtype)
        for index, result in enumerate(record.results):
            if result:
                values = np.asarray(pick(result))
                padded[(index, *map(slice, values.shape))] = values
        return padded

    bs, ms = record.bs, record.ms

    def of_paths(name: str) -> NDArray[Any]:
        dtype = complex if name == "gain" else float  # which makes NaN of None
        return table(
            lambda r: np.array([getattr(path, name) for path in r.paths], dtype), paths, dtype=dtype
        )

    return {
        **{field.name: of_paths(field.name) for field in fields(Path)},
        "power": table(lambda r: r.power, streams),
        "stream_snr": table(lambda r: r.stream_snr, streams),
        "rate_bps_hz": table(lambda r: r.rate_bps_hz),
        "f_bb": table(lambda r: r.f_bb, bs.chains, streams, dtype=complex),
        "w_bb": table(lambda r: r.w_bb, ms.chains, streams, dtype=complex),
        "final_bs_codes": table(lambda r: r.bs.codes[0], bs.chains, bs.elements),
        "final_bs_on": table(lambda r: r.bs.on[0], bs.chains, bs.elements),
        "final_ms_codes": table(lambda r: r.ms.codes[0], ms.chains, ms.elements),
        "final_ms_on": table(lambda r: r.ms.on[0], ms.chains, ms.elements),
    }


def _channels(channels: Sequence[Channel | None]) -> dict[str, Any]:
    """Each distinct channel once, as a struct, and each training's index among them."""
    distinct = {channel: None for channel in channels if channel is not None}
    index = {channel: at for at, channel in enumerate(distinct)}
    structs = [
        {"H": channel.values} if isinstance(channel, Matrix) else _struct(channel)
        for channel in index
    ]
    return {
        "channels": _cells(structs),
        "channel_index": np.array([np.nan if c is None else index[c] for c in channels], float),
    }


def _events(results: Sequence[Result | None]) -> dict[str, Any]:
    """A row for each event of tracking."""
    rows = [(at, event) for at, each in enumerate(results) if each for event in each.events]
    return {
        "event_update": np.array([at for at, _ in rows], float),
        "event_kind": _cells([event.kind for _, event in rows]),
        "event_track_id": np.array([event.track_id for _, event in rows], float),
    }


def _struct(thing: Any) -> dict[str, Any]:
    known = {field.name: getattr(thing, field.name) for field in fields(thing)}
    return {name: value for name, value in known.items() if value is not None}


def _beams(on: NDArray[Any]) -> NDArray[np.float64]:
    """A beam book's chosen beams; NaN where a chain is idle."""
    return np.where((on == 1).any(axis=-1), np.argmax(on == 1, axis=-1), np.nan)


def _cells(items: Sequence[object]) -> NDArray[np.object_]:
    cells = np.empty(len(items), object)
    cells[:] = items
    return cells
