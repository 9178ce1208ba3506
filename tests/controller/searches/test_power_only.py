"""The power-only search, scored on an independent link against an exhaustive search."""

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Calibration, InputError, PowerOnly, train
from support.flawed import FlawedLink, beam_loss_db, wild_response
from support.reference import ReferenceLink, random_paths
from support.router import Router, RouterLink

THREE = [(0.31, -0.52, 1.0), (-0.66, 0.12, 0.6j), (0.9, 0.7, -0.4)]


def hit_rate(search, bs, ms, trials, most_slots, snr_db=10):
    hits = 0
    for seed in range(5000, 5000 + trials):
        paths = random_paths(np.random.default_rng(seed))
        link = ReferenceLink(paths, bs, ms, snr_db, "power", seed + 1)
        hits += beam_loss_db(link, train(link, search=search)) < 1
        assert link.slots <= most_slots + 1
    return hits / trials


@pytest.mark.slow
def test_is_within_1_db_95_times_in_100_on_18_slots():
    assert hit_rate(PowerOnly(max_slots=18), ArraySpec(), ArraySpec(), 100, 18) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "bs, ms, slots",
    [
        (ArraySpec(32, 1), ArraySpec(32, 1), 162),
        (ArraySpec(can_disable=False), ArraySpec(can_disable=False), 18),
        (ArraySpec(24, 2), ArraySpec(12, 1), 48),
        (ArraySpec(32, 1), ArraySpec(1, 1), 36),
    ],
    ids=["one chain", "no switches", "24 and 12", "horn"],
)
def test_the_default_budget_suits_other_arrays(bs, ms, slots):
    assert hit_rate(PowerOnly(), bs, ms, 15, slots) >= 0.9


@pytest.mark.slow
def test_a_horn_and_seven_elements_need_only_more_signal():
    assert hit_rate(PowerOnly(), ArraySpec(1, 1), ArraySpec(7, 4), 30, 12, snr_db=20) >= 0.9


def test_zooms_in_on_a_large_array():
    link = ReferenceLink(THREE[:1], ArraySpec(256), ArraySpec(16), readback="power")
    result = train(link, search=PowerOnly())
    assert beam_loss_db(link, result) < 0.1 and result.slots < 40


@pytest.mark.parametrize("readback", ["power", "per-slot", "coherent"])
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_lists_further_paths_on_any_readback_at_any_scale(readback, scale):
    result = train(ReferenceLink(THREE, readback=readback, scale=scale), 1, PowerOnly())
    assert len(result.paths) == 3 and result.warnings == ()
    for path, (aod, aoa, gain) in zip(result.paths, THREE, strict=True):
        assert (path.aod_cos, path.aoa_cos) == pytest.approx((aod, aoa), abs=0.005)
        assert path.gain == pytest.approx(scale * abs(gain) * 32 * 10**0.5, rel=0.05)


@pytest.mark.parametrize("snr_db", [0, 20, 100])
def test_lists_neither_sidelobes_nor_noise(snr_db):
    for seed in range(5):
        one = [(*np.random.default_rng(seed).uniform(-1, 1, 2), 1.0)]
        link = ReferenceLink(one, snr_db=snr_db, readback="power", seed=seed)
        assert len(train(link, search=PowerOnly()).paths) == 1


def test_a_shorter_list_saves_slots():
    paths = [THREE[0], (-0.66, 0.12, 0.15)]
    full, short = (
        train(ReferenceLink(paths, snr_db=25, readback="power"), search=PowerOnly(max_paths=most))
        for most in (None, 1)
    )
    assert (len(full.paths), len(short.paths)) == (2, 1) and short.slots < full.slots


@pytest.mark.parametrize("chains", [1, 2, 3, 5])
def test_never_exceeds_its_budget(chains):
    for max_slots in (9, 10, 17, 31):
        link = ReferenceLink(THREE, ArraySpec(20, chains), ArraySpec(16, 2), readback="power")
        assert train(link, search=PowerOnly(max_slots=max_slots)).paths
        assert link.slots <= max_slots + 1


def test_too_few_slots_are_refused_or_admitted():
    link = ReferenceLink(THREE, ArraySpec(32, 1), ArraySpec(32, 1), readback="power")
    with pytest.raises(InputError, match=r"at least 9 slots.*162 suits"):
        train(link, search=PowerOnly(max_slots=8))
    assert link.slots == 0
    assert "Raise max_slots" in train(link, search=PowerOnly(max_slots=12)).warnings[0]


def test_wild_arrays_get_a_warning_and_calibration_mends_them():
    rng = np.random.default_rng(3)
    bs, ms = wild_response(rng, ArraySpec(), dead=[15]), wild_response(rng, ArraySpec())
    link = FlawedLink(THREE, bs, ms, readback="power")
    assert "beamloop check" in train(link, search=PowerOnly()).warnings[0]
    known = Calibration(bs_response=bs, ms_response=ms)
    result = train(link, search=PowerOnly(), calibration=known)
    assert beam_loss_db(link, result) < 0.5 and result.warnings == ()


def test_one_phase_bit_admits_the_mirror():
    link = ReferenceLink(THREE[:1], ArraySpec(phase_bits=1), readback="power")
    result = train(link, search=PowerOnly())
    assert [abs(path.aod_cos) for path in result.paths] == pytest.approx([0.31], abs=0.01)
    assert "BS angles may be mirrored" in result.warnings[0]


@pytest.mark.parametrize("scale", [1.0, 0.0])
def test_silence_gives_no_paths(scale):
    result = train(ReferenceLink([], readback="power", scale=scale), search=PowerOnly())
    assert result.paths == () and "No signal" in result.warnings[0]


@pytest.mark.parametrize("arguments", [{"max_slots": 0}, {"max_slots": 2.5}, {"max_paths": -1}])
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        PowerOnly(**arguments)


@pytest.mark.parametrize("trials", [3, pytest.param(31, marks=pytest.mark.slow)])
def test_a_router_is_trained_from_a_rough_table_and_whole_decibels(trials):
    links = [RouterLink(Router(50 + seed % 5), seed) for seed in range(9000, 9000 + trials)]
    assert all(train(link, search=PowerOnly(max_slots=23)).slots <= 24 for link in links)
    assert np.median([link.loss_db for link in links]) < (0.5 if trials > 3 else 1)


@pytest.mark.slow
def test_on_a_small_array_the_beam_adds_several_paths_up():
    """Aimed at the strongest of them alone, it loses 1.7 dB."""
    routers = [Router(seed, error_db=-99) for seed in range(50, 55)]
    links = [RouterLink(routers[seed % 5], seed, paths=4, jitter_db=0) for seed in range(40)]
    assert all(train(link, search=PowerOnly(max_slots=23)).streams for link in links)
    assert np.median([link.loss_db for link in links]) < 1.1
