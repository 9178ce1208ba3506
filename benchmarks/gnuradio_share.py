"""The share of the rate bound through the example flowgraph, beside the firmware route's.

Needs GNU Radio. The flowgraph adds a carrier offset and a delay to the emulator's IQ.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from beamloop.controller import train
from beamloop.drivers import connect
from beamloop.emulator import Radio, emulate
from support.streaming import RATE_HZ, compile_example, flowgraph, streaming_bench

DATA_SNR_DB = 10


def rates(link, radio: Radio, channels) -> np.ndarray:
    """[channels, (rate, bound)]"""
    gain_db, rows = DATA_SNR_DB - radio.snr_db, []
    for channel in channels:
        radio.channel = channel
        result = train(link, data_to_pilot_db=gain_db)
        rows.append((radio.true_rate(result, gain_db), radio.bound(3, gain_db)))
    return np.array(rows)


def firmware_rates(radio: Radio, channels) -> np.ndarray:
    with emulate(radio) as served, connect(served.bs_url, served.ms_url) as link:
        return rates(link, radio, channels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--snr-db", type=float, default=10)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    channels = [Radio(seed=given.seed + trial).channel for trial in range(given.trials)]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program = compile_example(folder)

        def through(sources):
            return flowgraph(
                program, folder, "--sources", ",".join(sources), "--samp-rate", RATE_HZ
            )

        radio = Radio(snr_db=given.snr_db)
        with streaming_bench(radio, through=through, max_delay_s=0.5) as bench:
            start_s = time.perf_counter()
            streamed, bounds = rates(bench.link, radio, channels).T
            each_s = (time.perf_counter() - start_s) / given.trials

    print(f"{given.trials} channels at {given.snr_db:g} dB, HIBS and LC-HPC, 3 streams")
    print(
        f"GNU Radio           share {streamed.sum() / bounds.sum():.3f}; {each_s:.1f} s each, "
        f"delay {1e3 * bench.receiver.delay_s:.0f} ms, {bench.receiver.gaps} gaps"
    )
    for readback in ("coherent", "per-slot"):
        firmware = firmware_rates(Radio(snr_db=given.snr_db, readback=readback), channels)[:, 0]
        gap = (streamed - firmware) / bounds.mean()
        print(
            f"firmware, {readback}  share {firmware.sum() / bounds.sum():.3f}; difference "
            f"{gap.mean():+.3f} ± {1.96 * gap.std() / np.sqrt(len(gap)):.3f}"
        )


if __name__ == "__main__":
    main()
