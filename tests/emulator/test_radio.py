import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, InputError, quantize, train
from beamloop.drivers.pilots import pilots
from beamloop.emulator import (
    DirectLink,
    Matrix,
    Radio,
    Rays,
    clustered_channel,
    line_of_sight_channel,
    random_channel,
)
from beamloop.emulator.radio import DEVICE_UNITS
from support.reference import ReferenceLink, steer, weights

BS, MS = ArraySpec(16, 2, 4), ArraySpec(8, 3, 5)
PATHS = [(0.3, -0.6, 0.8), (-0.4, 0.2, 0.6j)]
RAYS = Rays(aod_cos=[0.3, -0.4], aoa_cos=[-0.6, 0.2], gains=[0.8, 0.6j])


def random_codewords(spec, slots, rng):
    shape = (slots, spec.chains, spec.elements)
    return Codewords(rng.integers(0, 2**spec.phase_bits, shape), rng.random(shape) < 0.7)


@pytest.mark.parametrize("sample_level", [False, True])
def test_correlations_follow_the_conventions(sample_level):
    rng = np.random.default_rng(0)
    bs, ms = random_codewords(BS, 5, rng), random_codewords(MS, 5, rng)
    radio = Radio(RAYS, bs=BS, ms=MS, snr_db=120, sample_level=sample_level)
    wanted = ReferenceLink(PATHS, BS, MS, snr_db=120).sound(bs, ms)
    assert np.allclose(DirectLink(radio).sound(bs, ms) / DEVICE_UNITS, wanted, atol=10)


@pytest.mark.parametrize("sample_level", [False, True])
def test_both_modes_draw_noise_per_element_and_apart_for_each_pilot(sample_level):
    slots = 2000
    overlapping = np.array([steer(8, cos) for cos in (0.0, 0.08, 0.5)])
    ms = quantize(np.tile(overlapping, (slots, 1, 1)), MS.phase_bits)
    radio = Radio(RAYS, bs=BS, ms=MS, sample_level=sample_level)
    noise = DirectLink(radio).sound(Codewords.idle(BS, slots), ms).reshape(slots, -1) / DEVICE_UNITS
    r = weights(ms, MS)[0]
    wanted = np.kron(r @ r.conj().T, np.eye(BS.chains))
    assert np.abs(wanted[0, 2]) > 0.8
    assert np.abs(noise.T @ noise.conj() / slots - wanted).max() < 0.08
    assert np.abs(noise.T @ noise / slots).max() < 0.1


def test_pilots_are_orthogonal():
    assert np.array_equal(pilots(16) @ pilots(16).T, 256 * np.eye(16))


@pytest.mark.parametrize("readback", ["coherent", "per-slot", "power"])
def test_batching_changes_no_value(readback):
    rng = np.random.default_rng(1)
    bs, ms = random_codewords(BS, 6, rng), random_codewords(MS, 6, rng)
    whole, stepped = (DirectLink(Radio(bs=BS, ms=MS, readback=readback)) for _ in range(2))
    singly = [stepped.sound(bs[k : k + 1], ms[k : k + 1]) for k in range(6)]
    assert np.array_equal(whole.sound(bs, ms), np.concatenate(singly))


def test_the_noise_power_is_measured():
    assert DirectLink(Radio()).noise_power == pytest.approx(DEVICE_UNITS**2, rel=0.15)


def test_true_rate_and_bound_agree_with_the_reference():
    radio, reference = Radio(RAYS, bs=BS, ms=MS), ReferenceLink(PATHS, BS, MS)
    result = train(DirectLink(radio), 2, data_to_pilot_db=3)
    assert radio.true_rate(result, 3) == pytest.approx(reference.rate(result, 3))
    assert radio.bound(2, 3) == pytest.approx(reference.bound(2, 3))


def test_what_hardware_could_not_do_is_refused():
    link = DirectLink(Radio(bs=BS, ms=MS))
    too_fine = Codewords(np.full((1, 2, 16), 16), np.ones((1, 2, 16), bool))
    for call in (link.sound, link.apply):
        with pytest.raises(InputError, match="BS takes phase codes from 0 to 15"):
            call(too_fine, Codewords.idle(MS))
        with pytest.raises(InputError, match="must match"):
            call(Codewords.idle(BS, 2), Codewords.idle(MS))
    with pytest.raises(InputError, match="Only one slot"):
        link.apply(Codewords.idle(BS, 2), Codewords.idle(MS, 2))


@pytest.mark.slow
@pytest.mark.parametrize("model", [random_channel, line_of_sight_channel, clustered_channel])
def test_every_model_has_unit_mean_power(model):
    rng = np.random.default_rng(2)
    powers = [np.mean(np.abs(model(rng).matrix(bs=BS, ms=MS)) ** 2) for _ in range(800)]
    assert np.mean(powers) == pytest.approx(1, abs=0.06)


def test_the_papers_angles_are_uniform_in_degrees_not_in_cosine():
    rays = random_channel(np.random.default_rng(3), 20_000)
    assert np.mean(np.abs(rays.aod_cos) > np.cos(np.pi / 4)) == pytest.approx(0.5, abs=0.02)


def test_line_of_sight_has_its_rice_factor():
    rays = line_of_sight_channel(np.random.default_rng(4), 5000, rice_factor_db=7)
    power = np.abs(rays.gains) ** 2
    assert 10 * np.log10(power[0] / power[1:].sum()) == pytest.approx(7, abs=0.3)


def test_clusters_have_their_angular_spread():
    rays = clustered_channel(np.random.default_rng(5), 200, rays=50, spread_deg=2)
    spreads = np.degrees(np.arccos(rays.aoa_cos)).reshape(200, 50).std(axis=1)
    assert np.median(spreads) == pytest.approx(2, rel=0.1)


def test_a_transposed_matrix_is_pointed_out():
    with pytest.raises(InputError, match="transposed"):
        Radio(Matrix(np.ones((16, 8))), bs=BS, ms=MS)


def test_a_new_snr_takes_effect_at_once():
    radio = Radio(RAYS, snr_db=0)
    radio.snr_db = 20
    assert radio.bound(2) == Radio(RAYS, snr_db=20).bound(2)
    with pytest.raises(InputError, match="snr_db must be a number"):
        radio.snr_db = float("nan")


def test_a_matrix_takes_nested_lists_and_refuses_nan():
    one, two = ArraySpec(1, 1), ArraySpec(2, 1)
    assert Radio(Matrix([[1, 1j]]), bs=two, ms=one, snr_db=0).bound(1) == pytest.approx(np.log2(3))
    with pytest.raises(InputError, match="finite numbers"):
        Matrix(np.full((2, 2), np.nan))
