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
        return " ".join(filter(None, (self.vendor, self.model, self.serial)))


def array_in_words(spec: ArraySpec) -> str:
    if spec.elements == spec.chains == 1:
        return "one fixed antenna"
    size = counted(spec.elements, "fixed beam" if spec.beam_book else "element")
    parts = {
        size + f" in {spec.rows} rows" * (spec.rows > 1): True,
        "at given positions": spec.positions_wavelengths,
        "with measured patterns": spec.patterns,
        counted(spec.chains, "sub-connected chain" if spec.wiring else "chain"): True,
        counted(spec.phase_bits, "phase bit"): not spec.beam_book,
        "switches" if spec.can_disable else "no switches": not spec.beam_book,
        f"{spec.field_of_view_deg or 0:g}° of view": spec.field_of_view_deg,
    }
    return ", ".join(part for part, applies in parts.items() if applies)
