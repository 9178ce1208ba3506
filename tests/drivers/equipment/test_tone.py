"""A plain carrier as the signal, and sources that wander."""

import numpy as np
import pytest

from beamloop.controller import Adaptive, ArraySpec, check, train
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


class Spoilt(Module):
    """`spoil` takes a buffer, in counts with noise of the converter's own, and its number."""

    def __init__(self, spoil=None, *, frequency=0.2, level=1, full_scale=1e4, seed=0, chains=1):
        super().__init__(chains=chains)
        ToneReceiver.__init__(self, sample_rate_hz=1e6, full_scale=full_scale)
        self.rng, self.frequency = np.random.default_rng(seed), frequency
        self.spoil, self.level, self.reads, self.last = spoil, level, 0, None

    def read(self):
        own = self.rng.normal(size=(self.chains, SAMPLES, 2)) @ [1, 1j]
        samples = np.round(10 * self.level * super().read() + 2 * own)
        self.reads += 1
        self.last = self.spoil(samples, self) if self.spoil else samples
        return self.last


def on(module, work, *, knows_the_source=False):
    bs = EquipmentDevice(Horn())
    with (
        EquipmentDevice(module, module, bs=bs if knows_the_source else None) as ms,
        connect(bs, ms) as link,
    ):
        return work(link)


def limited(samples, limit):
    return np.clip(samples.view(np.float64), -limit, limit - 1).view(np.complex128)


WORKABLE = {
    "healthy": ({}, ""),
    "raw counts": ({"full_scale": 1.0}, "so full_scale is not 1,"),
    "unsigned": ({"spoil": lambda x, _: x - 300 + 2048 * (1 + 1j), "full_scale": 2048}, ""),
    "starts empty": ({"spoil": lambda x, m: x * (m.reads > 30)}, ""),
    "some empty": ({"spoil": lambda x, m: x * (m.reads % 5 > 1)}, ""),
    "some repeated": ({"spoil": lambda x, m: x if m.reads % 3 else m.last}, ""),
    "some short": ({"spoil": lambda x, m: x * (np.arange(SAMPLES) < m.reads % 4 * 400)}, ""),
    "at the edge": ({"frequency": -0.46}, "at the edge of the band"),
}


@pytest.mark.parametrize("flaw", WORKABLE)
def test_what_can_be_worked_round_changes_no_result(flaw, caplog):
    options, warning = WORKABLE[flaw]
    result = on(Spoilt(**options), lambda link: train(link, search=Adaptive()))
    (path,) = result.paths
    assert path.aoa_cos == pytest.approx(0.3, abs=0.005)
    # 20 dB at an element, eight elements, and one bin of a Hann window.
    snr = abs(path.gain) ** 2 / result.noise_power
    assert snr == pytest.approx(100 * 8 * SAMPLES / 1.5, rel=0.15)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
    assert on(Spoilt(**options), check).findings == ()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spoil": lambda x, _: 0 * x}, "all zero"),
        ({"spoil": lambda x, m: x * (m.reads < 40)}, "all zero"),
        ({"spoil": lambda x, m: x if m.last is None else m.last}, "the same buffer"),
        ({"spoil": lambda x, m: x if m.reads < 40 else m.last}, "the same buffer"),
        ({"spoil": lambda x, _: x.view(float).astype("i2").view("c8")}, "another type"),
        ({"spoil": lambda x, _: (x.view(float) % 2**16).view(complex)}, "read as unsigned"),
        ({"frequency": 0.0}, "at 0 Hz"),
        ({"frequency": 1.4 / SAMPLES}, "at 0 Hz"),
    ],
)
def test_what_cannot_is_named(options, cause):
    with pytest.raises(BenchError, match=cause):
        on(Spoilt(**options), check)


@pytest.mark.parametrize("full_scale", [1.0, 512, 32768])
def test_clipping_is_found_whatever_full_scale_says(full_scale):
    module = Spoilt(lambda x, _: limited(x - 300, 512), full_scale=full_scale)
    assert [finding.kind for finding in on(module, check).findings] == ["clipping"]


def test_a_dead_chain_is_named_and_does_not_lower_the_noise(caplog):
    whole = on(Spoilt(chains=2), lambda link: link.noise_power)
    module = Spoilt(lambda x, _: x * [[1], [0]], chains=2)
    assert on(module, lambda link: link.noise_power) == pytest.approx(whole, rel=0.15)
    assert "chain 1 are all zero" in caplog.text


def test_plain_silence_gets_no_cause(caplog):
    def flickering(samples, module):
        return samples + 3 * (module.rng.normal(size=2) @ [1, 1j])

    for seed in range(100):
        spoil = flickering if seed % 2 else None
        on(Spoilt(spoil, level=0, seed=seed), lambda _: None, knows_the_source=True)
    assert len(caplog.messages) == 100
    assert all("not empty" in each and "Check that the source" in each for each in caplog.messages)
