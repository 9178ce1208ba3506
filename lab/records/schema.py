"""The record format: a header file, and a log with one event on each line.

docs/reference/formats.md describes it. Within a version, keys and events may be added,
but none may be removed or change its meaning.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field

from ...controller.arrays.spec import ArraySpec
from ...controller.control import Inspection
from ...controller.sounding.background import Background
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from ...emulator.channels import Channel, Matrix, Rays
from ..results.kept import Warned
from ..results.summary import warning_keys
from .packed import Model, Packed
from .stored import Count, StoredCalibration, StoredResult, StoredSpec

FORMAT = "beamloop-record"
VERSION = 2  # written only where a reader of version 1 would be misled
HEADER_FILE = "record.json"
EVENTS_FILE = "events.jsonl"

Seconds = Annotated[float, Field(ge=0)]


class Header(Model):
    format: Literal["beamloop-record"]
    version: Literal[1, 2]
    created: str
    versions: dict[str, str]
    bs: StoredSpec
    ms: StoredSpec
    readback: Readback
    seed: int | None = None
    repeat: Count | None = None
    devices: dict[str, dict[str, str]] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)
    calibration: StoredCalibration | None = None
    inspection: Inspection | None = None  # that of the controller, if one served all trainings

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


class Heard(Warned):
    """What was known of the bench. `inspected` is true if a test had cleared its arrays."""

    inspected: Literal[True] | None = None

    @classmethod
    def of(cls, found: Background) -> Self:
        return cls(**warning_keys(found.warnings), inspected=found.inspected or None)


class Start(Model):
    """A training begins. It has no `plan` if the recorder was used as a bare link."""

    event: Literal["start"] = "start"
    time_s: Seconds
    noise_power: Annotated[float, Field(ge=0)] | None = None  # None if the link's was unusable
    background: Heard | None = None  # the link's own, if it has listened
    plan: Plan | None = None
    update: Count | None = None  # if it is one of tracking: how many of the same came before
    truth_known: bool = False  # the latest `channel` event holds for this training


class Truth(Model):
    """The true channel, written when it changes: rays and their gains, or else a matrix."""

    event: Literal["channel"] = "channel"
    aod_cos: Packed | None = None
    aoa_cos: Packed | None = None
    aod_cross_cos: Packed | None = None
    aoa_cross_cos: Packed | None = None
    values: Packed

    @classmethod
    def of(cls, channel: Channel) -> Self:
        fields = Packed.fields_of(channel)
        return cls.model_validate({"values": fields.get("gains")} | fields)

    def restored(self) -> Channel:
        if self.aod_cos is None or self.aoa_cos is None:
            return Matrix(self.values.complexes())
        angles = {name: values.real for name, values in self.arrays().items() if name != "values"}
        return Rays(**angles, gains=self.values.complexes())


class Call(Model):
    """One call of the link. All but an `apply` have `correlations`, or else an `error`.

    An `overhead` is a sounding that no training is charged for, and says its `purpose`.
    """

    event: Literal["sound", "apply", "overhead"]
    purpose: str | None = None
    time_s: Seconds
    duration_s: Seconds
    bs: Packed
    ms: Packed
    correlations: Packed | None = None
    clipped_slots: Count | None = None
    error: str | None = None

    @property
    def slots(self) -> int:
        return self.bs.shape[0]

    def fits(self, *, bs: ArraySpec, ms: ArraySpec) -> bool:
        slots = self.slots if self.event != "apply" and self.bs.shape else 1
        measured = self.event != "apply" and self.error is None
        shape = self.correlations and self.correlations.shape
        return (
            self.bs.holds_codewords(bs, slots)
            and self.ms.holds_codewords(ms, slots)
            and shape == ((slots, ms.chains, bs.chains) if measured else None)
        )


class Cost(Model):
    slots: Count
    requests: Count
    wire_bytes: Count
    seconds: Seconds


class Gap(Model):
    """The devices could not be reached for this long before the update that tells of it."""

    seconds: Seconds
    cause: str


class Observed(Model):
    """What the bench knew of a training, and the controller did not."""

    wire_bytes: Count = 0
    clipped_slots: Count = 0
    step: Count | None = None
    files_read: list[str] | None = None
    file_doubts: list[str] | None = None
    true_rate_bps_hz: float | None = None
    bound_bps_hz: float | None = None
    wiring_bound_bps_hz: float | None = None
    cost: Cost | None = None
    connecting_cost: Cost | None = None
    time_s: Seconds | None = None  # since tracking began
    gap: Gap | None = None


class Finish(Model):
    """A training ends, in a `result` or an `error`. `recording_s` went into writing the record."""

    event: Literal["finish"] = "finish"
    time_s: Seconds
    recording_s: Seconds
    result: StoredResult | None = None
    background: Heard | None = None  # the controller's, if it knows more than `start` says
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
    "overhead": Call,
    "finish": Finish,
    "end": End,
}
