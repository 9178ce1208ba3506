"""The record format: a header file, and a log with one event on each line.

docs/records.md describes it for other readers. Within a version, keys and events may be added,
but none may be removed or change its meaning.
"""

import math
from collections.abc import Sequence
from itertools import chain, repeat
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from ...controller.arrays.codewords import ArraySpec
from ...controller.arrays.geometry import Path
from ...controller.notices import Notice
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from ...controller.training import Result
from ...emulator.channels import Channel, Matrix, Rays
from .packed import Model, Packed

FORMAT = "beamloop-record"
VERSION = 1
HEADER_FILE = "record.json"
EVENTS_FILE = "events.jsonl"
_RESPONSES = {"bs_response", "ms_response"}

Count = Annotated[int, Field(ge=0, lt=2**53)]
Seconds = Annotated[float, Field(ge=0)]


def _finite(value: Any) -> Any:
    """JSON has no infinity, so an unbounded figure is stored as not known."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Warned(Model):
    """Warnings, and their kinds in the same order. Release 1.0.0 kept no kinds."""

    warnings: tuple[str, ...] = ()
    warning_kinds: tuple[str, ...] = ()

    @staticmethod
    def fields_for(warnings: Sequence[str]) -> dict[str, Any]:
        kinds = [each.kind if isinstance(each, Notice) else "other" for each in warnings]
        return {"warnings": tuple(warnings), "warning_kinds": tuple(kinds)}

    def notices(self) -> tuple[Notice, ...]:
        return tuple(map(Notice, self.warnings, chain(self.warning_kinds, repeat("other"))))


class StoredCalibration(Warned):
    bs_response: Packed
    ms_response: Packed
    readback: Readback | None = None
    aod_cos: float = 0.0
    aoa_cos: float = 0.0
    slots: Count = 0
    snr_db: float | None = None
    bs_error_deg: float | None = None
    ms_error_deg: float | None = None
    residual_db: float | None = None
    other_paths_db: float | None = None

    @classmethod
    def of(cls, calibration: Calibration) -> Self:
        fields = {name: _finite(value) for name, value in vars(calibration).items()}
        responses = {name: Packed.of(fields[name], "<c16") for name in _RESPONSES}
        return cls.model_validate(fields | responses | cls.fields_for(calibration.warnings))

    def restored(self) -> Calibration:
        return Calibration(
            bs_response=self.bs_response.complexes(),
            ms_response=self.ms_response.complexes(),
            warnings=self.notices(),
            **self.model_dump(exclude={*_RESPONSES, *Warned.model_fields}),
        )


class Header(Model):
    format: Literal["beamloop-record"]
    version: Literal[1]
    created: str
    versions: dict[str, str]
    bs: ArraySpec
    ms: ArraySpec
    readback: Readback
    seed: int | None = None
    repeat: Count | None = None
    devices: dict[str, dict[str, str]] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)
    calibration: StoredCalibration | None = None

    def restored_calibration(self) -> Calibration | None:
        return self.calibration.restored() if self.calibration else None


class Method(Model):
    """A search or a precoder. `name` is only ever looked up among beamloop's own."""

    name: str
    parameters: dict[str, Any] = Field(default_factory=dict)


class Plan(Model):
    streams: Annotated[int, Field(ge=1)]
    search: Method
    precoder: Method
    data_to_pilot_db: float


class Start(Model):
    """A training begins. It has no `plan` if the recorder was used as a bare link."""

    event: Literal["start"] = "start"
    time_s: Seconds
    noise_power: Annotated[float, Field(ge=0)] | None = None  # None if the link's was unusable
    plan: Plan | None = None
    truth_known: bool = False  # the latest `channel` event holds for this training


class Truth(Model):
    """The true channel, written when it changes: rays and their gains, or else a matrix."""

    event: Literal["channel"] = "channel"
    aod_cos: Packed | None = None
    aoa_cos: Packed | None = None
    values: Packed

    @classmethod
    def of(cls, channel: Channel) -> Self:
        if isinstance(channel, Matrix):
            return cls(values=Packed.of(channel.values, "<c16"))
        return cls(
            aod_cos=Packed.of(channel.aod_cos, "<f8"),
            aoa_cos=Packed.of(channel.aoa_cos, "<f8"),
            values=Packed.of(channel.gains, "<c16"),
        )

    def restored(self) -> Channel:
        if self.aod_cos is None or self.aoa_cos is None:
            return Matrix(self.values.complexes())
        return Rays(
            aod_cos=self.aod_cos.floats(),
            aoa_cos=self.aoa_cos.floats(),
            gains=self.values.complexes(),
        )


class Call(Model):
    """One call of the link. A `sound` has `correlations` unless the call has an `error`."""

    event: Literal["sound", "apply"]
    time_s: Seconds
    duration_s: Seconds
    bs: Packed
    ms: Packed
    correlations: Packed | None = None
    error: str | None = None

    @property
    def slots(self) -> int:
        return self.bs.shape[0]


class Observed(Model):
    """What the bench knew of a training, and the controller did not."""

    wire_bytes: Count = 0
    clipped_slots: Count = 0
    step: Count | None = None
    true_rate_bps_hz: float | None = None
    bound_bps_hz: float | None = None


class StoredPath(Model):
    aod_cos: float
    aoa_cos: float
    gain: tuple[float, float]
    aod_std_cos: float | None = None
    aoa_std_cos: float | None = None

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(
            aod_cos=path.aod_cos,
            aoa_cos=path.aoa_cos,
            gain=(path.gain.real, path.gain.imag),
            aod_std_cos=_finite(path.aod_std_cos),
            aoa_std_cos=_finite(path.aoa_std_cos),
        )

    def restored(self) -> Path:
        return Path(**self.model_dump(exclude={"gain"}), gain=complex(*self.gain))


class StoredResult(Warned):
    paths: list[StoredPath]
    bs: Packed
    ms: Packed
    f_bb: Packed
    w_bb: Packed
    power: list[Annotated[float, Field(ge=0)]]
    stream_snr: list[Annotated[float, Field(ge=0)]]
    noise_power: Annotated[float, Field(gt=0)]
    slots: Count
    round_trips: Count

    @classmethod
    def of(cls, result: Result, *, bs: ArraySpec, ms: ArraySpec) -> Self:
        return cls(
            paths=[StoredPath.of(path) for path in result.paths],
            bs=Packed.of_codewords(result.bs, bs),
            ms=Packed.of_codewords(result.ms, ms),
            f_bb=Packed.of(result.f_bb, "<c16"),
            w_bb=Packed.of(result.w_bb, "<c16"),
            power=list(result.power),
            stream_snr=list(result.stream_snr),
            noise_power=result.noise_power,
            slots=result.slots,
            round_trips=result.round_trips,
            **cls.fields_for(result.warnings),
        )

    def restored(self) -> Result:
        return Result(
            paths=tuple(path.restored() for path in self.paths),
            bs=self.bs.codewords(),
            ms=self.ms.codewords(),
            f_bb=self.f_bb.complexes(),
            w_bb=self.w_bb.complexes(),
            power=np.array(self.power),
            stream_snr=np.array(self.stream_snr),
            noise_power=self.noise_power,
            slots=self.slots,
            round_trips=self.round_trips,
            warnings=self.notices(),
        )


class Finish(Model):
    """A training ends, in a `result` or an `error`. `recording_s` went into writing the record."""

    event: Literal["finish"] = "finish"
    time_s: Seconds
    recording_s: Seconds
    result: StoredResult | None = None
    error: str | None = None
    interrupted: bool = False  # the error was not the bench's: Ctrl-C, bad input or a crash
    observed: Observed = Field(default_factory=Observed)


class End(Model):
    """The record was closed. A killed run has none."""

    event: Literal["end"] = "end"
    time_s: Seconds


Event = Start | Truth | Call | Finish | End
EVENTS: dict[str, type[Event]] = {
    "start": Start,
    "channel": Truth,
    "sound": Call,
    "apply": Call,
    "finish": Finish,
    "end": End,
}
