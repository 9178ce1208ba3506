import re
from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    Codewords,
    Controller,
    InputError,
    calibrate,
    check,
)
from beamloop.emulator import DirectLink, Radio, Rays, clustered_channel
from beamloop.emulator.flaws import parse_flaws
from beamloop.emulator.radio import Draw
from support.needs import shared_data
from support.reference import ReferenceLink, random_paths

READBACKS = ["coherent", "per-slot", "power"]
ONE_CHAIN, HORN = ArraySpec(chains=1), ArraySpec(1, 1)
KNOWN = {"aod_cos": 0.37, "aoa_cos": -0.58}
PATH = [(0.37, -0.58, 1.0)]
RAY = Rays(aod_cos=[0.37], aoa_cos=[-0.58], gains=[1])
BOTH_UNCALIBRATED = {("bs", "calibration"), ("ms", "calibration")}


def emulated(flaws="none", channel=None, **options):
    return DirectLink(Radio(channel, flaws=parse_flaws(flaws), **options))


def named(diagnosis):
    return {(finding.side, finding.kind) for finding in diagnosis.findings}


def untested(diagnosis):
    return {(each.side, kind) for each in diagnosis.untested for kind in each.kinds}


class Tampered(ReferenceLink):
    """`before` alters the codewords, and `after` the correlations."""

    def __init__(self, *, before=None, after=None, paths=PATH, **options):
        super().__init__(paths, **options)
        self.before, self.after = before, after

    def sound(self, bs, ms):
        heard = super().sound(*(self.before(bs, ms) if self.before else (bs, ms)))
        return self.after(heard) if self.after else heard


def delay(slots):
    queue = []

    def delayed(heard):
        queue.extend([0 * heard[0]] * (slots - len(queue)) + list(heard))
        return np.array([queue.pop(0) for _ in heard])

    return delayed


@pytest.mark.slow
def test_a_hundred_healthy_benches_raise_at_most_one_alarm():
    alarms = 0
    for seed in range(100):
        paths = random_paths(np.random.default_rng(seed))
        link = ReferenceLink(paths, readback=READBACKS[seed % 3], seed=seed, scale=3e-7)
        alarms += bool(check(link).findings)
    assert alarms <= 1


@pytest.mark.parametrize(
    ("bs", "ms"),
    [
        (ONE_CHAIN, HORN),
        (HORN, ArraySpec(16, 2)),
        (HORN, HORN),
        (ArraySpec(2, 2), ArraySpec(3, 4)),
        (ArraySpec(12, 2, 2, False), ArraySpec(7, 1, 3, False)),
        (ArraySpec(16, 2, 1), ArraySpec(4, 1, 1)),
        (ArraySpec(64, 1), ArraySpec(8, 8, 10)),
    ],
)
@pytest.mark.parametrize("known", [{}, KNOWN])
def test_healthy_arrays_of_any_shape_pass(bs, ms, known):
    paths = PATH if known else random_paths(np.random.default_rng(1))
    assert check(ReferenceLink(paths, bs, ms, snr_db=30), **known).findings == ()


@pytest.mark.slow
def test_clustered_channels_are_not_taken_for_flaws():
    rng = np.random.default_rng(0)
    assert [named(check(emulated(channel=clustered_channel(rng)))) for _ in range(5)] == [set()] * 5


@pytest.mark.parametrize("seed", [600_055, 600_059])
def test_the_deepest_of_several_fades_is_not_called_dead(seed):
    diagnosis = check(emulated(channel=clustered_channel(Draw.CHANNEL.rng(seed)), seed=seed))
    assert diagnosis.findings == ()


def test_a_noiseless_link_passes():
    link = Tampered(snr_db=400, scale=1e-20, after=lambda heard: heard * (abs(heard) > 1e-15))
    link.noise_power = 0.0
    diagnosis = check(link, **KNOWN)
    assert diagnosis.findings == diagnosis.untested == ()


def test_it_reports_noise_snr_and_coherence():
    diagnosis = check(ReferenceLink(PATH, snr_db=7, scale=0.01), **KNOWN)
    assert diagnosis.noise_power == pytest.approx(1e-4, rel=0.2)
    assert diagnosis.snr_db == pytest.approx(7, abs=1)
    assert diagnosis.aligned_snr_db == pytest.approx(37.1, abs=1)
    assert diagnosis.coherence.readback == "coherent" and diagnosis.coherence.jitter_deg < 1
    assert diagnosis.findings == diagnosis.untested == ()


def test_drift_is_measured_and_is_a_fault_only_if_undeclared():
    flaws = "carrier_offset_hz=500,phase_noise_deg=5"
    declared = check(emulated(flaws))
    assert declared.findings == () and declared.coherence.readback == "per-slot"
    assert declared.coherence.turn_deg == pytest.approx(360 * 500 * 128e-6, abs=2)
    assert declared.coherence.jitter_deg == pytest.approx(5, rel=0.3)
    assert named(check(emulated(flaws, readback="coherent"))) == {(None, "drift")}


def test_a_phase_that_jumps_between_round_trips_is_drift():
    rng = np.random.default_rng(0)
    link = Tampered(after=lambda heard: heard * np.exp(2j * np.pi * rng.random()))
    assert named(check(link)) == {(None, "drift")}


def test_chains_with_no_common_phase_are_told_to_declare_power():
    rng = np.random.default_rng(0)

    def scatter(heard):
        return heard * np.exp(2j * np.pi * rng.random((len(heard), 3, 1)))

    diagnosis = check(Tampered(after=scatter, readback="per-slot"))
    assert named(diagnosis) == {(None, "drift")} and diagnosis.coherence.readback == "power"


@pytest.mark.slow
@pytest.mark.parametrize("readback", READBACKS)
@pytest.mark.parametrize(
    ("flaws", "wanted"),
    [
        ("bs.dead=3+7", {("bs", "dead")}),
        ("ms.phase_error_deg=180", {("ms", "calibration")}),
        ("gain_error_db=1,phase_error_deg=20", BOTH_UNCALIBRATED),
        ("clip_db=30", {(None, "clipping")}),
        ("stale=1", {(None, "stale")}),
        ("stale=0.2", {(None, "stale")}),
        ("fixed_element_power", {("bs", "element-power")}),
    ],
)
def test_each_flaw_is_named_as_itself_on_an_unknown_channel(flaws, wanted, readback):
    diagnosis = check(emulated(flaws, readback=readback, seed=3))
    assert named(diagnosis) == wanted
    assert all(finding.remedy for finding in diagnosis.findings)


@pytest.mark.parametrize(
    "options",
    [
        {"bs": ONE_CHAIN, "ms": HORN, "readback": "power", "snr_db": 20},
        {"bs": ArraySpec(32, 1, 2, False), "ms": ArraySpec(8, 1, 2, False)},
    ],
)
def test_modest_hardware_is_diagnosed_too(options):
    diagnosis = check(emulated("bs.dead=0+9,bs.phase_error_deg=180", RAY, **options))
    assert named(diagnosis) == {("bs", "dead"), ("bs", "calibration")}
    assert diagnosis.findings[0].elements == (0, 9)


@pytest.mark.slow
def test_one_fault_does_not_hide_another():
    diagnosis = check(emulated("typical,ms.dead=5,stale=1,clip_db=36", RAY))
    assert named(diagnosis) == {
        (None, "stale"),
        (None, "clipping"),
        ("ms", "dead"),
        *BOTH_UNCALIBRATED,
    }


def test_dead_elements_carry_the_devices_numbers_even_if_half_are_dead():
    spec = ArraySpec(element_map=tuple(np.roll(range(32), 5)))
    dead = "+".join(map(str, range(16)))
    (finding,) = check(emulated(f"ms.dead={dead}", RAY, ms=spec)).findings
    assert (finding.kind, finding.elements) == ("dead", tuple(range(16)))


def test_one_chains_dead_element_and_a_dead_chain():
    radio = Radio(seed=1, flaws=parse_flaws("gain_error_db=0.1"))
    radio.true_bs.response[1, 4] = radio.true_ms.response[2] = 0
    element, chain = check(DirectLink(radio)).findings
    assert (element.side, element.elements) == ("bs", (4,)) and "only in chain 1" in element.message
    assert chain.kind == "dead" and "MS chain 2" in chain.message


def test_a_fade_is_not_called_dead():
    null_at_12 = [(0.1, 0.0, 0.7), (0.15, 0.0, -0.7 * np.exp(1j * np.pi * 12 * 0.05))]
    link = ReferenceLink(null_at_12, ONE_CHAIN, HORN, snr_db=30)
    assert abs(link.h[0, 12]) < 1e-9
    diagnosis = check(link)
    assert diagnosis.findings == () and ("bs", "dead") in untested(diagnosis)


def test_a_phase_offset_between_chains_needs_calibration():
    link = Tampered(after=lambda heard: heard * np.exp(1j * np.array([[0], [1.0], [2.5]])))
    assert named(check(link)) == {("ms", "calibration")}


@pytest.mark.slow
@pytest.mark.parametrize("readback", READBACKS)
def test_a_calibrated_bench_passes_until_it_changes(readback):
    flaws = "typical,bs.dead=3" + ",carrier_offset_hz=0,phase_noise_deg=0" * (
        readback == "coherent"
    )
    broadside = Rays(aod_cos=[0], aoa_cos=[0], gains=[1])
    calibration = calibrate(emulated(flaws, broadside, readback=readback))
    assert check(emulated(flaws, readback=readback), calibration=calibration).findings == ()
    later = emulated(flaws + ",ms.dead=8,bs.mirrored", RAY, readback=readback)
    assert named(check(later, calibration=calibration, **KNOWN)) == {
        ("ms", "dead"),
        ("bs", "mirrored"),
    }
    other = check(emulated(flaws + ",seed=9", readback=readback), calibration=calibration)
    assert named(other) == BOTH_UNCALIBRATED and "no longer" in other.findings[0].message


@pytest.mark.parametrize("readback", READBACKS)
def test_a_chain_with_more_gain_and_noise_is_no_fault_once_calibrated(readback):
    def board():
        return Tampered(after=lambda heard: heard * [[1], [2], [1]], readback=readback)

    def noise_is_named(controller):
        found = controller.check(**KNOWN).findings, controller.train(1).warnings
        return ["noise" in {each.kind for each in said} for said in found]

    controller = Controller(board())
    assert noise_is_named(controller) == [True, True]
    calibration = controller.calibrate(**KNOWN)
    assert calibration.warnings == ()
    assert noise_is_named(controller) == [False, False]
    assert noise_is_named(Controller(board(), calibration)) == [False, False]


def test_the_distance_that_it_advises_satisfies_a_calibration_too():
    def at(distance):
        return emulated(f"ms.distance_wavelengths={distance}", RAY, snr_db=20)

    (finding,) = check(at(60), **KNOWN).findings
    assert finding.kind == "near-field" and "about 60 wavelengths" in finding.message
    needed = re.search(r"([\d,]+) wavelengths", finding.remedy)[1].replace(",", "")
    assert check(at(needed), **KNOWN).findings == ()
    assert calibrate(at(needed), **KNOWN).warnings == ()


@pytest.mark.slow
def test_a_large_array_is_checked_in_batches():
    link = emulated("ms.dead=200,bs.mirrored", RAY, bs=ArraySpec(32, 2), ms=ArraySpec(256, 4))
    diagnosis = check(link, **KNOWN)
    assert named(diagnosis) == {("bs", "mirrored"), ("ms", "dead")}
    assert diagnosis.findings[1].elements == (200,)


def test_a_real_modules_offsets_need_calibration():
    from scipy.io import loadmat

    file = shared_data("measured-array/hardware_phaseoffset.mat")
    offsets = np.exp(1j * loadmat(file)["antenna_phase_shifts"].ravel())
    link = ReferenceLink(random_paths(np.random.default_rng(0)))
    link.h *= offsets
    assert named(check(link)) == {("bs", "calibration")}


def test_a_calibration_for_other_arrays_is_refused():
    calibration = Calibration(bs_response=np.ones((3, 16)), ms_response=np.ones((3, 32)))
    with pytest.raises(InputError, match="Calibrate again"):
        check(emulated(), calibration=calibration)


@pytest.mark.slow
@pytest.mark.parametrize("level", [3.0, 10.0, 40.0])
@pytest.mark.parametrize("readback", ["coherent", "power"])
def test_clipping_is_found_from_the_correlations_alone(level, readback):
    link = Tampered(
        after=lambda y: y * np.minimum(1, level / np.maximum(abs(y), 1e-9)), readback=readback
    )
    assert named(check(link)) == {(None, "clipping")}


@pytest.mark.slow
def test_the_receivers_own_flag_counts_but_not_its_past():
    link = Tampered()
    link.clipped_slots = 40
    assert named(check(link)) == set()
    link.after = lambda heard: setattr(link, "clipped_slots", link.clipped_slots + 1) or heard
    assert named(check(link)) == {(None, "clipping")}


def test_a_buffer_several_slots_deep_is_measured():
    (finding,) = check(Tampered(after=delay(3))).findings
    assert finding.kind == "stale" and "3 slots" in finding.message


@pytest.mark.parametrize(("late", "wanted"), [(0, set()), (1, {(None, "stale")})])
def test_a_horn_whose_source_cannot_be_silenced(late, wanted):
    def always_on(bs, ms):
        return Codewords(0 * bs.codes, np.ones_like(bs.on)), ms

    link = Tampered(before=always_on, after=delay(late), bs=HORN, snr_db=20)
    assert named(check(link)) == wanted


def test_an_array_that_ignores_its_codes_or_its_switches():
    stuck = Tampered(
        before=lambda bs, ms: (bs, Codewords(0 * ms.codes, ms.on)), paths=[(0.3, 0, 1)]
    )
    assert named(check(stuck)) == {("ms", "unresponsive")}

    def all_on(bs, ms):
        return Codewords(bs.codes, bs.on | bs.on.any(axis=-1, keepdims=True)), ms

    assert named(check(Tampered(before=all_on))) == {("bs", "switches")}


@pytest.mark.slow
def test_a_wrong_noise_power_and_a_missing_signal():
    link = ReferenceLink(PATH)
    link.noise_power = 0.1
    assert named(check(link)) == {(None, "noise")}
    for silent in (ReferenceLink([]), Tampered(after=np.zeros_like)):
        diagnosis = check(silent)
        assert (None, "no-signal") in named(diagnosis) and diagnosis.snr_db is None
        assert (None, "dead") in untested(diagnosis)


def miswired(side, positions, cos, readback="coherent", declared=None):
    link = ReferenceLink([(cos, cos, 1)], snr_db=15, readback=readback)
    link.h = link.h[:, positions] if side == "bs" else link.h[positions]
    setattr(link, side, ArraySpec(element_map=declared))
    return link


ORDER = np.arange(32)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["bs", "ms"])
@pytest.mark.parametrize(
    ("kind", "positions", "cos"),
    [
        ("mirrored", ORDER[::-1], 0.5),
        ("misordered", np.r_[:3, 5, 4, 3, 6:32], -0.37),
        ("misordered", np.r_[:10, 11, 12, 10, 13:32][::-1], 0.29),
        ("misordered", np.roll(ORDER, 1), 0.29),
        ("misordered", ORDER.reshape(8, 4)[:, ::-1].ravel(), 0.37),
        ("misordered", np.r_[16:32, :16], 0.29),
        ("misordered", np.r_[0:32:2, 1:32:2], 0.29),
        ("misordered", np.random.default_rng(0).permutation(32), -0.05),
    ],
)
def test_wiring_comes_with_the_map_that_mends_it(side, kind, positions, cos):
    known = {"aod_cos": cos + 0.01, "aoa_cos": cos - 0.01}
    (finding,) = check(miswired(side, positions, cos, "power"), **known).findings
    assert (finding.side, finding.kind, finding.element_map) == (side, kind, tuple(positions))
    assert f"element_map = {positions.tolist()} under [{side}]" in finding.remedy
    mended = miswired(side, positions, cos, declared=finding.element_map)
    assert check(mended, **known).findings == ()


def test_a_wrong_map_is_corrected():
    true, declared = np.r_[:3, 5, 4, 3, 6:32], np.r_[1, 2, 0, 3:32]
    link = miswired("ms", true, 0.29, declared=tuple(declared))
    assert check(link, aoa_cos=0.29).findings[0].element_map == tuple(true)


def test_an_order_that_this_angle_cannot_tell_comes_with_one_that_can():
    shuffled = np.random.default_rng(0).permutation(32)
    (finding,) = check(miswired("bs", shuffled, 0.5), aod_cos=0.5).findings
    assert (finding.kind, finding.element_map) == ("misordered", None)
    assert "87.1°" in finding.remedy


def test_wiring_is_not_judged_where_it_cannot_be():
    for link, known in (
        (emulated("mirrored", RAY), {}),
        (miswired("bs", ORDER[::-1], 0.0), {"aod_cos": 0.0}),
        (emulated("typical,mirrored", RAY), KNOWN),
    ):
        diagnosis = check(link, **known)
        assert ("bs", "mirrored") in untested(diagnosis) and named(diagnosis) <= BOTH_UNCALIBRATED


def test_random_phases_on_a_short_array_are_no_wrong_direction():
    link = emulated("bs.phase_error_deg=180", RAY, bs=ArraySpec(4, 1), ms=HORN, snr_db=25)
    assert named(check(link, **KNOWN)) == {("bs", "calibration")}


def test_a_wrong_spacing_is_a_wrong_direction_and_passes_once_declared():
    link = emulated("ms.spacing_wavelengths=0.62", RAY)
    (finding,) = check(link, **KNOWN).findings
    assert finding.kind == "direction" and "spacing_wavelengths = 0.62" in finding.remedy
    link.ms = replace(link.ms, spacing_wavelengths=0.62)
    assert check(link, **KNOWN).findings == ()


def test_the_bs_is_left_idle_even_after_a_failure():
    link = Tampered()
    check(link)
    assert not link.applied[0].on.any()
    link = Tampered(after=lambda heard: heard * (np.nan if link.calls > 5 else 1))
    with pytest.raises(BenchError, match="NaN"):
        check(link)
    assert not link.applied[0].on.any()


def test_an_angle_in_degrees_is_refused_before_anything_is_sent():
    link = Tampered()
    with pytest.raises(InputError, match="aod_cos must be a number from -1 to 1"):
        check(link, aod_cos=60)
    assert link.calls == 0
