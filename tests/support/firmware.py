"""Building the C core, and a lone device on a clock that only the test moves."""

import os
import shutil
import subprocess
import sys
from importlib import util

import numpy as np

from beamloop.controller.arrays.codewords import Codewords
from beamloop.controller.arrays.spec import ArraySpec
from beamloop.drivers import Greeting, Reading
from beamloop.drivers.conformance.suite import examine
from beamloop.drivers.conformance.tester import Tester
from beamloop.drivers.transport.transports import Transport
from support.needs import PROJECT, require

SPECS = PROJECT / "firmware_specs"
CC = os.environ.get("CC", "cc")


def load_script(path):
    spec = util.spec_from_file_location(path.stem, path)
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


harness = load_script(SPECS / "harness" / "harness.py")


def require_compiler():
    require(os.name == "posix", "the C core's harness needs a POSIX system")
    require(shutil.which(CC.split()[0]), "no C compiler, so the C reference core is not tested")
    require(shutil.which("make"), "no make, so the C reference core is not tested")


def require_cross_compiler():
    require(
        shutil.which("arm-none-eabi-gcc") and shutil.which("make"),
        "no arm-none-eabi-gcc or no make, so the Cortex-M0 builds are not tested",
    )
    newlib = ["arm-none-eabi-gcc", "-print-file-name=nano.specs"]
    require(
        os.path.isfile(subprocess.check_output(newlib, text=True).strip()),
        "arm-none-eabi-gcc has no newlib, so the Cortex-M0 builds are not tested",
    )


def can_link(compiler, flag, source, folder):
    """A compiler can be installed without the runtime of its sanitizers."""
    (folder / "probe.c").write_text(source)
    command = [*compiler.split(), flag, "probe.c", "-o", "probe"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


def make(target, build, *settings, status=0):
    command = ["make", "-s", "-C", SPECS, target, f"BUILD={build}", f"PYTHON={sys.executable}"]
    done = subprocess.run([*command, *settings], capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def small_device(role, *, elements=4, chains=2, phase_bits=6, can_disable=True, **changes):
    kind = {name: changes.pop(name) for name in ("wiring", "beam_book") if name in changes}
    array = ArraySpec(elements, chains, phase_bits, can_disable, **kind)
    limits = {"table_size": 12, "max_payload": 256, "max_slots": 8, "trigger": True}
    return Greeting(role=role, array=array, vendor="acme", **limits | changes)


class Clock:
    def __init__(self, now_s=0.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


class NoiseBoard:
    """Hears only noise. `log` lists its calls, and `broken` names those that raise."""

    def __init__(self, greeting, clock):
        self.greeting, self.clock = greeting, clock
        self.in_force = Codewords.idle(greeting.array)
        self.transmitting = False
        self.log, self.broken = [], set()
        self.rng = np.random.default_rng(0)

    def describe(self):
        return self.greeting

    def set_codewords(self, codewords):
        self._call("set")
        self.in_force = codewords

    def set_transmitter(self, on):
        self._call("on" if on else "off")
        self.transmitting = on

    def pulse(self, dwell_s):
        self._call("pulse")
        self.clock.sleep(dwell_s)

    def capture(self, bs_chains):
        self._call("capture")
        noise = self.rng.standard_normal((self.greeting.array.chains, 2 * bs_chains))
        values = noise.view(complex)
        return Reading(abs(values) if self.greeting.readback == "power" else values)

    def _call(self, name):
        self.log.append(name)
        if name in self.broken:
            raise OSError(f"{name} is broken")


class InstantWire:
    """A wire to `answer(bytes)`. Waiting on it moves the clock, and takes no time."""

    def __init__(self, answer, clock, *, is_stream):
        self._answer, self._clock, self.is_stream = answer, clock, is_stream
        self._waiting = []

    def write(self, data):
        if answer := self._answer(data):
            self._waiting.append(answer)

    def read(self, timeout_s):
        if self._waiting:
            return self._waiting.pop(0)
        self._clock.sleep(timeout_s + 1e-6)
        return b""

    def close(self):
        pass


def conform_instantly(answer, clock, *, is_stream, transmit=True, sleep=None, array=None):
    transport = Transport(InstantWire(answer, clock, is_stream=is_stream), "device", clock=clock)
    tester = Tester(
        transport, timeout_s=2.0, description=array, clock=clock, sleep=sleep or clock.sleep
    )
    return examine(tester, transmit=transmit)
