"""The emulator's IQ has the physics of its correlations."""

import numpy as np
import pytest
import zmq

from beamloop.controller import ArraySpec, Codewords
from beamloop.controller.errors import BenchError
from beamloop.drivers.pilots import correlate
from beamloop.emulator import Flaws, Radio
from beamloop.emulator.iq import IqStream
from beamloop.emulator.iq_samples import IqSamples

ALL_ON = np.ones((1, 2, 32), bool)
SPEC = ArraySpec(chains=2)


def test_chains_share_the_noise_of_their_elements():
    radio = Radio(bs=SPEC, ms=SPEC)
    codes = np.zeros((1, 2, 32), int)
    codes[0, 1, :8] = 32  # With a quarter reversed, the beams' inner product is 1/2.
    source = IqSamples(radio, 1e6, np.random.default_rng(0))
    beams = source.reception(Codewords.idle(SPEC), Codewords(codes, ALL_ON))
    first, second = source.take(beams, 0, 20_000)
    assert np.vdot(first, second) / np.vdot(first, first) == pytest.approx(0.5, abs=0.03)


def test_the_snr_and_the_carrier_offset_are_the_radio_s():
    radio = Radio(bs=SPEC, ms=SPEC, snr_db=20, flaws=Flaws(carrier_offset_hz=500))
    rng = np.random.default_rng(0)
    bs, ms = (Codewords(rng.integers(64, size=ALL_ON.shape), ALL_ON) for _ in range(2))
    source = IqSamples(radio, 1e6, rng)
    beams = source.reception(bs, ms)
    samples = np.hstack([source.take(beams, at, at + 25_600) for at in range(0, 256_000, 25_600)])
    samples = samples * np.exp(-2j * np.pi * 500 / 1e6 * np.arange(256_000))
    periods = samples.reshape(2, -1, 256)
    lag = max(range(256), key=lambda n: np.linalg.norm(correlate(np.roll(periods[:, 0], -n, 1), 2)))
    heard = correlate(np.roll(periods, -lag, axis=2), 2)
    snr = np.abs(heard.mean(axis=1)) ** 2 / heard.var(axis=1).mean()
    assert snr == pytest.approx(np.abs(radio.response(bs, ms)[0]) ** 2, rel=0.1)


def test_a_port_in_use_is_named():
    with zmq.Context() as context, context.socket(zmq.PUB) as squatter:
        port = squatter.bind_to_random_port("tcp://127.0.0.1", max_port=65_000)
        with pytest.raises(BenchError, match=f"cannot listen on port {port}"):
            IqStream(Radio(), port=port)
