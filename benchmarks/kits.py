"""Angles and the cost of a slot on the emulated Phaser, through the real pyadi-iio and libiio.

Each kit has its own tone and any phase on each element. It is calibrated at broadside, opened
anew, and trained on a source from 30° to 150°.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from beamloop.controller import Adaptive, Hibs, calibrate, train
from support.kits import phaser_bench, phaser_kit, source_at

SEARCHES = {"Adaptive": Adaptive, "HIBS": Hibs}
ANGLES_DEG = np.linspace(30, 150, 14)


def traffic(kit) -> Counter[str]:
    """Since the last call. A write is needless if the attribute held that text already."""
    counts = Counter(reads=kit.pluto.buffers_read)
    kit.pluto.buffers_read = 0
    held = vars(kit).setdefault("held", {})
    for device in [*kit.board, *kit.pluto.devices]:
        for place, name, text in device.writes:
            if name == "rx_load_spi":
                counts["latches"] += 1
            else:
                counts["writes"] += 1
                counts["needless"] += held.get((device, place, name)) == text
                held[device, place, name] = text
        device.writes.clear()
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kits", type=int, default=8)
    parser.add_argument("--snr-db", type=float, default=10, help="at one element, in one sample")
    parser.add_argument("--wobble", type=float, default=0.01, help="of the source's level, rms")
    parser.add_argument("--flaws", default="ms.phase_error_deg=180")
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()

    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in SEARCHES}
    costs = {name: Counter[str]() for name in SEARCHES}
    for seed in range(given.seed, given.seed + given.kits):
        tone_hz = np.random.default_rng(seed).uniform(10.1e9, 10.5e9)
        flaws = f"{given.flaws},seed={seed}"
        kit = phaser_kit(tone_hz=tone_hz, snr_db=given.snr_db, flaws=flaws, seed=seed)
        kit.source.wobble = given.wobble
        with phaser_bench(kit) as bench:
            calibration = calibrate(bench)
        with phaser_bench(kit) as bench:
            beam_step = 1 / (8 * bench.ms.spacing_wavelengths)
            for angle_deg in ANGLES_DEG:
                kit.radio.channel = source_at(angle_deg)
                for name, search in SEARCHES.items():
                    traffic(kit)
                    result = train(bench, search=search(), calibration=calibration)
                    costs[name] += traffic(kit) + Counter(slots=result.slots)
                    cos = result.paths[0].aoa_cos
                    error_deg = abs(np.degrees(np.arccos(cos)) - angle_deg)
                    steps = abs(cos - np.cos(np.radians(angle_deg))) / beam_step
                    doubtful = len(result.paths) > 1 or bool(result.warnings)
                    rows[name].append((error_deg, steps, result.slots, doubtful))

    print(f"{given.kits} kits × {len(ANGLES_DEG)} angles")
    print("| search | worst error | in beam steps | most slots | second path or warning |", end="")
    print(" writes a slot | needless | chips latched a slot | buffers a slot |")
    print("|---" * 9 + "|")
    for name, cost in costs.items():
        error_deg, steps, slots, _ = np.max(rows[name], axis=0)
        writes, latches, reads = (cost[k] / cost["slots"] for k in ("writes", "latches", "reads"))
        print(
            f"| {name} | {error_deg:.2f}° | {steps:.2f} | {slots:.0f} "
            f"| {np.mean(rows[name], axis=0)[3]:.0%} | {writes:.1f} | {cost['needless']} "
            f"| {latches:.1f} | {reads:.2f} |"
        )


if __name__ == "__main__":
    main()
