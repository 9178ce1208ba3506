"""One `Radio` as the boards of two protocol devices."""

import copy
import time
from collections.abc import Callable

import numpy as np

from ..controller.arrays.codewords import Codewords
from ..drivers.device.board import Reading
from ..drivers.device.commands import ArmedBatch
from ..drivers.device.core import Device
from ..drivers.protocol.greeting import ROLES, Greeting, Role
from .radio import Radio

DEFAULT_TABLE_SIZE = 255


def describe(
    radio: Radio, role: Role, *, table_size: int = DEFAULT_TABLE_SIZE, trigger: bool = True
) -> Greeting:
    """The greeting of one side of `radio`."""
    products = radio.bs.elements * radio.ms.elements * radio.ms.chains
    return Greeting(
        role=role,
        array=radio.bs if role == "bs" else radio.ms,
        readback=radio.readback if role == "ms" else "coherent",
        vendor="beamloop",
        model=f"emulated {role.upper()}",
        serial=radio.serial,
        table_size=table_size,
        trigger=trigger,
        # What computing a slot may take on a slow machine.
        slot_s=round(0.001 + 2e-9 * products, 6),
    )


class EmulatedDevices:
    """The devices `bs` and `ms`, with the air and a trigger line between them.

    `missed_trigger` is the chance that the line loses one pulse of a batch. `on_change` is called
    whenever a side sets its codewords or its transmitter.
    """

    def __init__(
        self,
        radio: Radio,
        *,
        table_size: int = DEFAULT_TABLE_SIZE,
        trigger: bool = True,
        missed_trigger: float = 0.0,
        seed: int = 0,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._radio = radio
        self._missed_trigger = missed_trigger
        self._rng = np.random.default_rng(seed)
        self._batch: ArmedBatch | None = None
        self._pulses = 0
        self._pulse_to_lose = -1
        self._spoiled_radio = radio
        self._silence = Codewords.idle(radio.bs)
        self.missed_triggers = 0
        self.on_change: Callable[[], None] = lambda: None
        self.bs_board, self.ms_board = (
            EmulatedBoard(describe(radio, role, table_size=table_size, trigger=trigger), self)
            for role in ROLES
        )
        self.bs = Device(self.bs_board, clock=clock)
        self.ms = Device(self.ms_board, clock=clock)

    @property
    def sent(self) -> Codewords:
        """The BS's codewords, which are idle while its transmitter is off."""
        return self.bs_board.in_force if self.bs_board.transmitting else self._silence

    def capture(self) -> Reading:
        """What the MS hears now."""
        spoiled = self._pulse_to_lose >= 0 and self.ms.batch is self._batch
        radio = self._spoiled_radio if spoiled else self._radio
        correlations, clipped = radio.capture(self.sent, self.ms_board.in_force)
        return Reading(correlations[0], bool(clipped[0]))

    def pulse(self, dwell_s: float) -> None:
        """An armed MS has captured by the time this returns, which then stands for the dwell."""
        if (batch := self.ms.batch) is None:
            time.sleep(dwell_s)
            return
        if batch is not self._batch:
            self._batch, self._pulses, self._pulse_to_lose = batch, 0, -1
            if self._missed_trigger and self._rng.random() < self._missed_trigger:
                # The MS really does capture shifted slots, but from a copy, so that the batch
                # run in its place meets the noise that it would have met with no fault.
                self._spoiled_radio = copy.deepcopy(self._radio)
                self._pulse_to_lose = int(self._rng.integers(len(batch.slots)))
                self.missed_triggers += 1
        if self._pulses != self._pulse_to_lose:
            self.ms.trigger()
        self._pulses += 1


class EmulatedBoard:
    """`in_force` and `transmitting` show what the hardware is doing."""

    def __init__(self, greeting: Greeting, air: EmulatedDevices) -> None:
        self._greeting = greeting
        self._air = air
        self.in_force = Codewords.idle(greeting.array)
        self.transmitting = False

    def describe(self) -> Greeting:
        return self._greeting

    def set_codewords(self, codewords: Codewords) -> None:
        self.in_force = codewords
        self._air.on_change()

    def set_transmitter(self, on: bool) -> None:
        self.transmitting = on
        self._air.on_change()

    def capture(self, bs_chains: int) -> Reading:
        reading = self._air.capture()
        missing = bs_chains - reading.correlations.shape[1]
        if missing == 0:
            return reading
        # A tester may ask for any number of pilots. Those that no BS chain sends read as zero.
        widened = np.pad(reading.correlations.astype(np.complex128), ((0, 0), (0, max(missing, 0))))
        return Reading(widened[:, :bs_chains], reading.clipped)

    def pulse(self, dwell_s: float) -> None:
        self._air.pulse(dwell_s)
