"""The emulator's time."""

import json

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, Hibs, Sweep, train
from beamloop.emulator import (
    DirectLink,
    Drift,
    Radio,
    Rays,
    Walk,
    clustered_channel,
    random_channel,
)
from support.cli import in_process, serving

RAYS = random_channel(np.random.default_rng(0))
WALK = "step,aod_cos,aoa_cos,gain_db\n0,0.10,0.3,0\n1,0.16,0.3,0\n2,0.22,0.3,0\n"


def over_time(scene, name, times):
    return np.array([getattr(scene(time), name) for time in times])


def test_drift_starts_as_its_rays_and_keeps_to_its_speed_and_view():
    scene = Drift(RAYS, bs=ArraySpec(64), ms=ArraySpec(16), speed=0.25)
    assert np.array_equal(scene(0).aod_cos, RAYS.aod_cos) and scene(0).aod_cross_cos is None
    for name, width in (("aod_cos", 2 / 64), ("aoa_cos", 2 / 16)):
        cos = over_time(scene, name, range(200))
        speeds = np.abs(np.diff(cos, axis=0)) / width
        assert np.abs(cos).max() <= 1 and speeds.min() < 0.02
        assert (speeds.max(axis=0) > 0.24).all() and speeds.max() <= 0.25
    turns = over_time(scene, "gains", (0, 1)) / RAYS.gains
    assert np.allclose(np.abs(turns), 1) and np.angle(turns[1]).std() > 0.5


def test_on_a_plane_paths_move_across_too_and_stay_real():
    plane = ArraySpec(16, rows=4)
    scene = Drift(RAYS, bs=plane, events=True)
    along, across = (over_time(scene, name, range(1, 99)) for name in ("aod_cos", "aod_cross_cos"))
    assert (across.std(axis=0) > 0.05).all() and np.hypot(along, across).max() <= 1 + 1e-12
    assert scene(5).aoa_cross_cos is None


@pytest.mark.parametrize("start", [10, 30, 2010])
def test_an_event_replaces_one_path_and_blocks_the_strongest_of_the_rest(start):
    scene = Drift(RAYS, events=True, speed=0)
    before, during, last, after = np.abs(
        over_time(scene, "gains", start + np.array([-1, 0, 7.9, 8]))
    )
    (replaced,) = np.flatnonzero(scene(start).aod_cos != scene(start - 1).aod_cos)
    (blocked,) = np.flatnonzero(~np.isclose(during, after))
    assert np.allclose(during, last) and after[blocked] == pytest.approx(
        np.delete(before, replaced).max()
    )
    assert 20 * np.log10(during[blocked] / after[blocked]) == pytest.approx(-25)


def test_a_cluster_moves_as_one():
    rays = clustered_channel(np.random.default_rng(1), 2)
    moved = np.abs(Drift(rays, rays_per_path=10, speed=0.01)(1).aoa_cos - rays.aoa_cos).reshape(
        2, 10
    )
    assert np.allclose(moved, moved[:, :1]) and moved[0, 0] != moved[1, 0]


def test_a_walk_pairs_rays_in_any_order_and_fades_the_rest():
    steps = [
        Rays(aod_cos=[0.1, 0.5, -0.9], aoa_cos=[0, 0, 0], gains=[1, 0.5, 0.2]),
        Rays(aod_cos=[0.9, 0.54, 0.12], aoa_cos=[0.5, 0, 0], gains=[0.4, 0.5j, 1]),
        Rays(aod_cos=[], aoa_cos=[], gains=[]),
    ]
    walk = Walk(steps)
    assert np.allclose(walk(0.5).aod_cos, [0.11, 0.52, -0.9, 0.9])
    assert np.allclose(walk(0.5).gains, [1, 0.5 * np.exp(0.25j * np.pi), 0.1, 0.2])
    assert np.allclose(walk(1.75).gains, steps[1].gains / 4)
    assert walk(3) is steps[0] and Walk(steps, first=1)(0) is steps[1]


def test_time_passes_with_slots_however_they_are_batched():
    on = Codewords(np.zeros((6, 3, 32), int), np.ones((6, 3, 32), bool))
    whole, parts = (Radio(Drift(RAYS), slots_per_step=4, snr_db=100) for _ in range(2))
    parts.capture(Codewords.idle(parts.bs), on[:1])
    heard = whole.capture(on, on).correlations
    assert np.array_equal(
        heard, np.vstack([parts.capture(b, b).correlations for b in (on[:1], on[1:])])
    )
    still = Radio(Drift(RAYS)(1.25), snr_db=100).capture(on[:1], on[:1]).correlations
    assert np.abs(heard[5] - still[0]).max() < 0.2 < 2 < np.abs(heard[5] - heard[4]).min()
    assert whole.time == 1.5
    whole.advance()
    assert whole.time == 2 and np.array_equal(whole.channel.gains, Drift(RAYS)(2).gains)


@pytest.mark.slow
def test_a_slow_training_pays_for_its_slowness():
    def share(search, speed):
        radio = Radio(
            Drift(Rays(aod_cos=[0], aoa_cos=[0], gains=[1]), speed=speed), slots_per_step=100
        )
        return radio.true_rate(train(DirectLink(radio), 1, search)) / radio.bound(1)

    assert share(Sweep(), 0) > 0.9 and share(Hibs(), 1) > 0.9 and share(Sweep(), 1) < 0.8


def test_a_trace_moves_between_its_steps_only_when_asked(tmp_path):
    (tmp_path / "walk.csv").write_text(WALK)
    flags = ("--channel", tmp_path / "walk.csv", "--via", "direct", "--streams", 1, "--seed", 1)
    flags += ("--step-by", "step")

    def aod_cos(*more):
        lines = in_process("track", *flags, "--updates", 3, "--json", *more).stdout.splitlines()
        return [json.loads(line)["paths"][0]["aod_cos"] for line in lines]

    assert np.allclose(aod_cos(), [0.1, 0.16, 0.22], atol=0.004)
    assert 0.104 < aod_cos("--motion", "drift", "--slots-per-step", 30)[0] < 0.14
    assert "own speeds" in in_process("run", *flags, "--motion", "events", status=2).stderr


def test_flags_that_would_do_nothing_are_refused(tmp_path):
    assert "--motion drift" in in_process("run", "--speed", 1, status=2).stderr
    np.save(tmp_path / "h.npy", np.ones((32, 32)))
    flags = ("--channel", tmp_path / "h.npy", "--motion", "drift")
    assert "no paths to move" in in_process("run", *flags, status=2).stderr


@pytest.mark.slow
def test_behind_emulate_paths_move_by_the_clock():
    flags = ("--paths", 1, "--seed", 1, "--motion", "drift", "--slots-per-step", 10**9)
    with serving("emulate", *flags, "--step-s", 0.05, "--speed", 0.02) as urls:
        devices = ("--bs", urls["bs"], "--ms", urls["ms"], "--streams", 1)
        done = in_process("track", *devices, "--updates", 20, "--interval-s", 0.1, "--json")
    paths = [json.loads(line)["paths"][0] for line in done.stdout.splitlines()]
    assert max(np.ptp([path[name] for path in paths]) for name in ("aod_cos", "aoa_cos")) > 0.01
