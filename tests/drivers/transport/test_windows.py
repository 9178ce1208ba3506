"""What differs on Windows, by imitation."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import serial

from beamloop.controller import InputError
from beamloop.drivers import BusyError, Device, DeviceServer, Endpoint, UnreachableError
from beamloop.drivers.errors import MissingPortError
from beamloop.drivers.transport import wires
from beamloop.drivers.transport.transports import open_transport
from support.boards import CountingBoard

# As pyserial's serialwin32.py words them. The text in quotes is in the user's language.
OPENING = "could not open port 'COM3': {}"
CONFIGURING = "Cannot configure port, something went wrong. Original message: {}"
NOT_FUNCTIONING = "PermissionError(13, 'A device attached (to the system) failed.', None, 31)"


@pytest.mark.parametrize(
    ("raised", "kind", "named"),
    [
        (OPENING.format("PermissionError(13, 'Zugriff verweigert', None, 5)"), BusyError, "busy"),
        (OPENING.format("FileNotFoundError(2, 'No file.', None, 2)"), MissingPortError, "no such"),
        (OPENING.format(NOT_FUNCTIONING), UnreachableError, "driver failed"),
        (OPENING.format("OSError(22, 'Timeout.', None, 121)"), UnreachableError, "driver failed"),
        (CONFIGURING.format(NOT_FUNCTIONING), UnreachableError, "driver failed"),
        (CONFIGURING.format("PermissionError(13, 'Denied.', None, 5)"), UnreachableError, "driver"),
        (CONFIGURING.format("OSError(22, 'Falsch.', None, 87)"), UnreachableError, "refuses this"),
        (ValueError("Failed to set custom baud rate (300): x"), UnreachableError, "refuses this"),
        (NotImplementedError("non-standard baudrates are not"), UnreachableError, "refuses this"),
    ],
)
def test_a_port_that_will_not_open_gets_its_true_cause(monkeypatch, raised, kind, named):
    def fail(_):
        raise serial.SerialException(raised) if isinstance(raised, str) else raised

    monkeypatch.setattr(serial.Serial, "open", fail)
    with pytest.raises(kind, match=named) as caught:
        open_transport(Endpoint("COM3"))
    assert type(caught.value) is kind


def test_ipc_is_refused_with_what_works(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wires, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(InputError, match=r"tcp://127\.0\.0\.1"):
        open_transport(Endpoint("ipc://bs"))
    with pytest.raises(InputError, match=r"tcp://127\.0\.0\.1"):
        DeviceServer(Device(CountingBoard("bs")), "ipc://bs")


# The true tick, 15.6 ms, spoils a timing only now and then. One of a second does so every time.
COARSE_CLOCK = """
import time
fine = time.monotonic
time.monotonic = lambda: fine() // 1
from beamloop.drivers.conformance import conform
from beamloop.emulator import Radio
from beamloop.emulator.devices import EmulatedDevices
print(conform(EmulatedDevices(Radio()).bs, transmit=True, timeout_s=10).failures)
"""


def test_conform_does_not_lean_on_a_coarse_clock():
    assert subprocess.check_output([sys.executable, "-c", COARSE_CLOCK], text=True) == "[]\n"
