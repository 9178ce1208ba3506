"""The C search for the pilots' timing, on samples made by NumPy."""

import ctypes
import subprocess

import numpy as np
import pytest

from beamloop.drivers.pilots import pilots
from support.firmware import CC, SPECS, require_compiler

pytestmark = pytest.mark.firmware

NOISE_RMS = 200


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    require_compiler()
    library = tmp_path_factory.mktemp("pilots") / "pilots.so"
    source = SPECS / "core" / "pilots.c"
    subprocess.run([*CC.split(), "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    core = ctypes.CDLL(library)
    core.beamloop_find_lag.restype = ctypes.c_bool
    return core


def received(rng, gains, lag, noise_rms=NOISE_RMS):
    noise = noise_rms * rng.normal(0, 0.5**0.5, 512).view(complex)
    samples = np.roll(gains @ pilots(len(gains)), lag) + noise
    return np.ctypeslib.as_ctypes(samples.view(float).round().astype(np.int16))


@pytest.mark.parametrize("bs_chains", [1, 3, 16])
@pytest.mark.parametrize("noise_rms", [NOISE_RMS, 1])
def test_the_lag_is_found_from_20_db_up(core, bs_chains, noise_rms):
    rng = np.random.default_rng(bs_chains)
    for lag in [0, 255, *rng.integers(256, size=8).tolist()]:
        gains = rng.normal(size=2 * bs_chains).view(complex)
        gains *= 10 * NOISE_RMS / 16 / np.linalg.norm(gains)
        iq, found = received(rng, gains, lag, noise_rms), ctypes.c_uint(999)
        assert core.beamloop_find_lag(iq, bs_chains, ctypes.byref(found)) and found.value == lag
        value = (ctypes.c_float * 2)()
        core.beamloop_correlate_at(iq, found, bs_chains - 1, value)
        assert complex(*value) == pytest.approx(gains[-1], abs=5 * noise_rms / 16)


@pytest.mark.parametrize("noise_rms", [NOISE_RMS, 0])
def test_noise_leaves_the_lag_as_it_was(core, noise_rms):
    rng, lag = np.random.default_rng(0), ctypes.c_uint(77)
    for _ in range(100):
        iq = received(rng, np.zeros(3), 0, noise_rms)
        assert not core.beamloop_find_lag(iq, 3, ctypes.byref(lag)) and lag.value == 77
