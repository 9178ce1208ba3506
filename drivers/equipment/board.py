"""An array and a receiver as a `Board`, which steps set → settle → discard → capture."""

import time
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...controller.arrays.codewords import ArraySpec, Codewords
from ...controller.errors import BeamloopError, BenchError, InputError
from ...controller.numeric import Complexes, Floats, require_int, require_real
from ...controller.sounding.link import Readback
from ..device.board import Reading
from ..protocol.greeting import MAX_NAME_BYTES, MAX_SLOT_S, READBACKS, Greeting, Role
from ..protocol.messages import ErrorCode, Refusal
from .calls import call, name_of, require_method
from .interfaces import Array, Horn, Receiver, SteersArray

# What a call may take when the class does not say.
_ARRAY_SLOT_S, _RECEIVER_SLOT_S = 0.1, 0.5
# A receiver that measures its pipeline takes this many calls' time more, in one slot.
_BORROWED_SETS = 16


class EquipmentBoard:
    """With a `receiver` it is an MS, and without one a BS."""

    def __init__(
        self, array: Array, receiver: Receiver | None, *, settle_s: float, discard: int
    ) -> None:
        require_real("settle_s", settle_s, 0, MAX_SLOT_S)
        require_int("discard", discard, 0)
        require_method(array, "describe")
        require_method(array, "set_codes", "codes", "on")
        if receiver is None:
            require_method(array, "set_transmitter", "on")
            if discard:
                raise InputError("A BS captures nothing, so discard belongs to the MS.")
        else:
            require_method(receiver, "capture", "bs_chains")
        self._array, self._receiver = array, receiver
        self._settle_s, self._discard = settle_s, discard
        self._greeting = self._greet()
        self._slot = Codewords.idle(self._greeting.array)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Assume nothing of the equipment: it may have been handled since the last host."""
        self._in_force: Codewords | None = None
        self.beams_may_have_changed = True
        if isinstance(self._receiver, SteersArray):
            self._receiver.attach(self)

    def describe(self) -> Greeting:
        return self._greeting

    def set_codewords(self, codewords: Codewords) -> None:
        self._slot = codewords
        with _as_hardware_error():
            self._apply(codewords)

    def set_transmitter(self, on: bool) -> None:
        with _as_hardware_error():
            call(self._array, "set_transmitter", on)
        time.sleep(self._settle_s)

    def capture(self, bs_chains: int) -> Reading:
        receiver = self._receiver
        with _as_hardware_error():
            if self.beams_may_have_changed:
                if hasattr(receiver, "flush"):
                    call(receiver, "flush")
                for _ in range(self._discard):
                    call(receiver, "capture", bs_chains)
            values = self._checked(call(receiver, "capture", bs_chains), bs_chains)
        self.beams_may_have_changed = False
        if not getattr(receiver, "normalized", False):
            # A real combiner only adds, while a codeword's weights have unit norm.
            values = values / np.sqrt(np.maximum(self._slot.on[0].sum(axis=1, keepdims=True), 1))
        return Reading(values, bool(getattr(receiver, "clipped", False)))

    # What a receiver may borrow; see `Steering`.

    @property
    def chains(self) -> int:
        return self._greeting.array.chains

    @property
    def is_fixed(self) -> bool:
        return isinstance(self._array, Horn)

    def copy(self, chain: int) -> None:
        rows = [chain] * self.chains
        self._apply(Codewords(self._slot.codes[:, rows], self._slot.on[:, rows]))

    def broadside(self) -> None:
        self._apply(Codewords(np.zeros_like(self._slot.codes), np.ones_like(self._slot.on)))

    def idle(self) -> None:
        self._apply(Codewords.idle(self._greeting.array))

    def restore(self) -> None:
        self._apply(self._slot)

    def _apply(self, codewords: Codewords) -> None:
        if codewords == self._in_force:
            return
        self._in_force, self.beams_may_have_changed = None, True
        call(self._array, "set_codes", codewords.codes[0].copy(), codewords.on[0].copy())
        self._in_force = codewords
        time.sleep(self._settle_s)

    def _checked(self, given: Any, bs_chains: int) -> Complexes | Floats:
        """Correlations or magnitudes, [MS chains, BS chains], from what `capture` returned."""
        who, shape = name_of(self._receiver, "capture"), (self.chains, bs_chains)
        power = self._greeting.readback == "power"
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "iufc":
            raise BenchError(f"{who} must return numbers, not {given!r:.60}")
        # With one chain on either side, a flat list or a lone number is unambiguous.
        flat = values.ndim < 2 and min(shape) == 1 and values.size == max(shape)
        if values.shape != shape and not flat:
            hint = "; a power meter cannot tell pilots apart, so give the BS 1 chain" * power
            raise BenchError(
                f"{who} returned shape {list(values.shape)}, not [MS chains, BS chains] = "
                f"{list(shape)}{hint if bs_chains > 1 else ''}"
            )
        values = np.where(self._slot.on[0].any(axis=1, keepdims=True), values.reshape(shape), 0)
        if not np.isfinite(values).all():
            raise BenchError(f"{who} returned NaN or infinity")
        if not power:
            if np.isrealobj(values) and values.any():
                raise BenchError(
                    f"{who} returned real numbers; return complex correlations, or declare "
                    'readback = "power"'
                )
            return values.astype(np.complex128)
        if np.iscomplexobj(values) or (values < 0).any():
            raise BenchError(
                f'{who} must return real, linear powers, since its readback is "power"; '
                "convert dBm with 10 ** (dbm / 10)"
            )
        return np.sqrt(values.astype(np.float64))

    def _greet(self) -> Greeting:
        array, receiver = self._array, self._receiver
        role: Role = "bs" if receiver is None else "ms"
        slot_s = _slot_s(array, _ARRAY_SLOT_S) + self._settle_s
        if receiver is None:
            readback = _readback(array, READBACKS[:2], default="coherent")
            slot_s *= 2  # the codes, then the transmitter
        else:
            readback = _readback(receiver, READBACKS, default=None)
            slot_s *= 1 + _BORROWED_SETS * isinstance(receiver, SteersArray)
            slot_s += (1 + self._discard) * _slot_s(receiver, _RECEIVER_SLOT_S)
        return Greeting(
            role=role,
            array=_spec(array),
            readback=readback,
            vendor=_name(array, "vendor", ""),
            model=_name(array, "model", type(array).__name__),
            serial=_name(array, "serial", ""),
            firmware=_name(array, "firmware", ""),
            slot_s=round(min(slot_s, MAX_SLOT_S), 6),
        )


def _spec(array: Array) -> ArraySpec:
    spec, who = call(array, "describe"), name_of(array, "describe")
    if not isinstance(spec, ArraySpec):
        raise InputError(f"{who} must return a beamloop.controller.ArraySpec, not {spec!r:.60}.")
    if spec.element_map is not None or spec.spacing_wavelengths != 0.5:
        raise InputError(
            f"{who} gives an element_map or a spacing, which a device cannot tell its host. "
            "Put element_map and spacing_wavelengths in the host's bench file instead."
        )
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


def _name(array: Array, key: str, default: str) -> str:
    """An attribute such as `serial` may well be the class's port, rather than a name."""
    given: object = getattr(array, key, default)
    text = str(given) if isinstance(given, str | int) else default
    return text.encode()[:MAX_NAME_BYTES].decode(errors="ignore")


@contextmanager
def _as_hardware_error() -> Generator[None]:
    try:
        yield
    except BeamloopError as error:
        raise Refusal(ErrorCode.HARDWARE, str(error).rstrip(".")) from error
