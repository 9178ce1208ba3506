"""An array and a receiver as a `Board`, which steps set → settle → discard → capture."""

import time
from collections.abc import Callable, Generator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec, is_fixed
from ...controller.errors import BeamloopError, BenchError
from ...controller.numeric import Complexes, Floats, require_int, require_real
from ..device.board import Reading
from ..host.horn import is_horn
from ..protocol.greeting import MAX_SLOT_S, Greeting
from ..protocol.messages import ErrorCode, Refusal
from ..safety.suspension import postponed
from ..safety.transmitter import Transmitter
from .calls import call, name_of
from .declared import greet
from .interfaces import Array, BeamBook, Receiver, SteersArray
from .survey import Steered, Survey, plainest
from .tone import ToneReceiver


class EquipmentBoard:
    """With a `receiver` it is an MS, and without one a BS. See `EquipmentDevice`.

    `transmitter` is a BS's switch. A horn has none.
    `noise_power` is the variance of one correlation, if the receiver can tell it by itself.
    """

    def __init__(
        self,
        array: Array | BeamBook,
        receiver: Receiver | None,
        transmitter: Transmitter | None,
        *,
        settle_s: float,
        discard: int,
        bs: "EquipmentBoard | None" = None,
        full_spec: Callable[[ArraySpec], ArraySpec] | None = None,
    ) -> None:
        require_real("settle_s", settle_s, 0, MAX_SLOT_S)
        require_int("discard", discard, 0)
        self._array, self._receiver, self._transmitter = array, receiver, transmitter
        self._settle_s, self._discard = settle_s, discard
        self._full_spec = full_spec
        self._greet()
        self._slot = Codewords.idle(self._spec)
        self.noise_power: float | None = None
        self.start_afresh()
        if isinstance(receiver, ToneReceiver):
            with postponed():
                self._tune(receiver, bs)
            self._greet()  # A kit's spacing in wavelengths depends on the tone that it has found.

    def _greet(self) -> None:
        greeting = greet(
            self._array, self._receiver, settle_s=self._settle_s, discard=self._discard
        )
        declared = greeting.array
        self._spec = self._full_spec(declared) if self._full_spec else declared
        if declared.wiring is not None:  # The host may know better, as when two cables are swapped.
            declared = replace(declared, wiring=self._spec.wiring)
        self._greeting = replace(greeting, array=declared)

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
            self._switch(on)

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
        return is_fixed(self._spec)

    def copy(self, chain: int) -> None:
        codes, on = self._slot.codes, self._slot.on
        if self._spec.wiring is None:
            rows = [chain] * self.chains
            self._apply(Codewords(codes[:, rows], on[:, rows]))
        else:  # The other chains have no wire to its elements, so they only have to listen.
            active = self._slot.active[..., None]
            self._apply(Codewords(codes * active, np.where(active, on, plainest(self._spec).on)))

    def broadside(self) -> None:
        self._apply(plainest(self._spec))

    def idle(self) -> None:
        self._apply(Codewords.idle(self._greeting.array))

    def restore(self) -> None:
        self._apply(self._slot)

    def _apply(self, codewords: Codewords) -> None:
        if codewords == self._in_force:
            return
        self._in_force, self.beams_may_have_changed = None, True
        codes, on = codewords.codes[0], codewords.on[0]
        if not self._greeting.array.beam_book:
            call(self._array, "set_codes", codes.copy(), on.copy())
        elif on.any():  # Most such devices have no beam that is off.
            call(self._array, "set_beams", np.where(on.any(axis=1), on.argmax(axis=1), -1))
        self._in_force = codewords
        time.sleep(self._settle_s)

    def _switch(self, on: bool) -> None:
        if self._transmitter:
            self._transmitter.switch(on)
        time.sleep(self._settle_s)

    def _tune(self, receiver: ToneReceiver, bs: "EquipmentBoard | None") -> None:
        """Lend the receiver both arrays, with the BS transmitting."""
        survey = Survey(
            Steered(self._spec, self._apply),
            Steered(bs._spec, bs._apply) if bs else None,
            discard=self._discard,
            source_is_switched=bs is not None and not is_horn(bs._greeting),
        )
        try:
            survey.widest()
            if bs:
                bs._switch(True)
            call(receiver, "tune", survey)
        finally:
            if bs:
                bs._switch(False)
                bs.restore()
        if receiver.noise_power:  # It was measured with all of a chain's elements on.
            self.noise_power = receiver.noise_power / plainest(self._spec).on.sum(axis=2).mean()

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


@contextmanager
def _as_hardware_error() -> Generator[None]:
    try:
        yield
    except BeamloopError as error:
        raise Refusal(ErrorCode.HARDWARE, str(error).rstrip(".")) from error
