"""The integer codewords that an array applies."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..numeric import Bools, Complexes, Floats, Ints
from .spec import MAX_PHASE_BITS, ArraySpec, wired

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Codewords:
    """Phase `codes` and `on` switches, each [slots, chains, elements] in the device's order.

    Both are read-only copies, so that what was checked is what is sent.

    >>> Codewords.idle(ArraySpec(8, 2), slots=5).codes.shape
    (5, 2, 8)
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
        """With every element off."""
        shape = (slots, spec.chains, spec.elements)
        return cls(np.zeros(shape, np.int64), np.zeros(shape, np.bool_))

    @property
    def slots(self) -> int:
        return len(self.codes)

    @property
    def beams(self) -> tuple[int | None, ...]:
        """In a beam book: the number of each chain's beam in the first slot; None if it idles."""
        return tuple(int(on.argmax()) if on.any() else None for on in self.on[0])

    @cached_property
    def active(self) -> Bools:
        """[slots, chains]: False where a chain is idle."""
        return np.asarray(self.on.any(axis=-1))

    def __getitem__(self, slots: slice) -> "Codewords":
        return Codewords(self.codes[slots], self.on[slots])

    def repeated(self, times: int) -> "Codewords":
        """With each slot held for so many."""
        # Past the constructor, whose copies would fill the memory that is spared.
        held = object.__new__(Codewords)
        for name in ("codes", "on"):
            object.__setattr__(held, name, repeated(getattr(self, name), times))
        return held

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
        if spec.wiring and (self.on & ~wired(spec)).any():
            _, chain, element = np.argwhere(self.on & ~wired(spec))[0]
            raise InputError(
                f"The {side}'s element {element} is wired to chain {spec.wiring[element]}, so it "
                f"cannot be on for chain {chain}."
            )
        if spec.beam_book:
            if (self.on.sum(axis=-1) > 1).any() or self.codes[self.on].any():
                raise InputError(
                    f"The {side} has fixed beams. Turn on at most one for each chain, with code 0."
                )
        elif not spec.can_disable and (self.on != self.active[..., None] & wired(spec)).any():
            raise InputError(
                f"The {side} cannot switch single elements off. Turn each chain wholly on or off."
            )

    def fraction_on(self, spec: ArraySpec) -> Floats:
        """[slots, chains, 1]: the fraction of its elements that each chain has on."""
        whole = 1 if spec.beam_book else wired(spec).sum(axis=-1, keepdims=True)
        return np.asarray(self.on.sum(axis=-1, keepdims=True) / whole, np.float64)

    def weights(self, phase_bits: int) -> Complexes:
        """on · exp(j·2π·code / 2^bits) / √(elements on); an idle chain's row is zero."""
        active = np.maximum(self.on.sum(axis=-1, keepdims=True), 1)
        return _PHASORS[self.codes << (MAX_PHASE_BITS - phase_bits)] * (self.on / np.sqrt(active))


_PHASORS: Complexes = np.exp(2j * np.pi * np.arange(2**MAX_PHASE_BITS) / 2**MAX_PHASE_BITS)


def repeated(slots: NDArray[_Scalar], times: int) -> NDArray[_Scalar]:
    """Each of `slots` so many times over, read-only. One slot, however long held, is kept once."""
    shape = (len(slots) * times, *slots.shape[1:])
    return np.broadcast_to(slots if len(slots) == 1 else slots.repeat(times, axis=0), shape)


def quantize(beams: Complexes, phase_bits: int) -> Codewords:
    """The nearest code to each phase of `beams` [slots, chains, elements]; zeros are off.

    >>> codewords = quantize(np.array([[[1, 1j, -1, 0]]]), phase_bits=2)
    >>> codewords.codes[0, 0, :3].tolist(), codewords.on[0, 0].tolist()
    ([0, 1, 2], [True, True, True, False])
    """
    if not np.isfinite(beams).all():
        raise InputError("A beam holds NaN or infinity, so it has no phase to quantize.")
    levels = 2**phase_bits
    # Grid beams often fall exactly between two codes. The nudge sends every such tie the same
    # way, on every machine, rather than where rounding error happens to push it.
    steps = np.floor(np.angle(beams) * (levels / (2 * np.pi)) + (0.5 + 1e-9))
    on = beams != 0
    return Codewords(steps.astype(np.int64) % levels * on, on)
