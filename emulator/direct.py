"""A `Link` straight to the emulator's radio, with no wire."""

import time
from functools import partial

from ..controller.arrays.codewords import Codewords
from ..controller.numeric import Complexes, Floats
from ..controller.sounding.background import Background, listen, with_round_trips
from ..controller.sounding.link import Readback, check_batch
from ..drivers.host.cost import Cost
from .radio import Radio


class DirectLink:
    """Gives the same correlations, bit for bit, as the same radio behind a wire.

    The noise is measured, as a driver measures it, unless `noise_power` is given. `cost` and
    `connecting_cost` are as a `WireLink`'s, with no requests or bytes.

    >>> from beamloop.controller import train
    >>> link = DirectLink(Radio(seed=1))
    >>> train(link).slots, link.connecting_cost.slots
    (31, 64)
    """

    def __init__(self, radio: Radio, *, noise_power: float | None = None) -> None:
        self._radio = radio
        self.bs, self.ms = radio.bs, radio.ms
        self.readback: Readback = radio.readback
        self.clipped_slots = 0
        self.cost = Cost()
        self.in_force = (Codewords.idle(self.bs), Codewords.idle(self.ms))
        self.background = Background(noise_power or 0.0)
        if noise_power is None:
            measure = partial(listen, bs=self.bs, ms=self.ms, readback=self.readback)
            self.background = with_round_trips(measure, self.sound)
        self.noise_power = self.background.noise_power
        self.connecting_cost, self.cost = self.cost, Cost()

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        if bs.slots != ms.slots:  # the radio checks the rest
            check_batch(self, bs, ms)
        started_s = time.perf_counter()
        correlations, clipped = self._radio.capture(bs, ms)
        self.cost += Cost(bs.slots, seconds=time.perf_counter() - started_s)
        self.clipped_slots += int(clipped.sum())
        if self.readback == "power":
            return correlations.real
        return self.background.removed(correlations, bs=bs, ms=ms, ms_spec=self._radio.ms)

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        check_batch(self, bs, ms, single=True)
        self.in_force = (bs, ms)
