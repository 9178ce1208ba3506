import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import ArraySpec, Codewords, InputError, quantize
from beamloop.controller.arrays.model import ArrayModel
from support.reference import steer, weights


@st.composite
def beams_and_spec(draw):
    spec = ArraySpec(draw(st.integers(1, 40)), draw(st.integers(1, 4)), draw(st.integers(1, 10)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (2, spec.chains, spec.elements)
    beams = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return beams * (rng.random(shape) < draw(st.floats(0, 1))), spec


@given(beams_and_spec())
def test_weights_have_constant_amplitude_and_unit_norm(case):
    beams, spec = case
    codewords = quantize(beams, spec.phase_bits)
    applied = codewords.weights(spec.phase_bits)
    assert np.allclose(applied, weights(codewords, spec))
    for row, wanted in zip(*(x.reshape(-1, spec.elements) for x in (applied, beams)), strict=True):
        assert np.array_equal(row != 0, wanted != 0)
        if row.any():
            assert np.ptp(np.abs(row[row != 0])) < 1e-12
            assert np.linalg.norm(row) == pytest.approx(1)


@given(beams_and_spec())
def test_codes_are_in_range_and_within_half_a_step(case):
    beams, spec = case
    codewords = quantize(beams, spec.phase_bits)
    assert codewords.codes.min() >= 0 and codewords.codes.max() < 2**spec.phase_bits
    error = np.angle(weights(codewords, spec) * beams.conj())[beams != 0]
    assert (np.abs(error) <= np.pi / 2**spec.phase_bits + 1e-8).all()


@given(beams_and_spec())
def test_quantizing_twice_changes_nothing(case):
    beams, spec = case
    once = quantize(beams, spec.phase_bits)
    assert quantize(once.weights(spec.phase_bits), spec.phase_bits) == once


def test_a_larger_code_advances_the_phase():
    assert quantize(steer(4, 0.5)[None, None], 6).codes.tolist() == [[[0, 16, 32, 48]]]


def test_codewords_cannot_change_after_they_were_checked():
    codes = np.zeros((1, 1, 4), int)
    codewords = Codewords(codes, np.ones((1, 1, 4), bool))
    codes[...] = 99
    assert codewords.codes.max() == 0
    with pytest.raises(ValueError, match="read-only"):
        codewords.codes[0] = 99


@pytest.mark.parametrize(
    ("codes", "on", "cause"),
    [
        ([[[0, 4]]], [[[True, True]]], "codes from 0 to 3"),
        ([[[0, -1]]], [[[True, True]]], "codes from 0 to 3"),
        ([[[0, 1]]], [[[True, False]]], "cannot switch single elements"),
        ([[[0, 1, 2]]], [[[True] * 3]], "1 chains of 2 elements"),
        ([[[0.5, 1]]], [[[True, True]]], "integer codes"),
        ([[0, 1]], [[True, True]], r"\[slots, chains, elements\]"),
    ],
)
def test_impossible_codewords_are_refused(codes, on, cause):
    with pytest.raises(InputError, match=cause):
        Codewords(np.array(codes), np.array(on)).check(ArraySpec(2, 1, 2, can_disable=False))


def test_an_array_without_switches_can_still_idle():
    spec = ArraySpec(can_disable=False)
    idle = Codewords.idle(spec)
    idle.check(spec)
    assert not idle.weights(6).any()


@pytest.mark.parametrize(
    "fields",
    [
        {"elements": 0},
        {"elements": 1025},
        {"chains": 17},
        {"phase_bits": 11},
        {"phase_bits": 2.5},
        {"spacing_wavelengths": float("nan")},
        {"element_map": tuple(range(1, 33))},
    ],
)
def test_impossible_arrays_are_refused(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        ArraySpec(**fields)


def test_an_element_map_sends_each_phase_to_the_element_at_that_position():
    model = ArrayModel(ArraySpec(4, 1, element_map=(1, 2, 3, 0)))
    beams = model.realize(steer(4, 0.5)[None, None])
    assert beams.codewords.codes.tolist() == [[[16, 32, 48, 0]]]
    assert np.allclose(beams.weights[0, 0], steer(4, 0.5))


def test_a_calibration_is_undone_and_dead_elements_stay_off():
    response = np.array([[1j, -1, 0, 1]])
    beams = ArrayModel(ArraySpec(4, 1), response).realize(np.ones((1, 1, 4)))
    assert beams.codewords.codes.tolist() == [[[48, 32, 0, 0]]]
    assert np.allclose(beams.weights[0, 0] * np.sqrt(3), [1, 1, 0, 1])
