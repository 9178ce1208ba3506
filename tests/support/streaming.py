"""An emulated bench whose MS is heard through its IQ stream, and real GNU Radio flowgraphs."""

import functools
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np

from beamloop.controller import Codewords
from beamloop.drivers import connect
from beamloop.drivers.equipment import EquipmentDevice, GnuRadioReceiver, ProtocolArray
from beamloop.emulator import emulate
from beamloop.emulator.iq import IqStream
from support.needs import PROJECT, require

RATE_HZ = 512e3
# The mean of nine noise powers passes this about once in 10⁹.
NOISE_ONLY = 5.0
# GNU Radio belongs to the system's Python, not to the environment that runs the tests.
SYSTEM_PYTHON = os.environ.get("BEAMLOOP_GNURADIO_PYTHON", "/usr/bin/python3")


@contextmanager
def streaming_bench(radio, *, through=None, stream=None, **options):
    """`through` takes the emulator's addresses, and is a context that gives the receiver's."""
    stream = {"sample_rate_hz": RATE_HZ} | (stream or {})
    defaults = {"sink": stream.get("sink", "pub"), "max_delay_s": 0.15, "timeout_s": 20}
    options = defaults | {"sample_rate_hz": stream["sample_rate_hz"]} | options
    with ExitStack() as stack:
        served = stack.enter_context(emulate(radio))
        iq = stack.enter_context(IqStream(radio, **stream))
        iq.follow(served.devices)
        addresses = stack.enter_context(through(iq.addresses)) if through else iq.addresses
        receiver = GnuRadioReceiver(addresses, **options)
        ms = stack.enter_context(EquipmentDevice(ProtocolArray(served.ms_url), receiver))
        link = stack.enter_context(connect(served.bs_url, ms, lease_s=30))
        yield SimpleNamespace(link=link, receiver=receiver, iq=iq, served=served)


def random_beams(radio, slots):
    """BS and MS codewords that differ from call to call, as from slot to slot."""
    rng = vars(radio).setdefault("test_beams", np.random.default_rng(0))
    shapes = [(slots, spec.chains, spec.elements) for spec in (radio.bs, radio.ms)]
    return [Codewords(rng.integers(64, size=shape), rng.random(shape) < 0.7) for shape in shapes]


def error_power(link, radio, bs, ms):
    """Each slot's mean squared error in units of the noise, given one scale and a phase a slot."""
    heard = link.sound(bs, ms) / np.sqrt(link.noise_power)
    truth = radio.response(bs, ms)
    overlap = (heard * truth.conj()).sum(axis=(1, 2), keepdims=True)
    scale = np.abs(overlap).sum() / (np.abs(truth) ** 2).sum()
    assert 0.8 < scale < 1.2, scale  # the noise floor is measured to 0.2 dB rms
    phases = np.exp(1j * np.angle(overlap if link.readback == "per-slot" else overlap.sum()))
    return (np.abs(heard - scale * phases * truth) ** 2).mean(axis=(1, 2))


@functools.cache
def has_gnuradio():
    try:
        probe = [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"]
        return shutil.which("grcc") and subprocess.run(probe, capture_output=True).returncode == 0
    except OSError:
        return False


def require_gnuradio():
    require(has_gnuradio(), f"GNU Radio is not installed for {SYSTEM_PYTHON}")


def compile_example(folder):
    """The example flowgraph as a Python program, by GNU Radio's own compiler."""
    grc = PROJECT / "examples" / "gnuradio" / "receive.grc"
    subprocess.run(["grcc", "-o", folder, grc], check=True, capture_output=True, timeout=120)
    return folder / "receive.py"


@contextmanager
def flowgraph(program, folder, *arguments, chains=3):
    """Run `program`, and give the addresses of its sinks once it has bound them."""
    paths = [folder / f"sink{chain}" for chain in range(chains)]
    sinks = [f"ipc://{path}" for path in paths]
    command = [SYSTEM_PYTHON, program, "--sinks", ",".join(sinks), *map(str, arguments)]
    with subprocess.Popen(command) as process:
        try:
            while not all(path.exists() for path in paths):
                try:
                    raise AssertionError(f"The flowgraph exited with {process.wait(0.05)}")
                except subprocess.TimeoutExpired:
                    pass
            yield sinks
        finally:
            process.kill()
            for path in paths:
                path.unlink(missing_ok=True)
