"""What samples show of their own faults, and that healthy ones show none."""

import math

import numpy as np
import pytest

from beamloop.drivers.equipment.gnuradio.pilot_lock import GROUP
from beamloop.drivers.equipment.gnuradio.pilot_symptoms import out_of_reach, slipping
from beamloop.drivers.equipment.symptoms import centred, explain, look
from beamloop.drivers.pilots import PILOT_LENGTH, pilots

RATE_HZ = 1e6


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def tone_in_counts(rng, count=1024):
    tone = np.exp(2j * np.pi * (rng.uniform(0.05, 0.4) * np.arange(count) + rng.random((2, 1))))
    return np.round(100 * tone + 20 * noise(rng, 2, count))


def as_type(samples, kind):
    return samples.view(np.float64).astype(np.int64).astype(kind)


def limited(samples, limit):
    return np.clip(samples.view(np.float64), -limit, limit - 1).view(np.complex128)


FAULTS = {
    "zeros": (lambda x: 0 * x, "The samples are all zero"),
    "dead chain": (lambda x: x * [[1], [0]], "of chain 1 are all zero"),
    "constant": (lambda x: 0 * x + 2047, "stuck at one value"),
    "looped": (lambda x: np.tile(x[:, :300], 4), "the same buffer"),
    "short read": (lambda x: x * (np.arange(1024) < 700), "a run of zeros"),
    "no Q": (lambda x: x.real + 0j, "are real"),
    "Q copies I": (lambda x: x.real * (1 + 1j), "are real"),
    "shorts": (lambda x: as_type(x, np.int16).view(np.complex64), "another type"),
    "large shorts": (lambda x: as_type(150 * x, np.int16).view(np.complex64), "another type"),
    "doubles": (lambda x: (x / 777).view(np.complex64), "another type"),
    "signed as unsigned": (lambda x: as_type(x, np.uint16).astype(float).view(complex), "signed"),
    "clipped": (lambda x: limited(x, 64), "clips"),
    "square": (lambda x: limited(1000 * x, 2048) / 32768, "clips"),
    "one channel twice": (lambda x: x[[0, 0]], "the very same samples"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault):
    spoil, words = FAULTS[fault]
    for seed in range(20):
        said = explain(spoil(tone_in_counts(np.random.default_rng(seed))), "Advice.")
        assert words in said and "Advice" not in said


def with_pilots(rng, gains, *, per_chip=1.0, offset=0.0, count=4 * GROUP):
    """One chain's samples, with noise of power 1."""
    time = np.arange(count)
    chips = (time / per_chip + rng.integers(PILOT_LENGTH)).astype(int) % PILOT_LENGTH
    signal = (gains @ pilots(len(gains)))[chips] * np.exp(2j * np.pi * offset * time)
    return (signal + noise(rng, 1, count)).astype(np.complex64)


def healthy(rng, count):
    """Noise, a tone or pilots, at any level and unit, with offsets, from any converter."""
    level = 10 ** rng.uniform(-2, 2) * rng.integers(2)
    offset = rng.uniform(-1 / 16, 1 / 16) * rng.integers(2)
    if rng.integers(2):
        samples = with_pilots(rng, level * noise(rng, 3), offset=offset, count=count)
    else:
        frequency = rng.choice([1 / 8, 1 / 4, rng.uniform(-0.5, 0.5)])
        tone = np.exp(2j * np.pi * (frequency * np.arange(count) + rng.random()))
        samples = level * tone + noise(rng, 1, count)
    samples = samples + 10 ** rng.uniform(-2, 2) * noise(rng, 1) * rng.integers(2)
    if rng.integers(2):
        return np.round(samples * 10 ** rng.uniform(0, 2)).astype(np.complex64)
    return (samples * 10 ** rng.uniform(-9, 6)).astype(np.complex64)


def test_healthy_samples_show_nothing():
    rngs = map(np.random.default_rng, range(3000))
    found = [look(healthy(rng, rng.choice([256, 4096]))) for rng in rngs]
    assert [finding.message for finding in found if finding] == []
    assert explain(healthy(np.random.default_rng(0), 256), "Advice.").endswith("type. Advice.")


@pytest.mark.slow
def test_healthy_streams_show_nothing_of_their_pilots():
    for seed in range(150):
        samples = healthy(np.random.default_rng(seed), 4 * GROUP)
        assert (out_of_reach(samples, 3, RATE_HZ), slipping(samples, 3)) == (None, None), seed


def test_another_signal_that_repeats_is_not_taken_for_the_pilots():
    for seed, period in enumerate([64, 100, 256, 256, 512, 1000]):
        rng = np.random.default_rng(seed)
        samples = np.resize(3 * noise(rng, period), 4 * GROUP) + noise(rng, 1, 4 * GROUP)
        assert out_of_reach(samples.astype(np.complex64), 1, RATE_HZ) is None


@pytest.mark.parametrize("per_chip", [0.5, 0.999, 1.024, 2, 2.5, 8])
@pytest.mark.parametrize("gains", [[0.7], [0.5, 0.4j, -0.3]], ids=len)
def test_pilots_at_another_rate_are_measured(gains, per_chip):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        samples = with_pilots(rng, np.array(gains), per_chip=per_chip, offset=0.003, count=2**15)
        said = out_of_reach(samples, len(gains), RATE_HZ) or slipping(samples, len(gains))
        assert float(said.split(" at ")[1].split()[0]) == pytest.approx(per_chip, rel=2e-4)


@pytest.mark.parametrize("offset", [0.07, -0.2, 0.41])
@pytest.mark.parametrize("gains", [[0.7], [0.5, 0.4j, -0.5]], ids=len)
def test_a_carrier_beyond_the_search_is_measured(gains, offset):
    samples = with_pilots(np.random.default_rng(0), np.array(gains), offset=offset)
    said = out_of_reach(samples, len(gains), RATE_HZ)
    error_hz = float(said.split("about ")[1].split()[0]) - offset * RATE_HZ
    if len(gains) > 1:  # These gains fit as well a quarter of the rate away.
        assert "alike every 250000 Hz" in said
        error_hz = math.remainder(error_hz, 250e3)
    assert abs(error_hz) < 50


def test_lost_samples_are_told_from_a_clock_that_runs_fast():
    rng = np.random.default_rng(0)
    samples = with_pilots(rng, np.ones(1), count=9 * GROUP)
    assert "being lost" in slipping(np.delete(samples, np.s_[9000:9077], axis=1), 1)
    assert "at 1.000" in slipping(with_pilots(rng, np.ones(1), per_chip=1.0003, count=9 * GROUP), 1)


@pytest.mark.slow
def test_lost_samples_are_not_taken_for_another_rate_or_carrier():
    for rng in map(np.random.default_rng, range(40)):
        samples = with_pilots(rng, np.ones(1), count=5 * GROUP)
        cuts = rng.integers(5 * GROUP - 100, size=rng.integers(1, 60))
        lost = np.concatenate([cut + np.arange(rng.integers(1, 60)) for cut in cuts])
        assert out_of_reach(np.delete(samples, lost, axis=1), 1, RATE_HZ) is None


def test_only_an_unsigned_offset_is_taken_out():
    samples = tone_in_counts(np.random.default_rng(0))
    assert centred(samples + 2048 * (1 + 1j)) == pytest.approx(samples, abs=3)
    for offset in (0, 50 + 50j, 500 + 900j):
        assert np.array_equal(centred(samples + offset), samples + offset)
