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
