"""A plain carrier as the signal, and sources that wander."""

import numpy as np
import pytest

from beamloop.controller import Adaptive, ArraySpec, train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers import connect
from beamloop.drivers.equipment import EquipmentDevice, Horn, ToneReceiver

SAMPLES = 1024


class Module(ToneReceiver):
    """Eight elements that hear a tone from 0.3 on the cosine scale, 20 dB over their noise."""

    def __init__(self, *, wobble=0.0, wander=0.0, spur=0.0, conjugate=False, chains=1):
        super().__init__(sample_rate_hz=1e6, full_scale=1e4, conjugate=conjugate)
        self.wobble, self.wander, self.spur, self.inverts = wobble, wander, spur, conjugate
        self.rng, self.frequency, self.chains = np.random.default_rng(0), 0.2, chains

    def describe(self):
        return ArraySpec(8, self.chains)

    def set_codes(self, codes, on):
        self.weights = on * np.exp(2j * np.pi * codes / 64)

    def read(self):
        rng, time = self.rng, np.arange(SAMPLES)
        self.frequency += self.wander * rng.normal()
        tone = np.exp(2j * np.pi * (self.frequency * time + rng.random()))
        tone *= 10 * (1 + self.wobble * rng.normal())
        noise = rng.normal(size=(8, SAMPLES, 2)) @ [1, 1j] / np.sqrt(2)
        samples = self.weights @ (np.outer(np.exp(0.3j * np.pi * np.arange(8)), tone) + noise)
        samples += 30 + self.spur * np.exp(-0.9j * time)
        return samples.conj() if self.inverts else samples


@pytest.mark.parametrize(
    "options",
    [{}, {"wobble": 0.01}, {"wander": 0.005}, {"spur": 300}, {"conjugate": True, "chains": 2}],
    ids=str,
)
def test_the_angle_and_the_noise_are_right_whatever_the_tone_does(options):
    module = Module(**options)
    with EquipmentDevice(module, module) as ms, connect(EquipmentDevice(Horn()), ms) as link:
        # One element's noise in one bin of a Hann window, with full scale at 1.
        assert link.noise_power == pytest.approx(1.5 / SAMPLES / 1e8, rel=0.15)
        assert train(link, search=Adaptive()).paths[0].aoa_cos == pytest.approx(0.3, abs=0.005)


class Fixed(ToneReceiver):
    def __init__(self, samples):
        super().__init__(sample_rate_hz=1e6)
        self.samples = samples

    def read(self):
        return self.samples


@pytest.mark.parametrize("sweep_bins", [0, 8])
@pytest.mark.parametrize("bins", [100, 100.5, -333.3])
def test_the_level_holds_between_bins_and_while_the_tone_sweeps(bins, sweep_bins):
    time = np.arange(SAMPLES) / SAMPLES
    noise = np.random.default_rng(0).normal(size=(SAMPLES, 2)) @ [1e-4, 1e-4j]
    tone = np.exp(2j * np.pi * (bins * time + sweep_bins * time**2 / 2))
    first, second = Fixed(np.outer([0.5, 0.25j], tone) + noise).capture(1)[:, 0]
    assert abs(first) == pytest.approx(0.5, rel=1e-3)
    assert second / first == pytest.approx(0.5j, abs=1e-3)


def test_clipping_and_unusable_buffers_are_told():
    receiver = Fixed(np.exp(1j * np.arange(SAMPLES)))
    receiver.capture(1)
    assert receiver.clipped
    with pytest.raises(InputError, match="Give the BS 1 chain"):
        receiver.capture(2)
    for samples in (np.ones(SAMPLES), np.ones((SAMPLES, 2), complex), [np.nan * 1j] * SAMPLES):
        with pytest.raises(BenchError, match=r"Fixed\.read"):
            Fixed(samples).capture(1)
