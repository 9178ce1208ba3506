"""HIBS with LC-HPC: success and share of the bound, and the controller's own time."""

import argparse
import statistics

from timing import controller_time_s, svd_unit_s

from beamloop.controller import ArraySpec, Hibs, train
from beamloop.controller.arrays.model import ideal_model
from beamloop.emulator import ArrayFlaws, DirectLink, Flaws, Radio
from beamloop.lab.results.scoring import strict_success

FIRST_SEED = 500_000
DATA_SNR_DB = 10

# Success and share from an independent implementation of the paper, over 2,000 channels (±0.02).
BY_SNR = {
    0: [(0.75, 0.73), (0.38, 0.66), (0.13, 0.62)],
    10: [(0.98, 0.93), (0.81, 0.87), (0.50, 0.81)],
    30: [(0.99, 0.94), (0.84, 0.88), (0.57, 0.83)],
}
ERRORS = ArrayFlaws(gain_error_db=1, phase_error_deg=20)
CHANGES = [
    ("none", {}, "0.56 0.83"),
    ("K = 1", {"search": Hibs(oversampling=1)}, "0.18 0.65"),
    ("K = 4", {"search": Hibs(oversampling=4)}, "0.81 0.92"),
    ("i_LY = 1", {"search": Hibs(start_layer=1)}, "0.49 0.80"),
    ("i_LY = 3", {"search": Hibs(start_layer=3)}, "0.65 0.86"),
    ("3 bits", {"spec": ArraySpec(phase_bits=3)}, "0.52 0.80"),
    ("2 bits", {"spec": ArraySpec(phase_bits=2)}, "0.27 0.67"),
    ("errors of 1 dB and 20°", {"array_flaws": ERRORS}, "0.30 0.71"),
    ("per-slot phase", {"readback": "per-slot"}, None),
    ("no element switches", {"spec": ArraySpec(can_disable=False)}, None),
]


def score(trials, streams, snr_db, search=None, spec=None, array_flaws=None, readback=None):
    spec, array_flaws = spec or ArraySpec(), array_flaws or ArrayFlaws()
    successes = rate = bound = 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        flaws = Flaws(bs=array_flaws, ms=array_flaws, seed=seed)
        radio = Radio(seed=seed, snr_db=snr_db, bs=spec, ms=spec, readback=readback, flaws=flaws)
        result = train(DirectLink(radio), streams, search, data_to_pilot_db=DATA_SNR_DB - snr_db)
        successes += strict_success(result.paths, radio.channel, streams, bs=spec, ms=spec)
        rate += radio.true_rate(result, DATA_SNR_DB - snr_db)
        bound += radio.bound(streams, DATA_SNR_DB - snr_db)
    return f"{successes / trials:.3f} {rate / bound:.3f}"


def quality(trials):
    print(f"Strict success and share of the bound, {trials} channels (reference in brackets)")
    for snr_db, row in BY_SNR.items():
        for streams, (success, share) in enumerate(row, 1):
            measured = score(trials, streams, snr_db)
            print(f"  {snr_db:2} dB, {streams} streams: {measured}  ({success:.2f} {share:.2f})")
    print("One change at a time, 3 streams at 20 dB")
    for name, options, reference in CHANGES:
        print(f"  {name:<24}{score(trials, 3, 20, **options)}  ({reference or 'none'})")


def speed():
    unit_s = svd_unit_s()
    print(f"Controller time in SVD units of {unit_s * 1e3:.3f} ms")
    print("  elements  first training  later (median of 100 channels)")
    for elements in (4, 16, 32, 64, 256, 1024):
        spec = ArraySpec(elements)
        ideal_model.cache_clear()
        times = [
            controller_time_s(DirectLink(Radio(seed=seed, bs=spec, ms=spec)), train)
            for seed in range(200)
        ]
        later = statistics.median(times[100:])
        print(f"  {elements:8}  {times[0] / unit_s:14.1f}  {later / unit_s:5.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="0 measures time only")
    trials = parser.parse_args().trials
    speed()
    if trials:
        quality(trials)
