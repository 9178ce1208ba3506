"""Everything that describes a bench. A bench file and the flags both fill this in."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from ...controller.arrays.codewords import MAX_CHAINS, MAX_ELEMENTS, MAX_PHASE_BITS
from ...drivers.transport.endpoint import Endpoint


def _file(value: object, info: ValidationInfo) -> object:
    """Anchor a path at the bench file's folder. Either slash will do, so that files travel."""
    if isinstance(value, str) and value.strip():
        if any(character < " " for character in value):  # TOML read "cal\today" as an escape
            raise ValueError("write a Windows path in single quotes, or with forward slashes")
        folder: Path = info.context or Path()
        return folder / Path(value.strip().replace("\\", "/")).expanduser()
    return value


def _class(value: object, info: ValidationInfo) -> object:
    """Anchor the file of a "file.py:Class" likewise."""
    source, _, name = value.strip().rpartition(":") if isinstance(value, str) else ("", "", "")
    return f"{_file(source, info)}:{name}" if source.endswith(".py") else value


def _word(value: object) -> object:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _pair(value: object) -> object:
    if not isinstance(value, str):
        return value
    numbers = [number.strip() for number in value.split(",")]
    if len(numbers) != 2 or not all(number.isdecimal() for number in numbers):
        raise ValueError("give two whole numbers, the BS's and then the MS's, such as 0,1")
    return [int(number) for number in numbers]


File = Annotated[Path, BeforeValidator(_file)]
ClassName = Annotated[str, Field(min_length=1), BeforeValidator(_class)]
Word = BeforeValidator(_word)
Pair = Annotated[
    list[Annotated[int, Field(ge=0)]], Field(min_length=2, max_length=2), BeforeValidator(_pair)
]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Axis = Annotated[Literal["x", "y", "z"], Word]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class SideSettings(Table):
    """[bs] or [ms]."""

    # A device that speaks the protocol.
    url: Annotated[str, Field(min_length=1)] | None = None
    baud: Annotated[int, Field(ge=300, le=100_000_000)] = 115_200
    dtr: bool = False
    server_key: File | None = None
    client_key: File | None = None

    # Or equipment driven from Python.
    array: ClassName | None = None
    array_options: dict[str, Any] = {}
    receiver: ClassName | None = None
    receiver_options: dict[str, Any] = {}
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    discard: Annotated[int, Field(ge=0, le=1000)] = 0

    # These build an emulated array; a real one must agree with them.
    elements: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    chains: Annotated[int, Field(ge=1, le=MAX_CHAINS)] | None = None
    phase_bits: Annotated[int, Field(ge=1, le=MAX_PHASE_BITS)] | None = None

    # These add to what a device says of itself.
    can_disable: bool | None = None
    spacing_wavelengths: Annotated[float, Field(ge=0.05, le=10)] | None = None
    element_map: list[int] | None = None
    fixed_element_power: bool | None = None

    @property
    def endpoint(self) -> Endpoint:
        """How to reach the device at `url`."""
        return Endpoint(**self.model_dump(include=set(Endpoint.__dataclass_fields__)))

    @property
    def is_named(self) -> bool:
        return self.url is not None or self.array is not None


class EmulatorSettings(Table):
    """[emulator], which is used when no device is named."""

    via: Annotated[Literal["zmq", "serial", "direct"], Word] = "zmq"
    seed: Annotated[int, Field(ge=0)] | None = None
    snr_db: Decibels = 10.0
    model: Annotated[Literal["paper", "line-of-sight", "clustered"], Word] = "paper"
    paths: Annotated[int, Field(ge=0, le=1000)] = 4
    spread_deg: Annotated[float, Field(ge=0, le=90)] = 3.0
    channel: File | None = None
    link: Pair | None = None
    node_arrays: Pair | None = None
    step: Annotated[int, Field(ge=0)] = 0
    carrier_hz: Annotated[float, Field(gt=0)] = 60e9
    bs_axis: Axis = "x"
    ms_axis: Axis = "x"
    variable: str | None = None
    readback: Annotated[Literal["coherent", "per-slot", "power"], Word] | None = None
    flaws: str = "none"
    faults: str | None = None
    sample_level: bool = False


MODEL_KEYS = frozenset({"model", "paths", "spread_deg"})
CHANNEL_FILE_KEYS = frozenset(
    {"link", "node_arrays", "carrier_hz", "bs_axis", "ms_axis", "variable"}
)


class TrainingSettings(Table):
    """[defaults]: how `run` trains."""

    streams: Annotated[int, Field(ge=1)] | None = None
    search: Annotated[Literal["hibs", "sweep", "sparse", "adaptive", "power-only"], Word] | None = (
        None
    )
    precoder: Annotated[Literal["lc-hpc", "sp-hpc", "eigen"], Word] = "lc-hpc"
    data_to_pilot_db: Decibels = 0.0
    max_slots: Annotated[int, Field(ge=1)] | None = None
    max_paths: Annotated[int, Field(ge=1)] | None = None
    oversampling: Annotated[int, Field(ge=1, le=64)] | None = None
    start_layer: Annotated[int, Field(ge=0, le=10)] | None = None
    branching: Literal[2, 4] | None = None


class Settings(Table):
    version: Literal[1] = 1
    calibration: File | None = None
    sync: Annotated[Literal["auto", "trigger", "stepped"], Word] = "auto"
    timeout_s: Annotated[float, Field(ge=0.01, le=3600)] = 2.0
    lease_s: Annotated[float, Field(ge=0.05, le=300)] = 3.0
    bs: SideSettings = SideSettings()
    ms: SideSettings = SideSettings()
    emulator: EmulatorSettings = EmulatorSettings()
    defaults: TrainingSettings = TrainingSettings()
