"""Adaptive with Eigen: success, share of the bound, honesty and the controller's own time."""

import argparse
import statistics
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import controller_time_s, svd_unit_s

from beamloop.controller import Adaptive, ArraySpec, Eigen, Hibs, LcHpc, calibrate, train
from beamloop.controller.arrays.geometry import wrap
from beamloop.controller.sounding.sounder import Sounder
from beamloop.emulator.channels import Rays, clustered_channel, random_channel
from beamloop.emulator.direct import DirectLink
from beamloop.emulator.flaws import TYPICAL_FLAWS, ArrayFlaws, Flaws
from beamloop.emulator.radio import Draw, Radio
from beamloop.lab.channel_files import load_channels
from beamloop.lab.results.scoring import strict_success

FIRST_SEED = 700_000
DATA_SNR_DB = 10
# These speak of the channel. Any other warning is a false alarm here.
CHANNEL_WARNINGS = {"few-slots", "weak-path", "few-paths", "shared-beam", "weak-streams"}
WILD = ArrayFlaws(gain_error_db=1, phase_error_deg=180)


@dataclass(frozen=True)
class Bench:
    snr_db: float = 10
    max_slots: int | None = None
    channel: object = random_channel
    calibrated: bool = False
    spend_all: bool = False
    radio: dict = field(default_factory=dict)


def arrays(bs, ms=None):
    return {"bs": bs, "ms": ms or bs}


def trainings(bench, trials, search, precoder):
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        options, calibration = dict(bench.radio), None
        if bench.calibrated:
            if seed % 20 == 0:  # new hardware, calibrated over the air at 10 dB
                flaws = replace(options["flaws"], seed=seed)
                chamber = Rays(aod_cos=[0.0], aoa_cos=[0.0], gains=[1.0])
                found = calibrate(DirectLink(Radio(chamber, **options | {"flaws": flaws})))
            options["flaws"], calibration = flaws, found
        channel = bench.channel(Draw.CHANNEL.rng(seed))
        radio = Radio(channel, seed=seed, snr_db=bench.snr_db, **options)
        streams = min(3, radio.bs.chains, radio.ms.chains)
        boost_db = DATA_SNR_DB - bench.snr_db
        result = train(DirectLink(radio), streams, search, precoder, boost_db, calibration)
        yield radio, result, streams, boost_db


def measure(bench, trials, search=None, precoder=None):
    search = search or Adaptive(max_slots=bench.max_slots, spend_all=bench.spend_all)
    precoder = precoder or Eigen()
    rows, deviations = [], []
    for radio, result, streams, boost_db in trainings(bench, trials, search, precoder):
        truth, sides = radio.channel, {"bs": radio.bs, "ms": radio.ms}
        rows.append(
            (
                strict_success(result.paths, truth, streams, **sides),
                radio.true_rate(result, boost_db),
                radio.bound(streams, boost_db),
                result.slots,
                sum(not strict_success([path], truth, 1, **sides) for path in result.paths),
                any(warning.kind not in CHANNEL_WARNINGS for warning in result.warnings),
                result.round_trips,
            )
        )
        for path in result.paths:
            if path.aod_std_cos:
                errors = wrap(
                    np.array([path.aod_cos - truth.aod_cos, path.aoa_cos - truth.aoa_cos])
                )
                angled = [radio.bs.elements > 1, radio.ms.elements > 1]  # a horn has no angle
                errors, std = errors[angled], np.array([path.aod_std_cos, path.aoa_std_cos])[angled]
                deviations.extend(np.abs(errors[:, np.linalg.norm(errors, axis=0).argmin()]) / std)
    success, rate, bound, slots, false, alarms, _ = np.mean(rows, axis=0)
    within = [np.mean(np.less(deviations or [np.nan], limit)) for limit in (1, 2)]
    return rate / bound, (
        f"{success:7.3f} {rate / bound:6.4f} {slots:5.1f} {max(row[-1] for row in rows):5} "
        f"{false:5.2f} {within[0]:5.2f} {within[1]:5.2f} {alarms:6.3f}"
    )


def heading(title):
    print(f"\n{title:<28}success  share slots trips false  ±1σ   ±2σ  alarms")


def show(name, bench, trials):
    print(f"  {name:<26}{measure(bench, trials)[1]}", flush=True)


def headline(trials):
    heading("Default ceiling")
    for snr_db in (-5, 0, 10, 20, 30, 60):
        show(f"{snr_db} dB", Bench(snr_db), trials)
    show("10 dB, per-slot phase", Bench(radio={"readback": "per-slot"}), trials)
    show("10 dB, spend_all", Bench(spend_all=True), trials)


def ceiling(trials):
    heading("max_slots=800")
    for snr_db in (10, 0, -10, -15):
        show(f"{snr_db} dB", Bench(snr_db, 800), trials)


def few_slots(trials):
    heading("A small ceiling, 10 dB")
    for max_slots in (6, 8, 10, 12):
        show(f"max_slots={max_slots}", Bench(max_slots=max_slots), trials)


def one_chain(trials):
    heading("One chain a side")
    for max_slots in (32, 800):
        bench = Bench(max_slots=max_slots, radio=arrays(ArraySpec(chains=1)))
        beside_hibs(f"max_slots={max_slots}", bench, trials)


def published(trials):
    """Sohrabi, Chen and Yu, arXiv 2012.13607: one Rayleigh path at one of 128 angles, 14 slots."""
    array = ArraySpec(64, 1, field_of_view_deg=120)
    angles = np.radians(np.linspace(-60, 60, 128))
    print("\n64 elements facing one antenna: the chance of a wrong angle")
    for snr_db in (0, 10, 20):
        wrong = []
        for seed in range(FIRST_SEED, FIRST_SEED + 10 * trials):
            rng = Draw.CHANNEL.rng(seed)
            true, gain = rng.integers(len(angles)), rng.standard_normal(2) @ [1, 1j] / 2**0.5
            rays = Rays(aod_cos=[0.0], aoa_cos=[np.sin(angles[true])], gains=[gain])
            radio = Radio(rays, bs=ArraySpec(1, 1), ms=array, snr_db=snr_db, seed=seed)
            search = Adaptive(max_slots=14, spend_all=True)
            paths = search.find_paths(Sounder(DirectLink(radio)), 1)
            nearest = np.abs(np.sin(angles) - paths[0].aoa_cos).argmin() if paths else None
            wrong.append(nearest != true)
        print(f"  {snr_db:2} dB {np.mean(wrong):6.1%}", flush=True)


def beside_hibs(name, bench, trials):
    hibs_share, _ = measure(bench, trials, Hibs(), LcHpc())
    print(f"  {name:<26}{measure(bench, trials)[1]}  HIBS {hibs_share:.3f}", flush=True)


def models(trials):
    heading("Other models")
    for name, bench in {
        "clustered": Bench(channel=clustered_channel),
        "9 paths": Bench(channel=partial(random_channel, paths=9)),
        "2-bit phases": Bench(radio=arrays(ArraySpec(phase_bits=2))),
        "64 × 16": Bench(radio=arrays(ArraySpec(64), ArraySpec(16))),
    }.items():
        beside_hibs(name, bench, trials)
    for name, options in {
        "12 × 24": arrays(ArraySpec(12), ArraySpec(24)),
        "4 and 2 chains": arrays(ArraySpec(chains=4), ArraySpec(chains=2)),
        "one chain a side": arrays(ArraySpec(chains=1)),
        "a horn at the MS": arrays(ArraySpec(), ArraySpec(1, 1)),
        "no element switches": arrays(ArraySpec(can_disable=False)),
    }.items():
        show(name, Bench(radio=options), trials)


def hardware(trials):
    heading("Calibrated, 24 slots")
    wild, dead = Flaws(bs=WILD, ms=WILD), replace(WILD, dead=(3, 15, 16))
    for name, snr_db, options in (
        ("wild offsets", 10, {"flaws": wild}),
        ("wild offsets, per-slot", 10, {"flaws": wild, "readback": "per-slot"}),
        ("3 dead elements a side", 10, {"flaws": Flaws(bs=dead, ms=dead)}),
        ("typical flaws", 10, {"flaws": TYPICAL_FLAWS}),
        ("typical flaws at 60 dB", 60, {"flaws": TYPICAL_FLAWS}),
    ):
        show(name, Bench(snr_db, 24, calibrated=True, radio=options), trials)


def rooms(trials, files):
    heading("Rooms, link 0 → 1")
    for file in files:
        steps = load_channels(file, link=(0, 1))
        bench = Bench(channel=lambda rng, steps=steps: steps[int(rng.integers(len(steps)))])
        beside_hibs(file.name.split(".")[0], bench, trials)


def speed(trials):
    def time_s(bench, seed):
        channel = bench.channel(Draw.CHANNEL.rng(seed))
        radio = Radio(channel, seed=seed, snr_db=bench.snr_db, **bench.radio)
        work = partial(train, search=Adaptive(max_slots=bench.max_slots), precoder=Eigen())
        return controller_time_s(DirectLink(radio), work)

    print("\nController time in SVD units")
    for name, bench in {
        "0 dB": Bench(0),
        "10 dB": Bench(10),
        "30 dB": Bench(30),
        "per-slot phase": Bench(radio={"readback": "per-slot"}),
        "clustered": Bench(channel=clustered_channel),
    }.items():
        # The unit is taken beside each training, so that a busy machine slows both alike.
        units = [time_s(bench, seed) / svd_unit_s(9) for seed in range(min(trials, 200))]
        print(f"  {name:<16}median {statistics.median(units):4.0f}, mean {np.mean(units):4.0f}")
    large = Bench(radio=arrays(ArraySpec(256)))
    times = [time_s(large, seed) for seed in range(6)]
    print(f"  256 × 256: {times[0]:.2f} s at first, then {statistics.median(times[1:]):.2f} s")


if __name__ == "__main__":
    every = speed, headline, ceiling, few_slots, one_chain, published, models, hardware
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", choices=[*parts, "rooms"], nargs="+", default=[*parts, "rooms"])
    parser.add_argument("--rooms", type=Path, nargs="+", default=[], help="ray-traced channels")
    arguments = parser.parse_args()
    svd_unit_s()
    if arguments.rooms:
        parts["rooms"] = partial(rooms, files=arguments.rooms)
    for name, part in parts.items():
        if name in arguments.only:
            part(arguments.trials)
