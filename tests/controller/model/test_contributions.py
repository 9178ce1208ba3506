"""Phase retrieval, against contributions worked out from the channel matrix."""

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Sounder
from beamloop.controller.model.capture import POWER
from beamloop.controller.model.contributions import fit_contributions
from beamloop.controller.sounding.probing import measure_contributions, random_beams
from support.reference import ReferenceLink, random_paths


def errors(found, true, readback):
    """The mean |error|² of each pair of chains, less the phases that the readback loses."""
    lost = {"coherent": (), "per-slot": None, "power": -1}[readback]
    turn = (true * found.conj()).sum(axis=lost, keepdims=True) if lost != () else 1
    return (abs(found * np.exp(1j * np.angle(turn)) - true) ** 2).mean(axis=-1)


@pytest.mark.parametrize(
    "readback, slots", [("coherent", None), ("per-slot", None), ("power", 8 * 12)]
)
@pytest.mark.parametrize("transmits", [True, False])
@pytest.mark.parametrize("chains", [1, 3])
def test_finds_the_contributions_and_knows_how_well(readback, slots, transmits, chains):
    ratios, relative = [], []
    for seed in range(12):
        rng, spec = np.random.default_rng(seed), ArraySpec(12, chains)
        link = ReferenceLink(random_paths(rng), spec, spec, 30, readback, seed, scale=1e-5)
        sounder = Sounder(link)
        near, far = (sounder.bs, sounder.ms) if transmits else (sounder.ms, sounder.bs)
        held = far.realize(random_beams(rng, spec, 1))
        contributions = measure_contributions(sounder, near, held=held, rng=rng, slots=slots)
        true = 1e-5 * held.weights[0] @ (link.h if transmits else link.h.T)
        error = errors(
            contributions.values, np.broadcast_to(true, contributions.values.shape), readback
        )
        ratios.append(error.mean() / contributions.variance.mean())
        relative.append(error.mean() / (abs(true) ** 2).mean())
    assert np.mean(np.array(relative) < 0.03) >= 0.75
    assert 0.5 < np.median(ratios) < 3


def test_a_sub_connected_array_needs_slots_for_one_chain_only():
    rng, spec = np.random.default_rng(0), ArraySpec(12, 3, wiring=(0, 1, 2) * 4)
    link = ReferenceLink(random_paths(rng), spec, spec, 100)
    sounder = Sounder(link)
    held = sounder.bs.realize(random_beams(rng, spec, 1))
    contributions = measure_contributions(sounder, sounder.ms, held=held, rng=rng)
    true = (held.weights[0] @ link.h.T) * (np.arange(12) % 3 == np.arange(3)[:, None, None])
    assert link.slots == 4
    np.testing.assert_allclose(contributions.values, true, atol=10)


def test_clipped_magnitudes_are_only_lower_bounds():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(2, 1, 8)) + 1j * rng.normal(size=(2, 1, 8))
    weights = np.exp(2j * np.pi * rng.random((120, 2, 8)) * (rng.random((120, 2, 8)) < 0.7))
    heard = abs(np.einsum("scn,cfn->scf", weights, true))
    ceiling = np.quantile(heard, 0.8)
    naive, told = (
        errors(
            fit_contributions(
                weights, heard.clip(max=ceiling) + 0j, POWER, rng=rng, ceiling=top
            ).values,
            true,
            "power",
        )
        for top in (np.inf, ceiling)
    )
    assert told.max() < 1e-3 < naive.max()
