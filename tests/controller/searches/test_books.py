"""`PowerOnly` on beam books, against books that stray from their tables and a full sweep."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import ArraySpec, LcHpc, Patterns, PowerOnly, Sweep, train
from beamloop.emulator import DirectLink, Matrix, Radio, Rays
from support.arrays import HORN, KINDS, pencil_book
from support.books import Book, BookLink
from support.router import Router, RouterLink

MIXED, PENCILS = Book(), Book(64, 0, 16)


def trained(book, spec, flaws, seed, search=None, precoder=None):
    link = BookLink(book, spec, flaws, seed)
    return link, train(link, search=search, precoder=precoder)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [8, pytest.param(80, marks=pytest.mark.slow)])
def test_16_probes_of_100_beams_come_within_1_db_of_a_sweep(trials):
    spec = MIXED.spec()
    links = [trained(MIXED, spec, "typical", seed)[0] for seed in range(9000, 9000 + trials)]
    assert max(link.slots for link in links) == 16
    assert sum(link.loss_db > 1 for link in links) <= 1 + trials // 20


@pytest.mark.parametrize("trials", [10, pytest.param(100, marks=pytest.mark.slow)])
def test_a_routers_sectors_are_found_from_a_rough_table(trials):
    routers = [Router(seed, sectors=36) for seed in range(50, 55)]
    links = [RouterLink(routers[seed % 5], seed) for seed in range(9000, 9000 + trials)]
    assert {train(link).slots for link in links} == {16}
    assert sum(link.loss_db > 1 for link in links) <= 2 + trials // 12


@pytest.mark.slow
def test_two_routers_find_their_best_pair_in_a_tenth_of_a_sweep():
    routers, misses = [Router(seed, sectors=36) for seed in range(50, 57)], 0
    for seed in range(60):
        rng, bs, ms = np.random.default_rng(seed), routers[seed % 3], routers[3 + seed % 4]
        channel = np.outer(*(each.responses(rng, rng.uniform(-0.95, 0.95, 1)) for each in (ms, bs)))
        radio = Radio(Matrix(channel), bs=bs.spec, ms=ms.spec, readback="power", snr_db=20)
        result = train(DirectLink(radio))
        assert result.slots < 130
        misses += abs(channel[result.ms.beams[0], result.bs.beams[0]]) < 0.89 * abs(channel).max()
    assert misses <= 5


def test_without_patterns_one_path_is_listed_once():
    book = ArraySpec(16, 1, beam_book=True)
    endfire = Radio(Rays(aod_cos=0.97, aoa_cos=0, gains=1), bs=book, ms=HORN, snr_db=30, seed=0)
    assert len(train(DirectLink(endfire)).paths) == 1
    links = [BookLink(MIXED, MIXED.spec(patterns=False), "typical", seed) for seed in range(20)]
    for seed in range(20):
        links.append(RouterLink(Router(seed, sectors=36), seed))
        links[-1].bs = replace(links[-1].bs, patterns=None)
    assert sum(len(train(link).paths) > 1 for link in links) <= 2


def test_without_patterns_pencil_beams_show_a_strong_reflection():
    rays = Rays(aod_cos=[0.4, -0.3], aoa_cos=[0, 0], gains=[1, 0.75])
    radio = Radio(rays, bs=ArraySpec(32, 1, beam_book=True), ms=HORN, snr_db=30, seed=0)
    found = [path.aod_cos for path in train(DirectLink(radio)).paths]
    assert found == pytest.approx([0.4, -0.3], abs=0.05)


def test_the_path_points_at_the_beam_chosen_so_any_precoder_finds_it():
    link, result = trained(PENCILS, PENCILS.spec(), "exact", 1, precoder=LcHpc())
    assert link.loss_db < 0.2 and result.warnings == ()
    assert result.paths[0].aoa_cos == pytest.approx(PENCILS.aims[result.ms.beams[0]], abs=0.02)


@pytest.mark.slow
def test_a_table_that_belongs_to_another_book_is_right_or_warns():
    table = MIXED.spec().patterns
    shuffled = table.responses[:, np.random.default_rng(0).permutation(100)]
    spec = replace(MIXED.spec(), patterns=Patterns(table.cos, shuffled))
    runs = [trained(MIXED, spec, "typical", seed) for seed in range(6)]
    assert sum(link.loss_db < 1 or bool(result.warnings) for link, result in runs) >= 5


@pytest.mark.parametrize("max_slots", [None, 24])
def test_without_patterns_it_sweeps_and_refines_by_neighbours(max_slots):
    spec, search = PENCILS.spec(patterns=False), PowerOnly(max_slots=max_slots)
    runs = [trained(PENCILS, spec, "typical", seed, search) for seed in range(20)]
    assert sum(link.loss_db < 1 for link, _ in runs) >= 19
    assert all(link.slots <= (max_slots or 75) + 1 and not result.warnings for link, result in runs)


@pytest.mark.parametrize("wiring", [None, "blocks"])
def test_several_chains_share_the_probes(wiring):
    spec = PENCILS.spec(4, wiring=wiring)
    links = [trained(PENCILS, spec, "typical", s, PowerOnly(max_slots=5))[0] for s in range(6)]
    assert sum(link.loss_db < 1 for link in links) >= 5


@pytest.mark.parametrize("max_slots", [1, 2, 7])
@pytest.mark.parametrize("far", [HORN, KINDS["book"], KINDS["line"]], ids=["horn", "book", "line"])
@pytest.mark.parametrize("book", ["book", "book with patterns"])
def test_never_exceeds_its_budget(book, far, max_slots):
    radio = Radio(bs=KINDS[book], ms=far, snr_db=40, seed=1)
    assert train(DirectLink(radio), search=PowerOnly(max_slots=max_slots)).slots <= max_slots + 1


@pytest.mark.parametrize("readback", ["power", "coherent"])
@pytest.mark.parametrize(
    "far", ["book", "book with patterns", "line", "planar", "sub-connected", "measured"]
)
@pytest.mark.parametrize("book", ["book", "book with patterns"])
def test_a_book_faces_any_array_by_default(book, far, readback):
    rays = Rays(aod_cos=[0.33, -0.5], aoa_cos=[-0.21, 0.6], gains=[1, 0.3])
    radio = Radio(rays, bs=KINDS[book], ms=KINDS[far], readback=readback, seed=2)
    result = train(DirectLink(radio), 1)
    swept = train(DirectLink(radio), 1, Sweep(oversampling=4))
    assert radio.true_rate(result) > radio.true_rate(swept) - 0.3
    assert result.warnings == () and result.paths[0].aod_cos == pytest.approx(0.33, abs=0.07)


@pytest.mark.parametrize("patterns", [True, False])
@pytest.mark.parametrize("wiring", [None, (0, 1) * 12])
def test_books_on_both_sides_carry_a_stream_on_each_path(patterns, wiring):
    spec = replace(pencil_book(), chains=2, wiring=wiring)
    spec = spec if patterns else replace(spec, patterns=None)
    rays = Rays(aod_cos=[0.36, -0.5], aoa_cos=[-0.2, 0.6], gains=[1, 0.6])
    radio = Radio(rays, bs=spec, ms=spec, readback="per-slot", snr_db=20)
    result = train(DirectLink(radio))
    assert result.streams == 2 and len(result.paths) == 2
    aims = np.linspace(-0.9, 0.9, 24)
    assert sorted(aims[list(result.bs.beams)]) == pytest.approx([-0.5, 0.36], abs=0.13)
    assert sorted(aims[list(result.ms.beams)]) == pytest.approx([-0.2, 0.6], abs=0.13)


@pytest.mark.parametrize("book", ["book", "book with patterns"])
def test_silence_is_no_signal(book):
    result = train(DirectLink(Radio(bs=HORN, ms=KINDS[book], snr_db=-80, readback="power")))
    assert [warning.kind for warning in result.warnings] == ["no-signal"]
