"""Each flaw against maths written out here, seen only through a link's correlations."""

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, InputError
from beamloop.drivers.pilots import pilots
from beamloop.emulator import TYPICAL_FLAWS, ArrayFlaws, DirectLink, Flaws, Matrix, Radio, Rays
from beamloop.emulator.flaws import parse_flaws
from beamloop.emulator.radio import DEVICE_UNITS, SLOT_S
from support.reference import steer, weights

SPEC, HORN = ArraySpec(8, 2, 4), ArraySpec(1, 1)
RNG = np.random.default_rng(0)
H = RNG.normal(size=(8, 8)) + 1j * RNG.normal(size=(8, 8))
SNR_DB = 160


def random_codewords(slots=6):
    shape = (slots, SPEC.chains, SPEC.elements)
    return Codewords(RNG.integers(0, 16, shape), RNG.random(shape) < 0.7)


BS, MS = random_codewords(), random_codewords()
F, R = weights(BS, SPEC), weights(MS, SPEC)


def heard(flaws, bs=BS, ms=MS, channel=None, specs=(SPEC, SPEC), **options):
    """Correlations with the noise 160 dB down, scaled so that they are rᵀ·H·f."""
    flaws = parse_flaws(flaws) if isinstance(flaws, str) else flaws
    radio = Radio(
        channel or Matrix(H), bs=specs[0], ms=specs[1], snr_db=SNR_DB, flaws=flaws, **options
    )
    return DirectLink(radio, noise_power=1).sound(bs, ms) / DEVICE_UNITS / 10 ** (SNR_DB / 20)


def same(got, wanted):
    return np.allclose(got, wanted, atol=1e-5)


def element_responses(flaws, spec, code=0):
    """[chains, elements] of the BS, measured one element at a time."""
    on = np.eye(spec.elements, dtype=bool)[:, None].repeat(spec.chains, axis=1)
    horn = Codewords(np.zeros((len(on), 1, 1), int), np.ones((len(on), 1, 1), bool))
    flat = Matrix(np.ones((1, spec.elements), complex))
    return heard(flaws, Codewords(on * code, on), horn, flat, (spec, HORN))[:, 0].T


def held(slots):
    return [
        Codewords(each.codes[:1].repeat(slots, 0), each.on[:1].repeat(slots, 0))
        for each in (BS, MS)
    ]


def test_element_errors_have_their_spread_and_differ_between_chains():
    response = element_responses("bs.gain_error_db=2,bs.phase_error_deg=15", ArraySpec(256, 4))
    assert np.std(20 * np.log10(np.abs(response))) == pytest.approx(2, rel=0.1)
    assert np.std(np.angle(response, deg=True)) == pytest.approx(15, rel=0.1)
    assert abs(np.corrcoef(np.angle(response))[0, 1]) < 0.2


def test_a_phase_error_of_180_covers_the_circle_evenly():
    response = element_responses("bs.phase_error_deg=180", ArraySpec(256, 4))
    counts, _ = np.histogram(np.angle(response), bins=4, range=(-np.pi, np.pi))
    assert counts.min() > 200


def test_the_hardware_follows_its_own_seed_not_the_channels():
    first = heard("phase_error_deg=90", seed=1)
    assert same(first, heard("phase_error_deg=90", seed=2))
    assert not same(first, heard("phase_error_deg=90,seed=1", seed=1))
    serials = [
        Radio(seed=1, flaws=parse_flaws(text)).serial for text in ("typical", "typical,seed=1")
    ]
    assert Radio(seed=2, flaws=TYPICAL_FLAWS).serial == serials[0] != serials[1]


def test_offsets_turn_each_element_on_every_chain_with_no_conjugate():
    offsets = np.arange(8) * 37.0 - 100
    turn = np.exp(1j * np.radians(offsets))
    text = "phase_offsets_deg=" + "+".join(map(str, offsets))
    assert same(heard(text), (R * turn) @ H @ (F * turn).mT)


def test_ripple_spans_its_peak_to_peak_over_the_codes():
    flaws, spec = "bs.gain_ripple_db=3,bs.phase_ripple_deg=10", ArraySpec(1, 1, 6)
    codes = np.arange(64)
    got = np.array([element_responses(flaws, spec, code)[0, 0] for code in codes])
    error = got / np.exp(2j * np.pi * codes / 64)
    assert np.ptp(20 * np.log10(np.abs(error))) == pytest.approx(3, rel=0.01)
    assert np.ptp(np.angle(error, deg=True)) == pytest.approx(10, rel=0.01)


def test_dead_elements_keep_their_share_of_the_power_and_send_nothing():
    crippled = H.copy()
    crippled[:, [3, 7]] = crippled[0] = 0
    assert same(heard("bs.dead=3+7,ms.dead=0"), R @ crippled @ F.mT)


def test_wiring_reorders_the_elements():
    assert same(heard("bs.mirrored"), R @ H[:, ::-1] @ F.mT)
    assert same(heard("ms.swapped=1+4+2+7"), R @ H[[0, 4, 7, 3, 1, 5, 6, 2]] @ F.mT)
    # Elements keep the device's numbers, wherever they sit.
    moved = H[:, ::-1] * (np.arange(8) != 1)
    assert same(heard("bs.mirrored,bs.dead=1"), R @ moved @ F.mT)


def test_an_element_map_is_the_true_wiring():
    order = (2, 0, 1, 3, 4, 7, 5, 6)
    mapped = ArraySpec(8, 2, 4, element_map=order)
    assert same(heard("none", specs=(mapped, SPEC)), R @ H[:, order] @ F.mT)


def test_coupling_leaks_into_both_neighbours_in_quadrature():
    leak = np.eye(8) + 0.2j * (np.eye(8, k=1) + np.eye(8, k=-1))
    assert same(heard("coupling=0.2"), R @ leak @ H @ leak @ F.mT)


def test_spacing_scales_the_angle_and_is_not_declared():
    path = Rays(aod_cos=[0.5], aoa_cos=[-0.25], gains=[1])
    matrix = 8 * np.outer(steer(8, -0.25), steer(8, 0.5 * 1.4).conj())
    assert same(heard("bs.spacing_wavelengths=0.7", channel=path), R @ matrix @ F.mT)
    assert Radio(flaws=parse_flaws("spacing_wavelengths=0.7")).bs.spacing_wavelengths == 0.5


def test_a_fixed_power_per_element_acts_on_the_transmitter_only():
    fixed = BS.on * np.exp(2j * np.pi * BS.codes / 16) / np.sqrt(8)
    assert same(heard("fixed_element_power"), R @ H @ fixed.mT)


def test_an_array_without_switches_says_so_and_refuses_them():
    radio = Radio(flaws=parse_flaws("ms.no_switches"))
    assert (radio.bs.can_disable, radio.ms.can_disable) == (True, False)
    with pytest.raises(InputError, match="MS cannot switch"):
        heard("ms.no_switches")


def test_a_carrier_offset_turns_each_slot_as_a_whole():
    turn = heard("carrier_offset_hz=-500") / (R @ H @ F.mT)
    assert SLOT_S == 256 / 2e6
    assert same(turn, np.exp(-2j * np.pi * 500 * SLOT_S * np.arange(1, 7))[:, None, None])


def test_phase_noise_is_a_random_walk():
    phase = np.unwrap(np.angle(heard("phase_noise_deg=10", *held(3000))[:, 0, 0]))
    assert np.degrees(np.diff(phase).std()) == pytest.approx(10, rel=0.05)
    assert np.degrees((phase[9:] - phase[:-9]).std()) == pytest.approx(30, rel=0.15)


def test_drift_is_declared_unless_the_readback_is_forced():
    flaws = parse_flaws("phase_noise_deg=1")
    assert Radio(flaws=flaws).readback == "per-slot"
    assert Radio(flaws=flaws, readback="coherent").readback == "coherent"


def test_a_stale_capture_holds_a_share_of_the_slot_before():
    fresh = R @ H @ F.mT
    assert same(heard("stale=0.3")[1:], 0.7 * fresh[1:] + 0.3 * fresh[:-1])


def test_clipping_limits_i_and_q_of_the_summed_pilots():
    samples = R @ H @ F.mT @ pilots(2)
    limited = samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1)
    assert not same(limited, samples)
    assert same(heard(f"clip_db={SNR_DB}"), limited @ pilots(2).T / 256)


def test_clipped_slots_are_counted():
    peaks = np.abs((R @ H @ F.mT @ pilots(2)).view(float)).max(axis=(1, 2))
    flaws = Flaws(clip_db=SNR_DB + 20 * np.log10(np.median(peaks)))
    link = DirectLink(Radio(Matrix(H), bs=SPEC, ms=SPEC, snr_db=SNR_DB, flaws=flaws))
    link.sound(BS, MS)
    assert link.clipped_slots == 3


def test_no_flaw_depends_on_how_slots_are_batched():
    flaws = parse_flaws("typical,stale=0.4,clip_db=12")
    whole, stepped = (DirectLink(Radio(bs=SPEC, ms=SPEC, flaws=flaws)) for _ in range(2))
    singly = [stepped.sound(BS[k : k + 1], MS[k : k + 1]) for k in range(6)]
    assert np.array_equal(whole.sound(BS, MS), np.concatenate(singly))


def test_flaws_are_read_from_text():
    assert parse_flaws("none") == parse_flaws("") == Flaws()
    assert parse_flaws(" Typical ") == TYPICAL_FLAWS
    assert parse_flaws("bs.dead=3+7, mirrored, ms.mirrored=false, clip-db=30") == Flaws(
        bs=ArrayFlaws(dead=(3, 7), mirrored=True), clip_db=30
    )
    changed = parse_flaws("typical,ms.coupling=0")
    assert changed.bs == TYPICAL_FLAWS.bs and changed.ms.coupling == 0
    assert changed.ms.phase_error_deg == 180


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("clip=30", "Did you mean clip_db"),
        ("tipical", "Did you mean typical"),
        ("ms.ded=3", r"Did you mean ms\.dead"),
        ("rx.dead=3", r"Did you mean ms\.dead"),
        ("stale=1,typical", "must stand first"),
        ("bs.stale=1", "whole bench"),
        ("dead", r"dead=3\+7"),
        ("dead=1.5", "element numbers"),
        ("dead=-1", "at least 0"),
        ("dead=32", "elements are 0 to 31"),
        ("swapped=1+2+3", "pairs"),
        ("swapped=1+99999999999999999999999", "elements are 0 to 31"),
        ("phase_offsets_deg=1+2", "2 values for 32 elements"),
        ("mirrored=perhaps", "true or false"),
        ("stale=nan", "from 0 to 1"),
        ("spacing_wavelengths=0", "from 0.05 to 10"),
    ],
)
def test_a_bad_setting_is_explained(text, complaint):
    with pytest.raises(InputError, match=complaint):
        Radio(flaws=parse_flaws(text))


def test_coupling_on_a_panel_reaches_the_rows_beside_and_not_round_the_edge():
    spec = ArraySpec(12, 1, rows=3)
    radio = Radio(bs=spec, flaws=parse_flaws("coupling=0.2"))
    alone = Codewords(np.zeros((1, 1, 12), int), (np.arange(12) == 7)[None, None])
    assert np.flatnonzero(radio.true_bs.weights(alone)).tolist() == [3, 6, 7, 11]
