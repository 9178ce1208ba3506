import tracemalloc

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Hibs, InputError, train
from beamloop.emulator import Rays
from beamloop.lab.results.scoring import strict_success
from support.reference import ReferenceLink, random_paths

THREE_PATHS = [(0.30, -0.61, 1.0), (-0.42, 0.23, 0.6j), (0.77, 0.80, -0.4)]


def off_by(found, true):
    return abs((found - true + 1) % 2 - 1)


def monte_carlo(trials, streams, snr_db, search=None, spec=None, **options):
    """Strict success, and the share of the bound at 10 dB data SNR."""
    successes = rate = bound = 0
    for seed in range(trials):
        paths = random_paths(np.random.default_rng([7, seed]))
        link = ReferenceLink(paths, spec, spec, snr_db, seed=seed, **options)
        result = train(link, streams, search, data_to_pilot_db=10 - snr_db)
        aod, aoa, gains = map(np.array, zip(*paths, strict=True))
        truth = Rays(aod_cos=aod, aoa_cos=aoa, gains=gains)
        successes += strict_success(result.paths, truth, streams, bs=link.bs, ms=link.ms)
        rate += link.rate(result, 10 - snr_db)
        bound += link.bound(streams, 10 - snr_db)
    return successes / trials, rate / bound


def test_three_paths_come_back_strongest_first_on_the_right_sides():
    result = train(ReferenceLink(THREE_PATHS, snr_db=30), 3)
    for path, (aod, aoa, _) in zip(result.paths, THREE_PATHS, strict=True):
        assert off_by(path.aod_cos, aod) <= 1 / 64 and off_by(path.aoa_cos, aoa) <= 1 / 64


def test_the_gain_of_a_path_on_the_grid_is_exact_even_with_coarse_phases():
    spec = ArraySpec(phase_bits=3)
    link = ReferenceLink([(19 / 64, -37 / 64, 0.5j)], spec, spec, snr_db=100)
    assert train(link, 1).paths[0].gain == pytest.approx(0.5j * 32 * 1e5, rel=1e-4)


def test_cancelling_with_the_applied_weights_uncovers_a_far_weaker_path():
    spec = ArraySpec(phase_bits=3)
    link = ReferenceLink([(19 / 64, -37 / 64, 1), (-0.5, 0.4, 1e-3)], spec, spec, snr_db=100)
    weak = train(link, 2).paths[1]
    assert off_by(weak.aod_cos, -0.5) <= 1 / 32 and off_by(weak.aoa_cos, 0.4) <= 1 / 32


@pytest.mark.parametrize(
    ("bs", "ms", "search"),
    [
        (ArraySpec(4, 1), ArraySpec(4, 1), Hibs()),
        (ArraySpec(64, 2), ArraySpec(8, 5), Hibs()),
        (ArraySpec(8, 16), ArraySpec(256, 1), Hibs(oversampling=3)),
        (ArraySpec(64, 3), ArraySpec(16, 3), Hibs(branching=4, start_layer=1)),
        (ArraySpec(1, 1), ArraySpec(32, 3), Hibs(start_layer=0)),
        (ArraySpec(32, 3), ArraySpec(1, 1), Hibs(start_layer=9, oversampling=1)),
        (ArraySpec(1024, 2, 10), ArraySpec(1024, 2, 10), Hibs()),
    ],
)
def test_one_clean_path_is_always_found(bs, ms, search):
    for aod, aoa in np.random.default_rng(1).uniform(-1, 1, (3 if bs.elements > 256 else 20, 2)):
        (path,) = train(ReferenceLink([(aod, aoa, 1)], bs, ms, snr_db=80), 1, search).paths
        assert off_by(path.aod_cos, aod) <= 1.1 / bs.elements
        assert off_by(path.aoa_cos, aoa) <= 1.1 / ms.elements


@pytest.mark.parametrize(
    ("chains", "readback", "slots"), [(3, "coherent", 31), (4, "coherent", 25), (3, "per-slot", 33)]
)
def test_slots_are_packed_and_counted_truly(chains, readback, slots):
    spec = ArraySpec(chains=chains)
    link = ReferenceLink(THREE_PATHS, spec, spec, readback=readback)
    result = train(link, 3)
    assert result.slots == link.slots == slots
    assert result.round_trips == link.calls


# From an independent implementation, over 2,000 channels. The margins are three standard errors.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("streams", "snr_db", "search", "success", "share"),
    [
        (1, 0, Hibs(), 0.75, 0.73),
        (2, 10, Hibs(), 0.81, 0.87),
        (3, 30, Hibs(), 0.57, 0.83),
        (3, 20, Hibs(oversampling=1), 0.18, 0.65),
        (3, 20, Hibs(oversampling=4), 0.81, 0.92),
    ],
)
def test_reference_figures(streams, snr_db, search, success, share):
    measured = monte_carlo(250, streams, snr_db, search)
    assert measured[0] == pytest.approx(success, abs=3 * np.sqrt(success * (1 - success) / 250))
    assert measured[1] == pytest.approx(share, abs=0.06 if snr_db == 0 else 0.025)


@pytest.mark.slow
def test_a_phase_reference_makes_up_for_a_new_phase_in_each_slot():
    assert monte_carlo(200, 3, 20, readback="per-slot")[1] >= 0.80


@pytest.mark.slow
def test_an_array_without_switches_gets_full_aperture_beams():
    assert monte_carlo(200, 3, 20, spec=ArraySpec(can_disable=False))[1] >= 0.77


@pytest.mark.slow
def test_no_matrix_of_elements_by_elements_is_formed():
    link = ReferenceLink(THREE_PATHS, ArraySpec(1024), ArraySpec(1024), snr_db=30)
    train(link, 3)  # fills the codebook, which is a few beams for each layer
    tracemalloc.start()
    train(link, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1024 * 1024 * 4


@pytest.mark.parametrize(
    ("elements", "search", "cause"),
    [(24, Hibs(), "power of 2.*has 24.*adaptive"), (32, Hibs(branching=4), "or branching 2")],
)
def test_other_sizes_are_refused_before_anything_is_sent(elements, search, cause):
    link = ReferenceLink(THREE_PATHS, ArraySpec(elements))
    with pytest.raises(InputError, match=cause):
        train(link, 1, search)
    assert link.calls == 0


@pytest.mark.parametrize("fields", [{"oversampling": 0}, {"start_layer": -1}, {"branching": 3}])
def test_bad_parameters_are_refused(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Hibs(**fields)
