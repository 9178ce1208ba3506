"""The sparse baseline's speed and success, its noise weighting, and precoding time by array size.

python benchmarks/baselines.py [--trials 300]
"""

import argparse
import time

import numpy as np
from timing import controller_time_s, svd_unit_s

from beamloop.controller import ArraySpec, Hibs, LcHpc, Path, Sounder, Sparse, SpHpc, Sweep, train
from beamloop.controller.arrays.model import ideal_model
from beamloop.controller.searches.sparse import SparseCodebook
from beamloop.emulator import Radio, random_channel
from beamloop.lab.results.scoring import strict_success
from beamloop.lab.studies.cases import quick_link

# Strict success of the authors' code with no noise, by paths and chains.
AUTHORS = {(1, 1): 0.18, (1, 4): 0.74, (2, 4): 0.75, (3, 4): 0.75}


def success(search, precoder, trials, *, streams, chains=3, paths=4):
    """With negligible noise: strict success, the share short of streams, and CPU ms."""
    spec, rng, outcomes = ArraySpec(chains=chains), np.random.default_rng(2014), []
    times_ms = []
    for seed in range(trials):
        start = time.process_time()
        radio = Radio(random_channel(rng, paths), bs=spec, ms=spec, snr_db=60, seed=seed)
        result = train(quick_link(radio), streams, search, precoder, data_to_pilot_db=-50)
        found = strict_success(result.paths, radio.channel, streams, bs=spec, ms=spec)
        outcomes.append((found, result.streams < streams))
        times_ms.append(1e3 * (time.process_time() - start))
    # Other programs inflate even CPU time, so the best run of 20 channels is given too.
    best_ms = min(map(np.mean, np.array_split(times_ms, max(1, trials // 20))))
    return *np.mean(outcomes, axis=0), f"{np.mean(times_ms):5.1f}, best {best_ms:4.1f}"


def slots(search, spec, streams):
    sounder = Sounder(quick_link(Radio(bs=spec, ms=spec)))
    search.find_paths(sounder, streams)
    return sounder.slots


def noise_weights_db(paths, chains):
    """The noise of each host-side sum, over that of a true hybrid transmitter."""
    array = ideal_model(ArraySpec(chains=chains), transmits=True)
    book = SparseCodebook.covering(array, paths=paths, oversampling=2)
    stages = range(1, book.stages + 1)
    digital = np.concatenate([book.beams(t, range(book.blocks(t))).digital for t in stages])
    return 20 * np.log10(np.linalg.norm(digital, axis=1))


def precoding_ms(elements):
    """The best of several runs: LC-HPC, SP-HPC, and the dense SVD that SP-HPC avoids."""
    spec = ArraySpec(elements)
    radio = Radio(random_channel(np.random.default_rng(0), 3), bs=spec, ms=spec)
    rays, link = radio.channel, quick_link(radio)
    paths = [
        Path(aod_cos=aod, aoa_cos=aoa, gain=gain)
        for aod, aoa, gain in zip(rays.aod_cos, rays.aoa_cos, rays.gains, strict=True)
    ]

    def best_s(precoder):
        return min(
            controller_time_s(link, lambda timed: precoder.precode(Sounder(timed), paths, 3, 0.0))
            for _ in range(30)
        )

    def dense_s():
        start = time.process_time()
        np.linalg.svd(rays.matrix(bs=spec, ms=spec))
        return time.process_time() - start

    dense = min(dense_s() for _ in range(max(1, 1024 // elements)))
    return 1e3 * best_s(LcHpc()), 1e3 * best_s(SpHpc()), 1e3 * dense


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    trials = parser.parse_args().trials
    print(f"One SVD unit: {1e3 * svd_unit_s():.2f} ms. {trials} channels, negligible noise.")

    print("\nSparse with SP-HPC. CPU time includes the emulator and building the codebook.")
    print("paths chains  success  authors'      ms a channel  noise weight, dB")
    for streams, chains in [*AUTHORS, (3, 3)]:
        found, _, ms = success(Sparse(), SpHpc(), trials, streams=streams, chains=chains)
        authors, weights = AUTHORS.get((streams, chains), ""), noise_weights_db(streams, chains)
        print(
            f"{streams:5} {chains:6} {found:8.2f} {authors:>9} {ms:>17}  "
            f"{weights.min():+.1f} to {weights.max():+.1f}, mean {weights.mean():+.1f}"
        )

    print("\nWith LC-HPC, 3 chains        success  short of streams  ms a channel")
    for label, search, streams, paths in (
        ("Sweep, 3 of 4 paths", Sweep(), 3, 4),
        ("HIBS, 3 of 4 paths", Hibs(), 3, 4),
        ("HIBS, a single path", Hibs(), 1, 1),
    ):
        found, short, ms = success(search, LcHpc(), trials, streams=streams, paths=paths)
        print(f"{label:28} {found:7.3f} {short:17.2f} {ms:>17}")

    print("\nSlots of a search, 64 elements")
    for chains in (1, 3):
        spec = ArraySpec(64, chains)
        for search in (Hibs(), Hibs(branching=4, start_layer=1), Sparse()):
            counts = [slots(search, spec, streams) for streams in range(1, chains + 1)]
            print(f"{chains} chains, by streams: {counts!s:16} {search}")

    print("\nPrecoding 3 streams, controller only, ms")
    print("elements  LC-HPC  SP-HPC  dense SVD of H")
    for elements in (16, 32, 64, 128, 256, 512, 1024):
        lc, sp, dense = precoding_ms(elements)
        print(f"{elements:8} {lc:7.2f} {sp:7.2f} {dense:15.2f}")


if __name__ == "__main__":
    main()
