"""`track` keeps up with a fresh training on every kind of array and readback, and in a room."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import Adaptive, ArraySpec, Eigen, PowerOnly, calibrate, track, train
from beamloop.emulator import TYPICAL_FLAWS, DirectLink, Drift, Radio, Rays, random_channel
from beamloop.lab.channel_files import load_channels
from support.arrays import HORN, KINDS
from support.needs import shared_data

slow = pytest.mark.slow


def beside_training(radio, channels, every, calibration=None):
    """Tracking's share less a fresh training's, and the slots of each."""
    link, rows = DirectLink(radio), []
    by_power = radio.readback == "power" or radio.bs.beam_book
    streams = 1 if by_power else min(3, radio.bs.chains, radio.ms.chains)
    results, slots = track(link, streams, calibration=calibration), []
    for update, radio.channel in enumerate(channels):
        slots.append((result := next(results)).slots)
        if update % every == every - 1:
            search = PowerOnly() if by_power else Adaptive()
            fresh = train(link, streams, search, Eigen(), calibration=calibration)
            rows.append(
                (radio.true_rate(result), radio.true_rate(fresh), radio.bound(streams), fresh.slots)
            )
    tracked, afresh, bound, fresh_slots = np.mean(rows, axis=0)
    return (tracked - afresh) / bound, slots, fresh_slots


@pytest.mark.slow
@pytest.mark.parametrize(
    "readback",
    ["coherent", pytest.param("per-slot", marks=slow), pytest.param("power", marks=slow)],
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind(kind, readback):
    sides = {"bs": KINDS[kind], "ms": KINDS[kind] if KINDS[kind].chains > 1 else HORN}
    rays = replace(random_channel(np.random.default_rng(3), 2, **sides), gains=[1, 0.3])
    radio = Radio(**sides, readback=readback, snr_db=20)
    lead, slots, fresh_slots = beside_training(radio, map(Drift(rays, **sides), range(16)), 8)
    assert lead > -0.05 and np.median(slots) < max(fresh_slots, 8)


@pytest.mark.slow
def test_a_calibration_is_used():
    flaws = replace(TYPICAL_FLAWS, bs=replace(TYPICAL_FLAWS.bs, phase_error_deg=180))
    sides = {"bs": ArraySpec(16, 2), "ms": ArraySpec(16, 2), "flaws": flaws, "snr_db": 20}
    calibration = calibrate(DirectLink(Radio(Rays(aod_cos=[0], aoa_cos=[0], gains=[1]), **sides)))
    scene, radio = Drift(random_channel(np.random.default_rng(4))), Radio(**sides)
    results, shares = track(DirectLink(radio), 2, calibration=calibration), []
    for radio.channel in map(scene, range(15)):
        shares.append(radio.true_rate(next(results)) / radio.bound(2))
    assert np.mean(shares) > 0.9

    # Without it, every update repeats what the last search found wrong.
    results = track(DirectLink(radio), 2)
    warned = [any(each.kind == "misfit" for each in next(results).warnings) for _ in range(10)]
    assert np.mean(warned) > 0.5


@slow
def test_a_walk_through_a_room():
    steps = load_channels(shared_data("nist-qd/L-Room.qdOutput.json"))
    runs = [beside_training(Radio(seed=seed), steps, 3) for seed in range(2)]
    assert np.mean([lead for lead, _, _ in runs]) > -0.02
    assert np.mean([slots for _, slots, _ in runs]) < 5


def test_sub_arrays_on_power_alone_take_no_elevation_for_a_new_path():
    sides = dict.fromkeys(("bs", "ms"), KINDS["planar sub-connected"])  # each chain is one row
    rays = replace(random_channel(np.random.default_rng(3), 2, **sides), gains=[1, 0.3])
    results = track(DirectLink(radio := Radio(**sides, readback="power", snr_db=20)))
    for radio.channel in map(Drift(rays, **sides), range(16)):
        assert next(results).paths[0].track_id == 0
