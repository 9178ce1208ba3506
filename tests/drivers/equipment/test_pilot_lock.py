"""Timing and carrier recovery, on samples made here from the protocol's own words."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample

from beamloop.drivers.equipment.gnuradio.pilot_lock import (
    GROUP,
    Lock,
    acquire,
    correlate_periods,
    max_offset,
    track,
    wrap_lag,
)
from beamloop.drivers.pilots import pilots

GAINS = np.array([[1, 0.5j, -0.2], [0.1, -1j, 0.7]])


def received(gains, *, eighths=0, offset=0.0, groups=2, noise=None):
    """Pilots that arrive `eighths` of a chip late; with `noise`, 1 in each correlation."""
    fine = resample(gains @ pilots(gains.shape[1]), 8 * 256, axis=1)
    samples = np.tile(np.roll(fine, eighths, axis=1)[:, ::8], groups * GROUP // 256)
    samples = samples * np.exp(2j * np.pi * offset * np.arange(groups * GROUP))
    if noise is not None:
        samples += np.sqrt(128) * noise.normal(size=(*samples.shape, 2)) @ [1, 1j]
    return samples.astype(np.complex64)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 2047), st.floats(-0.99, 0.99), st.sampled_from([1e-12, 1.0, 3e4]))
def test_any_timing_offset_and_scale_give_the_channel(eighths, share, scale):
    offset = share * max_offset(3)
    block = received(scale * GAINS, eighths=eighths, offset=offset)
    lock = acquire(block, 3)
    assert lock.agreed
    assert wrap_lag(lock.lag - eighths / 8) == pytest.approx(0, abs=0.01)
    assert lock.offset == pytest.approx(offset, abs=1e-6)
    found = correlate_periods(block, 3, lock)[:, 0] / scale
    assert np.abs(found - GAINS).max() < 0.02


@pytest.mark.parametrize(("chains", "sending"), [(1, 0), (3, 2), (8, 5), (16, 8)])
def test_an_offset_never_makes_one_pilot_look_like_another(chains, sending):
    gains = np.eye(chains)[[sending]] + 0j
    block = received(gains, eighths=80, offset=-0.95 * max_offset(chains))
    found = correlate_periods(block, chains, acquire(block, chains))[:, 0]
    assert np.abs(found - gains).max() < 0.02


def test_pilots_as_weak_as_one_correlation_s_noise_are_found():
    rng = np.random.default_rng(0)
    for _ in range(4):
        lag, offset = rng.integers(256), rng.uniform(-0.05, 0.05)
        gains = np.array([[0.7, 0.7j, 0.7]])
        lock = acquire(received(gains, eighths=8 * lag, offset=offset, groups=4, noise=rng), 3)
        assert abs(wrap_lag(lock.lag - lag)) < 0.25
        assert lock.offset == pytest.approx(offset, abs=5e-5)
        assert 0.7 < lock.snr < 2.5


@pytest.mark.parametrize("spur", [0, 3, 300])
def test_noise_and_spurs_give_no_lock(spur):
    noise = received(0 * GAINS, noise=np.random.default_rng(spur))
    tones = spur * (1 + np.exp(0.1j * np.arange(2 * GROUP)))
    assert acquire((noise + tones).astype(np.complex64), 3) is None
    assert acquire(0 * noise, 3) is None


@pytest.mark.parametrize("lines", [0.3, 0.7, 1.1, 1.5, 2.45, 7.3])
def test_tracking_does_not_settle_on_a_sidelobe_when_the_carrier_jumps(lines):
    lock = track(received(GAINS, offset=lines / 256), 3, Lock(), adjoins=False)
    assert lock is None or lock.offset == pytest.approx(lines / 256, abs=1e-5)


@pytest.mark.parametrize("lost", [1, 2, 100, 255])
def test_samples_lost_within_a_block_or_from_one_stream_show(lost):
    whole = received(10 * GAINS, eighths=400, groups=3, noise=np.random.default_rng(lost))
    within = np.delete(whole, slice(GROUP, GROUP + lost), axis=1)[:, : 2 * GROUP]
    one_stream = np.stack([whole[0, : 2 * GROUP], whole[1, lost : lost + 2 * GROUP]])
    for block in (within, one_stream):
        assert not track(np.ascontiguousarray(block), 3, Lock(), adjoins=False).agreed


def test_chains_that_share_their_noise_give_no_lock():
    rng = np.random.default_rng(0)
    for _ in range(3):
        noise = received(0 * GAINS[:1], noise=rng)
        assert acquire(np.tile(noise, (4, 1)), 3) is None
