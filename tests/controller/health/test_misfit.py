import tracemalloc

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Hibs, Path, PowerOnly, Sounder, Sweep, train
from beamloop.controller.health.residual import examine
from beamloop.controller.searches.adaptive import Adaptive
from beamloop.emulator import DirectLink, Radio, random_channel
from beamloop.emulator.flaws import parse_flaws
from support.reference import ReferenceLink, random_paths

SEARCHES = [Hibs(), Adaptive(), Sweep(), PowerOnly()]


def misfits(result):
    return [warning for warning in result.warnings if "beamloop check" in warning]


def flawed(flaws, seed):
    return DirectLink(Radio(seed=seed, flaws=parse_flaws(flaws), readback="coherent"))


def name(search):
    return type(search).__name__


@pytest.mark.parametrize("search", SEARCHES, ids=name)
@pytest.mark.slow
def test_healthy_trainings_seldom_warn(search):
    warned = 0
    for seed in range(24):
        paths = random_paths(np.random.default_rng(seed))
        options = {"snr_db": (0, 10, 50)[seed % 3], "readback": ("coherent", "per-slot")[seed % 2]}
        warned += bool(misfits(train(ReferenceLink(paths, scale=1e-9, **options), 3, search)))
    assert warned <= 1


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES, ids=name)
@pytest.mark.parametrize("flaws", ["phase_error_deg=180", "stale=1"])
def test_nonsense_is_flagged_once_whatever_the_search(search, flaws):
    for seed in range(3):
        result = train(flawed(flaws, seed), 3, search)
        assert len(misfits(result)) == 1 or not result.paths


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "hint"),
    [
        ("phase_error_deg=180", "may need calibration"),
        ("carrier_offset_hz=1000", "drift between slots"),
        ("stale=0.5", "part of the slot before"),
        ("queued=8", "do not fit the paths"),
    ],
)
def test_the_warning_hints_at_the_cause(flaws, hint):
    assert sum(hint in " ".join(misfits(train(flawed(flaws, seed)))) for seed in range(10)) >= 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "hint", "bench"),
    [
        ("ms.negated", "wrong way", {}),
        ("ms.distance_wavelengths=10", "curved", {"bs": ArraySpec(1, 1), "ms": ArraySpec(16, 1)}),
    ],
)
def test_a_flaw_under_which_the_paths_fit_is_named(flaws, hint, bench):
    named = 0
    for seed in range(20):
        channel = random_channel(np.random.default_rng(seed), 1, **bench)
        radio = Radio(channel, seed=seed, snr_db=20, flaws=parse_flaws(flaws), **bench)
        named += hint in " ".join(misfits(train(DirectLink(radio))))
    assert named >= 12


def test_a_search_that_misreports_what_it_saw_is_caught():
    class Mirrored:
        def find_paths(self, sounder, streams):
            found = Hibs().find_paths(sounder, streams)
            return [Path(aod_cos=-p.aod_cos, aoa_cos=p.aoa_cos, gain=p.gain) for p in found]

    paths = [(0.4, 0.2, 1.0)]
    assert not misfits(train(ReferenceLink(paths), 1))
    assert misfits(train(ReferenceLink(paths), 1, Mirrored()))


def test_it_takes_no_slots_and_forms_no_channel_matrix():
    spec = ArraySpec(1024)
    link = ReferenceLink([(0.4, 0.2, 1.0)], spec, spec)
    sounder = Sounder(link)
    paths = Hibs().find_paths(sounder, 1)
    slots = link.slots
    tracemalloc.start()
    suspicion = examine(sounder, paths, readings_only=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert link.slots == slots and peak < link.h.nbytes / 4 and suspicion is None


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
@pytest.mark.parametrize("side", ["bs", "ms"])
def test_a_chain_that_came_back_out_of_phase_is_named(side, readback):
    flaws = parse_flaws(f"{side}.chain_offsets_deg=0+70")
    links = (DirectLink(Radio(seed=seed, flaws=flaws, readback=readback)) for seed in range(16))
    said = (" ".join(train(link).warnings) for link in links)
    assert sum(f"between the {side.upper()}'s chains" in each for each in said) >= 11
