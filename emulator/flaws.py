"""The ways in which an emulated bench can differ from what its devices declare."""

from dataclasses import dataclass

from ..controller.numeric import require_int, require_real


@dataclass(frozen=True, kw_only=True)
class ArrayFlaws:
    """One array's flaws. Elements are numbered as the device numbers them."""

    gain_error_db: float = 0.0  # rms, drawn for each chain and element
    phase_error_deg: float = 0.0  # rms, likewise; 180 covers the circle evenly
    phase_offsets_deg: tuple[float, ...] = ()  # one for each element, common to the chains
    gain_ripple_db: float = 0.0  # peak to peak, over the codes
    phase_ripple_deg: float = 0.0  # likewise
    dead: tuple[int, ...] = ()
    swapped: tuple[int, ...] = ()  # taken two at a time
    mirrored: bool = False
    coupling: float = 0.0  # the amplitude that leaks into each neighbour
    spacing_wavelengths: float | None = None  # the true spacing, whatever the spec says
    no_switches: bool = False  # the one flaw that a device declares
    fixed_element_power: bool = False

    def __post_init__(self) -> None:
        for name in ("gain_error_db", "gain_ripple_db"):
            require_real(name, getattr(self, name), 0, 40)
        for name in ("phase_error_deg", "phase_ripple_deg"):
            require_real(name, getattr(self, name), 0, 360)
        require_real("coupling", self.coupling, 0, 0.5)


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """A bench's flaws. `seed` picks the hardware, which stays the same as channels change."""

    bs: ArrayFlaws = ArrayFlaws()
    ms: ArrayFlaws = ArrayFlaws()
    carrier_offset_hz: float = 0.0
    phase_noise_deg: float = 0.0  # rms step of a random walk, each slot
    clip_db: float | None = None  # the converter's full scale over a correlation's noise
    stale: float = 0.0  # the share of each capture that still holds the previous slot
    seed: int = 0

    def __post_init__(self) -> None:
        require_real("carrier_offset_hz", self.carrier_offset_hz, -1e6, 1e6)
        require_real("phase_noise_deg", self.phase_noise_deg, 0, 360)
        require_real("stale", self.stale, 0, 1)
        require_int("seed", self.seed, 0)
        if self.clip_db is not None:
            require_real("clip_db", self.clip_db, -100, 200)


_TYPICAL_ARRAY = ArrayFlaws(
    gain_error_db=1.0,
    phase_error_deg=180.0,
    gain_ripple_db=1.0,
    phase_ripple_deg=4.0,
    coupling=0.03,
)
TYPICAL_FLAWS = Flaws(
    bs=_TYPICAL_ARRAY, ms=_TYPICAL_ARRAY, carrier_offset_hz=300.0, phase_noise_deg=20.0
)
