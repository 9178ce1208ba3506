import itertools

import numpy as np
import pytest

from beamloop.controller import ArraySpec, InputError, Sounder, Sweep, train
from support.reference import ReferenceLink, steer

PATHS = [(0.31, -0.52, 0.8), (-0.64, 0.17, 0.5j), (0.88, 0.71, -0.3)]


def misses(result, paths):
    """The wrapped distance of each found path from the true one of the same rank."""
    found = np.array([(path.aod_cos, path.aoa_cos) for path in result.paths])
    return np.abs((found - np.array([path[:2] for path in paths]) + 1) % 2 - 1)


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_finds_each_path_at_the_nearest_grid_point(readback):
    link = ReferenceLink(PATHS, snr_db=30, readback=readback, scale=1e-6)
    result = train(link, 3, Sweep())
    assert misses(result, PATHS).max() <= 1 / 64
    assert link.rate(result) > 0.95 * link.bound(3)
    assert (link.slots, link.calls) == (22 * 22 + 1, 2)


def test_works_on_power_alone():
    link = ReferenceLink(PATHS, snr_db=20, readback="power")
    assert misses(train(link, 1, Sweep()), PATHS[:1]).max() <= 1 / 64


def test_gain_is_the_angle_domain_matrix_at_the_peak():
    spec = ArraySpec(16, 2, phase_bits=10)
    link = ReferenceLink(PATHS, spec, spec, snr_db=80)
    for path in train(link, 2, Sweep(oversampling=3)).paths:
        expected = steer(16, path.aoa_cos).conj() @ link.h @ steer(16, path.aod_cos)
        assert path.gain == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("oversampling", [1, 2, 4])
@pytest.mark.parametrize("angles", [(0.0, 0.0), (-1.0, -1.0), (0.995, 0.3), (0.2137, -0.77)])
def test_a_weak_path_beats_the_neighbours_and_side_lobes_of_a_strong_one(oversampling, angles):
    paths = [(*angles, 1.0), (-0.47, 0.59, 0.05)]
    spec = ArraySpec(16, 4, phase_bits=10)
    result = train(ReferenceLink(paths, spec, spec, snr_db=60), 2, Sweep(oversampling=oversampling))
    assert misses(result, paths).max() <= 1 / 16 + 1e-9


def test_tells_apart_two_paths_that_share_an_angle():
    paths = [(0.3, -0.5, 1.0), (0.3, -0.2, 0.6)]
    assert misses(train(ReferenceLink(paths, snr_db=30), 2, Sweep()), paths).max() <= 1 / 32


def test_large_arrays_are_swept_in_tiles_that_cover_every_pair():
    bs, ms = ArraySpec(100, 5), ArraySpec(200, 7, can_disable=False)
    link = ReferenceLink(PATHS, bs, ms, snr_db=10)
    sounder = Sounder(link)
    found = Sweep(oversampling=1).find_paths(sounder, 1)[0]
    assert (found.aod_cos, found.aoa_cos) == pytest.approx(PATHS[0][:2], abs=0.01)
    assert link.calls > 1 and link.slots == 20 * 29
    pairs = {
        pair
        for past in sounder.history
        for slot in zip(past.bs.weights, past.ms.weights, strict=True)
        for pair in itertools.product(*([w.tobytes() for w in side if w.any()] for side in slot))
    }
    assert len(pairs) == 100 * 200


def test_refuses_a_bad_factor():
    with pytest.raises(InputError, match="oversampling"):
        Sweep(oversampling=0)
