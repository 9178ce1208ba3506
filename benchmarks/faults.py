"""Seeded trainings over faulty wires, each compared bit for bit with a fault-free one.

    python benchmarks/faults.py [--trials 1000] [--faults messages=0.05,missed_trigger=0.05,banner]

Trials take turns over ZMQ and serial, triggered and stepped, with the default timeouts. They
spend most of their time waiting, so several run at once.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from beamloop.controller import train
from beamloop.drivers import DeviceError, connect
from beamloop.emulator import DirectLink, Radio, emulate
from beamloop.emulator.faults import parse_faults


class Witness:
    """A link that keeps every correlation."""

    def __init__(self, link):
        self._link, self.heard = link, []

    def __getattr__(self, name):
        return getattr(self._link, name)

    def sound(self, bs, ms):
        self.heard.append(self._link.sound(bs, ms))
        return self.heard[-1]


def trial(seed, faults):
    clean = Witness(direct := DirectLink(Radio(seed=seed)))
    train(clean)
    via, sync = ("zmq", "serial")[seed % 2], ("trigger", "stepped")[seed // 2 % 2]
    faulty = Witness(None)
    with emulate(Radio(seed=seed), via=via, faults=replace(faults, seed=seed)) as served:
        boards = served.devices.bs_board, served.devices.ms_board
        started = time.perf_counter()
        try:
            with connect(served.bs_url, served.ms_url, sync=sync) as link:
                train(faulty := Witness(link))
            right = link.noise_power == direct.noise_power and not boards[0].transmitting
            right &= tuple(board.in_force for board in boards) == direct.in_force
            outcome = "identical" if right else "WRONG"
        except DeviceError as error:
            outcome = type(error).__name__
        elapsed_s = time.perf_counter() - started
    # Even a training that failed must have seen only right correlations until then.
    if not all(map(np.array_equal, faulty.heard, clean.heard)):
        outcome = "WRONG"
    return outcome, elapsed_s, served.injected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1000, help="of the first trial")
    parser.add_argument("--faults", default="messages=0.05,missed_trigger=0.05,banner")
    parser.add_argument("--at-once", type=int, default=16)
    options = parser.parse_args()
    faults = parse_faults(options.faults)
    seeds = range(options.seed, options.seed + options.trials)
    with ThreadPoolExecutor(options.at_once) as pool:
        outcomes, times, injected = zip(*pool.map(lambda s: trial(s, faults), seeds), strict=True)
    counts = Counter(outcomes)
    identical, wrong = counts.pop("identical", 0), counts.pop("WRONG", 0)
    print(f"faults injected   {dict(sum(injected, Counter()).most_common())}")
    print(f"identical         {identical} of {options.trials}")
    print(f"wrong             {wrong}")
    print(f"typed errors      {dict(counts) or 0}")
    print(f"time a training   median {np.median(times):.1f} s, longest {max(times):.1f} s")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
