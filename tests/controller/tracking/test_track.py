"""`track`, on links that share no code with the emulator."""

import gc
from itertools import islice
from types import FunctionType, ModuleType

import numpy as np
import pytest

from beamloop.controller import ArraySpec, BenchError, Event, InputError, LcHpc, track
from support.moving import MovingLink, WalkingBook

APART = [(-0.6, 0.3, 0.7), (0.1, -0.4, 0.5), (0.6, 0.7, 0.35)]


def follow(link, updates, results=None):
    """Each result with the share of the bound that it reaches."""
    for result in islice(results or track(link, 3), updates):
        yield result, link.rate(result) / link.bound(3) if result.streams else 0
        link.step()


def last(link, updates, results):
    return list(follow(link, updates, results))[-1]


def events_in(link, updates, results):
    return [event for result, _ in follow(link, updates, results) for event in result.events]


def test_a_full_training_and_then_a_few_slots_that_leave_the_beams_in_force():
    link = MovingLink(0, APART)
    results, counted = track(link, 3), 0
    assert link.slots == 0
    for update, (result, share) in enumerate(follow(link, 20, results)):
        assert result.slots == link.slots - counted and share > 0.97
        assert link.applied == (result.bs, result.ms)
        assert [path.track_id for path in result.paths] == [0, 1, 2]
        assert result.events == (() if update else tuple(Event("new", n) for n in range(3)))
        assert np.allclose([path.aod_cos for path in result.paths], link.aod, atol=0.015)
        assert np.allclose([path.aoa_cos for path in result.paths], link.aoa, atol=0.015)
        assert (result.slots <= 5) == bool(update) and result.warnings == ()
        counted = link.slots


def test_a_path_keeps_its_id_round_the_end_of_the_line():
    link = MovingLink(1, [(0.9, -0.9, 0.8), *APART[1:]], speed=0)
    for result, share in follow(link, 20):
        link.aod[0], link.aoa[0] = link.aod[0] + 0.015, link.aoa[0] - 0.015
        assert result.paths[0].track_id == 0 and share > 0.97
    assert result.paths[0].aod_cos < -0.7 and result.paths[0].aoa_cos > 0.7


@pytest.mark.parametrize("shade", [0.05, 0])
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_a_blocked_path_is_remembered_and_taken_back(shade, readback):
    link = MovingLink(2, [*APART, (-0.2, -0.8, 0.3)], readback=readback)
    results = track(link, 3)
    last(link, 8, results)
    link.shade[0] = shade
    link.redraw()
    assert set(events_in(link, 8, results)) == {Event("blocked", 0), Event("retrained")}
    link.shade[0] = 1
    link.redraw()
    assert Event("back", 0) in events_in(link, 2, results)
    result, share = last(link, 1, results)
    assert result.paths[0].track_id == 0 and share > 0.97


@pytest.mark.slow
def test_a_path_that_stays_away_is_lost():
    link = MovingLink(3, APART)
    results = track(link, 3)
    last(link, 8, results)
    link.shade[1] = 0
    events = [event for event in events_in(link, 120, results) if event.kind != "retrained"]
    assert events == [Event("blocked", 1), Event("lost", 1)]


def test_a_search_that_misses_the_path_to_turn_to_is_tried_again():
    link = MovingLink(2, [*APART, (-0.2, -0.8, 0.3)])
    link.shade[3] = 0
    link.redraw()
    results = track(link, 3)
    last(link, 8, results)
    link.shade[0] = 0.05
    link.redraw()
    assert set(events_in(link, 1, results)) == {Event("blocked", 0), Event("retrained")}
    link.shade[3] = 1
    link.redraw()
    assert set(events_in(link, 1, results)) == {Event("new", 3), Event("retrained")}


@pytest.mark.parametrize("seed", range(4))
def test_a_new_path_is_found_though_nothing_else_changes(seed):
    link = MovingLink(seed, [*APART, (0.35 * seed - 0.45, -0.85, 0.7)])
    link.shade[3] = 0
    link.redraw()
    results = track(link, 3)
    last(link, 6 + seed, results)
    link.shade[3] = 1
    assert Event("new", 3) in events_in(link, 12, results)
    assert last(link, 1, results)[1] > 0.97


def test_a_jump_of_every_path_is_mended_in_the_same_update():
    link = MovingLink(4, APART)
    results = track(link, 3)
    last(link, 5, results)
    link.aoa += 0.5
    link.redraw()
    result, share = last(link, 1, results)
    assert Event("retrained") in result.events and share > 0.97


def test_silence_does_not_end_it():
    link = MovingLink(5, APART, speed=0.02)
    results = track(link, 3)
    last(link, 5, results)
    link.shade[:] = 0
    link.redraw()
    result, _ = last(link, 3, results)
    assert not result.streams and result.warnings[0].kind == "no-signal"
    link.shade[:] = 1
    link.redraw()
    result, share = last(link, 1, results)
    assert [path.track_id for path in result.paths] == [0, 1, 2] and share > 0.97


@pytest.mark.parametrize("calls_left", [0, 1])
def test_an_error_idles_the_link_and_does_not_end_it(calls_left, monkeypatch):
    link = MovingLink(6, APART)
    results = track(link, 3)
    last(link, 2, results)
    sound, failing = link.sound, link.calls + calls_left

    def unplugged(bs, ms):
        if link.calls == failing:
            raise BenchError("Unplugged.")
        return sound(bs, ms)

    with monkeypatch.context() as patch, pytest.raises(BenchError, match="Unplugged"):
        patch.setattr(link, "sound", unplugged)
        next(results)
    assert link.applied[0].on.any() == (not calls_left)
    result, share = last(link, 1, results)
    assert [path.track_id for path in result.paths] == [0, 1, 2] and share > 0.97
    results.close()
    assert list(results) == []


@pytest.mark.parametrize("bad", [{"streams": 4}, {"data_to_pilot_db": np.nan}, {"precoder": LcHpc}])
def test_bad_arguments_are_refused_at_the_call(bad):
    with pytest.raises(InputError):
        track(MovingLink(0), **bad)


@pytest.mark.parametrize("scale, noise_power", [(1e-9, 1e-18), (1e6, 1e12), (1, 0)])
def test_units_do_not_matter_and_there_need_be_no_noise(scale, noise_power):
    link = MovingLink(7, APART, scale=scale, snr_db=10 if noise_power else 150)
    link.noise_power = noise_power
    updates = list(follow(link, 15, track(link, 3, LcHpc())))
    assert min(share for _, share in updates) > 0.97
    assert np.mean([result.slots for result, _ in updates[1:]]) < 4


def test_one_antenna_facing_another():
    link = MovingLink(8, APART[:1], bs=ArraySpec(1, 1), ms=ArraySpec(1, 1), snr_db=30)
    assert {result.paths[0].track_id for result in islice(track(link), 10)} == {0}


@pytest.mark.slow
def test_what_it_remembers_does_not_grow():
    def remembered():
        gc.collect()
        seen, left = {id(link), id(vars(link))}, [results]
        while left:
            if id(thing := left.pop()) not in seen and not isinstance(
                thing, type | FunctionType | ModuleType
            ):
                seen.add(id(thing))
                left += gc.get_referents(thing)
        return len(seen)

    results = track(link := MovingLink(9, events=True), 3)
    last(link, 200, results)
    before = remembered()
    last(link, 600, results)
    assert remembered() < before + 100


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize(
    "events, least_share, most_slots", [(False, 0.985, 3.5), (True, 0.975, 4.5)]
)
def test_share_slots_and_recovery(readback, events, least_share, most_slots):
    runs = [
        list(follow(MovingLink(seed, events=events, readback=readback), 60)) for seed in range(15)
    ]
    shares = np.array([[share for _, share in run] for run in runs])
    assert shares.mean() > least_share and (shares[:, [11, 31, 51]] > 0.9).mean() >= 0.95
    assert np.mean([result.slots for run in runs for result, _ in run]) < most_slots
    assert np.median([result.round_trips for run in runs for result, _ in run]) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("aperture", [pytest.param(16, marks=pytest.mark.slow), 32])
def test_a_book_with_no_patterns_is_followed_by_its_numbers(aperture):
    rows = []
    for seed in range(3):
        for result in islice(track(link := WalkingBook(seed, aperture=aperture)), 60):
            rows.append((link.loss_db(), result.slots, result.round_trips))
            link.step()
    loss_db, slots, round_trips = np.transpose(rows)
    assert loss_db.mean() < 0.5 and slots.mean() < 7 and np.median(round_trips) <= 3


def test_a_book_turns_to_a_reflection_and_back():
    results = track(link := WalkingBook(0, hop=0.5))
    events, losses_db = [], []
    for update, result in enumerate(islice(results, 24)):
        events += result.events
        losses_db.append(link.loss_db())
        link.sizes[0] = 0.03 if 5 <= update < 13 else 1
        link.step()
    assert np.median(losses_db[6:14]) < 0.5 and np.median(losses_db[14:]) < 0.5
    assert Event("blocked", 0) in events and Event("back", 0) in events
    assert result.paths[0].track_id == 0


@pytest.mark.parametrize("beam", [40, 41])
def test_a_book_finds_a_path_that_only_one_beam_hears(beam):
    results = track(link := WalkingBook(0))
    link.heard = 30.0 * (np.arange(64) == 5)
    next(results)
    link.heard = 30.0 * (np.arange(64) == beam)
    assert next(results).bs.beams == (beam,)
