"""The ways in which an emulated bench can differ from what its devices declare."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..controller.errors import InputError
from ..controller.numeric import require_int, require_real
from .setting_lists import field_types, nearest, read_value, split_settings


@dataclass(frozen=True, kw_only=True)
class ArrayFlaws:
    """One array's flaws. Elements are numbered as the device numbers them.

    >>> Flaws(bs=ArrayFlaws(dead=(3, 7), mirrored=True)) == parse_flaws("bs.dead=3+7,bs.mirrored")
    True
    """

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
    # The rest stay out of the `repr`: `Radio.serial` hashes it, and stored calibrations name that.
    negated: bool = field(default=False, repr=False)  # a larger code delays the phase
    late_latch: bool = field(default=False, repr=False)  # codes take effect one capture late
    sub_connected: bool = field(default=False, repr=False)  # in blocks, and not declared
    chain_offsets_deg: tuple[float, ...] = field(default=(), repr=False)  # from chain 0 on
    distance_wavelengths: float | None = field(default=None, repr=False)  # curves the wavefront
    gain_offsets_db: tuple[float, ...] = field(default=(), repr=False)  # one for each element

    def __post_init__(self) -> None:
        for name in ("gain_error_db", "gain_ripple_db"):
            require_real(name, getattr(self, name), 0, 40)
        for name in ("phase_error_deg", "phase_ripple_deg"):
            require_real(name, getattr(self, name), 0, 360)
        require_real("coupling", self.coupling, 0, 0.5)
        if self.spacing_wavelengths is not None:
            require_real("spacing_wavelengths", self.spacing_wavelengths, 0.05, 10)
        if self.distance_wavelengths is not None:
            require_real("distance_wavelengths", self.distance_wavelengths, 1, 1e9)
        for name in (
            "phase_offsets_deg",
            "chain_offsets_deg",
            "gain_offsets_db",
            "dead",
            "swapped",
        ):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("phase_offsets_deg", "chain_offsets_deg"):
            for offset in getattr(self, name):
                require_real(f"Each of {name}", offset, -3600, 3600)
        for offset in self.gain_offsets_db:
            require_real("Each of gain_offsets_db", offset, -100, 100)
        for element in self.dead + self.swapped:
            require_int("An element's number", element, 0)
        if len(self.swapped) % 2:
            raise InputError(f"swapped takes pairs of elements, not {list(self.swapped)}.")


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """A bench's flaws. `seed` picks the hardware, which stays the same as channels change.

    >>> from beamloop.emulator import Radio
    >>> Radio(flaws=Flaws(carrier_offset_hz=300, ms=ArrayFlaws(dead=(3,)))).readback
    'per-slot'
    """

    bs: ArrayFlaws = ArrayFlaws()
    ms: ArrayFlaws = ArrayFlaws()
    carrier_offset_hz: float = 0.0
    phase_noise_deg: float = 0.0  # rms step of a random walk, each slot
    clip_db: float | None = None  # the converter's full scale over a correlation's noise
    stale: float = 0.0  # the share of each capture that still holds the previous slot
    seed: int = 0
    queued: int = 0  # how many captures late each reading is
    swapped_iq: bool = False
    offset_db: float | None = None  # a constant in each correlation, over the noise
    leakage_db: float | None = None  # each pilot, heard past both arrays, over the noise
    interferer_db: float | None = None  # another transmitter, over the noise at one element
    interferer_cos: float = 0.6  # where it arrives from
    decibels: bool = False  # a power meter gives decibels where linear power is due
    resolution_db: float | None = None  # the step of the readings, over the noise

    def __post_init__(self) -> None:
        require_real("carrier_offset_hz", self.carrier_offset_hz, -1e6, 1e6)
        require_real("phase_noise_deg", self.phase_noise_deg, 0, 360)
        require_real("stale", self.stale, 0, 1)
        require_int("seed", self.seed, 0)
        require_int("queued", self.queued, 0, 1000)
        require_real("interferer_cos", self.interferer_cos, -1, 1)
        for name in ("clip_db", "offset_db", "leakage_db", "interferer_db", "resolution_db"):
            if getattr(self, name) is not None:
                require_real(name, getattr(self, name), -100, 200)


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

_PRESETS = {"none": Flaws(), "typical": TYPICAL_FLAWS}
_SIDES = ("bs", "ms")
_ARRAY_TYPES = field_types(ArrayFlaws)
_BENCH_TYPES = {name: kind for name, kind in field_types(Flaws).items() if name not in _SIDES}


def parse_flaws(text: str) -> Flaws:
    """Read a list such as "typical,bs.dead=3+7,mirrored,clip_db=30".

    A preset, "none" or "typical", may come first. An array's flaw with no "bs." or "ms." before
    it is set on both sides.

    >>> flaws = parse_flaws("typical,bs.dead=3+7")
    >>> flaws.bs.dead, flaws.ms.dead, flaws.ms.phase_error_deg
    ((3, 7), (), 180.0)
    """
    items = list(split_settings(text))
    has_preset = items and items[0][0] in _PRESETS and not items[0][1]
    flaws = _PRESETS[items.pop(0)[0]] if has_preset else Flaws()
    for key, value in items:
        flaws = _with_setting(flaws, key, value)
    return flaws


def _with_setting(flaws: Flaws, key: str, text: str) -> Flaws:
    side, _, name = key.rpartition(".")
    if name in _PRESETS:
        raise InputError(f"The preset {name!r} must stand first in the flaws, with no value.")
    if name in _BENCH_TYPES and side:
        raise InputError(f"{name} is a flaw of the whole bench. Write {name}, not {key}.")
    types = _ARRAY_TYPES | _BENCH_TYPES
    if side not in ("", *_SIDES) or name not in types:
        raise InputError(_unknown(key, side, name))
    setting: dict[str, Any] = {name: read_value(key, text, types[name])}
    if name in _BENCH_TYPES:
        return replace(flaws, **setting)
    return replace(
        flaws,
        bs=flaws.bs if side == "ms" else replace(flaws.bs, **setting),
        ms=flaws.ms if side == "bs" else replace(flaws.ms, **setting),
    )


def _unknown(key: str, side: str, name: str) -> str:
    meant = nearest(name, [*_PRESETS, *_ARRAY_TYPES, *_BENCH_TYPES])
    if side and meant in _ARRAY_TYPES:
        meant = f"{'ms' if side in ('ms', 'rx') else 'bs'}.{meant}"
    return (
        f"There is no flaw {key!r}. Did you mean {meant}? An array's flaws, with bs. or ms. "
        f"before them for one side, are {', '.join(_ARRAY_TYPES)}. The bench's are "
        f"{', '.join(_BENCH_TYPES)}."
    )
