"""A whole record in memory, as arrays."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Bools, Complexes, Floats, Ints
from ...controller.results import Result
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from ...emulator.channels import Channel
from . import schema
from .packed import Packed
from .reading import Reader


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Record:
    """Every measured slot of every training, end to end, and what each training came to."""

    header: dict[str, Any]  # record.json, less the calibration and the patterns
    bs: ArraySpec
    ms: ArraySpec
    readback: Readback
    calibration: Calibration | None
    closed: bool  # False if the run was killed, or is still going

    # The first axis is the slot.
    bs_codes: NDArray[np.int16]  # [slots, chains, elements]
    bs_on: Bools
    ms_codes: NDArray[np.int16]
    ms_on: Bools
    correlations: Complexes  # [slots, MS chains, BS chains]
    training: Ints
    round_trip: Ints  # within its training
    time_s: Floats  # when its round trip began

    # The first axis is the training. NaN or None stands for what is not known.
    results: tuple[Result | None, ...]
    errors: tuple[str | None, ...]
    plans: tuple[dict[str, Any] | None, ...]
    channels: tuple[Channel | None, ...]
    noise_power: Floats
    start_s: Floats
    duration_s: Floats
    step: Floats
    wire_bytes: Floats
    true_rate_bps_hz: Floats
    bound_bps_hz: Floats
    gap_s: Floats = field(default_factory=lambda: np.zeros(0))  # with no devices, just before it
    wiring_bound_bps_hz: Floats = field(default_factory=lambda: np.zeros(0))

    # The first axis is the slot, of those that no training is charged for.
    overhead_bs_codes: NDArray[np.int16] = field(default_factory=lambda: np.zeros(0, np.int16))
    overhead_bs_on: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    overhead_ms_codes: NDArray[np.int16] = field(default_factory=lambda: np.zeros(0, np.int16))
    overhead_ms_on: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    overhead_correlations: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))
    overhead_training: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # in or before
    overhead_purpose: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, np.str_))

    def __repr__(self) -> str:
        return f"<Record of {len(self.results)} trainings, {len(self.correlations)} slots>"


_FIGURES = ("step", "wire_bytes", "true_rate_bps_hz", "bound_bps_hz", "wiring_bound_bps_hz")


def load_record(folder: str | os.PathLike[str]) -> Record:
    """Read the record in `folder`. That of a killed run gives all that was measured.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.lab.records import RecordingLink
    >>> with RecordingLink(DirectLink(Radio(seed=1)), "tuesday") as link:
    ...     result = link.train()
    >>> record = load_record("tuesday")
    >>> record.correlations.shape, record.results[0].paths == result.paths
    ((31, 3, 3), True)
    """
    reader = Reader(folder)
    header, bs, ms = reader.header, reader.header.bs, reader.header.ms
    slots = _slot_columns(bs, ms) | {"round_trip": _Column(np.int64), "time_s": _Column(np.float64)}
    overhead, purposes = _slot_columns(bs, ms), list[str]()

    def add_overhead(calls: list[schema.Call], index: int) -> None:
        for call in calls:
            if call.event == "overhead" and call.correlations:
                _add_slots(overhead, call, call.correlations, index)
                purposes.extend([call.purpose or ""] * call.slots)

    figures = {
        name: _Column(np.float64)
        for name in ("noise_power", "start_s", "duration_s", "gap_s", *_FIGURES)
    }
    results: list[Result | None] = []
    errors: list[str | None] = []
    plans: list[dict[str, Any] | None] = []
    channels: list[Channel | None] = []
    for training in reader.trainings():
        add_overhead(training.all_calls, training.index)
        for round_trip, (call, correlations) in enumerate(training.soundings):
            _add_slots(slots, call, correlations, training.index)
            slots["round_trip"].extend([round_trip] * call.slots)
            slots["time_s"].extend([call.time_s] * call.slots)
        start = training.start
        known = {name: getattr(training.observed, name) for name in _FIGURES} | {
            "noise_power": start.noise_power,
            "start_s": start.time_s,
            "duration_s": training.duration_s,
            "gap_s": training.observed.gap.seconds if training.observed.gap else 0.0,
        }
        for name, value in known.items():
            figures[name].extend([np.nan if value is None else value])
        results.append(training.result.restored() if training.result else None)
        errors.append(training.error)
        plans.append(start.plan.model_dump() if start.plan else None)
        channels.append(training.truth)
    add_overhead(reader.waiting, len(results))
    described = header.model_dump(exclude={"calibration"})
    for role in ("bs", "ms"):
        described[role].pop("patterns", None)
    return Record(
        header=described,
        bs=bs,
        ms=ms,
        readback=header.readback,
        calibration=header.restored_calibration(),
        closed=reader.closed,
        results=tuple(results),
        errors=tuple(errors),
        plans=tuple(plans),
        channels=tuple(channels),
        **{name: column.array() for name, column in (slots | figures).items()},
        **{f"overhead_{name}": column.array() for name, column in overhead.items()},
        overhead_purpose=np.array(purposes, np.str_),
    )


class _Column:
    """An array that grows along its first axis, without a second copy at the end."""

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self._dtype, self._shape, self._data = dtype, shape, bytearray()

    def extend(self, rows: NDArray[Any] | Sequence[float]) -> None:
        self._data += np.asarray(rows, self._dtype).tobytes()

    def array(self) -> Any:
        return np.frombuffer(self._data, self._dtype).reshape(-1, *self._shape)


def _slot_columns(bs: ArraySpec, ms: ArraySpec) -> dict[str, _Column]:
    return {
        "bs_codes": _Column(np.int16, bs.chains, bs.elements),
        "bs_on": _Column(np.bool_, bs.chains, bs.elements),
        "ms_codes": _Column(np.int16, ms.chains, ms.elements),
        "ms_on": _Column(np.bool_, ms.chains, ms.elements),
        "correlations": _Column(np.complex128, ms.chains, bs.chains),
        "training": _Column(np.int64),
    }


def _add_slots(
    columns: dict[str, _Column], call: schema.Call, correlations: Packed, training: int
) -> None:
    for side, codewords in (("bs", call.bs.codewords()), ("ms", call.ms.codewords())):
        columns[f"{side}_codes"].extend(codewords.codes)
        columns[f"{side}_on"].extend(codewords.on)
    columns["correlations"].extend(correlations.values())
    columns["training"].extend([training] * call.slots)
