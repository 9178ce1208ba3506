"""What a user's classes declare, checked and put into a `Greeting`."""

from dataclasses import replace
from typing import Any

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...controller.numeric import require_real
from ...controller.sounding.link import Readback
from ..protocol.greeting import MAX_NAME_BYTES, MAX_SLOT_S, READBACKS, Greeting
from .calls import call, name_of, require_method
from .interfaces import Array, BeamBook, Receiver, SteersArray
from .kits.adar1000 import Adar1000

# What a call may take when the class does not say.
_ARRAY_SLOT_S, _RECEIVER_SLOT_S = 0.1, 0.5
# A receiver that measures its pipeline takes this many calls' time more, in one slot.
_BORROWED_SETS = 16


def greet(
    array: Array | BeamBook, receiver: Receiver | None, *, settle_s: float, discard: int
) -> Greeting:
    """With a `receiver` it is an MS, and without one a BS."""
    spec = _spec(array)
    transmits = receiver is None
    if isinstance(array, Adar1000) and array.transmits != transmits:
        raise InputError(
            f"{type(array).__name__} is the {'BS' if transmits else 'MS'}, so it must be made "
            f"with transmits={transmits}."
        )
    slot_s = _slot_s(array, _ARRAY_SLOT_S) + settle_s
    if transmits:
        require_method(array, "set_transmitter", "on")
        if discard:
            raise InputError("A BS captures nothing, so discard belongs to the MS.")
        readback = _readback(array, READBACKS[:2], default="coherent")
        slot_s *= 2  # the codes, then the transmitter
    else:
        require_method(receiver, "capture", "bs_chains")
        readback = _readback(receiver, READBACKS, default=None)
        slot_s *= 1 + _BORROWED_SETS * isinstance(receiver, SteersArray)
        slot_s += (1 + discard) * _slot_s(receiver, _RECEIVER_SLOT_S)
    return Greeting(
        role="bs" if transmits else "ms",
        array=spec,
        readback=readback,
        vendor=_name(array, "vendor", ""),
        model=_name(array, "model", type(array).__name__),
        serial=_name(array, "serial", ""),
        firmware=_name(array, "firmware", ""),
        slot_s=round(min(slot_s, MAX_SLOT_S), 6),
    )


def _spec(array: Array | BeamBook) -> ArraySpec:
    require_method(array, "describe")
    spec = call(array, "describe")
    if not isinstance(spec, ArraySpec):
        raise InputError(
            f"{name_of(array, 'describe')} must return a beamloop.controller.ArraySpec, "
            f"not {spec!r:.60}."
        )
    if spec.beam_book or (hasattr(array, "set_beams") and not hasattr(array, "set_codes")):
        require_method(array, "set_beams", "indices")
        return replace(spec, beam_book=True)
    require_method(array, "set_codes", "codes", "on")
    return spec


def _readback(thing: object, allowed: tuple[Readback, ...], default: Readback | None) -> Readback:
    declared: Any = getattr(thing, "readback", default)
    if declared not in allowed:
        raise InputError(
            f"{name_of(thing, 'readback')} must be one of {', '.join(map(repr, allowed))}, "
            f"not {declared!r}."
        )
    return declared


def _slot_s(thing: object, default: float) -> float:
    slot_s = getattr(thing, "slot_s", default)
    require_real(name_of(thing, "slot_s"), slot_s, 0, float("inf"))
    return slot_s


def _name(array: object, key: str, default: str) -> str:
    """An attribute such as `serial` may well be the class's port, rather than a name."""
    given: object = getattr(array, key, default)
    text = str(given) if isinstance(given, str | int) else default
    return text.encode()[:MAX_NAME_BYTES].decode(errors="ignore")
