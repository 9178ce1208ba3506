"""Each search's share of the bound on the CDL channels of 3GPP TR 38.901."""

import argparse

import numpy as np

from beamloop.controller import Adaptive, ArraySpec, Eigen, Hibs, train
from beamloop.emulator import DirectLink, Orientation, Radio, cdl_channel

FIRST_SEED = 900_000
LINE, PANEL = ArraySpec(), ArraySpec(rows=4)
SQUARE = Orientation("y")
COLUMNS = {
    "HIBS, 1 stream": (LINE, 1, Hibs(), None),
    "the same, turned 10°": (LINE, 1, Hibs(), None, Orientation("y", (10, 0, 0))),
    "HIBS, 3": (LINE, 3, Hibs(), None),
    "Adaptive, 1": (LINE, 1, Adaptive(), Eigen()),
    "Adaptive, 3": (LINE, 3, Adaptive(), Eigen()),
    "Adaptive, 3, 8 × 4": (PANEL, 3, Adaptive(), Eigen()),
}


def score(profile, trials, spec, streams, search, precoder, stands=SQUARE):
    """The mean rate over the mean bound, its standard error, and the mean slots."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        rng = np.random.default_rng(seed)
        channel = cdl_channel(rng, profile, bs_orientation=stands, ms_orientation=stands)
        radio = Radio(channel, seed=seed, snr_db=10, bs=spec, ms=spec)
        result = train(DirectLink(radio), streams, search, precoder)
        rows.append((radio.true_rate(result), radio.bound(streams), result.slots))
    rates, bounds, slots = np.array(rows).T
    share = rates.sum() / bounds.sum()
    error = np.std(rates - share * bounds) / bounds.mean() / np.sqrt(trials)
    return f"{share:.3f} ± {error:.3f} ({slots.mean():.0f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    trials = parser.parse_args().trials
    print("| channel |", " | ".join(COLUMNS), "|")
    for profile in "abcde":
        cells = [score(profile, trials, *column) for column in COLUMNS.values()]
        print(f"| CDL-{profile.upper()} |", " | ".join(cells), "|", flush=True)
