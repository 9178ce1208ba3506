"""Slots and phase error of `calibrate`, on an independent link with errors all round the circle."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from beamloop.controller import ArraySpec, calibrate

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.flawed import FlawedLink, phase_error_deg, wild_response

READBACKS = ("coherent", "per-slot", "power")
ARRAYS = {
    "32 × 32, 3 chains": (ArraySpec(), ArraySpec()),
    "32 × 32, 1 chain": (ArraySpec(32, 1), ArraySpec(32, 1)),
    "32 × 32, 3 chains, 2 bits": (ArraySpec(32, 3, 2), ArraySpec(32, 3, 2)),
    "32 × 32, 1 chain, 2 bits": (ArraySpec(32, 1, 2), ArraySpec(32, 1, 2)),
    "32 × 32, 3 chains, 1 bit": (ArraySpec(32, 3, 1), ArraySpec(32, 3, 1)),
    "32 × 32, 1 chain, 1 bit": (ArraySpec(32, 1, 1), ArraySpec(32, 1, 1)),
    "24 × 12, 2 and 1 chains": (ArraySpec(24, 2), ArraySpec(12, 1)),
    "64 × 64, 3 chains": (ArraySpec(64), ArraySpec(64)),
    "32 × horn, 3 and 1 chains": (ArraySpec(), ArraySpec(1, 1)),
}


def trial(seed, bs, ms, readback, snr_db, second_path_db=None):
    rng = np.random.default_rng(seed)
    aod, aoa = rng.uniform(-0.8, 0.8, 2)
    paths = [(aod, aoa, 1.0)]
    if second_path_db is not None:
        gain = 10 ** (second_path_db / 20) * np.exp(2j * np.pi * rng.random())
        paths.append((*rng.uniform(-1, 1, 2), gain))
    truth = wild_response(rng, bs), wild_response(rng, ms)
    link = FlawedLink(paths, *truth, bs=bs, ms=ms, readback=readback, snr_db=snr_db, seed=seed)
    found = calibrate(link, aod_cos=aod, aoa_cos=aoa)
    errors = (
        error_deg(found.bs_response, truth[0], bs, readback, -aod),
        error_deg(found.ms_response, truth[1], ms, readback, aoa),
    )
    return found, max(errors), link


def error_deg(found, true, spec, readback, cos):
    """One bit without a phase reference leaves a conjugate open; take the nearer of the two."""
    if spec.phase_bits == 1 and (readback == "power" or (readback, spec.chains) == ("per-slot", 1)):
        twin = found.conj() * np.exp(-2j * np.pi * cos * np.arange(spec.elements))
        nearer = abs((twin * true.conj()).sum(axis=1)) > abs((found * true.conj()).sum(axis=1))
        found = np.where(nearer[:, None], twin, found)
    return phase_error_deg(found, true, each_chain=readback == "power")


def accuracy(seeds, snr_db, only):
    print("arrays | readback | most slots | error: rms, worst | claimed | trips")
    for name, (bs, ms) in ARRAYS.items():
        for readback in READBACKS:
            if only not in f"{name} {readback}":
                continue
            start = time.process_time()
            runs = [trial(seed, bs, ms, readback, snr_db) for seed in seeds]
            errors = np.array([error for _, error, _ in runs])
            claimed = np.mean([max(found.bs_error_deg, found.ms_error_deg) for found, _, _ in runs])
            alarms = sum(found.other_paths_db is not None for found, _, _ in runs)
            print(
                f"{name} | {readback} | {max(link.slots for *_, link in runs)} | "
                f"{np.sqrt(np.mean(errors**2)):.1f}°, {errors.max():.1f}° | "
                f"{claimed:.1f}° | {np.mean([link.calls for *_, link in runs]):.0f} | "
                f"{alarms} false alarms, {(time.process_time() - start) / len(runs):.2f} s each",
                flush=True,
            )


def second_path(seeds, snr_db):
    print("\nsecond path | readback | warned | median error")
    for level_db in (-6, -10, -15):
        for readback in READBACKS:
            runs = [trial(s, ArraySpec(), ArraySpec(), readback, snr_db, level_db) for s in seeds]
            warned = np.mean([found.other_paths_db is not None for found, _, _ in runs])
            error = np.median([error for _, error, _ in runs])
            print(f"{level_db} dB | {readback} | {warned:.0%} | {error:.1f}°", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--snr-db", type=float, default=10.0)
    parser.add_argument("--only", default="", help="the rows whose name holds this text")
    arguments = parser.parse_args()
    threadpool_limits(1)
    seeds = range(arguments.seed, arguments.seed + arguments.trials)
    accuracy(seeds, arguments.snr_db, arguments.only)
    if arguments.only in "second path":
        second_path(seeds, arguments.snr_db)
