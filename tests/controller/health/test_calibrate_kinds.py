"""Calibration on every kind of array, in the near field, and after a restart."""

import re
from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    InputError,
    calibrate,
    refresh_chains,
)
from support.arrays import HORN, KINDS, Irregular, pencil_book
from support.flawed import FlawedLink, phase_error_deg, wild_response
from support.reference import random_paths

PHASER = ArraySpec(8, 2, 7, wiring=(1, 1, 1, 1, 0, 0, 0, 0), spacing_wavelengths=0.48)
IRREGULAR = Irregular(0, 16)
every_readback = pytest.mark.parametrize("readback", ["coherent", "per-slot", "power"])


def wavefront(spec, cos, cross_cos, *, transmits):
    if spec.beam_book:
        return spec.patterns.responses[np.abs(spec.patterns.cos - cos).argmin()] / 6
    if spec.patterns:
        heard = IRREGULAR.responses([cos], [cross_cos])[0]
        return heard / np.mean(abs(heard) ** 2) ** 0.5
    row, column = np.divmod(spec.element_map or range(spec.elements), spec.elements // spec.rows)
    places = spec.positions_wavelengths or spec.spacing_wavelengths * np.c_[column, row]
    return np.exp((-2j if transmits else 2j) * np.pi * (np.array(places) @ [cos, cross_cos]))


def flawed(bs, ms, aod=(0, 0), aoa=(0, 0), seed=0, mild=False, **options):
    rng, truth = np.random.default_rng([seed, 7]), []
    for spec in (bs, ms):
        response = np.ones((1, spec.elements)) if spec.beam_book else wild_response(rng, spec)
        if mild:
            response = np.exp(0.2j * np.angle(response))
        if spec.wiring:
            response = response * (np.arange(spec.chains)[:, None] == spec.wiring)
        truth.append(response)
    link = FlawedLink([], *truth, bs=bs, ms=ms, seed=seed, **options)
    leaving, arriving = wavefront(bs, *aod, transmits=True), wavefront(ms, *aoa, transmits=False)
    link.h = np.outer(arriving, leaving) * 10 ** (options.get("snr_db", 10) / 20)
    return link


def error_deg(found, link):
    each_chain = link.readback == "power"
    return max(
        phase_error_deg(found.bs_response, link.bs_response, each_chain),
        phase_error_deg(found.ms_response, link.ms_response, each_chain),
    )


@pytest.mark.parametrize(
    "readback",
    ["coherent", *(pytest.param(r, marks=pytest.mark.slow) for r in ("per-slot", "power"))],
)
@pytest.mark.parametrize("kind", ["planar", "positions", "interleaved", "planar sub-connected"])
def test_calibrates_off_broadside(kind, readback):
    spec = KINDS[kind]
    across = (0.0, 0.0) if kind == "interleaved" else (-0.3, 0.2)
    link = flawed(spec, spec, (0.4, across[0]), (-0.25, across[1]), readback=readback)
    found = calibrate(
        link, aod_cos=0.4, aoa_cos=-0.25, aod_cross_cos=across[0], aoa_cross_cos=across[1]
    )
    assert error_deg(found, link) < 4
    assert (found.warnings, found.bs_dead, found.ms_dead) == ((), (), ())
    assert found.aod_cross_cos == (across[0] or None)


@every_readback
def test_a_phaser_facing_a_horn_and_its_dead_element(readback):
    link = flawed(HORN, PHASER, aoa=(0.3, 0), readback=readback, snr_db=20)
    link.ms_response[:, 5] = 0
    found = calibrate(link, aoa_cos=0.3)
    assert error_deg(found, link) < 3 and (found.ms_dead, found.warnings) == ((5,), ())


@every_readback
def test_a_strong_signal_ends_it_early(readback):
    link = flawed(HORN, PHASER, readback=readback, snr_db=44)
    found = calibrate(link)
    assert found.slots < 100 and error_deg(found, link) < 0.75


def test_a_null_that_the_table_missed_is_not_a_dead_element():
    link = flawed(HORN, KINDS["measured"], mild=True, snr_db=30)
    listed = abs(wavefront(KINDS["measured"], 0, 0, transmits=False))
    link.h[[abs(listed - 0.45).argmin(), listed.argmax()]] = 0
    assert calibrate(link).ms_dead == (listed.argmax(),)


@pytest.mark.parametrize("side", ["bs", "ms"])
@pytest.mark.parametrize("kind, across", [("measured", 0.0), ("measured plane", 0.2)])
def test_measured_patterns_are_corrected_and_their_nulls_are_not_dead(kind, across, side):
    angle = "aod" if side == "bs" else "aoa"
    arrays = {"bs": HORN, "ms": HORN, side: KINDS[kind], angle: (0.3, across)}
    link = flawed(**arrays, mild=True, snr_db=25)
    found = calibrate(link, **{f"{angle}_cos": 0.3, f"{angle}_cross_cos": across})
    response, true = getattr(found, f"{side}_response"), getattr(link, f"{side}_response")
    strong = abs(wavefront(KINDS[kind], 0.3, across, transmits=False)) > 0.3
    assert 0 < strong.sum() < 16 and response.all() and found.warnings == ()
    assert phase_error_deg(response[:, strong], true[:, strong]) < 3


def test_a_book_can_face_an_array_but_has_nothing_to_calibrate_itself():
    link = flawed(pencil_book(), ArraySpec(8, 2), aod=(0.5, 0), readback="per-slot")
    found = calibrate(link, aod_cos=0.5)
    assert error_deg(found, link) < 3 and (found.bs_response == 1).all()
    with pytest.raises(InputError, match="nothing to calibrate: the BS has fixed beams"):
        calibrate(link := flawed(pencil_book(), HORN))
    assert link.calls == 0


def facing(bs, ms, distance_wavelengths, **options):
    link = flawed(bs, ms, **options)
    here, there = ((np.arange(spec.elements) - (spec.elements - 1) / 2) / 2 for spec in (ms, bs))
    link.h *= np.exp(-2j * np.pi * np.hypot(distance_wavelengths, here[:, None] - there))
    return link


@pytest.mark.slow
@pytest.mark.parametrize(
    "bs, mild, readback",
    [(ArraySpec(), False, "coherent"), (ArraySpec(), False, "per-slot"), (HORN, True, "coherent")],
)
def test_the_near_field_is_named_with_a_distance_that_cures_it(bs, mild, readback):
    options = {"mild": mild, "readback": readback, "snr_db": 20}
    (warning,) = calibrate(facing(bs, ArraySpec(), 90, **options)).warnings
    assert warning.kind == "near-field"
    needed = float(re.search(r"([\d,]+) wavelengths", warning)[1].replace(",", ""))
    found = calibrate(link := facing(bs, ArraySpec(), needed, **options))
    assert found.warnings == () and error_deg(found, link) < 5


def restarted(link):
    """The true calibration from before one chain a side turned."""
    before = Calibration(bs_response=link.bs_response, ms_response=link.ms_response)
    link.ms_response[1] *= np.exp(1j * np.radians(60))
    link.bs_response[-1] *= -1j
    return before


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("bs, ms", [(ArraySpec(), ArraySpec()), (HORN, PHASER)])
def test_chains_are_refreshed_in_a_few_slots(bs, ms, readback):
    link = flawed(bs, ms, aoa=(0.3, 0), readback=readback, snr_db=25)
    before = replace(restarted(link), aoa_cos=0.3)
    fresh = refresh_chains(link, before)
    assert error_deg(before, link) > 25 and error_deg(fresh, link) < 2
    assert fresh.slots == link.slots <= 12 and not link.applied[0].on.any()


def test_fully_connected_chains_are_refreshed_in_any_room():
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth = wild_response(rng, ArraySpec()), wild_response(rng, ArraySpec())
        link = FlawedLink(random_paths(rng), *truth, readback="per-slot", seed=seed)
        errors.append(error_deg(refresh_chains(link, restarted(link)), link))
    assert max(errors) < 4


@pytest.mark.parametrize("bs, ms", [(ArraySpec(), ArraySpec()), (HORN, PHASER)])
def test_a_refresh_is_refused_when_more_has_changed(bs, ms):
    other = restarted(flawed(bs, ms, seed=1))
    with pytest.raises(BenchError, match="More has changed"):
        refresh_chains(flawed(bs, ms, snr_db=25), other)


def test_a_refresh_needs_phase():
    link = flawed(HORN, PHASER, readback="power")
    with pytest.raises(InputError, match="power alone"):
        refresh_chains(link, restarted(link))
