"""A user's equipment behind the same device core as any other."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Self

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import BeamloopError
from ..device.core import Device
from ..safety.transmitter import Transmitter
from .board import EquipmentBoard
from .calls import call
from .interfaces import Array, BeamBook, Horn, Receiver

_log = logging.getLogger(__name__)


class EquipmentDevice(Device):
    """An `array` alone is a BS; with a `receiver` it is an MS. `connect` takes either in place of
    a URL, and `DeviceServer` puts it on a wire.

    `settle_s` is waited after each change of codes or transmitter. `discard` captures are then
    thrown away. Leaving a `with` block switches the transmitter off and closes the equipment.
    Until then, SIGTERM and its like act as Ctrl-C, unless your program handles them itself.

    A `ToneReceiver` finds its tone here. Give it the `bs`, if that is equipment which must be
    switched on for this. `full_spec` adds what the host knows, such as the wiring, to the spec
    that the array declares, for the beams that a receiver sets by itself.

    >>> import numpy as np
    >>> from beamloop.controller import ArraySpec, train
    >>> from beamloop.drivers import connect
    >>> from beamloop.drivers.equipment import Horn
    >>> class Module:  # with a power meter, and a source at 60°
    ...     readback, rng = "power", np.random.default_rng(0)
    ...     def describe(self):
    ...         return ArraySpec(elements=16, chains=1)
    ...     def set_codes(self, codes, on):
    ...         self.weights = on * np.exp(2j * np.pi * codes / 64)
    ...     def capture(self, bs_chains):
    ...         field = 20 * 1j ** np.arange(16) + self.rng.normal(size=(16, 2)) @ [1, 1j]
    ...         return abs(self.weights @ field) ** 2
    >>> module = Module()
    >>> with EquipmentDevice(module, module) as ms, connect(EquipmentDevice(Horn()), ms) as link:
    ...     round(train(link).paths[0].aoa_cos, 1)
    0.5
    """

    def __init__(
        self,
        array: Array | BeamBook,
        receiver: Receiver | None = None,
        *,
        settle_s: float = 0.0,
        discard: int = 0,
        bs: "EquipmentDevice | None" = None,
        full_spec: Callable[[ArraySpec], ArraySpec] | None = None,
    ) -> None:
        self.array, self.receiver = array, receiver
        self._transmitter = _transmitter_of(array) if receiver is None else None
        try:
            self._equipment = EquipmentBoard(
                array,
                receiver,
                self._transmitter,
                settle_s=settle_s,
                discard=discard,
                bs=bs._equipment if bs else None,
                full_spec=full_spec,
            )
            self.noise_power = self._equipment.noise_power
            super().__init__(self._equipment)
        except BaseException:
            self._close_equipment()
            raise

    def handle(self, data: bytes) -> bytes | None:
        # The BS keeps its beams through one request, but between two the MS cannot know.
        self._equipment.beams_may_have_changed = True
        before = self._connection
        reply = super().handle(data)
        if self._connection is not before and self._connection is not None:
            self._equipment.start_afresh()
        return reply

    def close(self) -> None:
        try:
            self.shut_down()
        finally:
            self._close_equipment()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _report_stuck(self, cause: str) -> None:
        """The `Transmitter` has raised the alarm."""

    def _close_equipment(self) -> None:
        try:
            if self._transmitter:
                self._transmitter.close()
        finally:
            if id(self.receiver) != id(self.array):
                close_quietly(self.receiver)
            close_quietly(self.array)


def _transmitter_of(array: object) -> Transmitter | None:
    if type(array) is Horn or isinstance(array, type) or not hasattr(array, "set_transmitter"):
        return None  # There is nothing to switch, or the greeting will refuse it.
    return Transmitter(partial(call, array, "set_transmitter"))


def close_quietly(thing: object) -> None:
    """A failure to close is logged, so that it hides neither a result nor an earlier error."""
    if hasattr(thing, "close") and not isinstance(thing, type):
        try:
            call(thing, "close")
        except BeamloopError as error:
            _log.warning("%s", error)
