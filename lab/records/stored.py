"""The controller's objects as a record keeps them."""

import dataclasses
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from ...controller.arrays.geometry import Path
from ...controller.arrays.patterns import Patterns
from ...controller.arrays.spec import ArraySpec
from ...controller.results import Event, Result
from ...controller.sounding.calibration import Calibration
from ..results.kept import CalibrationFigures, Warned
from ..results.summary import warning_keys
from .packed import Model, Packed

Count = Annotated[int, Field(ge=0, lt=2**53)]
_SPEC_DEFAULTS = {field.name: field.default for field in dataclasses.fields(ArraySpec)}
_FIRST_SPEC_KEYS = {
    "elements", "chains", "phase_bits", "can_disable", "spacing_wavelengths", "element_map",
    "fixed_element_power",
}  # fmt: skip


def later_keys(spec: ArraySpec) -> set[str]:
    """What `spec` says that a reader of format version 1 would pass over."""
    said = {name for name, default in _SPEC_DEFAULTS.items() if getattr(spec, name) != default}
    return said - _FIRST_SPEC_KEYS


class _StoredPatterns(Model):
    cos: Packed
    responses: Packed
    cross_cos: Packed | None = None


def _spec_keys(spec: ArraySpec) -> dict[str, Any]:
    wanted = _FIRST_SPEC_KEYS | later_keys(spec)
    keys = {name: getattr(spec, name) for name in _SPEC_DEFAULTS if name in wanted}
    if spec.patterns:
        keys["patterns"] = _StoredPatterns(**Packed.fields_of(spec.patterns)).model_dump()
    return keys


def _restored_spec(given: object) -> ArraySpec:
    if isinstance(given, ArraySpec):
        return given
    keys = TypeAdapter(dict[str, Any]).validate_python(given)
    keys = {name: value for name, value in keys.items() if name in _SPEC_DEFAULTS}
    if keys.get("patterns") is not None:
        keys["patterns"] = Patterns(**_StoredPatterns.model_validate(keys["patterns"]).arrays())
    for name, value in keys.items():
        if isinstance(_SPEC_DEFAULTS[name], bool) and not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false")
    try:
        return ArraySpec(**keys)
    except TypeError as error:
        raise ValueError(error) from None


StoredSpec = Annotated[ArraySpec, PlainValidator(_restored_spec), PlainSerializer(_spec_keys)]


def _finite(thing: object) -> dict[str, Any]:
    """Its fields. JSON has no infinity, so an unbounded figure is stored as not known."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in vars(thing).items()
    }


class StoredCalibration(CalibrationFigures, Model):
    bs_response: Packed
    ms_response: Packed
    bs_error_deg: float | None = None
    ms_error_deg: float | None = None

    @classmethod
    def of(cls, calibration: Calibration) -> Self:
        responses = Packed.fields_of(calibration)
        return cls(**_finite(calibration) | responses | warning_keys(calibration.warnings))

    def restored(self) -> Calibration:
        errors = self.model_dump(include={"bs_error_deg", "ms_error_deg"})
        return self.calibration(**self.arrays(), **errors)


class StoredPath(Model):
    aod_cos: float
    aoa_cos: float
    gain: tuple[float, float]
    aod_std_cos: float | None = None
    aoa_std_cos: float | None = None
    aod_cross_cos: float | None = None
    aoa_cross_cos: float | None = None
    aod_cross_std_cos: float | None = None
    aoa_cross_std_cos: float | None = None
    track_id: Count | None = None

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls.model_validate(_finite(path) | {"gain": (path.gain.real, path.gain.imag)})

    def restored(self) -> Path:
        return Path(**self.model_dump(exclude={"gain"}), gain=complex(*self.gain))


class StoredEvent(Model):
    kind: str  # a later release may know more kinds
    track_id: Count | None = None


class StoredResult(Warned, Model):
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
    events: list[StoredEvent] | None = None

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
            events=[StoredEvent(**event._asdict()) for event in result.events] or None,
            **warning_keys(result.warnings),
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
            events=tuple(Event(**event.model_dump()) for event in self.events or ()),
        )
