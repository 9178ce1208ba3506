"""Serves a `Radio` as two devices."""

import random
import threading
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..controller.errors import InputError
from ..drivers.device.core import Device
from ..drivers.server import LOOPBACK_SERIAL, LOOPBACK_ZMQ, DeviceServer
from ..drivers.transport.endpoint import DEFAULT_BAUD, require_baud
from ..drivers.transport.wires import Wire
from .devices import DEFAULT_TABLE_SIZE, EmulatedDevices
from .faults import Faults
from .radio import Radio
from .wires import FaultyWire, PacedWire

_ADDRESSES = {"zmq": LOOPBACK_ZMQ, "serial": LOOPBACK_SERIAL}


@dataclass(frozen=True)
class Served:
    """Where the two devices listen. `devices` shows what their hardware is doing."""

    bs_url: str
    ms_url: str
    devices: EmulatedDevices
    _faulty_wires: Sequence[FaultyWire]

    @property
    def injected(self) -> Counter[str]:
        """How often each fault has struck so far."""
        missed = Counter(missed_trigger=self.devices.missed_triggers)
        return sum((wire.injected for wire in self._faulty_wires), +missed)


@contextmanager
def emulate(
    radio: Radio,
    *,
    via: Literal["zmq", "serial"] = "zmq",
    bs_address: str | None = None,
    ms_address: str | None = None,
    secret_key: str | Path | None = None,
    client_keys: Sequence[str | Path] = (),
    insecure: bool = False,
    table_size: int = DEFAULT_TABLE_SIZE,
    trigger: bool = True,
    faults: Faults | None = None,
    baud: int | None = None,
) -> Generator[Served]:
    """Serve a BS and an MS in the background, each on its own thread.

    `via` picks free loopback addresses; an address given for a side overrides it. Addresses,
    keys and `insecure` are those of `DeviceServer`. `baud` paces serial wires to that rate.

    >>> from beamloop.controller import train
    >>> from beamloop.drivers import connect
    >>> with emulate(Radio(seed=1)) as served, connect(served.bs_url, served.ms_url) as link:
    ...     train(link).streams
    3
    """
    if via not in _ADDRESSES:
        raise InputError(f"Devices are served via zmq or serial, not {via!r}.")
    if baud is not None:
        require_baud(baud)
    devices = EmulatedDevices(
        radio,
        table_size=table_size,
        trigger=trigger,
        missed_trigger=faults.missed_trigger if faults else 0.0,
        seed=faults.seed if faults else 0,
    )
    air = threading.Lock()
    faulty_wires: list[FaultyWire] = []

    def server(device: Device, address: str | None) -> DeviceServer:
        role = device.greeting.role

        def reboot() -> None:
            with air:
                device.reboot()

        def wrap(wire: Wire) -> Wire:
            if baud is not None and wire.is_stream:
                wire = PacedWire(wire, baud)
            if faults and faults.only in (None, role):
                rng = random.Random(f"{faults.seed} {role}")
                wire = FaultyWire(wire, faults, rng, reboot=reboot)
                faulty_wires.append(wire)
            return wire

        return DeviceServer(
            device,
            address or _ADDRESSES[via],
            baud=baud or DEFAULT_BAUD,
            secret_key=secret_key,
            client_keys=client_keys,
            insecure=insecure,
            lock=air,
            wrap=wrap,
        )

    with ExitStack() as stack:
        bs = stack.enter_context(server(devices.bs, bs_address))
        ms = stack.enter_context(server(devices.ms, ms_address))
        yield Served(bs.url, ms.url, devices, faulty_wires)
