"""How often `PowerOnly` lands within 1 dB of the best beam pair, on an independent link."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from beamloop.controller import ArraySpec, PowerOnly, train

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.flawed import beam_loss_db
from support.reference import ReferenceLink, random_paths

ONE_CHAIN, NO_SWITCHES = ArraySpec(32, 1), ArraySpec(can_disable=False)
CASES = {  # BS, MS, max_slots, SNR in dB
    "32 × 32, 3 chains, 18 slots (target 95%)": (ArraySpec(), ArraySpec(), 18, 10),
    "the same at 0 dB": (ArraySpec(), ArraySpec(), 18, 0),
    "the same at 30 dB": (ArraySpec(), ArraySpec(), 18, 30),
    "the same with no switches": (NO_SWITCHES, NO_SWITCHES, 18, 10),
    "32 × 32, 3 chains, 40 slots": (ArraySpec(), ArraySpec(), 40, 10),
    "32 × 32, 1 chain": (ONE_CHAIN, ONE_CHAIN, None, 10),
    "32 × 32, 1 chain, 80 slots": (ONE_CHAIN, ONE_CHAIN, 80, 10),
    "24 × 12, 2 and 1 chains": (ArraySpec(24, 2), ArraySpec(12, 1), None, 10),
    "32 × horn, 1 chain": (ONE_CHAIN, ArraySpec(1, 1), None, 10),
    "horn × 7, 4 chains": (ArraySpec(1, 1), ArraySpec(7, 4), None, 10),
    "128 × 32, 3 chains": (ArraySpec(128), ArraySpec(), None, 10),
}


def is_true(path, truth, bs, ms):
    return any(
        abs((path.aod_cos - aod + 1) % 2 - 1) <= 1 / bs.elements
        and abs((path.aoa_cos - aoa + 1) % 2 - 1) <= 1 / ms.elements
        for aod, aoa, _ in truth
    )


def measure(name, seeds):
    bs, ms, max_slots, snr_db = CASES[name]
    losses, slots, further, spent_s = [], [], [], 0.0
    for seed in seeds:
        truth = random_paths(np.random.default_rng(seed))
        link = ReferenceLink(truth, bs, ms, snr_db, "power", seed + 1)
        start = time.process_time()
        result = train(link, 1, PowerOnly(max_slots=max_slots))
        spent_s += time.process_time() - start
        losses.append(beam_loss_db(link, result))
        slots.append(result.slots)
        further += [is_true(path, truth, bs, ms) for path in result.paths[1:]]
    print(
        f"{name} | {np.mean(np.array(losses) < 1):.1%} | {np.mean(slots):.1f}, {max(slots)} | "
        f"{len(further) / len(seeds):.2f}, {sum(further) / max(len(further), 1):.1%} | "
        f"{1e3 * spent_s / len(seeds):.0f} ms",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--only", default="", help="the rows whose name holds this text")
    arguments = parser.parse_args()
    threadpool_limits(1)
    print("case | within 1 dB | slots with H_B: mean, most | further paths, true | time")
    for name in CASES:
        if arguments.only in name:
            measure(name, range(arguments.seed, arguments.seed + arguments.trials))
