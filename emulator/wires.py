"""Wires that misbehave or are slow, to put between a listener and its device."""

import heapq
import itertools
import random
import time
from collections import Counter
from collections.abc import Callable

from ..drivers.protocol.framing import Deframer, frame
from ..drivers.transport.wires import BITS_PER_BYTE, TICK_S, Wire
from .faults import MESSAGE_FAULTS, Faults

BANNER = b"\r\nboot: rst 0x01 (power on)\r\n\xff\xfe\x00array firmware starting...\r\n"
_SPLIT_PAUSE_S = 0.002


class FaultyWire:
    """Injects `faults` in both directions; `injected` counts them by name."""

    def __init__(
        self, wire: Wire, faults: Faults, rng: random.Random, *, reboot: Callable[[], None]
    ) -> None:
        self._wire = wire
        self._faults = faults
        self._rng = rng
        self._reboot = reboot
        self.is_stream = wire.is_stream
        self.injected: Counter[str] = Counter()
        self._deframer = Deframer()
        self._requests = 0
        self._booting = faults.banner
        self._unplugged = False
        self._wakes_s = 0.0
        # A heap of (when, order, whether for the device, bytes).
        self._in_transit: list[tuple[float, int, bool, bytes]] = []
        self._order = itertools.count()

    def write(self, data: bytes) -> None:
        self._carry(data, to_device=False)

    def read(self, timeout_s: float) -> bytes:
        """Also delivers the replies that are due, since a server reads whenever it is idle."""
        timeout_s = min(timeout_s, TICK_S)
        if self._unplugged or time.perf_counter() < self._wakes_s:
            time.sleep(timeout_s)
            return b""
        while self._in_transit:
            early_s = self._in_transit[0][0] - time.perf_counter()
            if early_s > 0:
                timeout_s = min(timeout_s, early_s)
                break
            _, _, to_device, data = heapq.heappop(self._in_transit)
            if to_device:
                return data
            self._wire.write(data)
        if data := self._wire.read(timeout_s):
            for request in map(frame, self._deframer.feed(data)) if self.is_stream else [data]:
                self._arrive(request)
        return b""

    def close(self) -> None:
        self._wire.close()

    def _arrive(self, request: bytes) -> None:
        faults, number = self._faults, self._requests
        self._requests += 1
        if number == faults.unplug:
            self.injected["unplug"] += 1
            self._unplugged = True
            self._wire.close()
        if number == faults.stall:
            self.injected["stall"] += 1
            self._wakes_s = time.perf_counter() + faults.stall_s
        if number == faults.reboot:
            self.injected["reboot"] += 1
            self._reboot()
            self._booting = faults.banner
        if self._booting:
            self.injected["banner"] += 1
            self._booting = False
            self._deliver(BANNER, to_device=False)
        else:
            self._carry(request, to_device=True)

    def _carry(self, data: bytes, *, to_device: bool) -> None:
        match self._draw_fault():
            case "lost":
                pass
            case "repeated":
                self._deliver(data, to_device=to_device)
                self._deliver(data, to_device=to_device)
            case "corrupted":
                damaged = bytearray(data)
                damaged[self._rng.randrange(len(data))] ^= self._rng.randrange(1, 256)
                self._deliver(bytes(damaged), to_device=to_device)
            case "split":
                # A stream delivers both halves of a frame; on ZMQ they are two useless messages.
                cut = self._rng.randrange(1, len(data))
                self._deliver(data[:cut], to_device=to_device)
                self._deliver(data[cut:], to_device=to_device, delay_s=_SPLIT_PAUSE_S)
            case "late":
                self._deliver(data, to_device=to_device, delay_s=self._faults.late_s)
            case _:
                self._deliver(data, to_device=to_device)

    def _draw_fault(self) -> str | None:
        draw = self._rng.random()
        for name in MESSAGE_FAULTS:
            draw -= getattr(self._faults, name)
            if draw < 0:
                self.injected[name] += 1
                return name
        return None

    def _deliver(self, data: bytes, *, to_device: bool, delay_s: float = 0.0) -> None:
        due_s = time.perf_counter() + delay_s
        heapq.heappush(self._in_transit, (due_s, next(self._order), to_device, data))


class PacedWire:
    """Takes as long over each byte as a UART would; a pty on its own ignores the baud rate."""

    def __init__(self, wire: Wire, baud: int) -> None:
        self._wire = wire
        self._byte_s = BITS_PER_BYTE / baud
        self.is_stream = wire.is_stream

    def write(self, data: bytes) -> None:
        time.sleep(len(data) * self._byte_s)
        self._wire.write(data)

    def read(self, timeout_s: float) -> bytes:
        if data := self._wire.read(timeout_s):
            time.sleep(len(data) * self._byte_s)
        return data

    def close(self) -> None:
        self._wire.close()
