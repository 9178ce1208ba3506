"""`track` on moving paths: share of the bound, slots, recovery and the controller's own time."""

import argparse
import time
import timeit
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import TimedLink, svd_unit_s

from beamloop.controller import (
    Adaptive,
    ArraySpec,
    Eigen,
    Patterns,
    PowerOnly,
    calibrate,
    track,
    train,
)
from beamloop.emulator import (
    TYPICAL_FLAWS,
    DirectLink,
    Drift,
    Radio,
    Rays,
    clustered_channel,
    random_channel,
)
from beamloop.emulator.radio import Draw
from beamloop.lab.channel_files import load_channels

FIRST_SEED = 900_000
UPDATES = 60
DATA_SNR_DB = 10
BLOCKED_AT = [10, 30, 50]
STILL = 10**9  # slots a step: nothing moves within an update
HORN = ArraySpec(1, 1)


class Run(NamedTuple):
    """Each is [scenes, updates]. `fresh` is the rate of a new training, or NaN."""

    rate: np.ndarray
    bound: np.ndarray
    fresh: np.ndarray
    slots: np.ndarray
    round_trips: np.ndarray
    fresh_slots: np.ndarray

    def __str__(self):
        words = f"share {self.rate.sum() / self.bound.sum():.3f} in {self.slots.mean():5.2f} slots"
        if (tried := ~np.isnan(self.fresh)).any():
            share, slots = (
                self.fresh[tried].sum() / self.bound[tried].sum(),
                self.fresh_slots[tried],
            )
            words += f"; afresh {share:.3f} in {slots.mean():.0f}"
        return words


def follow(make_radio, trials, updates=UPDATES, afresh_every=0, calibrated=False, streams=3):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        radio, twin, calibration = make_radio(seed), make_radio(seed), None
        if calibrated:
            chamber = Rays(aod_cos=[0.0], aoa_cos=[0.0], gains=[1.0])
            calibration = calibrate(DirectLink(Radio(chamber, flaws=radio.flaws)))
        by_power = radio.readback == "power" or radio.bs.beam_book
        streams = 1 if by_power else min(streams, radio.bs.chains, radio.ms.chains)
        boost_db = DATA_SNR_DB - radio.snr_db
        results = track(DirectLink(radio), streams, None, boost_db, calibration)
        search = PowerOnly() if by_power else Adaptive()
        afresh = partial(train, DirectLink(twin), streams, search, Eigen(), boost_db, calibration)
        for update in range(updates):
            result = next(results)
            rate, bound = radio.true_rate(result, boost_db), radio.bound(streams, boost_db)
            fresh = fresh_slots = np.nan
            if afresh_every and update % afresh_every == 0:
                other = afresh()
                share = twin.true_rate(other, boost_db) / twin.bound(streams, boost_db)
                fresh, fresh_slots = share * bound, other.slots
            rows.append((rate, bound, fresh, result.slots, result.round_trips, fresh_slots))
            # A long training runs into later steps. Keep the twin's time with the tracker's.
            radio.advance()
            twin.advance()
            twin.wait(radio.time - twin.time)
    return Run(*np.reshape(rows, (trials, updates, -1)).transpose(2, 0, 1))


def stepping(channel_at):
    """A scene that stands still within a step, and so is worked out once for each."""
    channel_at = lru_cache(1)(channel_at)
    return lambda time: channel_at(int(time))


def drifting(seed, *, events=False, speed=0.25, clusters=False, slots_per_step=STILL, **radio):
    sides = {side: radio.get(side, ArraySpec()) for side in ("bs", "ms")}
    rays = (clustered_channel if clusters else random_channel)(Draw.CHANNEL.rng(seed), **sides)
    scene = Drift(
        rays, speed=speed, events=events, seed=seed, rays_per_path=10 if clusters else 1, **sides
    )
    if slots_per_step == STILL:
        scene = stepping(scene)
    if "flaws" in radio:
        radio["flaws"] = replace(radio["flaws"], seed=seed)
    return Radio(scene, seed=seed, slots_per_step=slots_per_step, **radio)


def headline(trials):
    print("\nDrifting paths")
    for name, options in {
        "coherent": {},
        "per-slot phase": {"readback": "per-slot"},
        "moving between slots": {"slots_per_step": 200},
    }.items():
        print(f"  {name + ', drift':<32}{follow(partial(drifting, **options), trials)}")
        run = follow(partial(drifting, events=True, **options), trials)
        # The update in which the path is blocked is the first of the two.
        back = (run.rate > 0.9 * run.bound)[:, np.add(BLOCKED_AT, 1)].mean()
        print(
            f"  {name + ', events':<32}{run}; back to 90% in two updates {back:.1%}; "
            f"median round trips {np.median(run.round_trips):.0f}"
        )


def rooms(trials, files):
    print("\nRay traces")
    for file in files:
        for axis in "xy":
            steps = load_channels(file, link=(0, 1), bs_axis=axis, ms_axis=axis)

            def walking(seed, steps=steps):
                return Radio(
                    lambda time: steps[int(time) % len(steps)], seed=seed, slots_per_step=STILL
                )

            run = follow(walking, max(1, trials // 20), len(steps), afresh_every=1)
            print(f"  {file.name.split('.')[0] + ', arrays along ' + axis:<32}{run}")


def conditions(trials):
    print("\nWith events, beside a fresh training at every sixth update")
    cos = np.linspace(-1, 1, 121)
    places = np.random.default_rng(0).uniform(0, 16, 32)
    measured = ArraySpec(
        32, 1, 2, patterns=Patterns(cos, np.exp(1j * np.pi * np.outer(cos, places)))
    )

    def both(spec):
        return {"bs": spec, "ms": spec}

    for name, options in {
        "pilots at 0 dB": {"snr_db": 0},
        "pilots at 30 dB": {"snr_db": 30},
        "1 beam width an update": {"speed": 1},
        "clusters": {"clusters": True},
        "typical flaws, calibrated": {"flaws": TYPICAL_FLAWS},
        "power alone": {"readback": "power"},
        "one chain": both(ArraySpec(32, 1)),
        "one chain, power alone": both(ArraySpec(32, 1)) | {"readback": "power"},
        "4 × 8 planes": both(ArraySpec(32, 3, rows=4)),
        "4 sub-arrays of 8": both(ArraySpec(32, 4, wiring="blocks")),
        "patterns, 2 bits, to a horn": {"bs": measured, "ms": HORN},
        "book of 64, to a horn": {"bs": ArraySpec(64, 1, beam_book=True), "ms": HORN, "snr_db": 20},
    }.items():
        radio = partial(drifting, events=True, **options)
        run = follow(radio, max(1, trials // 5), afresh_every=6, calibrated="flaws" in options)
        print(f"  {name:<32}{run}", flush=True)


class Book:
    """64 beams of uneven gain, which the host knows nothing about, read by power alone."""

    bs, ms, readback, noise_power = ArraySpec(64, 1, beam_book=True), HORN, "power", 1.0

    def __init__(self, seed, aperture):
        self.rng, self.aperture = np.random.default_rng(seed), aperture
        self.gains = 10 ** ((30 + self.rng.normal(0, 0.5, 64)) / 20)
        self.place = self.rng.uniform(8, 56)

    def hop(self):
        self.place = np.clip(self.place + self.rng.uniform(-3, 3), 0, 63)
        self.heard = self.gains * np.abs(np.sinc((np.arange(64) - self.place) * self.aperture / 64))

    def sound(self, bs, ms):
        noise = self.rng.normal(0, 0.5**0.5, (bs.slots, 2)) @ [1, 1j]
        return np.abs(bs.on[:, 0] @ self.heard + noise)[:, None, None]

    def apply(self, bs, ms):
        self.loss_db = 20 * np.log10(self.heard.max() / (bs.on[0, 0] @ self.heard))


def book(trials):
    print("\nA book with no patterns; the best beam hops up to 3 places")
    for aperture in (16, 32, 64):
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + trials):
            results = track(link := Book(seed, aperture))
            for _ in range(UPDATES):
                link.hop()
                rows.append((next(results).slots, link.loss_db))
        slots, loss_db = np.mean(rows, axis=0)
        print(f"  beams {64 // aperture} places wide: loss {loss_db:.2f} dB in {slots:.2f} slots")


def speed(trials):
    print("\nController's CPU time for an update, in SVD units")
    for readback in ("coherent", "per-slot"):
        units = []
        for seed in range(FIRST_SEED, FIRST_SEED + min(trials, 10)):
            radio = drifting(seed, readback=readback)
            results = track(link := TimedLink(DirectLink(radio), time.thread_time))
            for _ in range(UPDATES):
                radio.advance()
                start_s = time.thread_time() - link.inside_s
                next(results)
                own_s = time.thread_time() - link.inside_s - start_s
                units.append(own_s / svd_s())  # side by side, as a busy machine's pace varies
        print(f"  {readback:<10}median {np.median(units):.1f}, mean {np.mean(units):.1f}")


def svd_s():
    matrix = np.random.default_rng(0).normal(size=(32, 32, 2)) @ [1, 1j]
    return np.median(timeit.repeat(lambda: np.linalg.svd(matrix), timer=time.thread_time, number=1))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, headline, book, conditions, rooms)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="scenes for each row")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--rooms", type=Path, nargs="+", default=[], help="ray-traced walks")
    arguments = parser.parse_args()
    svd_unit_s()
    parts["rooms"] = partial(rooms, files=arguments.rooms)
    for name in arguments.only:
        parts[name](arguments.trials)
