import numpy as np
import pytest

from beamloop.controller import Adaptive, ArraySpec, Calibration, calibrate, inspect_arrays, train
from beamloop.controller.arrays.model import ideal_model
from beamloop.controller.model.waves import wrong_phases
from beamloop.controller.sounding.background import bypass_gain
from beamloop.emulator import (
    TYPICAL_FLAWS,
    DirectLink,
    Radio,
    Rays,
    clustered_channel,
    parse_flaws,
    random_channel,
)
from support.reference import ReferenceLink, random_paths

HORN, ONE_CHAIN = ArraySpec(1, 1, 1), ArraySpec(32, 1)
BENCHES = {
    "paper": {},
    "one chain": {"bs": ONE_CHAIN, "ms": ONE_CHAIN, "readback": "per-slot"},
    "power meter": {"bs": HORN, "ms": ArraySpec(16, 1), "readback": "power", "snr_db": 20},
    "panel": {"bs": ArraySpec(32, 4, rows=4, wiring="blocks"), "ms": ArraySpec(32, 2, 3, rows=4)},
}


def link_on_one_path(flaws, seed=0, **bench):
    aod_cos, aoa_cos = np.random.default_rng(seed).uniform(0.2, 0.7, 2)
    path = Rays(aod_cos=aod_cos, aoa_cos=-aoa_cos, gains=1)
    return DirectLink(Radio(path, seed=seed, flaws=parse_flaws(f"{flaws},seed={seed}"), **bench))


def said(link, calibration=None):
    return " ".join(inspect_arrays(link, calibration).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        ("ms.phase_error_deg=40", "the phases at the MS's elements"),
        ("ms.distance_wavelengths=8", "the phases at the MS's elements"),
        ("ms.dead=1+6", "of the MS's elements seem"),
        ("ms.late_latch", "read differently when sent again"),
        ("leakage_db=25", "leaks past the array"),
    ],
)
def test_it_says_what_it_saw_of_a_flaw(bench, flaws, words):
    if bench == "panel":
        flaws = flaws.replace("wavelengths=8", "wavelengths=3")  # it is a quarter as long
    links = (link_on_one_path(flaws, seed, **BENCHES[bench]) for seed in range(20))
    assert sum(words in said(link) for link in links) >= 15


@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        ("bs.fixed_element_power", "BS's best beam reads more"),
        ("bs.negated", "BS's elements disagree with its best beam"),
        ("ms.chain_offsets_deg=0+60", "MS's elements disagree with its best beam"),
    ],
)
def test_flaws_that_no_channel_can_imitate(flaws, words):
    assert sum(words in said(link_on_one_path(flaws, seed)) for seed in range(8)) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("model", [random_channel, clustered_channel])
def test_rich_channels_are_seldom_taken_for_flaws(bench, model):
    arrays = {side: spec for side, spec in BENCHES[bench].items() if side in ("bs", "ms")}
    channels = (model(np.random.default_rng(seed), **arrays) for seed in range(60))
    assert sum(bool(said(DirectLink(Radio(each, **BENCHES[bench])))) for each in channels) <= 4


@pytest.mark.parametrize("readback", ["coherent", "per-slot", "power"])
def test_it_clears_a_link_that_shares_no_code_with_the_emulator(readback):
    links = [
        ReferenceLink(random_paths(np.random.default_rng(seed)), readback=readback, snr_db=20)
        for seed in range(6)
    ]
    assert sum(inspect_arrays(link).inspected for link in links) >= 5


def test_noise_after_the_combiner_is_no_flaw():
    class Noisy(DirectLink):
        def sound(self, bs, ms):
            heard = super().sound(bs, ms)
            noise = rng.standard_normal((*heard.shape, 2)) @ [1, 1j]
            return heard + 0.2 * noise * bypass_gain(ms, self.ms)

    rng = np.random.default_rng(0)
    assert sum(bool(said(Noisy(Radio(seed=seed, snr_db=20)))) for seed in range(12)) <= 1


def test_the_verdict_is_on_the_arrays_with_their_calibration_and_can_be_renewed():
    ahead = Rays(aod_cos=0, aoa_cos=0, gains=1)
    calibration = calibrate(DirectLink(Radio(ahead, flaws=TYPICAL_FLAWS)))
    link = link_on_one_path("typical", snr_db=20)
    link.background = inspect_arrays(link)
    assert [warning.kind for warning in train(link, 1).warnings] == ["misfit"]
    link.background = inspect_arrays(link, calibration)
    assert link.background.inspected and not train(link, 1, calibration=calibration).warnings


@pytest.mark.slow
def test_after_it_a_rich_channel_costs_no_more_slots():
    spent = {False: 0, True: 0}
    for seed in range(60):
        for inspected in spent:
            channel = clustered_channel(np.random.default_rng(seed))
            link = DirectLink(Radio(channel, seed=seed))
            if inspected:
                link.background = inspect_arrays(link)
            spent[inspected] += train(link).slots > 31
    assert spent[True] <= 2 < spent[False]


def test_more_slots_are_not_advised_for_a_flawed_array():
    link = link_on_one_path("phase_error_deg=180")
    assert [each.kind for each in train(link, 1, Adaptive()).warnings] == ["misfit"]


@pytest.mark.parametrize("ms", [ArraySpec(can_disable=False), ArraySpec(16, 1, beam_book=True)])
def test_it_sends_nothing_where_it_could_tell_nothing(ms):
    link = DirectLink(Radio(bs=HORN, ms=ms))
    assert not inspect_arrays(link).inspected and link.cost.slots == 0


def test_a_large_array_costs_no_more_than_its_middle():
    link = link_on_one_path("ms.phase_error_deg=40", bs=HORN, ms=ArraySpec(256, 1), snr_db=20)
    assert "phases at the MS's" in said(link) and link.cost.slots < 128
    assert not link.in_force[0].on.any()


def test_two_beating_waves_are_told_from_wrong_phases_on_them():
    rng, along, live = np.random.default_rng(0), np.arange(32), np.ones(32, bool)
    array = ideal_model(ONE_CHAIN)
    for _ in range(5):
        one, other = np.exp(1j * np.pi * rng.uniform(-1, 1, (2, 1)) * along)
        field, errors = one + 0.8 * other, np.exp(0.6j * rng.standard_normal(32))
        assert (
            wrong_phases(array, field, live, 0) < 1 < wrong_phases(array, field * errors, live, 0)
        )


def test_an_array_too_small_to_judge_is_not_cleared():
    """Or its trainings would stop doubting their own fit."""
    small = {"bs": ArraySpec(16, 1), "ms": ArraySpec(5, 1), "snr_db": 25}
    links = (link_on_one_path("ms.phase_error_deg=60", seed, **small) for seed in range(8))
    assert sum(inspect_arrays(link).inspected for link in links) <= 2


def test_phases_are_judged_on_the_chain_with_the_most_elements():
    response = np.ones((2, 16), complex)
    response[0, 1:] = 0
    calibration = Calibration(bs_response=np.ones((1, 1), complex), ms_response=response)
    bench = {"bs": HORN, "ms": ArraySpec(16, 2), "snr_db": 25}
    links = (link_on_one_path("ms.phase_error_deg=50", seed, **bench) for seed in range(6))
    assert sum("phases at the MS's" in said(link, calibration) for link in links) >= 5


@pytest.mark.filterwarnings("error")
def test_one_element_has_no_wrong_phase():
    assert wrong_phases(ideal_model(ONE_CHAIN), np.ones(32, complex), np.arange(32) == 0, 0) == 0
