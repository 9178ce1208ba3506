"""What an array can do, and the integer codewords that it applies."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..numeric import Bools, Complexes, Ints, require_int, require_real

MAX_ELEMENTS = 1024
MAX_CHAINS = 16
MAX_PHASE_BITS = 10


@dataclass(frozen=True)
class ArraySpec:
    """A uniform linear array in which every RF chain reaches every element.

    `can_disable`: single elements can be switched off. A whole chain always can.
    `spacing_wavelengths`: the distance between neighbouring elements.
    `element_map`: for each element as the device numbers it, its position along the array.
    `fixed_element_power`: each element sends 1/elements of the chain's power, so the total
    falls when some are off. On an MS it means that correlations fall likewise.
    """

    elements: int = 32
    chains: int = 3
    phase_bits: int = 6
    can_disable: bool = True
    spacing_wavelengths: float = field(default=0.5, kw_only=True)
    element_map: tuple[int, ...] | None = field(default=None, kw_only=True)
    fixed_element_power: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        require_int("elements", self.elements, 1, MAX_ELEMENTS)
        require_int("chains", self.chains, 1, MAX_CHAINS)
        require_int("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS)
        require_real("spacing_wavelengths", self.spacing_wavelengths, 0.05, 10)
        for name in ("elements", "chains", "phase_bits"):
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.element_map is not None:
            if sorted(self.element_map) != list(range(self.elements)):
                raise InputError(
                    f"element_map must list each position from 0 to {self.elements - 1} once, "
                    f"not {list(self.element_map)}. Positions count from 0."
                )
            object.__setattr__(self, "element_map", tuple(map(int, self.element_map)))


def element_positions(spec: ArraySpec) -> Ints:
    """For each element as the device numbers it, its position. `argsort` gives the inverse."""
    return np.array(spec.element_map or range(spec.elements), np.int64)


def switching_is_free(spec: ArraySpec, *, sending: bool) -> bool:
    """Whether a wide beam can leave elements off, at no cost in transmit power."""
    return spec.can_disable and not (spec.fixed_element_power and sending)


@dataclass(frozen=True, eq=False)
class Codewords:
    """Phase `codes` and `on` switches, each [slots, chains, elements] in the device's order.

    Both are read-only copies, so that what was checked is what is sent.
    """

    codes: Ints
    on: Bools

    def __post_init__(self) -> None:
        codes, on = np.asarray(self.codes), np.array(self.on)
        if codes.dtype.kind not in "iu" or on.dtype.kind != "b":
            raise InputError(
                f"Codewords take integer codes and boolean switches, not {codes.dtype} and "
                f"{on.dtype}. Quantize weights first."
            )
        if codes.ndim != 3 or codes.shape != on.shape:
            raise InputError(
                "codes and on must both be [slots, chains, elements], "
                f"not {list(codes.shape)} and {list(on.shape)}."
            )
        for name, values in (("codes", codes.astype(np.int64)), ("on", on)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @classmethod
    def idle(cls, spec: ArraySpec, slots: int = 1) -> "Codewords":
        shape = (slots, spec.chains, spec.elements)
        return cls(np.zeros(shape, np.int64), np.zeros(shape, np.bool_))

    @property
    def slots(self) -> int:
        return len(self.codes)

    @property
    def active(self) -> Bools:
        """[slots, chains]: False where a chain is idle."""
        return np.asarray(self.on.any(axis=-1))

    def __getitem__(self, slots: slice) -> "Codewords":
        return Codewords(self.codes[slots], self.on[slots])

    def __eq__(self, other: object) -> bool:
        """Equal when the hardware would do the same: the code of an element that is off is moot."""
        return (
            isinstance(other, Codewords)
            and np.array_equal(self.on, other.on)
            and np.array_equal(self.codes[self.on], other.codes[other.on])
        )

    def check(self, spec: ArraySpec, side: str = "array") -> None:
        """Raise `InputError` unless the array can apply these."""
        _, chains, elements = self.codes.shape
        if (chains, elements) != (spec.chains, spec.elements):
            raise InputError(
                f"The {side} has {spec.chains} chains of {spec.elements} elements, but the "
                f"codewords have {chains} of {elements}. Include idle chains, all off."
            )
        if (self.codes >> spec.phase_bits).any():
            raise InputError(
                f"The {side} takes phase codes from 0 to {2**spec.phase_bits - 1}, but the "
                f"codewords run from {self.codes.min()} to {self.codes.max()}."
            )
        if not spec.can_disable and (self.active != self.on.all(axis=-1)).any():
            raise InputError(
                f"The {side} cannot switch single elements off. Turn each chain wholly on or off."
            )

    def weights(self, phase_bits: int) -> Complexes:
        """on · exp(j·2π·code / 2^bits) / √(elements on); an idle chain's row is zero."""
        active = np.maximum(self.on.sum(axis=-1, keepdims=True), 1)
        return _PHASORS[self.codes << (MAX_PHASE_BITS - phase_bits)] * (self.on / np.sqrt(active))


_PHASORS: Complexes = np.exp(2j * np.pi * np.arange(2**MAX_PHASE_BITS) / 2**MAX_PHASE_BITS)


def quantize(beams: Complexes, phase_bits: int) -> Codewords:
    """The nearest code to each phase of `beams` [slots, chains, elements]; zeros are off."""
    if not np.isfinite(beams).all():
        raise InputError("A beam holds NaN or infinity, so it has no phase to quantize.")
    levels = 2**phase_bits
    # Grid beams often fall exactly between two codes. The nudge sends every such tie the same
    # way, on every machine, rather than where rounding error happens to push it.
    steps = np.floor(np.angle(beams) * (levels / (2 * np.pi)) + (0.5 + 1e-9))
    on = beams != 0
    return Codewords(steps.astype(np.int64) % levels * on, on)
