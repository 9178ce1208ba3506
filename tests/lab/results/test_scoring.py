import pytest

from beamloop.controller import ArraySpec, Path
from beamloop.emulator import Rays
from beamloop.lab.results.scoring import paper_success, strict_success

TRUTH = Rays(aod_cos=[0.0, 0.04, 0.995], aoa_cos=[0.5, 0.5, -0.2], gains=[1, 1, 1])


@pytest.mark.parametrize(
    ("found", "strict", "paper"),
    [
        ([(0.02, 0.5), (-0.02, 0.5)], True, True),  # only one way of matching them works
        ([(-0.02, 0.5), (-0.02, 0.5)], False, True),  # one path twice
        ([(0.0, 0.5), (-0.99, -0.2)], True, False),  # across ±1
        ([(0.0, 0.5), (0.04, 0.54)], False, False),
        ([(0.0, 0.5)], False, False),
    ],
)
def test_the_two_rules(found, strict, paper):
    paths = [Path(aod_cos=aod, aoa_cos=aoa, gain=1) for aod, aoa in found]
    arrays = {"bs": ArraySpec(), "ms": ArraySpec()}
    assert strict_success(paths, TRUTH, 2, **arrays) == strict
    assert paper_success(paths, TRUTH, 2, **arrays) == paper


@pytest.mark.parametrize(
    ("spec", "cos", "cross_cos", "near"),
    [
        (ArraySpec(rows=4), 0.1, 0.5, True),  # 8 columns allow 1/8, and 4 rows 1/4
        (ArraySpec(rows=4), 0.15, 0.3, False),
        (ArraySpec(rows=4), 0.0, 0.6, False),
        (ArraySpec(spacing_wavelengths=0.25), 0.05, None, True),
        (ArraySpec(1, 1), 1.0, None, True),
    ],
)
def test_near_is_half_a_beam_of_the_array_along_each_axis(spec, cos, cross_cos, near):
    truth = Rays(aod_cos=[0.0], aod_cross_cos=[0.3], aoa_cos=[0.5], gains=[1])
    found = [Path(aod_cos=cos, aod_cross_cos=cross_cos, aoa_cos=0.5, gain=1)]
    assert strict_success(found, truth, 1, bs=spec, ms=ArraySpec()) == near
