"""The one interface between the controller and a bench, real or emulated."""

from typing import Literal, Protocol

from .codewords import ArraySpec, Codewords
from .errors import InputError
from .numeric import Complexes, Floats

Readback = Literal["coherent", "per-slot", "power"]


class Link(Protocol):
    """A base station (BS) and a mobile (MS) with a channel between them."""

    @property
    def bs(self) -> ArraySpec: ...

    @property
    def ms(self) -> ArraySpec: ...

    @property
    def readback(self) -> Readback:
        """`per-slot`: each slot has an unknown common phase. `power`: magnitudes only."""
        ...

    @property
    def noise_power(self) -> float:
        """The variance of one correlation with the BS silent, in the device's units."""
        ...

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        """Run a batch of slots in one round trip; return [slots, MS chains, BS chains]."""
        ...

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        """Leave one slot's codewords in force."""
        ...


def check_batch(link: Link, bs: Codewords, ms: Codewords, *, single: bool = False) -> None:
    """Refuse a batch that `link` could not run; `single` is for `apply`."""
    bs.check(link.bs, "BS")
    ms.check(link.ms, "MS")
    if bs.slots != ms.slots:
        raise InputError(f"The BS has {bs.slots} slots and the MS {ms.slots}; they must match.")
    if single and bs.slots != 1:
        raise InputError(f"Only one slot's codewords can stay in force, not {bs.slots}.")
