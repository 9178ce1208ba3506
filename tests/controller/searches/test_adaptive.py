"""The adaptive search, through links that share no maths with it."""

import re

import numpy as np
import pytest

from beamloop.controller import (
    Adaptive,
    ArraySpec,
    Calibration,
    Eigen,
    InputError,
    Sounder,
    calibrate,
    train,
)
from beamloop.controller.searches.adaptive.search import schedule
from support.flawed import FlawedLink, wild_response
from support.reference import ReferenceLink, random_paths

PATHS = [(0.31, -0.62, 0.7j), (-0.84, 0.13, -0.5), (0.995, 0.47, 0.3 + 0.2j), (-0.2, -0.99, 0.2)]


def trained(link, streams=3, max_slots=18, **options):
    return train(link, streams, Adaptive(max_slots=max_slots), Eigen(), **options)


def errors(path, truth):
    """[true paths, 2]: in aod and aoa, wrapped."""
    return (np.array([path.aod_cos, path.aoa_cos]) - [true[:2] for true in truth] + 1) % 2 - 1


def match(path, truth, link):
    """The nearest true path, or None if it is more than 1/N away."""
    scaled = np.abs(errors(path, truth)) * [link.bs.elements, link.ms.elements]
    distances = scaled.max(axis=1)
    return int(distances.argmin()) if distances.min() <= 1 else None


def success_and_share(channels, streams=3, max_slots=18, snr_db=10, draw=random_paths, **options):
    successes = rate = bound = 0
    for seed in range(channels):
        truth = draw(np.random.default_rng(seed))
        link = ReferenceLink(truth, snr_db=snr_db, seed=seed, **options)
        result = trained(link, streams, max_slots, data_to_pilot_db=10 - snr_db)
        assert result.round_trips == link.calls <= 12
        assert max_slots is None or link.slots <= max_slots + 1
        matches = {match(path, truth, link) for path in result.paths[:streams]} - {None}
        successes += len(matches) == streams
        rate += link.rate(result, 10 - snr_db)
        bound += link.bound(streams, 10 - snr_db)
    return successes / channels, rate / bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "success", "share"), [(0, 0.80, 0.92), (10, 0.97, 0.985), (30, 0.98, 0.99)]
)
def test_the_headline_figures(snr_db, success, share):
    measured = success_and_share(80, snr_db=snr_db)
    assert measured[0] >= success and measured[1] >= share


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("can_disable", [True, False])
def test_it_finds_every_path_and_its_gain_off_the_grid(readback, can_disable):
    spec = ArraySpec(can_disable=can_disable)
    result = trained(ReferenceLink(PATHS, spec, spec, snr_db=40, readback=readback))
    assert len(result.paths) == 4 and result.warnings == ()
    turn = result.paths[0].gain / abs(result.paths[0].gain) / 1j if readback == "per-slot" else 1
    for path, (aod, aoa, gain) in zip(result.paths, PATHS, strict=True):
        assert (path.aod_cos, path.aoa_cos) == pytest.approx((aod, aoa), abs=1e-3)
        assert path.gain == pytest.approx(3200 * gain * turn, rel=0.05)


@pytest.mark.slow
def test_a_strong_signal_is_searched_until_it_is_explained():
    spec, right = ArraySpec(can_disable=False), 0
    for seed in range(200):
        link = ReferenceLink(
            random_paths(np.random.default_rng(seed)), spec, spec, snr_db=40, seed=seed
        )
        right += len(trained(link, data_to_pilot_db=-30).paths) == 4
    assert right >= 180


def test_it_separates_two_paths_within_one_beam():
    truth = [(0.30, 0.50, 0.7), (0.33, 0.53, 0.5j)]
    result = trained(ReferenceLink(truth, snr_db=30), streams=2)
    found = [(path.aod_cos, path.aoa_cos) for path in result.paths]
    assert np.array(found) == pytest.approx(np.array([true[:2] for true in truth]), abs=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "readback"), [(0, "coherent"), (30, "coherent"), (10, "per-slot")]
)
def test_the_uncertainties_cover_the_errors(snr_db, readback):
    ratios = []
    for seed in range(50):
        truth = random_paths(np.random.default_rng(seed))
        link = ReferenceLink(truth, snr_db=snr_db, seed=seed, readback=readback)
        for path in Adaptive().find_paths(Sounder(link), 3):
            nearest = min(np.abs(errors(path, truth)), key=np.linalg.norm)
            ratios.extend(nearest / [path.aod_std_cos, path.aoa_std_cos])
    assert np.mean(np.less(ratios, 1)) == pytest.approx(0.683, abs=0.07)
    assert np.mean(np.less(ratios, 2)) == pytest.approx(0.954, abs=0.035)


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_the_scale_of_the_readings_changes_only_the_gains(scale):
    plain, scaled = trained(ReferenceLink(PATHS)), trained(ReferenceLink(PATHS, scale=scale))
    assert (scaled.bs, scaled.ms, scaled.slots) == (plain.bs, plain.ms, plain.slots)
    gains = [path.gain / scale for path in scaled.paths]
    assert gains == pytest.approx([path.gain for path in plain.paths])


@pytest.mark.parametrize("scale", [0.01, 100])
def test_the_scale_of_a_calibration_changes_no_angle(scale):
    response = np.full((3, 32), scale, complex)
    calibration = Calibration(bs_response=response, ms_response=response)
    link = ReferenceLink(PATHS)
    paths = Adaptive().find_paths(Sounder(link, calibration), 3)
    assert [match(path, PATHS, link) for path in paths] == [0, 1, 2, 3]


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("count", [1, 4])
def test_a_noiseless_link_gives_exactly_its_paths(readback, count):
    link = ReferenceLink(PATHS[:count], snr_db=300, readback=readback)
    link.noise_power = 0.0
    found = [(path.aod_cos, path.aoa_cos) for path in trained(link).paths]
    assert np.array(found) == pytest.approx(np.array([p[:2] for p in PATHS[:count]]), abs=1e-5)


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_noise_alone_gives_no_paths(readback):
    for seed in range(10):
        result = trained(ReferenceLink([], seed=seed, readback=readback))
        assert result.paths == () and "No signal" in result.warnings[0]


def test_a_link_that_reads_all_zeros_gives_no_paths():
    assert trained(ReferenceLink([], scale=0.0)).paths == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "share", "slots"),
    [
        (10, 0.98, 12),
        (0, 0.965, 27),
        pytest.param(-10, 0.93, 170, marks=pytest.mark.slow),
        pytest.param(-15, 0.9, 520, marks=pytest.mark.slow),
    ],
)
def test_it_spends_what_the_channel_needs(snr_db, share, slots):
    rate = bound = spent = 0
    for seed in range(30):
        link = ReferenceLink(random_paths(np.random.default_rng(seed)), snr_db=snr_db, seed=seed)
        rate += link.rate(trained(link, max_slots=800, data_to_pilot_db=10 - snr_db), 10 - snr_db)
        bound, spent = bound + link.bound(3, 10 - snr_db), spent + link.slots
    assert rate / bound > share and spent / 30 < slots


@pytest.mark.slow
def test_paths_too_faint_for_any_one_slot_are_found_without_a_warning():
    truth = [(aod, aoa, 0.5 * gain / abs(gain)) for aod, aoa, gain in PATHS[:3]]
    results = [
        trained(ReferenceLink(truth, snr_db=-17, seed=seed), max_slots=2000, data_to_pilot_db=27)
        for seed in range(8)
    ]
    assert sum(result.streams == 3 and not result.warnings for result in results) >= 6


@pytest.mark.slow
def test_spending_everything_gives_better_angles():
    def rms_error(**options):
        links = [ReferenceLink(PATHS, seed=seed) for seed in range(10)]
        results = [train(link, 3, Adaptive(max_slots=60, **options), Eigen()) for link in links]
        misses = [abs(errors(p, PATHS)).max(axis=1).min() for r in results for p in r.paths[:3]]
        return np.sqrt(np.mean(np.square(misses))), max(link.slots for link in links)

    (early, few), (late, many) = rms_error(), rms_error(spend_all=True)
    assert few < 25 and many == 61 and late < early / 2


@pytest.mark.slow
def test_an_unsure_search_names_a_ceiling_that_does():
    warned = cured = 0
    for seed in range(12):
        link = ReferenceLink(random_paths(np.random.default_rng(seed)), snr_db=-10, seed=seed)
        result = trained(link, data_to_pilot_db=20)
        for warning in (each for each in result.warnings if each.kind == "few-slots"):
            ceiling = int(re.search(r"max_slots=(\d+)", warning)[1])
            result = trained(link, max_slots=ceiling, data_to_pilot_db=20)
            warned += 1
            cured += all(each.kind != "few-slots" for each in result.warnings)
    assert warned >= 9 and cured >= 0.7 * warned


@pytest.mark.slow
def test_one_chain_a_side_needs_no_more_slots_than_hibs():
    one = ArraySpec(chains=1)
    assert success_and_share(30, 1, 32, bs=one, ms=one)[1] > 0.945


@pytest.mark.slow
def test_one_path_in_a_known_sector_is_placed_to_a_fraction_of_a_beam():
    angles, wrong = np.sin(np.radians(np.linspace(-60, 60, 128))), 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        index, gain = rng.integers(128), complex(*rng.normal(0, 0.5**0.5, 2))
        ms = ArraySpec(64, 1, field_of_view_deg=120)
        link = ReferenceLink([(0, angles[index], gain)], ArraySpec(1, 1), ms, seed=seed)
        paths = trained(link, 1, 14).paths
        wrong += not paths or np.abs(angles - paths[0].aoa_cos).argmin() != index
    assert wrong <= 6


@pytest.mark.slow
def test_more_slots_help_at_low_snr():
    shares = [success_and_share(25, max_slots=slots, snr_db=-5)[1] for slots in (9, 18, 60)]
    assert shares[0] + 0.03 < shares[1] < shares[2] - 0.03


@pytest.mark.slow
def test_a_small_budget_is_aimed_slot_by_slot():
    # Rounds of three slots give 0.90 and 0.976; slot by slot, 0.98 and 0.992.
    success, share = success_and_share(300, max_slots=8)
    assert success > 0.94 and share > 0.984


@pytest.mark.parametrize("max_slots", [1, 2, 3, 5])
@pytest.mark.parametrize("chains", [1, 3])
def test_a_tiny_budget_is_kept_and_gives_a_rough_answer(max_slots, chains):
    spec = ArraySpec(chains=chains)
    link = ReferenceLink(PATHS[:1], spec, spec, snr_db=30)
    result = trained(link, 1, max_slots)
    assert link.slots <= max_slots + 1 and result.paths
    assert match(result.paths[0], PATHS, link) == 0 or any(
        "more slots" in w for w in result.warnings
    )


@pytest.mark.parametrize("max_slots", [None, *range(1, 40), 100])
def test_a_schedule_spends_the_budget_within_eleven_round_trips(max_slots):
    slots = schedule(max_slots, bs=ArraySpec(), ms=ArraySpec())
    for paths in (0, 4, 16):
        spent, batches = slots.ms_groups * slots.bs_groups, []
        while spent < slots.ceiling and len(batches) < 20:
            batches.append(slots.batch(spent=spent, rounds=len(batches), paths=paths))
            spent += batches[-1]
        assert spent == (max_slots or 18)
        assert len(batches) <= 10 and all(batch > 0 for batch in batches)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bs", "ms", "streams"),
    [
        (ArraySpec(12), ArraySpec(24), 3),
        (ArraySpec(64), ArraySpec(16), 3),
        (ArraySpec(7, 4), ArraySpec(33, 2), 2),
        (ArraySpec(chains=1), ArraySpec(chains=1), 1),
        (ArraySpec(), ArraySpec(1, 1), 1),
        (ArraySpec(1, 3), ArraySpec(), 1),
        (ArraySpec(4, 8), ArraySpec(16, 16), 2),
    ],
)
def test_any_arrays_with_the_default_budget(bs, ms, streams):
    success, share = success_and_share(16, streams, None, bs=bs, ms=ms)
    assert success >= 7 / 8 and share > 0.97


def test_large_arrays_find_their_paths_from_a_shortlist_of_beams():
    link = ReferenceLink(PATHS, ArraySpec(256), ArraySpec(128))
    paths = trained(link, max_slots=None).paths
    assert [match(path, PATHS, link) for path in paths] == [0, 1, 2, 3]


def test_clusters_of_rays_are_gathered_without_an_alarm():
    def clusters(rng):
        return [
            (aod + rng.normal(0, 0.04), aoa + rng.normal(0, 0.04), gain)
            for aod, aoa, _ in random_paths(rng)
            for *_, gain in np.array(random_paths(rng, 10)) / 2
        ]

    assert success_and_share(8, draw=clusters)[1] > 0.92
    assert trained(ReferenceLink(clusters(np.random.default_rng(99)))).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("dead", [(), tuple(range(12, 20))])
def test_a_calibrated_array_with_wild_offsets(readback, dead):
    rng = np.random.default_rng(1)
    responses = [wild_response(rng, ArraySpec(), dead=dead) for _ in range(2)]
    calibration = calibrate(FlawedLink([(0, 0, 1)], *responses, readback=readback))
    rate = bound = 0
    for seed in range(10):
        link = FlawedLink(random_paths(rng), *responses, readback=readback, seed=seed)
        rate += link.rate(trained(link, max_slots=24, calibration=calibration))
        link.h[list(dead)] = link.h[:, list(dead)] = 0
        bound += link.bound(3)
    assert rate / bound > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4])
def test_element_errors_breed_no_paths_at_high_snr(count):
    rng, right = np.random.default_rng(2), 0
    for seed in range(50):
        responses = np.exp(1j * np.radians(3) * rng.normal(size=(2, 1, 32)))
        link = FlawedLink(PATHS[:count], *responses, snr_db=60, seed=seed)
        right += [match(path, PATHS, link) for path in trained(link).paths] == list(range(count))
    assert right >= 44


def test_an_uncalibrated_array_is_not_passed_off_as_healthy():
    rng = np.random.default_rng(3)
    link = FlawedLink(PATHS, wild_response(rng, ArraySpec()), wild_response(rng, ArraySpec()))
    assert any("beamloop check" in warning for warning in trained(link).warnings)


def test_power_alone_is_refused_before_any_slot():
    link = ReferenceLink(PATHS, readback="power")
    with pytest.raises(InputError, match="PowerOnly"):
        trained(link, streams=1)
    assert link.slots == 0


@pytest.mark.parametrize("max_slots", [0, -1, 2.5, "18", True])
def test_a_bad_budget_is_refused(max_slots):
    with pytest.raises(InputError, match="max_slots"):
        Adaptive(max_slots=max_slots)
