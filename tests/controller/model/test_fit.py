import numpy as np
import pytest

from beamloop.controller import Path, Sounder
from beamloop.controller.model.fit import evaluate, from_paths, pruned, refine, to_paths
from beamloop.controller.model.pursuit import pursue
from beamloop.emulator import DirectLink, Radio, Rays
from support.arrays import KINDS
from support.reference import ReferenceLink

WITH_PHASE = [kind for kind in KINDS if "book" not in kind]
# One chain of these has grating lobes, or is a single row.
NEED_PHASE_BETWEEN_CHAINS = ("interleaved", "planar sub-connected")


def random_slots(link, slots, rng):
    sounder = Sounder(link)
    bs, ms = (
        side.realize(np.exp(7j * rng.random((slots, side.spec.chains, side.spec.elements))))
        for side in (sounder.bs, sounder.ms)
    )
    sounder.sound(bs=bs, ms=ms)
    return sounder.observe(sounder.history)


def test_overlapping_beams_are_whitened():
    sounder = Sounder(ReferenceLink([], scale=7))
    alike = np.exp(0.5j * np.random.default_rng(4).normal(size=(1, 3, 32))).repeat(2000, axis=0)
    sounder.sound(bs=sounder.bs.realize(alike), ms=sounder.ms.realize(alike))
    values = sounder.observe(sounder.history).values[..., 0]
    assert (values @ values.conj().mT).mean(axis=0) / 3 == pytest.approx(np.eye(3), abs=0.15)


@pytest.mark.parametrize("kind", ["line", "planar sub-connected"])
def test_the_jacobian_is_the_derivative_of_the_model(kind):
    rng = np.random.default_rng(5)
    seen = random_slots(DirectLink(Radio(bs=KINDS["positions"], ms=KINDS[kind])), 4, rng)
    paths = rng.normal(size=(4 + seen.ms_array.manifold.axes, 2))
    fit = evaluate(seen, paths)
    for slope, nudge in zip(fit.jacobian, 1e-7 * np.eye(paths.size), strict=True):
        moved = evaluate(seen, paths + nudge.reshape(paths.shape))
        assert (moved.model - fit.model) / 1e-7 == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "readback"),
    [
        (kind, readback)
        for kind in WITH_PHASE
        for readback in ("coherent", "per-slot", "power")
        if readback != "power" or kind not in NEED_PHASE_BETWEEN_CHAINS
    ],
)
def test_random_slots_give_a_path_away_on_every_kind_and_readback(kind, readback):
    rays = Rays(aod_cos=0.31, aod_cross_cos=-0.2, aoa_cos=-0.52, aoa_cross_cos=0.4, gains=1)
    radio = Radio(rays, bs=KINDS[kind], ms=KINDS["planar"], snr_db=40, readback=readback)
    belief = pursue(random_slots(DirectLink(radio), 100, np.random.default_rng(6)))
    path = max(to_paths(belief.fit, belief.deviations), key=lambda path: abs(path.gain))
    aod_cos = path.aod_cos * belief.seen.bs_array.manifold.cos_per_unit
    found = aod_cos, path.aod_cross_cos or -0.2, path.aoa_cos, path.aoa_cross_cos
    assert found == pytest.approx((0.31, -0.2, -0.52, 0.4), abs=0.01)


def test_a_prior_pulls_as_hard_as_its_precision():
    seen = random_slots(ReferenceLink([(0.3, 0.5, 1)], snr_db=20), 10, np.random.default_rng(7))
    start = from_paths(seen, [Path(aod_cos=0.3, aoa_cos=0.5, gain=320)])
    weights, expected = np.ones(seen.count), start + np.array([[0], [0], [0], [0.005]])
    for precision, aod_cos in ((1.0, 0.3), (1e12, 0.305)):
        prior = np.array([expected, [[0], [0], [0], [precision]]])
        fit = refine(evaluate(seen, start, prior), weights, 0.01)
        assert fit.paths[3, 0] == pytest.approx(aod_cos, abs=1e-3)


def test_of_two_twins_one_stays_and_takes_the_whole_gain():
    rays = Rays(aod_cos=[0.3, -0.5], aoa_cos=[-0.2, 0.6], gains=[1, 1j])
    seen = random_slots(DirectLink(Radio(rays, snr_db=30)), 12, np.random.default_rng(6))
    whole = pursue(seen).fit
    halves = whole.paths[:, :1] * [[0.5], [0.5], [1], [1]]
    split = evaluate(seen, np.hstack([halves, whole.paths[:, 1:], halves + 1e-5]))
    left = pruned(split, np.ones(seen.count), least=15, fewest=0)
    assert sorted(left.gain_powers) == pytest.approx(sorted(whole.gain_powers), rel=0.02)
