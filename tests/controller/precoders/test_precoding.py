import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from beamloop.controller import ArraySpec, Path, train
from beamloop.controller.precoders.rates import achievable_rate, rate_bound, water_fill
from support.reference import ReferenceLink, random_paths


class Told:
    """A search that measures nothing and returns the paths that it was given."""

    def __init__(self, paths):
        self.paths = [Path(aod_cos=aod, aoa_cos=aoa, gain=1e6 * gain) for aod, aoa, gain in paths]

    def find_paths(self, sounder, streams):
        return self.paths


@st.composite
def benches(draw):
    bs, ms = (
        ArraySpec(2 ** draw(st.integers(2, 6)), draw(st.integers(1, 4)), draw(st.integers(1, 8)))
        for _ in range(2)
    )
    seed = draw(st.integers(0, 2**32))
    paths = random_paths(np.random.default_rng(seed), draw(st.integers(1, 6)))
    streams = draw(st.integers(1, min(bs.chains, ms.chains)))
    return {"paths": paths, "bs": bs, "ms": ms, "seed": seed}, streams


@given(benches(), st.floats(-30, 10))
def test_the_radiated_power_is_p_and_the_rate_never_passes_the_bound(bench, data_to_pilot_db):
    options, streams = bench
    link = ReferenceLink(**options, snr_db=30)
    result = train(link, streams, data_to_pilot_db=data_to_pilot_db)
    assert np.linalg.norm(link.radiated(result)) == pytest.approx(1)
    assert result.power.sum() == pytest.approx(1) and (result.power > 0).all()
    assert link.rate(result, data_to_pilot_db) <= link.bound(streams, data_to_pilot_db) + 1e-9


@given(benches())
def test_streams_are_decoupled_with_white_noise_at_the_rate_estimated(bench):
    options, streams = bench
    link = ReferenceLink(**options, snr_db=120)
    result = train(link, streams, data_to_pilot_db=-110)
    combined = link.combined(result)
    gain = combined @ link.h @ link.radiated(result)
    assert np.abs(gain - np.diag(np.diag(gain))).max() < 1e-4 * np.abs(gain).max()
    assert np.allclose(combined @ combined.conj().T, np.eye(result.streams), atol=1e-6)
    assert result.rate_bps_hz == pytest.approx(link.rate(result, -110), rel=1e-3)


@pytest.mark.slow
@given(benches(), st.sampled_from([1e-12, 3e-4, 7e9]))
def test_nothing_depends_on_the_scale_of_the_correlations(bench, scale):
    options, streams = bench
    # With coarse phases two beams can be the same, and rounding then decides between them.
    options |= {"bs": ArraySpec(16, 4), "ms": ArraySpec(32, 4)}
    plain, scaled = (train(ReferenceLink(**options, scale=s), streams) for s in (1, scale))
    assert (plain.bs, plain.ms, plain.warnings) == (scaled.bs, scaled.ms, scaled.warnings)
    assert np.allclose(plain.power, scaled.power)
    assert plain.rate_bps_hz == pytest.approx(scaled.rate_bps_hz)


@pytest.mark.parametrize("side", ["BS", "MS"])
def test_paths_that_share_a_beam_give_fewer_streams_and_say_so(side):
    paths = [(0.3, -0.6, 1), (0.3, 0.2, 0.8), (-0.5, 0.7, 0.7)]
    paths = paths if side == "BS" else [(aoa, aod, gain) for aod, aoa, gain in paths]
    link = ReferenceLink(paths, snr_db=30)
    result = train(link, 3, Told(paths))
    assert result.streams == 2 and result.f_bb.shape == result.w_bb.shape == (3, 2)
    assert any(f"share a beam at the {side}" in warning for warning in result.warnings)
    assert link.rate(result) > 0.99 * link.bound(3)


def test_overlapping_bs_beams_still_radiate_p():
    paths = [(0.30, -0.6, 1), (0.32, 0.2, 1), (0.34, 0.7, 1)]
    link = ReferenceLink(paths, snr_db=30)
    result = train(link, 3, Told(paths))
    assert np.linalg.norm(link.radiated(result)) == pytest.approx(1)
    assert link.rate(result) > 0.97 * link.bound(3)


def test_a_stream_too_weak_for_power_is_dropped_and_explained():
    paths = [(0.3, -0.6, 1), (-0.4, 0.2, 0.01)]
    result = train(ReferenceLink(paths, snr_db=40), 2, Told(paths), data_to_pilot_db=-60)
    assert result.streams == 1 and any("Water-filling" in text for text in result.warnings)


@given(st.lists(st.floats(0.01, 1000), min_size=1, max_size=5))
def test_water_filling_is_as_good_as_a_general_optimizer(gains):
    gains = np.sort(gains)[::-1]
    best = minimize(
        lambda power: -np.log2(1 + power * gains).sum(),
        np.full(len(gains), 1 / len(gains)),
        bounds=[(0, 1)] * len(gains),
        constraints={"type": "eq", "fun": lambda power: power.sum() - 1},
    )
    power = water_fill(gains)
    assert power.sum() == pytest.approx(1) and power.min() >= 0
    assert np.log2(1 + power * gains).sum() >= -best.fun - 1e-5


def test_rates_agree_with_the_reference():
    link = ReferenceLink(random_paths(np.random.default_rng(3)))
    result = train(link, 3)
    rate = achievable_rate(
        link.h, precoder=link.radiated(result), combiner=link.combined(result).conj().T
    )
    assert rate == pytest.approx(link.rate(result))
    assert rate_bound(link.h, 3) == pytest.approx(link.bound(3))
