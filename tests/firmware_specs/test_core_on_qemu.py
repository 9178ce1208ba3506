"""The Cortex-M0 build, run by QEMU as a micro:bit, against `conform`."""

import shutil
import socket
import subprocess

import pytest

from beamloop.drivers.conformance import conform
from support.firmware import make, require_cross_compiler
from support.needs import require

pytestmark = [pytest.mark.firmware, pytest.mark.slow]


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    require_cross_compiler()
    require(shutil.which("qemu-system-arm"), "no qemu-system-arm, so the Cortex-M0 is not run")
    folder = tmp_path_factory.mktemp("microbit")
    make("microbit", folder)
    return folder


@pytest.mark.parametrize("role", ["BS", "MS"])
def test_it_conforms(images, role):
    with socket.create_server(("127.0.0.1", 0)) as uart:
        command = [
            *("qemu-system-arm", "-M", "microbit", "-nodefaults", "-display", "none"),
            *("-chardev", f"socket,id=uart,fd={uart.fileno()},server=on,wait=off,nodelay=on"),
            *("-serial", "chardev:uart", "-kernel", images / f"microbit-{role}.elf"),
        ]
        with subprocess.Popen(command, pass_fds=[uart.fileno()]) as qemu:
            try:
                url = f"socket://127.0.0.1:{uart.getsockname()[1]}"
                report = conform(url, transmit=True, timeout_s=20)
            finally:
                qemu.kill()
    assert report.failures == [] and report.device.role == role.lower()
    assert sum(result.outcome == "passed" for result in report.results) > 50
