import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller.arrays.codebook import cell_beams
from beamloop.controller.arrays.model import IDLE
from beamloop.controller.sounding.packing import pack
from support.reference import steer


def layer(elements, cells, **options):
    return cell_beams(elements, cells, np.arange(cells), **options)


def test_layers_have_half_or_all_of_their_elements_on():
    assert [np.count_nonzero(layer(32, 2**k)[0]) for k in range(6)] == [16, 32, 16, 32, 16, 32]


@pytest.mark.parametrize("all_on", [False, True])
@pytest.mark.parametrize("depth", range(2, 9))
def test_beams_have_constant_amplitude_and_unit_norm(depth, all_on):
    for k in range(depth + 2):
        beams = layer(2**depth, 2**k, all_on=all_on)
        assert np.allclose(np.linalg.norm(beams, axis=1), 1)
        assert np.ptp(np.abs(beams[beams != 0])) < 1e-12
        assert beams.all() or not all_on


@given(st.integers(2, 8), st.floats(-1, 1, exclude_max=True))
def test_children_tile_their_parent(depth, cos):
    """In every layer the strongest beam is that of the angle's cell, so a child of the last."""
    elements = 2**depth
    for k in range(1, depth + 1):
        gains = np.abs(layer(elements, 2**k) @ steer(elements, cos).conj())
        own = min(int((cos + 1) / 2 * 2**k), 2**k - 1)
        assert gains[own] >= gains.max() - 1e-9


@given(st.integers(2, 8), st.floats(-1, 1, exclude_max=True))
def test_full_aperture_beams_tile_to_within_half_a_beamwidth(depth, cos):
    elements = 2**depth
    for k in range(1, depth + 1):
        strongest = np.abs(
            layer(elements, 2**k, all_on=True) @ steer(elements, cos).conj()
        ).argmax()
        from_centre = (cos - (-1 + (2 * strongest + 1) / 2**k) + 1) % 2 - 1
        assert abs(from_centre) <= 1 / 2**k + 1 / elements


def test_the_shift_that_the_paper_prints_leaves_most_angles_to_the_wrong_beam():
    first = layer(32, 4)[0]
    printed = np.array([first * steer(32, 2 * n / 32) for n in range(4)])
    angles = np.linspace(-1, 1, 200, endpoint=False) + 0.004
    towards = np.array([steer(32, cos).conj() for cos in angles]).T
    own = ((angles + 1) * 2).astype(int)
    assert (np.abs(layer(32, 4) @ towards).argmax(axis=0) == own).all()
    assert (np.abs(printed @ towards).argmax(axis=0) == own).mean() < 0.5


def test_the_oversampling_layer_is_the_papers():
    assert np.allclose(layer(8, 16)[2], steer(8, -1 + (2 * 3 - 1) / 16))


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 6), st.integers(1, 6))
def test_packing_measures_every_pair(bs_beams, ms_beams, bs_chains, ms_chains):
    packing = pack(bs_beams=bs_beams, ms_beams=ms_beams, bs_chains=bs_chains, ms_chains=ms_chains)
    labels = packing.ms[:, :, None] * 100 + packing.bs[:, None, :]
    wanted = np.arange(ms_beams)[:, None] * 100 + np.arange(bs_beams)
    assert np.array_equal(packing.unpack(labels), wanted)
    assert packing.slots <= -(-bs_beams // bs_chains) * -(-ms_beams // ms_chains)


def test_three_chains_cover_four_by_four_in_three_slots():
    assert pack(bs_beams=4, ms_beams=4, bs_chains=3, ms_chains=3).slots == 3


def test_a_reserved_chain_stays_idle():
    packing = pack(bs_beams=4, ms_beams=4, bs_chains=3, ms_chains=3, reserved=1)
    assert (packing.bs[:, -1] == IDLE).all() and (packing.ms[:, -1] == IDLE).all()
