"""Everything that describes a bench. A bench file and the flags both fill this in.

Each module declares a few keys with `setting`, and that one line makes the key, its flag and its
row in the reference. `--help` waits for this package, so it imports nothing that needs NumPy.
"""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from .arrays import ArrayKeys
from .channel import ChannelFileKeys, ModelKeys, MotionKeys
from .devices import DeviceKeys
from .emulator import RadioKeys
from .equipment import EquipmentKeys
from .fields import Table, setting
from .link import CalibrationKeys, LinkKeys
from .training import SearchKeys, SearchParameters, TrainingKeys

if TYPE_CHECKING:
    from ...drivers.transport.endpoint import Endpoint


# Pydantic lists the keys of the last base first.
class SideSettings(ArrayKeys, EquipmentKeys, DeviceKeys):
    """[bs] or [ms]. With neither `url` nor `array` on either side, the emulator starts."""

    @property
    def endpoint(self) -> "Endpoint":
        """How to reach the device at `url`."""
        from ...drivers.transport.endpoint import Endpoint

        return Endpoint(**self.model_dump(include=set(DeviceKeys.model_fields)))

    @property
    def is_named(self) -> bool:
        return self.url is not None or self.array is not None


class EmulatorSettings(MotionKeys, ChannelFileKeys, ModelKeys, RadioKeys):
    """[emulator], which is used when no device is named."""


class TrainingSettings(SearchParameters, TrainingKeys, SearchKeys):
    """[defaults]: how `run` trains, and how `track` inspects and precodes."""


class Settings(LinkKeys, CalibrationKeys):
    """The keys above the first table."""

    version: Literal[1] = setting(1, "The version of the file's format.", flag=False)
    bs: SideSettings = Field(default_factory=SideSettings)
    ms: SideSettings = Field(default_factory=SideSettings)
    emulator: EmulatorSettings = Field(default_factory=EmulatorSettings)
    defaults: TrainingSettings = Field(default_factory=TrainingSettings)


TABLES: dict[str, type[Table]] = {
    "": Settings,
    "bs": SideSettings,
    "ms": SideSettings,
    "emulator": EmulatorSettings,
    "defaults": TrainingSettings,
}
