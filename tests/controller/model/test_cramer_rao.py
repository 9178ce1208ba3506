"""The Cramér–Rao bound against a closed form and against numerical derivatives."""

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Path, Sounder
from beamloop.controller.model.bounds import cramer_rao_std_cos
from support.reference import ReferenceLink, steer


def test_one_path_seen_by_every_pair_of_elements_gives_the_textbook_bound():
    sounder = Sounder(ReferenceLink([], ArraySpec(8, 2), ArraySpec(4, 2), scale=3))
    sounder.sound_pairs(bs=np.eye(8, dtype=complex), ms=np.eye(4, dtype=complex))
    aod_std, aoa_std = cramer_rao_std_cos(
        sounder.observe(sounder.history, chain_noise=1e-9),
        [Path(aod_cos=0.2, aoa_cos=-0.7, gain=30j)],
    )
    # One tone in white noise, with a total SNR of 100: var(ω) = 6 / (SNR·(N² − 1)), ω = π·cos.
    assert aod_std == pytest.approx(np.sqrt(6 / (100 * 63)) / np.pi)
    assert aoa_std == pytest.approx(np.sqrt(6 / (100 * 15)) / np.pi)


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_two_paths_through_overlapping_beams_match_numerical_derivatives(readback):
    rng, spec, slots = np.random.default_rng(0), ArraySpec(8), 5
    sounder = Sounder(ReferenceLink([], spec, spec, readback=readback))
    bs, ms = (sounder.bs.realize(np.exp(1j * rng.normal(size=(slots, 3, 8)))) for _ in range(2))
    sounder.sound(bs=bs, ms=ms)
    whitener = np.linalg.inv(np.linalg.cholesky(ms.weights @ ms.weights.conj().mT))

    def mean(unknowns):
        aod, aoa, real, imaginary = unknowns[:8].reshape(4, 2)
        channel = sum(
            (real[k] + 1j * imaginary[k]) * np.outer(steer(8, aoa[k]), steer(8, aod[k]).conj())
            for k in range(2)
        )
        phases = np.exp(1j * np.append(0, unknowns[8:]))[:, None, None]
        return (phases * (whitener @ ms.weights @ channel @ bs.weights.mT)).ravel()

    truth = np.array(
        [0.1, 0.25, -0.3, -0.2, 20, -5, 3, 12] + [0] * (slots - 1) * (readback != "coherent")
    )
    slopes = np.array(
        [(mean(truth + h) - mean(truth - h)) / 2e-6 for h in 1e-6 * np.eye(len(truth))]
    )
    expected = np.sqrt(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal()[:4])
    paths = [
        Path(aod_cos=0.1, aoa_cos=-0.3, gain=20 + 3j),
        Path(aod_cos=0.25, aoa_cos=-0.2, gain=-5 + 12j),
    ]
    assert np.concatenate(
        cramer_rao_std_cos(sounder.observe(sounder.history, chain_noise=1e-9), paths)
    ) == pytest.approx(expected, rel=1e-5)


def test_a_horn_has_no_angle():
    sounder = Sounder(ReferenceLink([], ArraySpec(8, 2), ArraySpec(1, 1)))
    sounder.sound_pairs(bs=np.eye(8, dtype=complex), ms=np.ones((1, 1), complex))
    aod_std, aoa_std = cramer_rao_std_cos(
        sounder.observe(sounder.history, chain_noise=1e-9), [Path(aod_cos=0.2, aoa_cos=0, gain=10)]
    )
    assert aod_std == pytest.approx(np.sqrt(6 / (100 * 63)) / np.pi) and np.isinf(aoa_std).all()
