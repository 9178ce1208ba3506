"""The adaptive search, through links that share no maths with it."""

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
from beamloop.controller.searches.adaptive.budget import schedule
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


def test_it_separates_two_paths_within_one_beam():
    truth = [(0.30, 0.50, 0.7), (0.33, 0.53, 0.5j)]
    result = trained(ReferenceLink(truth, snr_db=30), streams=2)
    found = [(path.aod_cos, path.aoa_cos) for path in result.paths]
    assert np.array(found) == pytest.approx(np.array([true[:2] for true in truth]), abs=3e-3)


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


def test_it_stops_early_only_when_it_is_sure():
    for snr_db in (30, 60):
        loud = trained(ReferenceLink(PATHS, snr_db=snr_db), max_slots=200)
        assert loud.slots <= 16 and len(loud.paths) == 4
    faint = trained(ReferenceLink(PATHS, snr_db=-10), max_slots=200)
    assert faint.slots == 201 and faint.round_trips <= 12


def test_more_slots_help_at_low_snr():
    shares = [success_and_share(25, max_slots=slots, snr_db=-5)[1] for slots in (9, 18, 60)]
    assert shares[0] + 0.03 < shares[1] < shares[2] - 0.03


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


@pytest.mark.parametrize("max_slots", [None, *range(1, 40), 1000])
def test_a_schedule_spends_the_budget_within_eleven_round_trips(max_slots):
    slots = schedule(max_slots, bs=ArraySpec(), ms=ArraySpec())
    assert slots.ms_groups * slots.bs_groups + sum(slots.batches) == (max_slots or 18)
    assert len(slots.batches) <= 10 and all(batch > 0 for batch in slots.batches)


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
    success, share = success_and_share(8, streams, None, bs=bs, ms=ms)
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
