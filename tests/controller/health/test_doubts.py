"""A training on a flawed bench is right or warns, and a sound one pays little for that."""

import numpy as np
import pytest

from beamloop.controller import Adaptive, ArraySpec, Controller, Hibs, PowerOnly, Sweep, train
from beamloop.controller.sounding.background import listen
from beamloop.emulator import DirectLink, Radio, Rays, random_channel
from beamloop.emulator.flaws import parse_flaws
from beamloop.emulator.radio import DEVICE_UNITS
from support.instruments import PanelLink

ONE_PATH = Rays(aod_cos=0.31, aoa_cos=-0.42, gains=1)
HORN = ArraySpec(1, 1)


def kinds(result):
    return {warning.kind for warning in result.warnings}


def unlistening(flaws, seed, **options):
    """Like a user's own link, it takes nothing out on connecting."""
    radio = Radio(ONE_PATH, seed=seed, flaws=parse_flaws(flaws), **options)
    return DirectLink(radio, noise_power=DEVICE_UNITS**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "kind", "readback"),
    [
        ("offset_db=15", "offset", "coherent"),
        ("offset_db=15", "offset", "per-slot"),
        ("leakage_db=25", "leakage", "coherent"),
    ],
)
def test_steady_strays_are_taken_out_and_their_slots_counted(flaws, kind, readback):
    mended = 0
    for seed in range(4):
        link = unlistening(flaws, seed, readback=readback)
        result = train(link, 1, Adaptive())
        assert result.slots == link.cost.slots
        right = [(round(p.aod_cos, 2), round(p.aoa_cos, 2)) for p in result.paths[:1]] == [
            (0.31, -0.42)
        ]
        clean = all(abs(p.gain) ** 2 < 30 * result.noise_power for p in result.paths[1:])
        mended += right and clean and kind in kinds(result)
    assert mended >= 3


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "power"])
@pytest.mark.parametrize("elements", [8, 16])
def test_an_uncalibrated_array_facing_a_horn_warns(elements, readback):
    warned = inspected = 0
    for seed in range(20):
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, elements)
        link = PanelLink(readback, lambda y: y, seed=seed, elements=elements, phases=phases)
        warned += "misfit" in kinds(train(link, search=Hibs()))
        inspected += "misfit" in kinds(Controller(link).train())
    assert warned >= 14 and inspected >= 17


def test_a_panel_declared_as_a_line_is_told_that_the_model_may_be_wrong():
    told, panel = 0, ArraySpec(32, 1, rows=4)
    for seed in range(20):
        channel = random_channel(np.random.default_rng(seed), 1, bs=HORN, ms=panel)
        link = DirectLink(Radio(channel, bs=HORN, ms=panel, snr_db=20, seed=seed))
        link.ms = ArraySpec(32, 1)
        result = train(link)
        focused = link._radio.true_rate(result) > 0.9 * link._radio.bound(1)
        told += focused or any("array model may be wrong" in each for each in result.warnings)
    assert told >= 14


@pytest.mark.slow
def test_a_sound_bench_spends_no_slots_on_doubt():
    spent = [train(DirectLink(Radio(seed=seed))).slots for seed in range(40)]
    assert spent.count(31) >= 39


@pytest.mark.parametrize("search", [Hibs(), Sweep()], ids=["HIBS", "sweep"])
def test_one_clear_path_behind_a_horn_gives_no_cause(search):
    results = [train(PanelLink("coherent", complex, seed=seed), 1, search) for seed in range(10)]
    assert len({result.slots for result in results}) == 1 and not any(map(kinds, results))


@pytest.mark.slow
@pytest.mark.parametrize("search", [Adaptive(max_slots=20), PowerOnly(max_slots=20)])
def test_doubt_respects_a_ceiling(search):
    for seed in range(4):
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 16)
        assert (
            train(PanelLink("coherent", complex, seed=seed, phases=phases), 1, search).slots <= 21
        )


HALVES = ArraySpec(8, 2, wiring=(0,) * 4 + (1,) * 4)


@pytest.mark.parametrize("ms", [ArraySpec(), ArraySpec(32, 1), ArraySpec(256, 2, rows=16), HALVES])
def test_listening_holds_its_beams_and_still_finds_an_interferer(ms):
    link, sent = DirectLink(Radio(ms=ms, flaws=parse_flaws("interferer_db=10"))), []

    def sound(bs, ms):
        sent.append(ms.codes)
        return link.sound(bs, ms)

    found = listen(sound, bs=link.bs, ms=ms, readback=link.readback)
    assert np.diff(sent[0], axis=0).any(axis=(1, 2)).sum() < 16
    assert [warning.kind for warning in found.warnings] == ["interferer"]
