"""The `Link` made of two devices."""

import logging
import math
import time
import weakref
from collections.abc import Generator
from contextlib import contextmanager
from typing import Literal, Self

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats, require_real
from ...controller.sounding.background import Background, listen, with_round_trips
from ...controller.sounding.link import Readback, check_batch
from ...controller.sounding.screening import Sound
from ..errors import HardwareError, TriggerError
from ..protocol.greeting import READBACKS, Greeting, Role
from ..protocol.payloads import to_slots
from ..safety.endings import switching_off
from ..safety.outputs import alarm
from .arrays import ArrayDescription, full_spec
from .batches import LEASE_SHARE, Batches
from .cost import Cost
from .horn import is_horn, measure_noise_under_signal
from .peer import greet
from .remote import Remote

_log = logging.getLogger(__name__)

# After Ctrl-Z and `fg`, `hold` switches on again within this time, however long the lease.
_LONGEST_HOLD_STEP_S = 1.0

Sync = Literal["auto", "trigger", "stepped"]


class WireLink:
    """A BS and an MS behind the wire protocol; `connect` makes one. Use it from one thread.

    After any error the transmitter is off and both devices are released. The next call
    connects again.

    `devices`: each side's `Greeting`. `sync`: "trigger" or "stepped", as settled on connecting.
    `background`: what was heard on connecting. `sound` takes a steady offset out.
    `clipped_slots`: how many slots so far clipped the receiver.
    `connecting_cost`: the greetings and the measuring of the noise, and any later reconnection.
    `cost`: all the rest so far.

    >>> from beamloop.controller import train
    >>> from beamloop.drivers import connect
    >>> from beamloop.emulator import Radio, emulate
    >>> with emulate(Radio(seed=1)) as served, connect(served.bs_url, served.ms_url) as link:
    ...     train(link).slots, link.cost.slots, link.connecting_cost.slots
    (31, 31, 64)
    """

    def __init__(
        self,
        bs: Remote,
        ms: Remote,
        *,
        sync: Sync = "auto",
        lease_s: float,
        bs_spec: ArrayDescription = None,
        ms_spec: ArrayDescription = None,
        noise_power: float | None = None,
    ) -> None:
        started_s = time.perf_counter()
        self._bs, self._ms = bs, ms
        self._lease_s = lease_s
        self._batches: Batches | None = None  # None while the devices are released
        self._applied: tuple[Codewords, Codewords] | None = None
        self.clipped_slots = self._slots = 0
        self._seconds = 0.0
        self.connecting_cost = Cost()
        # Also runs when the link is dropped, or the interpreter exits, without `close`.
        self._finalizer = weakref.finalize(self, _release, bs, ms)
        try:
            peers = greet({"bs": bs, "ms": ms})
            self.devices: dict[Role, Greeting] = {p.greeting.role: p.greeting for p in peers}
            self.bs: ArraySpec = full_spec(bs.name, self.devices["bs"].array, bs_spec)
            self.ms: ArraySpec = full_spec(ms.name, self.devices["ms"].array, ms_spec)
            weakest = max(READBACKS.index(device.readback) for device in self.devices.values())
            self.readback: Readback = READBACKS[weakest]
            self.sync: Sync = self._choose_sync(sync)
            self._batches = Batches(*peers, lease_s=lease_s)
            self.background = Background(noise_power or 0.0)
            if not noise_power:
                self.background = self._listen(may_step=sync == "auto")
            self.noise_power = self.background.noise_power
        except BaseException:
            self.close()
            raise
        self._seconds = time.perf_counter() - started_s
        self.connecting_cost = self._total_cost()

    @property
    def cost(self) -> Cost:
        return self._total_cost() - self.connecting_cost

    @property
    def wire_bytes(self) -> int:
        """All bytes so far: both devices, both directions, framing and repeats included."""
        return self._total_cost().wire_bytes

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        """Run any number of slots; the transmitter is off again on return."""
        check_batch(self, bs, ms)
        bs_slots, ms_slots = to_slots(bs, self.devices["bs"]), to_slots(ms, self.devices["ms"])
        shape = (bs.slots, self.ms.chains, self.bs.chains)
        power = self.readback == "power"
        correlations = np.empty(shape, np.float64) if power else np.empty(shape, np.complex128)
        triggered = self.sync == "trigger"
        with self._connection() as batches:
            for batch, values, clipped in batches.run(bs_slots, ms_slots, triggered=triggered):
                correlations[batch] = values
                self._slots += len(values)
                self.clipped_slots += int(clipped.sum())
        if power:
            return correlations
        heard = np.asarray(correlations, np.complex128)
        return self.background.removed(heard, bs=bs, ms=ms, ms_spec=self.ms)

    def apply(self, bs: Codewords, ms: Codewords, *, transmit: bool = True) -> None:
        """Leave one slot in force. With `transmit`, the BS sends while the lease lasts."""
        check_batch(self, bs, ms, single=True)
        # Going idle after an error needs no new wait for a device that has just failed.
        if self._batches or bs.on.any() or ms.on.any():
            self._set(bs, ms, transmit=transmit)
        self._applied = bs, ms

    def hold(self, duration_s: float = math.inf) -> None:
        """Keep transmitting on the beams last applied, for `duration_s` or until Ctrl-C."""
        require_real("The time to hold", duration_s, 0, math.inf)
        if self._applied is None:
            raise InputError("There are no beams to hold. Train, or call apply, first.")
        end_s = time.monotonic() + duration_s
        with self._connection() as batches:
            self._set(*self._applied, transmit=True)
            while (left_s := end_s - time.monotonic()) > 0:
                time.sleep(min(left_s, self._lease_s * LEASE_SHARE, _LONGEST_HOLD_STEP_S))
                if not batches.renew():
                    self._set(*self._applied, transmit=True)
            self._set(*self._applied, transmit=False)

    def close(self) -> None:
        """Switch the transmitter off and release both devices. Their beams stay set."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _connection(self) -> Generator[Batches]:
        if not self._finalizer.alive:
            raise InputError("This link is closed. Connect again.")
        if self._batches is None:
            before = self._total_cost()
            try:
                with self._timed_and_released_on_error():
                    self._batches = self._reopen()
            finally:
                self.connecting_cost += self._total_cost() - before
        with self._timed_and_released_on_error():
            yield self._batches

    @contextmanager
    def _timed_and_released_on_error(self) -> Generator[None]:
        # Set, not added to, because `hold` nests these.
        zero_s = time.perf_counter() - self._seconds
        try:
            yield
        except BaseException:
            self._batches = None
            _release(self._bs, self._ms)
            raise
        finally:
            self._seconds = time.perf_counter() - zero_s

    def _total_cost(self) -> Cost:
        return self._bs.traffic + self._ms.traffic + Cost(self._slots, seconds=self._seconds)

    def _reopen(self) -> Batches:
        peers = greet({"bs": self._bs, "ms": self._ms})
        for peer in peers:
            peer.require_same(self.devices[peer.greeting.role])
        return Batches(*peers, lease_s=self._lease_s)

    def _choose_sync(self, wanted: Sync) -> Sync:
        lacking = [role.upper() for role, device in self.devices.items() if not device.trigger]
        if wanted == "trigger" and lacking:
            raise InputError(
                f"There is no trigger line on the {' or the '.join(lacking)}. Use stepped sync."
            )
        return "stepped" if wanted == "stepped" or lacking else "trigger"

    def _listen(self, *, may_step: bool) -> Background:
        """The silent slots also show whether a trigger line really joins the devices."""

        def measure(sound: Sound) -> Background:
            if is_horn(self.devices["bs"]):
                return Background(measure_noise_under_signal(sound, bs=self.bs, ms=self.ms))
            return listen(sound, bs=self.bs, ms=self.ms, readback=self.readback)

        try:
            return with_round_trips(measure, self.sound)
        except TriggerError:
            if not may_step:
                raise
        _log.warning(
            "The trigger line from the BS to the MS does not work. Stepping slots instead."
        )
        self.sync = "stepped"
        return with_round_trips(measure, self.sound)

    def _set(self, bs: Codewords, ms: Codewords, *, transmit: bool) -> None:
        bs_slots, ms_slots = to_slots(bs, self.devices["bs"]), to_slots(ms, self.devices["ms"])
        with self._connection() as batches:
            batches.put_in_force(bs_slots[0], ms_slots[0], transmit=transmit)


def _release(bs: Remote, ms: Remote) -> None:
    """The BS goes first, for its transmitter. If it cannot be reached, its lease does the job."""
    try:
        with switching_off():
            if isinstance(failure := bs.release(), HardwareError):
                alarm(f"{failure} Its transmitter may still be on.")
        ms.release()
    finally:
        bs.disconnect()
        ms.disconnect()
