"""What a user says about a channel file that the file does not say itself."""

from dataclasses import dataclass, fields

from ...controller.errors import InputError
from ...emulator.orientation import Orientation
from ..data_files.table import Where
from ..system.terminal import as_flag

DEFAULT_CARRIER_HZ = 60e9
ORIENTATIONS = ("bs_axis", "ms_axis", "bs_rotation_deg", "ms_rotation_deg")
DELAYS = ("carrier_hz", "delays")
_WORDS = {
    "delays": ("apply", "in-phase"),
    "azimuth_from": ("axis", "broadside"),
    "elevation_from": ("horizon", "zenith"),
}

Pair = tuple[int, int]


@dataclass(frozen=True)
class Choices:
    """The keywords of `load_channels`, which describes them."""

    link: Pair | None = None
    node_arrays: Pair | None = None
    carrier_hz: float = DEFAULT_CARRIER_HZ
    delays: str | None = None
    bs_axis: str = "x"
    ms_axis: str = "x"
    bs_rotation_deg: tuple[float, float, float] | None = None
    ms_rotation_deg: tuple[float, float, float] | None = None
    variable: str | None = None
    axes: str | None = None
    where: Where | None = None
    step_by: str | None = None
    azimuth_from: str | None = None
    elevation_from: str | None = None

    def __post_init__(self) -> None:
        for name, words in _WORDS.items():
            if (given := getattr(self, name)) not in (None, *words):
                raise InputError(f"{name} is {' or '.join(words)}, not {given!r}.")

    @property
    def phase_holds_delay(self) -> bool | None:
        return None if self.delays is None else self.delays == "in-phase"

    @property
    def bs(self) -> Orientation:
        return Orientation(self.bs_axis, self.bs_rotation_deg or (0, 0, 0))

    @property
    def ms(self) -> Orientation:
        return Orientation(self.ms_axis, self.ms_rotation_deg or (0, 0, 0))

    def allow(self, name: str, kind: str, *allowed: str) -> None:
        """Refuse a choice that would have no effect on this `kind` of file."""
        for field in fields(self):
            if field.name not in allowed and getattr(self, field.name) != field.default:
                is_qd = field.name in ("link", "node_arrays")
                elsewhere = " It applies only in a Q-D ray trace." if is_qd else ""
                raise InputError(
                    f"{name} is {kind}, which has no {field.name} to choose. Leave out "
                    f"{as_flag(field.name)}.{elsewhere}"
                )
