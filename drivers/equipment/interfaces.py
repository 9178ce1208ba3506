"""The interfaces that a user's class may have. Nothing needs to inherit from them."""

from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Bools, Ints
from ...controller.sounding.link import Readback
from ..host.horn import HORN_MODEL, HORN_VENDOR


class Array(Protocol):
    """Phase shifters. A BS also has `set_transmitter(on)`.

    Optional: `close()`; the names `vendor`, `model`, `serial` and `firmware`; `slot_s`, the
    longest that a call takes; on a BS, `readback = "per-slot"` if its carrier's phase may jump.

    >>> class Shifters:
    ...     def describe(self):
    ...         return ArraySpec(elements=4, chains=1, phase_bits=2, can_disable=False)
    ...     def set_codes(self, codes, on):
    ...         self.phases_deg = 90 * codes[0]
    ...     def set_transmitter(self, on): ...
    >>> from beamloop.drivers.equipment import EquipmentDevice
    >>> EquipmentDevice(Shifters()).greeting.role
    'bs'
    """

    def describe(self) -> ArraySpec: ...

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        """Apply these, each [chains, elements]. A larger code advances the phase."""
        ...


class BeamBook(Protocol):
    """A device with fixed beams, each of which counts as an element. Otherwise as `Array`.

    >>> class Module:
    ...     def describe(self):
    ...         return ArraySpec(elements=64, chains=1, beam_book=True)
    ...     def set_beams(self, indices):
    ...         self.beam = int(indices[0])
    """

    def describe(self) -> ArraySpec: ...

    def set_beams(self, indices: Ints, /) -> None:
        """Select a beam, from 0, for each chain. −1 idles a chain; at least one is never idle."""
        ...


class Receiver(Protocol):
    """What listens behind the MS's array.

    Optional: `close()`; `flush()`, called whenever a beam may have changed; `clipped`, read
    after each capture; `slot_s`, the longest that a capture takes; `normalized = True` if the
    values are already divided by √(elements on).

    >>> class Meter:
    ...     readback = "power"
    ...     def capture(self, bs_chains):
    ...         return 10 ** (-47.0 / 10)  # linear power, from a reading in dBm
    >>> from beamloop.drivers.equipment import EquipmentDevice
    >>> EquipmentDevice(Horn(), Meter()).greeting.role
    'ms'
    """

    @property
    def readback(self) -> Readback: ...

    def capture(self, bs_chains: int, /) -> ArrayLike:
        """One slot, [MS chains, BS chains]: complex correlations, or linear powers."""
        ...


class Steering(Protocol):
    """The MS's array, as a receiver may borrow it to measure its own pipeline."""

    @property
    def chains(self) -> int: ...

    @property
    def is_fixed(self) -> bool:
        """A horn or a beam book, which cannot be switched off."""
        ...

    def copy(self, chain: int) -> None:
        """Give every chain the codeword that `chain` has in the present slot."""
        ...

    def broadside(self) -> None:
        """Every element of every chain on, with code 0, or a book's middle beam."""
        ...

    def idle(self) -> None: ...

    def restore(self) -> None:
        """Put the present slot back in force."""
        ...


@runtime_checkable
class SteersArray(Protocol):
    """A receiver that learns about its bench by switching beams."""

    def attach(self, array: Steering, /) -> None:
        """Forget what was learnt. Called at the start, and for each new host."""
        ...


class Horn:
    """One fixed antenna, with nothing to set. As a BS, its source stays on."""

    vendor, model, slot_s = HORN_VENDOR, HORN_MODEL, 0.0

    def describe(self) -> ArraySpec:
        return ArraySpec(elements=1, chains=1, phase_bits=1, can_disable=False)

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        pass

    def set_transmitter(self, on: bool, /) -> None:
        pass
