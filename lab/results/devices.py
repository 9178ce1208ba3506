"""Which devices a result came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceInfo:
    """Who a device says it is, and where it was reached. All of it is outside text."""

    vendor: str
    model: str
    serial: str
    firmware: str
    url: str

    @property
    def identity(self) -> str:
        """What stays the same across ports and firmware updates."""
        return " ".join(filter(None, (self.vendor, self.model, self.serial)))
