"""`check`: its false alarms, and each flaw named as itself. `train`: its warning of a misfit."""

import argparse
import os
import statistics
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from timing import svd_unit_s

from beamloop.controller import (
    ArraySpec,
    Hibs,
    LcHpc,
    PowerOnly,
    Sounder,
    Sparse,
    Sweep,
    check,
    train,
)
from beamloop.controller.estimation.misfit import warn_of_misfit
from beamloop.controller.searches.adaptive import Adaptive
from beamloop.emulator import DirectLink, Radio, Rays, clustered_channel, random_channel
from beamloop.emulator.flaws import parse_flaws
from beamloop.emulator.radio import Draw
from beamloop.lab.channel_files import load_channels

FIRST_SEED = 700_000
ONE_CHAIN, HORN = ArraySpec(chains=1), ArraySpec(1, 1)
COARSE = ArraySpec(phase_bits=2, can_disable=False)
SIGNAL_STRENGTH = {"bs": ONE_CHAIN, "ms": ONE_CHAIN, "readback": "power"}


def known_path(rng):
    aod_cos, aoa_cos = rng.uniform(0.15, 0.85, 2) * rng.choice([-1, 1], 2)
    return Rays(aod_cos=[aod_cos], aoa_cos=[aoa_cos], gains=[1])


@dataclass
class Bench:
    flaws: str = "none"
    channel: object = random_channel
    options: dict = field(default_factory=dict)

    def link(self, seed):
        flaws = replace(parse_flaws(self.flaws), seed=seed)
        channel = self.channel(Draw.CHANNEL.rng(seed))
        return DirectLink(Radio(channel, seed=seed, flaws=flaws, **self.options)), channel


class Unflagged:
    """A link whose receiver does not say when it clips."""

    def __init__(self, link):
        self.bs, self.ms, self.readback = link.bs, link.ms, link.readback
        self.noise_power, self.sound, self.apply = link.noise_power, link.sound, link.apply


def diagnoses(bench, trials):
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        link, rays = bench.link(seed)
        known = {}
        if bench.channel is known_path:  # set up with a protractor, to 0.5° rms
            slip = np.radians(np.random.default_rng(seed).normal(0, 0.5, 2))
            aod, aoa = np.cos(np.arccos([rays.aod_cos[0], rays.aoa_cos[0]]) + slip)
            known = {"aod_cos": aod, "aoa_cos": aoa}
        yield check(Unflagged(link), **known)


def ray_traced():
    """Draws from the NIST Q-D rooms in BEAMLOOP_DATA, if it is there."""
    data = os.environ.get("BEAMLOOP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
    rooms = [
        load_channels(file, link=(0, 1), bs_axis=bs_axis, ms_axis=ms_axis)
        for file in sorted(Path(data).glob("nist-qd/*.json"))
        for bs_axis in "xy"
        for ms_axis in "xy"
    ]

    def draw(rng):
        steps = rooms[rng.integers(len(rooms))]
        return steps[int(rng.integers(len(steps)))]

    return {"ray-traced": Bench(channel=draw)} if rooms else {}


def false_alarms(trials):
    benches = {
        "the default bench": Bench(),
        "clustered": Bench(channel=clustered_channel),
        **ray_traced(),
        "a known path": Bench(channel=known_path),
        "per-slot phase, 0 dB": Bench(options={"readback": "per-slot", "snr_db": 0}),
        "40 dB": Bench(options={"snr_db": 40}),
        "power, one chain": Bench(options=SIGNAL_STRENGTH),
        "a horn": Bench(options={"ms": HORN}),
        "2 bits, no switches": Bench(options={"bs": COARSE, "ms": COARSE}),
        "8 × 4 elements": Bench(
            options={"bs": ArraySpec(8, 1), "ms": ArraySpec(4, 1), "snr_db": 25}
        ),
    }
    print("Healthy benches with a finding (target: at most 1 in 100), and median slots")
    for index, (name, bench) in enumerate(benches.items()):
        found = list(diagnoses(bench, trials * (1 if index else 5)))
        alarms = [each.findings[0].kind for each in found if each.findings]
        slots = statistics.median(each.slots for each in found)
        print(f"  {name:<24}{len(alarms):3} of {len(found):<5}{slots:6.0f}  {' '.join(alarms)}")


def named_flaws(trials):
    both = {("bs", "calibration"), ("ms", "calibration")}
    coherent = {"readback": "coherent"}
    cases = [
        (Bench("bs.dead=3+7"), {("bs", "dead")}),
        (Bench("ms.dead=0", options=SIGNAL_STRENGTH), {("ms", "dead")}),
        (Bench("typical"), both),
        (Bench("typical", options=SIGNAL_STRENGTH), both),
        (Bench("typical", known_path, SIGNAL_STRENGTH), both),
        (Bench("gain_error_db=1,phase_error_deg=20"), both),
        (Bench("typical,bs.dead=3+7"), {("bs", "dead"), *both}),
        (Bench("clip_db=30"), {(None, "clipping")}),
        (Bench("clip_db=15"), {(None, "clipping")}),
        (Bench("stale=1"), {(None, "stale")}),
        (Bench("stale=0.1"), {(None, "stale")}),
        (Bench("carrier_offset_hz=100", options=coherent), {(None, "drift")}),
        (Bench("phase_noise_deg=10", options=coherent), {(None, "drift")}),
        (Bench("fixed_element_power"), {("bs", "element-power")}),
        (Bench("bs.mirrored", known_path), {("bs", "mirrored")}),
        (Bench("ms.swapped=3+7", known_path), {("ms", "misordered")}),
        (Bench("bs.spacing_wavelengths=0.6", known_path), {("bs", "direction")}),
    ]
    print(f"Flaws, of {trials}: named and nothing else / with a wrong finding (the rest: missed)")
    for bench, wanted in cases:
        flaws = parse_flaws(bench.flaws)
        guilty = {*flaws.bs.dead, *flaws.ms.dead, *flaws.ms.swapped}
        exact = wrong = 0
        for diagnosis in diagnoses(bench, trials):
            named = {(finding.side, finding.kind) for finding in diagnosis.findings}
            blamed = {element for finding in diagnosis.findings for element in finding.elements}
            exact += named == wanted and blamed == guilty
            wrong += not (named <= wanted and blamed <= guilty)
        setting = ", known path" * (bench.channel is known_path)
        setting += ", power, one chain" * (bench.options is SIGNAL_STRENGTH)
        print(f"  {bench.flaws + setting:<42}{exact:4} /{wrong:3}")


def misfit_rates(trials):
    searches = {
        "HIBS": (Hibs(), 3, None),
        "1 stream": (Hibs(), 1, None),
        "per-slot": (Hibs(), 3, "per-slot"),
        "adaptive": (Adaptive(), 3, None),
        "sweep": (Sweep(), 3, None),
        "sparse": (Sparse(), 3, None),
        "power": (PowerOnly(), 1, "power"),
    }
    drift = "carrier_offset_hz=300,phase_noise_deg=20"
    benches = {
        **{f"healthy, {snr} dB": Bench(options={"snr_db": snr}) for snr in (-10, 0, 10, 40)},
        "clustered": Bench(channel=clustered_channel),
        **ray_traced(),
        "uncalibrated": Bench("gain_error_db=1,phase_error_deg=180"),
        "the BS uncalibrated": Bench("bs.phase_error_deg=180"),
        "undeclared drift": Bench(drift, options={"readback": "coherent"}),
        "stale": Bench("stale=1"),
        "half stale": Bench("stale=0.5"),
    }
    print(f"Trainings that warn of a misfit, % of {trials} (HIBS: {5 * trials})")
    print(" " * 22 + "".join(f"{name:>10}" for name in searches))
    for name, bench in benches.items():
        row = ""
        for search, streams, readback in searches.values():
            if readback and "readback" in bench.options:
                row += f"{'':>10}"
                continue
            options = {"readback": readback} | bench.options
            count = trials * (5 if isinstance(search, Hibs) else 1)
            links = (replace(bench, options=options).link(FIRST_SEED + k)[0] for k in range(count))
            warned = sum(
                "beamloop check" in " ".join(train(link, streams, search).warnings)
                for link in links
            )
            row += f"{100 * warned / count:10.1f}"
        print(f"  {name:<20}{row}", flush=True)


def misfit_cost():
    units = []
    for seed in range(200):
        sounder = Sounder(DirectLink(Radio(seed=seed)))
        paths = sorted(Hibs().find_paths(sounder, 3), key=lambda path: -abs(path.gain))
        LcHpc().precode(sounder, paths, 3, 0.0)
        start = time.perf_counter()
        warn_of_misfit(sounder, paths)
        elapsed_s = time.perf_counter() - start
        units.append(elapsed_s / svd_unit_s(5))  # timed side by side, so that load cancels
    print(f"The test for a misfit takes {statistics.median(units):.2f} SVD units (target: 2)")


if __name__ == "__main__":
    parts = {"alarms": false_alarms, "flaws": named_flaws, "misfit": misfit_rates}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30, help="benches for each row")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    misfit_cost()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(arguments.trials)
