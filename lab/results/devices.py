"""Which devices a result came from."""

from dataclasses import dataclass

from ...controller.arrays.spec import ArraySpec
from ...controller.wording import counted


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
        return f"{self.vendor} {self.model} {self.serial}"


def array_in_words(spec: ArraySpec) -> str:
    size = counted(spec.elements, "fixed beam" if spec.beam_book else "element")
    parts = [
        size + (f" in {spec.rows} rows" if spec.rows > 1 else ""),
        spec.positions_wavelengths and "at given positions",
        spec.patterns and "with measured patterns",
        counted(spec.chains, "sub-connected chain" if spec.wiring else "chain"),
        not spec.beam_book and counted(spec.phase_bits, "phase bit"),
        not spec.beam_book and ("switches" if spec.can_disable else "no switches"),
        spec.field_of_view_deg and f"{spec.field_of_view_deg:g}° of view",
    ]
    return ", ".join(part for part in parts if part)
