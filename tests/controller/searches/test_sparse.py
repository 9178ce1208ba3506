import numpy as np
import pytest

from beamloop.controller import ArraySpec, InputError, Sounder, Sparse, train
from beamloop.controller.arrays.model import ideal_model
from beamloop.controller.searches import sparse
from beamloop.controller.searches.sparse import SparseCodebook
from support.reference import ReferenceLink, random_paths, steer, weights

# On the grid of three paths, which has 96 cells.
PATHS = [(31 / 96, -49 / 96, 0.8), (-61 / 96, 17 / 96, 0.5j), (85 / 96, 67 / 96, -0.3)]
WIDE = ArraySpec(chains=8)


def codebook(spec, paths=1, oversampling=2):
    array = ideal_model(spec, transmits=True)
    return SparseCodebook.covering(array, paths=paths, oversampling=oversampling)


def all_found(result, paths):
    near = [
        {
            index
            for index, (aod, aoa, _) in enumerate(paths)
            if max(abs((path.aod_cos - aod + 1) % 2 - 1), abs((path.aoa_cos - aoa + 1) % 2 - 1))
            <= 1 / 32
        }
        for path in result.paths
    ]
    return all(near) and len(set().union(*near)) >= len(near)


@pytest.mark.parametrize(
    ("paths", "elements", "cells"), [(1, 32, 64), (2, 32, 64), (3, 32, 96), (3, 24, 48), (1, 1, 2)]
)
def test_the_grid_is_the_smallest_that_has_k_cells_an_element(paths, elements, cells):
    book = codebook(ArraySpec(elements), paths)
    assert book.blocks(book.stages) == cells


def test_with_a_chain_for_each_element_a_beam_is_the_ideal_one():
    grid = np.array([steer(8, (2 * cell + 1) / 16 - 1) for cell in range(16)]).T
    ideal = np.linalg.inv(grid @ grid.conj().T) @ grid @ (np.arange(16) // 4 == 2)
    spec = ArraySpec(8, 8)
    beams = codebook(spec).beams(2, [2])
    applied = beams.digital[0] @ weights(beams, spec)[0]
    assert applied == pytest.approx(ideal / np.linalg.norm(ideal), abs=2e-3)


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_recovers_angles_and_gains_on_its_grid(readback):
    link = ReferenceLink(PATHS, WIDE, WIDE, snr_db=40, readback=readback, scale=1e3)
    found = train(link, 3, Sparse()).paths
    angles = np.array([(path.aod_cos, path.aoa_cos) for path in found])
    assert angles == pytest.approx(np.array([path[:2] for path in PATHS]))
    gains = np.array([path.gain for path in found]) / (1e3 * 100 * 32)
    if readback == "per-slot":
        gains *= abs(gains[0]) / gains[0]
    assert gains == pytest.approx(np.array([path[2] for path in PATHS]), abs=0.01)


def test_projecting_out_a_strong_path_reveals_one_30_db_weaker():
    paths = [(21 / 64, -33 / 64, 1.0), (-41 / 64, 11 / 64, 0.03)]
    assert all_found(train(ReferenceLink(paths, WIDE, WIDE, snr_db=50), 2, Sparse()), paths)


def test_takes_a_slot_a_pair_and_repeats_the_first_stage_for_its_power():
    sounder = Sounder(ReferenceLink(PATHS))
    Sparse().find_paths(sounder, 3)
    assert [len(past.readings) for past in sounder.history] == [4 * 36] + [36] * (3 * 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("streams", "chains", "low", "high"), [(1, 1, 0.1, 0.45), (1, 4, 0.62, 0.86), (3, 4, 0.7, 1)]
)
def test_is_no_worse_than_its_authors_code(streams, chains, low, high):
    """That code, with no noise, succeeds in about 0.18, 0.74 and 0.75 of these channels."""
    spec, rng = ArraySpec(chains=chains), np.random.default_rng(4)
    successes = []
    for _ in range(100 // streams):
        paths = random_paths(rng)
        result = train(ReferenceLink(paths, spec, spec, snr_db=60), streams, Sparse())
        successes.append(all_found(result, paths))
        assert any("one chain" in warning for warning in result.warnings) == (chains == 1)
    assert low <= np.mean(successes) <= high


def test_beams_are_built_once(monkeypatch):
    train(ReferenceLink(PATHS), 3, Sparse())
    monkeypatch.setattr(sparse, "match_hybrid", None)
    assert len(train(ReferenceLink(PATHS), 3, Sparse()).paths) == 3


def test_refuses_power_readback_before_any_slot():
    link = ReferenceLink(PATHS, readback="power")
    with pytest.raises(InputError, match="--search power-only"):
        train(link, 1, Sparse())
    assert link.slots == 0
