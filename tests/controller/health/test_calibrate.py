"""Calibration, through a link that shares no maths with the product and hides its errors."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    Codewords,
    InputError,
    Sounder,
    calibrate,
    train,
)
from beamloop.controller.health.calibration.fit import is_large
from beamloop.emulator import TYPICAL_FLAWS, DirectLink, Radio, Rays
from support.flawed import FlawedLink, phase_error_deg, wild_response
from support.needs import shared_data
from support.reference import ReferenceLink, random_paths

LIMITS = {"coherent": (200, 3.0), "per-slot": (400, 6.0), "power": (1500, 6.0)}
every_readback = pytest.mark.parametrize("readback", LIMITS)
BROADSIDE = [(0.0, 0.0, 1.0)]
HORN = ArraySpec(1, 1)


def wild_link(paths=BROADSIDE, bs=ArraySpec(), ms=ArraySpec(), seed=0, dead=((), ()), **options):
    rng = np.random.default_rng([seed, 99])
    truth = wild_response(rng, bs, dead=dead[0]), wild_response(rng, ms, dead=dead[1])
    return FlawedLink(paths, *truth, bs=bs, ms=ms, seed=seed, **options)


def error_deg(found, link):
    each_chain = link.readback == "power"
    return max(
        phase_error_deg(found.bs_response, link.bs_response, each_chain),
        phase_error_deg(found.ms_response, link.ms_response, each_chain),
    )


@pytest.mark.slow
@every_readback
@pytest.mark.parametrize(
    "bs, ms",
    [
        (ArraySpec(), ArraySpec()),
        (ArraySpec(32, 1, can_disable=False), ArraySpec(32, 1, can_disable=False)),
        (ArraySpec(24, 2, 2), ArraySpec(12, 1, 2)),
    ],
    ids=["default", "one chain", "24 and 12, two bits"],
)
def test_meets_the_slot_and_phase_targets_off_broadside(bs, ms, readback):
    link = wild_link([(0.41, -0.63, 1j)], bs, ms, readback=readback, scale=3e-7)
    found = calibrate(link, aod_cos=0.41, aoa_cos=-0.63)
    slots, target_deg = LIMITS[readback]
    assert found.slots == link.slots <= slots
    assert error_deg(found, link) < target_deg
    assert max(found.bs_error_deg, found.ms_error_deg) == pytest.approx(
        error_deg(found, link), rel=0.4
    )
    assert found.snr_db == pytest.approx(10, abs=1)
    assert (found.warnings, found.bs_dead, found.ms_dead) == ((), (), ())
    assert not link.applied[0].on.any()


@pytest.mark.slow
@every_readback
def test_finds_the_offsets_of_a_measured_module(readback):
    from scipy.io import loadmat

    offsets = loadmat(shared_data("measured-array/hardware_phaseoffset.mat"))
    module = np.exp(1j * offsets["antenna_phase_shifts"].reshape(1, 32))
    spec = ArraySpec(32, 1, 2)
    link = FlawedLink(BROADSIDE, module, module, bs=spec, ms=spec, readback=readback)
    assert phase_error_deg(np.ones((1, 32)), module) > 60
    found = calibrate(link)
    assert link.slots <= LIMITS[readback][0] and error_deg(found, link) < LIMITS[readback][1]


@every_readback
def test_is_exact_without_noise_and_keeps_gains_between_chains(readback):
    link = wild_link(bs=ArraySpec(12, 3), ms=ArraySpec(8, 2), readback=readback, snr_db=150)
    link.noise_power = 0.0
    link.bs_response[1] *= 0.3
    found = calibrate(link)
    assert error_deg(found, link) < 0.01
    for response, true in (
        (found.bs_response, link.bs_response),
        (found.ms_response, link.ms_response),
    ):
        np.testing.assert_allclose(abs(response), abs(true) / np.mean(abs(true) ** 2) ** 0.5, 1e-3)


@pytest.mark.slow
@every_readback
def test_a_strong_signal_does_not_end_it_early(readback):
    path = Rays(aod_cos=0.0, aoa_cos=0.0, gains=1.0)
    flaws = replace(TYPICAL_FLAWS, carrier_offset_hz=0.0, phase_noise_deg=0.0)
    radio = Radio(path, flaws=flaws, snr_db=45, readback=readback)
    found = calibrate(DirectLink(radio))
    assert found.warnings == ()
    assert phase_error_deg(found.bs_response, radio.true_bs.response, readback == "power") < 3
    assert phase_error_deg(found.ms_response, radio.true_ms.response, readback == "power") < 3


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_one_phase_bit_is_enough_with_a_phase_reference(readback):
    link = wild_link(bs=ArraySpec(32, 2, 1), ms=ArraySpec(32, 2, 1), readback=readback)
    found = calibrate(link)
    assert error_deg(found, link) < 3 and found.warnings == ()


def test_one_phase_bit_on_power_takes_the_nearer_twin_and_says_so():
    spec = ArraySpec(16, 1, 1)
    mild = np.exp(1j * np.random.default_rng(0).normal(0, 0.4, (2, 1, 16)))
    link = FlawedLink([(0.3, -0.4, 1)], *mild, bs=spec, ms=spec, readback="power")
    found = calibrate(link, aod_cos=0.3, aoa_cos=-0.4)
    assert error_deg(found, link) < 6
    assert ["mirrored" in warning for warning in found.warnings] == [True, True]


@pytest.mark.slow
@every_readback
@pytest.mark.parametrize("horn", ["bs", "ms"])
def test_one_side_may_be_a_horn(horn, readback):
    arrays = {"bs": ArraySpec(16, 2), "ms": ArraySpec(16, 2), horn: ArraySpec(1, 1)}
    link = wild_link(**arrays, readback=readback, snr_db=16)
    found = calibrate(link)
    assert error_deg(found, link) < 3
    assert abs(getattr(found, f"{horn}_response")) == pytest.approx(1)


@pytest.mark.parametrize("horn", ["bs", "ms"])
def test_a_horn_may_ignore_its_phase_code(horn):
    link = wild_link(**{"bs": ArraySpec(16, 2), "ms": ArraySpec(16, 2), horn: HORN}, snr_db=16)
    sound = link.sound

    def without_a_shifter(bs, ms):
        sent = {"bs": bs, "ms": ms}
        return sound(**sent | {horn: Codewords(0 * sent[horn].codes, sent[horn].on)})

    link.sound = without_a_shifter
    found = calibrate(link)
    assert link.readback == "coherent" and found.warnings == () and error_deg(found, link) < 3


@pytest.mark.slow
@every_readback
@pytest.mark.parametrize("bs", [ArraySpec(256, 4), ArraySpec(1, 2)], ids=["array", "two horns"])
def test_large_arrays_are_fitted_one_round_at_a_time(bs, readback):
    ms = ArraySpec(320, 4)
    link = wild_link([(0.4, -0.6, 1)], bs, ms, dead=((), (7,)), readback=readback, snr_db=25)
    assert is_large(Sounder(link))
    found = calibrate(link, aod_cos=0.4, aoa_cos=-0.6)
    assert (found.warnings, found.bs_dead, found.ms_dead) == ((), (), (7,))
    assert error_deg(found, link) < 2 and found.snr_db == pytest.approx(25, abs=1)


@pytest.mark.slow
def test_more_slots_mend_a_large_arrays_weak_signal():
    arrays = {"bs": HORN, "ms": ArraySpec(512, 2), "snr_db": 8}
    assert [each.kind for each in calibrate(wild_link(**arrays)).warnings] == ["imprecise"]
    found = calibrate(link := wild_link(**arrays), max_slots=12_000)
    assert found.warnings == () and error_deg(found, link) < 6
    assert found.ms_error_deg == pytest.approx(error_deg(found, link), rel=0.2)


def test_follows_the_spacing_and_the_element_map():
    order = tuple(np.random.default_rng(1).permutation(12))
    bs = ArraySpec(12, 2, spacing_wavelengths=0.7, element_map=order)
    ms = ArraySpec(12, 2, spacing_wavelengths=0.4, element_map=order[::-1])
    link = wild_link([(0.5, 0.3, 1)], bs, ms, dead=((2,), (9,)))
    found = calibrate(link, aod_cos=0.5, aoa_cos=0.3)
    assert error_deg(found, link) < 3 and (found.bs_dead, found.ms_dead) == ((2,), (9,))


@pytest.mark.slow
@every_readback
def test_dead_elements_are_zero_and_stay_off_in_training(readback):
    link = wild_link(dead=((0, 7, 8), (31,)), readback=readback)
    link.ms_response[1, 4] = 0
    found = calibrate(link)
    assert np.array_equal(found.bs_response == 0, link.bs_response == 0)
    assert np.array_equal(found.ms_response == 0, link.ms_response == 0)
    assert np.mean(abs(found.bs_response[link.bs_response != 0]) ** 2) == pytest.approx(1)
    result = train(link, 1, calibration=found)
    assert result.bs.on.any() and not result.bs.on[..., [0, 7, 8]].any()


def test_names_a_silent_chain():
    link = wild_link()
    link.bs_response[2] = 0
    found = calibrate(link)
    assert [warning[:20] for warning in found.warnings] == ["BS chain 2 is silent"]
    assert error_deg(found, link) < 3 and found.bs_dead == ()


@pytest.mark.slow
@every_readback
@pytest.mark.parametrize("second", [(0.5, -0.4), (0.5, 0.0), (0.0, -0.3)], ids=str)
def test_warns_of_a_second_path_even_if_only_one_array_can_resolve_it(second, readback):
    found = calibrate(wild_link([*BROADSIDE, (*second, 0.4j)], readback=readback))
    assert found.other_paths_db == pytest.approx(-8, abs=2.5)
    assert any("not a single one" in warning for warning in found.warnings)


def test_warns_when_a_coherent_link_drifts():
    link = wild_link(readback="per-slot")
    sound, link.readback = link.sound, "coherent"
    link.sound = lambda bs, ms: (
        (y := sound(bs, ms)) * np.exp(2j * np.pi * link.rng.random((len(y), 1, 1)))
    )
    found = calibrate(link)
    assert "beamloop check" in found.warnings[0] and found.residual_db > -10


@pytest.mark.slow
def test_a_weak_signal_is_reported_and_more_slots_mend_it():
    hurried = calibrate(wild_link(snr_db=-7))
    assert "only good to" in hurried.warnings[0] and hurried.bs_dead == ()
    link = wild_link(snr_db=-7)
    patient = calibrate(link, max_slots=1200)
    assert patient.warnings == () and link.slots <= 1200 and error_deg(patient, link) < 4


@pytest.mark.slow
@every_readback
@pytest.mark.parametrize("scale", [1.0, 0.0])
def test_no_signal_is_an_error_and_leaves_the_bs_idle(readback, scale):
    link = ReferenceLink([], ArraySpec(8, 2), ArraySpec(8, 2), readback=readback, scale=scale)
    with pytest.raises(BenchError, match="No signal"):
        calibrate(link)
    assert not link.applied[0].on.any()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"aod_cos": 60}, "aod_cos must be a number from -1 to 1"),
        ({"aoa_cos": float("nan")}, "aoa_cos"),
        ({"max_slots": 50}, "at least 104 slots"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_sent(arguments, message):
    link = wild_link()
    with pytest.raises(InputError, match=message):
        calibrate(link, **arguments)
    assert link.calls == 0


@pytest.mark.parametrize("response", [np.ones(4), np.zeros((1, 4)), np.full((1, 4), np.nan)])
def test_a_response_must_be_usable(response):
    with pytest.raises(InputError, match="bs_response"):
        Calibration(bs_response=response, ms_response=np.ones((1, 4)))


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_restores_the_rate_on_other_channels(readback):
    found = calibrate(wild_link([(-0.2, 0.5, 1)], readback=readback), aod_cos=-0.2, aoa_cos=0.5)
    rates = {None: 0.0, found: 0.0}
    bound = 0.0
    for seed in range(20):
        link = wild_link(random_paths(np.random.default_rng(seed)), readback=readback)
        bound += link.bound(3)
        for calibration in rates:
            result = train(link, calibration=calibration)
            rates[calibration] += link.rate(result) if result.streams else 0
    assert rates[None] < 0.45 * bound and rates[found] > 0.75 * bound
