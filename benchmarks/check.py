"""Every flaw on four benches: does `run` warn, does `check` name it, does the remedy work?

Benches are opened from settings, as a bench file opens them, and the remedies are taken from the
object that `check --json` prints.
"""

import argparse
import json
import time
from collections import Counter
from functools import cache
from itertools import product

import numpy as np
from timing import svd_unit_s

from beamloop.controller import (
    Adaptive,
    BenchError,
    Hibs,
    LcHpc,
    PowerOnly,
    Sounder,
    calibrate,
    check,
    refresh_chains,
)
from beamloop.controller.health.residual import examine
from beamloop.controller.methods import default_precoder
from beamloop.emulator import (
    DirectLink,
    Radio,
    Rays,
    clustered_channel,
    line_of_sight_channel,
    random_channel,
)
from beamloop.emulator.cdl import cdl_channel
from beamloop.lab.bench import open_bench
from beamloop.lab.cli.checkup import summarize
from beamloop.lab.settings import Settings

FIRST_SEED = 900_000
INSPECT = True  # as `run` does
CHANNELS = 5  # for each set of hardware, each trained with two searches
HORN = {"elements": 1, "chains": 1, "phase_bits": 1}
PHASER = {"elements": 8, "phase_bits": 7, "wiring": [1] * 4 + [0] * 4, "spacing_wavelengths": 0.48}
BENCHES = {
    "paper": ({}, {}, "coherent", 10.0),
    "one chain": ({"chains": 1}, {"chains": 1}, "per-slot", 10.0),
    "power meter": (HORN, {"elements": 16, "chains": 1}, "power", 20.0),
    "Phaser": (HORN, PHASER, "per-slot", 30.0),
}
ALL, ARRAYS, CHAINS = set(BENCHES), {"paper", "one chain"}, {"paper", "Phaser"}
DOUBTS = {"misfit", "readings", "interferer", "noise", "no-signal", "clipping", "offset", "leakage"}
RESTART = "ms.phase_error_deg=180,ms.chain_offsets_deg=0+60"
# Each flaw, the finding that names it, and the benches that can have it.
FLAWS = [
    ("ms.gain_error_db=1,ms.phase_error_deg=30", "calibration", ALL),
    ("ms.gain_error_db=1,ms.phase_error_deg=180", "calibration", ALL),
    ("ms.phase_offsets_deg=RANDOM", "calibration", ALL),
    (RESTART, "calibration", CHAINS),
    ("ms.distance_wavelengths=NEAR", "near-field", ALL),
    ("ms.dead=1+6", "dead", ALL),
    ("ms.swapped=1+6", "misordered", ALL),
    ("ms.mirrored", "mirrored", ALL),
    ("ms.spacing_wavelengths=0.65", "direction", ALL),
    ("ms.sub_connected", "wiring", {"paper"}),
    ("bs.fixed_element_power", "element-power", ARRAYS),
    ("gain_ripple_db=3,phase_ripple_deg=10", None, ALL),
    ("coupling=0.2", None, ALL),
    ("no_switches", None, ALL),
    ("ms.negated", "conjugated", ALL),
    ("bs.negated", "conjugated", ARRAYS),
    ("swapped_iq", "conjugated", CHAINS),
    ("carrier_offset_hz=1000", "drift", {"paper"}),
    ("phase_noise_deg=20", "drift", {"paper"}),
    ("clip_db=25", "clipping", ALL),
    ("stale=0.5", "stale", ALL),
    ("queued=8", "stale", ALL),
    ("ms.late_latch", "stale", ALL),
    ("bs.late_latch", "stale", ARRAYS),
    ("offset_db=15", "offset", ALL),
    ("leakage_db=25", "leakage", ALL),
    ("interferer_db=10", "interferer", ALL),
    ("decibels", "readings", {"power meter"}),
    ("resolution_db=20", "readings", ALL),
]
UNSEEN = {"mirrored", "direction"}  # no training can see these
BEYOND_REMEDY = {"dead", "wiring"}  # no setting gives back the hardware that is missing
BROADSIDE = Rays(aod_cos=0, aoa_cos=0, gains=1)


class Setup:
    """A bench file, and the calibration that goes with it."""

    def __init__(self, bench, flaws, seed):
        bs, ms, readback, snr_db = BENCHES[bench]
        elements, rng = ms.get("elements", 32), np.random.default_rng(seed)
        flaws = flaws.replace("RANDOM", "+".join(map(str, rng.integers(360, size=elements))))
        flaws = flaws.replace("NEAR", str(elements**2 / 25))  # a twelfth of the far field's start
        emulator = {"via": "direct", "snr_db": snr_db, "readback": readback}
        emulator["flaws"] = f"{flaws},seed={seed}"
        self.tables = {"bs": dict(bs), "ms": dict(ms), "emulator": emulator}
        self.tables["defaults"] = {"skip_inspection": not INSPECT}
        self.bench, self.seed, self.calibration = bench, seed, None
        aod_cos, aoa_cos = rng.uniform(0.25, 0.75, 2) * rng.choice([-1, 1], 2)
        self.path = Rays(aod_cos=aod_cos, aoa_cos=aoa_cos, gains=1)
        # The user knows the angles to half a degree.
        self.known = {"aod_cos": aod_cos, "aoa_cos": aoa_cos + rng.normal(0, 0.008)}
        if flaws == RESTART:
            self.calibration = Setup(bench, RESTART.split(",")[0], seed).run(calibrate, BROADSIDE)

    def run(self, job, channel, seed=0):
        self.tables["emulator"]["seed"] = self.seed + 1000 * seed
        with open_bench(Settings.model_validate(self.tables), channel) as bench:
            return job(bench)

    def check(self, channel=None):
        def printed(bench):
            found = check(bench, **({} if channel else self.known), calibration=self.calibration)
            return json.loads(json.dumps(summarize(bench, found)))

        return self.run(printed, channel or self.path)

    def follow(self, findings):
        """Apply the remedies that are a setting or a calibration; return whether there was one."""
        settings = [finding["settings"] for finding in findings if finding["settings"]]
        if any(finding["kind"] == "drift" for finding in findings):
            settings.append({"emulator": {"readback": "per-slot"}})  # what a device would declare
        commands = {finding["command"] for finding in findings} - {None}
        for tables in settings:
            for table, keys in tables.items():
                self.tables[table] |= keys
        if commands == {"beamloop calibrate --refresh"}:
            self.calibration = self.run(lambda b: refresh_chains(b, self.calibration), BROADSIDE)
        elif commands and not settings:
            self.calibration = self.run(calibrate, BROADSIDE)
        return bool(settings or commands)

    def trainings(self, model=None, noise=0):
        """For each: the rate, its bound, whether it lists a false path, whether it warns, whether
        it spent slots of its own on a doubt, and the slots of the inspection.
        """
        model = model or (random_channel if self.bench in ARRAYS else line_of_sight_channel)
        rows = []
        for number in range(CHANNELS):
            channel = model(np.random.default_rng([self.seed, number]))
            for default in (True, False):
                rows.append(
                    self.run(lambda b, d=default: self._train(b, d), channel, number + noise)
                )
        return np.array(rows)

    def _train(self, bench, default):
        radio, other = bench.emulation.radio, PowerOnly if bench.readback == "power" else Adaptive
        search = Counted(Hibs() if default else other())
        precoder = default_precoder(search.inner, bench)
        controller = bench.controller(self.calibration)
        result = controller.train(search=search, precoder=precoder)
        false = any(
            abs(path.gain) ** 2 > 30 * result.noise_power and not is_true(path, radio)
            for path in result.paths
        )
        warned = bench.clipped_slots > 0 or any(each.kind in DOUBTS for each in result.warnings)
        warned |= any(each.startswith("Path 0 is too weak") for each in result.warnings)
        bound = radio.bound(min(bench.bs.chains, bench.ms.chains))
        spent, inspection = result.slots > search.slots + 1, controller.slots["inspection"]
        return radio.true_rate(result), bound, false, warned, spent, inspection


class Counted:
    """A search that remembers its own slots. The precoder takes one more."""

    def __init__(self, inner):
        self.inner, self.slots = inner, None

    def find_paths(self, sounder, streams):
        paths = self.inner.find_paths(sounder, streams)
        self.slots = self.slots or sounder.slots
        return paths


def is_true(path, radio):
    """Within a beam's width of a true path, on both sides."""
    near = True
    for spec, name in ((radio.bs, "aod_cos"), (radio.ms, "aoa_cos")):
        offset = 2 * spec.spacing_wavelengths * (getattr(radio.channel, name) - getattr(path, name))
        near &= abs((offset + 1) % 2 - 1) <= 2 / spec.elements
    return near.any()


@cache
def flawless(bench, seed, noise=0):
    return Setup(bench, "none", seed).trainings(noise=noise)


def luck(benches, trials):
    """How often a flawless training counts as harmed, for no reason but other noise."""
    unlucky = []
    for bench, seed, rerun in product(benches, range(FIRST_SEED, FIRST_SEED + trials), range(1, 6)):
        (due, _, false_anyway, *_) = flawless(bench, seed).T
        (rate, _, false, *_) = flawless(bench, seed, rerun * CHANNELS).T
        unlucky += list((rate < 0.9 * due) | (false > false_anyway))
    return f"{sum(unlucky)} of {len(unlucky)} flawless reruns with other noise count as harmed."


def cell(bench, flaws, kind, trials):
    counts = Counter()
    # With no phase to see, negated codes are a mirror.
    kind = "mirrored" if kind == "conjugated" and bench not in CHAINS else kind
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        setup, (due, bound, false_anyway, *_) = Setup(bench, flaws, seed), flawless(bench, seed).T
        rate, _, false, warned, *_ = setup.trainings().T
        harmed = ((rate < 0.9 * due) | (false > false_anyway)) & (kind not in UNSEEN)
        counts.update(harmed=int(harmed.sum()), warned=int(warned[harmed].sum()))
        counts.update(trainings=len(rate) * (kind not in UNSEEN))

        report = setup.check()
        named = {finding["kind"] for finding in report["findings"]}
        untested = any(
            kind in each["kinds"] and each["side"] != "bs" for each in report["untested"]
        )
        counts.update(checks=1, wrong=bool(named - {kind}))
        if kind and (named or not untested):
            counts.update(testable=1, named=kind in named)
        try:
            rounds = 0
            while rounds < 3 and setup.follow(report["findings"]):
                rounds, report = rounds + 1, setup.check()
        except BenchError:
            rounds = 1
        if rounds and kind not in BEYOND_REMEDY:
            counts["bound"] += bound.sum()
            counts["lost"] += (due - setup.trainings()[:, 0]).sum()
    return counts


def flaw_table(benches, trials, only):
    print("| flaw | " + " | ".join(benches) + " |\n|---|" + "---|" * len(benches))
    totals = {bench: Counter() for bench in benches}
    for flaws, kind, possible in FLAWS:
        if not only or any(word in flaws for word in only):
            cells = {b: cell(b, flaws, kind, trials) for b in benches if b in possible}
            for bench, counts in cells.items():
                totals[bench].update(counts)
            row = (in_words(cells[b]) if b in cells else "" for b in benches)
            print(f"| `{flaws}` | {' | '.join(row)} |", flush=True)
    print("| all | " + " | ".join(in_words(totals[bench]) for bench in benches) + " |")
    total = sum(totals.values(), Counter())
    print(f"\nOver all benches, in {total['trainings']} flawed trainings: {in_words(total)}")
    print(luck(benches, trials))


def in_words(counts):
    """Bold where it falls short."""
    loss = 100 * counts["lost"] / (counts["bound"] or 1)
    parts = [
        (counts["harmed"], "warns {warned}/{harmed}", counts["warned"] < 0.95 * counts["harmed"]),
        (
            counts["testable"],
            "names {named}/{testable}",
            counts["named"] < 0.95 * counts["testable"],
        ),
        (counts["wrong"], "wrong {wrong}/{checks}", counts["wrong"] > 0.02 * counts["checks"]),
        (counts["bound"], f"loses {loss:z.1f}", loss > 2),
    ]
    texts = ((f"**{text}**" if short else text) for shown, text, short in parts if shown)
    return ", ".join(texts).format_map(counts) or "no harm"


def healthy_table(benches, trials):
    models = {
        "one path": lambda rng: random_channel(rng, 1),
        "line of sight": line_of_sight_channel,
        "four paths": random_channel,
        "clusters": clustered_channel,
        "CDL-A to E": lambda rng: cdl_channel(rng, "ABCDE"[rng.integers(5)]),
    }
    print(
        "\nFalse warnings with each search; false findings; trainings that spent slots on a doubt;"
    )
    print("the mean slots of the inspection")
    totals = Counter()
    print("| channel | " + " | ".join(benches) + " |\n|---|" + "---|" * len(benches))
    for name, model in models.items():
        row = []
        for bench in benches:
            setups = [Setup(bench, "none", FIRST_SEED + trial) for trial in range(trials)]
            trainings = np.vstack([setup.trainings(model) for setup in setups])
            rate, bound, _, warned, spent, slots = trainings.T
            channels = (model(np.random.default_rng([s.seed, 99])) for s in setups)
            found = sum(
                not s.check(channel)["ok"] for s, channel in zip(setups, channels, strict=True)
            )
            first, second = (f"{each.sum():.0f}" for each in warned.reshape(-1, 2).T)
            each = f"{first}, {second} of {len(warned) // 2}"
            row.append(f"{each}; {found} of {trials}; {spent.sum():.0f}; {slots.mean():.0f}")
            totals.update(warned=warned.sum(), trainings=len(warned), found=found, checks=trials)
            totals.update(spent=spent.sum(), failed=warned[rate < bound / 2].sum())
        print(f"| {name} | {' | '.join(row)} |", flush=True)
    summary = (
        "\nOver all: {warned:.0f} of {trainings} trainings warn and {spent:.0f} spend more slots; "
        "{found} of {checks} checks find a fault. Of those that warn, {failed:.0f} got under "
        "half of the bound."
    )
    print(summary.format_map(totals))


def misfit_time(trials):
    unit_s = svd_unit_s()
    for search in (Hibs(), Adaptive()):
        for name, model in (("four paths", random_channel), ("clusters", clustered_channel)):
            times = []
            for seed in range(FIRST_SEED, FIRST_SEED + 10 * trials):
                sounder = Sounder(DirectLink(Radio(model(np.random.default_rng(seed)), seed=seed)))
                paths = sorted(search.find_paths(sounder, 3), key=lambda path: -abs(path.gain))
                LcHpc().precode(sounder, paths, 3, 0.0)
                started = time.process_time()
                examine(sounder, paths, readings_only=False)
                times.append((time.process_time() - started) / unit_s)
            label = f"{type(search).__name__}, {name}"
            print(f"{label}: {np.median(times):.1f} SVD units, {np.mean(times):.1f} on average")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5, help="sets of hardware in each cell")
    parser.add_argument("--only", choices=["flaws", "alarms", "time"])
    parser.add_argument("--bench", nargs="+", choices=list(BENCHES), default=list(BENCHES))
    parser.add_argument("--flaw", nargs="+", help="only flaws that hold one of these words")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--skip-inspection", action="store_true", help="as `train` on a bare link")
    options = parser.parse_args()
    FIRST_SEED, INSPECT = options.first_seed, not options.skip_inspection
    if options.only in (None, "flaws"):
        flaw_table(options.bench, options.trials, options.flaw)
    if options.only in (None, "alarms"):
        healthy_table(options.bench, options.trials)
    if options.only in (None, "time"):
        misfit_time(options.trials)
