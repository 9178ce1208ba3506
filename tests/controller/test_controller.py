import ast
from itertools import islice

import numpy as np
import pytest

from beamloop.controller import (
    Adaptive,
    ArraySpec,
    Calibration,
    Controller,
    Eigen,
    Estimate,
    Hibs,
    InputError,
    ModelFree,
    PowerOnly,
    Sounder,
    Sparse,
    Sweep,
    calibrate,
    check,
    inspect_arrays,
    train,
)
from beamloop.controller.sounding.background import listen
from beamloop.emulator import (
    TYPICAL_FLAWS,
    DirectLink,
    Drift,
    Radio,
    Rays,
    parse_flaws,
    random_channel,
)
from beamloop.emulator.radio import DEVICE_UNITS
from support.flawed import FlawedLink
from support.needs import PROJECT
from support.reference import ReferenceLink

AHEAD = Rays(aod_cos=0, aoa_cos=0, gains=1)
ASKEW = Rays(aod_cos=0.31, aoa_cos=-0.42, gains=1)
HORN = ArraySpec(1, 1, 1)


class SixMembers:
    """A wrapper with nothing but what `Link` declares."""

    __slots__ = ("apply", "bs", "ms", "noise_power", "readback", "sound")

    def __init__(self, link):
        for name in self.__slots__:
            setattr(self, name, getattr(link, name))


def flawed(flaws, seed=0, channel=ASKEW, **options):
    """It has not listened, so it takes nothing out."""
    radio = Radio(channel, seed=seed, flaws=parse_flaws(flaws), **options)
    return DirectLink(radio, noise_power=DEVICE_UNITS**2)


def kinds(result):
    return [each.kind for each in result.warnings]


@pytest.mark.parametrize(
    ("flaws", "words"),
    [("ms.dead=3", "silent"), ("interferer_db=10", "Another transmitter"), ("queued=2", "again")],
)
def test_a_link_with_only_its_declared_members_gets_the_full_service(flaws, words):
    links = (SixMembers(flawed(flaws, seed)) for seed in range(10))
    assert sum(words in " ".join(Controller(link).train(1).warnings) for link in links) >= 9


def test_an_offset_that_it_heard_is_taken_out_of_every_job():
    controller = Controller(SixMembers(flawed("offset_db=20", channel=AHEAD)))
    result = controller.train(1, Adaptive())
    assert not result.warnings and abs(result.paths[0].aoa_cos) < 0.005
    assert not controller.calibrate().warnings
    assert [each.kind for each in controller.check().findings] == ["offset"]


@pytest.mark.parametrize("readback", ["coherent", "per-slot", "power"])
def test_a_source_that_stays_on_is_not_taken_for_an_interferer(readback):
    class AlwaysOn(ReferenceLink):
        def sound(self, bs, ms):
            return super().sound(type(bs)(bs.codes, np.ones_like(bs.on)), ms)

    for snr_db in (0, 30):
        link = AlwaysOn([(0, 0.3, 1)], HORN, ArraySpec(16, 1), snr_db, readback)
        background = Controller(link).background
        assert not background.warnings and background.noise_power == link.noise_power


def test_every_slot_is_in_the_account_and_the_arrays_are_inspected_once():
    link = flawed("none", channel=AHEAD)
    controller = Controller(SixMembers(link))
    assert controller.slots == {"listening": 64}
    first, inspection = controller.train(), controller.slots["inspection"]
    second = controller.train()
    assert controller.slots["inspection"] == inspection > 0 and controller.background.inspected
    diagnosis, calibration = controller.check(), controller.calibrate()
    assert controller.slots == {
        "listening": 64,
        "inspection": inspection,
        "training": first.slots + second.slots,
        "check": diagnosis.slots,
        "calibration": calibration.slots,
    }
    assert sum(controller.slots.values()) == link.cost.slots


def test_a_link_that_has_listened_is_not_listened_to_again():
    assert not Controller(DirectLink(Radio())).slots


def test_its_own_calibration_renews_the_verdict():
    controller = Controller(DirectLink(Radio(AHEAD, snr_db=20, flaws=TYPICAL_FLAWS)))
    assert "misfit" in kinds(controller.train(1))
    assert controller.calibrate() is controller.calibration
    assert not controller.train(1).warnings


def test_tracking_inspects_and_every_update_carries_the_verdict():
    controller = Controller(flawed("ms.dead=3"))
    results = list(islice(controller.track(1), 4))
    assert all(kinds(each).count("misfit") == 1 for each in results)
    assert controller.slots["training"] == sum(each.slots for each in results)


def test_tracking_tells_a_moving_channel_from_late_readings():
    def warned(flaws, seed):
        scene = Drift(random_channel(np.random.default_rng(seed)), seed=seed)
        radio = Radio(scene, seed=seed, flaws=parse_flaws(flaws), slots_per_step=50)
        controller = Controller(DirectLink(radio))
        return "misfit" in kinds(next(controller.track()))

    assert sum(warned("none", seed) for seed in range(25)) <= 2
    assert sum(warned(f"queued={1 + seed % 4}", seed) for seed in range(12)) >= 9


def test_tracking_starts_afresh_once_leakage_is_taken_out():
    mended = 0
    for seed in range(4):
        last = list(islice(Controller(flawed("leakage_db=25", seed)).track(1), 4))[-1]
        is_right = last.paths[0].aoa_cos == pytest.approx(-0.42, abs=0.01)
        mended += is_right and kinds(last) == ["leakage"]
    assert mended >= 3


def test_an_offset_is_not_taken_out_twice_after_the_link_has_listened_again():
    link = flawed("offset_db=20")
    controller = Controller(link)
    assert "offset" in kinds(controller.train(1, Adaptive()))
    link.background = listen(link.sound, bs=link.bs, ms=link.ms, readback=link.readback)
    link.noise_power = link.background.noise_power
    result = controller.train(1, Adaptive())
    assert not result.warnings and result.paths[0].aoa_cos == pytest.approx(-0.42, abs=0.005)


def test_with_no_inspection_no_test_costs_a_slot():
    for flaws in (
        "ms.phase_offsets_deg=" + "+".join(["0", "140", "250", "60"] * 8),
        "leakage_db=25",
    ):
        assert Controller(flawed(flaws), inspection="never").train().slots == 31
    with pytest.raises(InputError, match="inspection is one of"):
        Controller(flawed("none"), inspection=True)


@pytest.mark.parametrize(
    "search", [Hibs(), Sweep(), Sparse(), Adaptive(), PowerOnly(), ModelFree()]
)
def test_a_search_changes_nothing_but_the_history(search):
    sounder = Sounder(DirectLink(Radio(seed=1, snr_db=-5, bs=ArraySpec(8, 2), ms=ArraySpec(8, 1))))
    before = dict(vars(sounder))  # Its lists are logs, which grow in place.
    found = search.find_paths(sounder, 1)
    assert vars(sounder) == before and not sounder.warnings
    assert Eigen().precode(sounder, found, 1, 0.0).streams == 1


class Rebuilding:
    """Returns a plain list of another search's paths, as a program of release 2 may."""

    def __init__(self, inner):
        self.inner, self.lists_paths = inner, not isinstance(inner, ModelFree)

    def find_paths(self, sounder, streams):
        paths = list(self.inner.find_paths(sounder, streams))
        assert (sounder.channel is None) == self.lists_paths
        return paths


@pytest.mark.parametrize(
    ("search", "bench"),
    [
        (ModelFree(), {}),
        (Adaptive(max_slots=8), {"snr_db": -10}),
        (Adaptive(max_slots=12), {"flaws": TYPICAL_FLAWS}),
        (Hibs(), {"ms": ArraySpec(phase_bits=1)}),
    ],
)
def test_a_search_that_wraps_one_of_ours_loses_nothing(search, bench):
    own, wrapped = (
        train(DirectLink(Radio(seed=1, **bench)), 3, each, Eigen())
        for each in (search, Rebuilding(search))
    )
    assert (wrapped.slots, wrapped.rate_bps_hz) == (own.slots, own.rate_bps_hz)
    assert set(kinds(wrapped)) | {"few-slots"} == set(kinds(own)) | {"few-slots"}
    assert "misfit" in kinds(own) or wrapped.warnings == own.warnings


def test_an_estimate_takes_warnings_in_plain_words():
    class Wary:
        def find_paths(self, sounder, streams):
            return Estimate(Hibs().find_paths(sounder, streams), warnings=["Mind the gap."])

    assert train(flawed("none"), 1, Wary()).warnings == ("Mind the gap.",)


def test_an_inspection_that_could_not_decide_is_made_again_at_a_better_level():
    warned = 0
    for seed in range(8):
        link = SixMembers(flawed("ms.dead=3", seed, snr_db=-8))
        controller = Controller(link)
        controller.train(1, Adaptive(max_slots=100))
        link.sound = flawed("ms.dead=3", seed, snr_db=20).sound
        warned += "silent" in " ".join(controller.train(1).warnings)
    assert warned >= 7


def test_an_inspection_that_fails_or_hears_nothing_changes_no_verdict():
    link = SixMembers(flawed("ms.dead=3"))
    controller, working = Controller(link), link.sound
    assert "misfit" in kinds(controller.train(1))
    link.sound = lambda bs, ms: 1 / 0
    with pytest.raises(ZeroDivisionError):
        controller.inspect()
    link.sound = working
    assert "misfit" in kinds(controller.train(1))


def test_a_links_own_verdict_does_not_outlive_a_calibration():
    link = DirectLink(Radio(AHEAD, snr_db=20, flaws=TYPICAL_FLAWS))
    link.background = inspect_arrays(link)
    controller = Controller(link)
    assert "misfit" in kinds(controller.train(1))
    controller.calibrate()
    assert not controller.train(1).warnings


def test_it_listens_again_when_a_link_declares_another_level():
    link = SixMembers(flawed("none"))
    controller, loud = Controller(link), link.sound
    link.sound, link.noise_power = lambda bs, ms: loud(bs, ms) / 100, link.noise_power / 1e4
    assert controller.train(1).streams == 1 and controller.slots["listening"] == 128


def test_a_users_search_may_still_leave_its_channel_in_the_sounder():
    link = ReferenceLink([(0.3, -0.6, 1), (-0.4, 0.2, 0.7j)])

    class Knowing:
        lists_paths = False

        def find_paths(self, sounder, streams):
            sounder.channel = link.h
            return []

    assert train(link, 2, Knowing()).streams == 2


def test_only_the_adapter_reads_what_is_not_declared():
    for path in (PROJECT / "controller").rglob("*.py"):
        calls = (n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Call))
        guesses = [
            call.args[1].value
            for call in calls
            if getattr(call.func, "id", "") in ("getattr", "hasattr")
            and isinstance(call.args[1], ast.Constant)
        ]
        assert bool(guesses) == (path.name == "released.py"), path


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("turns_deg", [(0, 90, 180, 270), (0, 180, 0, 180), (0, 0, 90, 90)])
def test_sub_arrays_that_came_back_out_of_phase_are_named(turns_deg, readback):
    ms = ArraySpec(16, 4, wiring="blocks")
    response = np.exp(1j * np.radians(turns_deg))[:, None] * np.ones(16)
    named = 0
    for seed, aoa_cos in enumerate(np.linspace(-0.8, 0.8, 10)):
        options = {"bs": HORN, "ms": ms, "snr_db": 20, "readback": readback, "seed": seed}
        link = FlawedLink([(0, aoa_cos, 1)], np.ones((1, 1)), response, **options)
        named += "calibrate --refresh" in " ".join(train(link, 1, Adaptive()).warnings)
    assert named >= 8


class OneWildReading(ReferenceLink):
    def __init__(self, slot, value, readback):
        super().__init__([(0, -0.42, 1)], HORN, ArraySpec(16, 1), 20, readback)
        self.wild = slot, value

    def sound(self, bs, ms):
        first, heard = self.slots, super().sound(bs, ms)
        if first <= self.wild[0] < self.slots:
            heard[self.wild[0] - first] = self.wild[1]
        return heard


@pytest.mark.parametrize("readback", ["coherent", "power"])
@pytest.mark.parametrize("slot", [0, 30, 64, 66, 70])
def test_a_wild_reading_is_read_again_and_told_of(slot, readback):
    result = Controller(OneWildReading(slot, 9.91e37, readback)).train(1)
    assert kinds(result) == ["outlier"] and result.noise_power == pytest.approx(1, rel=0.5)
    assert result.paths[0].aoa_cos == pytest.approx(-0.42, abs=0.04)


def test_a_wild_reading_spoils_neither_a_check_nor_a_calibration():
    assert [each.kind for each in check(OneWildReading(200, 1e5, "power")).findings] == ["outlier"]
    found = calibrate(OneWildReading(40, 1e5, "coherent"), aoa_cos=-0.42)
    assert np.abs(np.angle(found.ms_response, deg=True)).max() < 10


def test_a_chains_noise_is_no_fault_once_its_gain_is_calibrated():
    ms, response = ArraySpec(8, 2, wiring="blocks"), np.array([[1], [2.5]]) * np.ones(8)
    link = FlawedLink([(0, 0.3, 1)], np.ones((1, 1)), response, bs=HORN, ms=ms, snr_db=30)
    link.noise_power = float(np.mean(response**2))
    controller = Controller(link)
    assert "noise" in kinds(controller.train(1))
    controller.calibration = Calibration(bs_response=[[1]], ms_response=response / 1.9)
    assert not controller.train(1).warnings
