"""Every kind of array: the share of the bound, or the loss in dB, and the slots that it took."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from timing import svd_unit_s

from beamloop.controller import (
    Adaptive,
    ArraySpec,
    Eigen,
    Hibs,
    LcHpc,
    ModelFree,
    Patterns,
    PowerOnly,
    Sounder,
    train,
)
from beamloop.emulator import ArrayFlaws, DirectLink, Flaws, Matrix, Radio

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.arrays import HORN, Irregular, best_gain

FIRST_SEED = 710_000
LINE, PLANAR = ArraySpec(), ArraySpec(rows=4)
BLOCKS, BOTH = ArraySpec(32, 4, wiring="blocks"), ArraySpec(32, 4, rows=4, wiring="blocks")
PERFECT, ANY_PHASE = ArrayFlaws(), ArrayFlaws(phase_error_deg=180)


def shares(name, seeds, spec, streams, search, precoder=None, *, flaws=PERFECT, **radio):
    totals = np.zeros(5)
    for seed in seeds:
        truth = Radio(
            bs=spec, ms=spec, seed=seed, flaws=Flaws(bs=flaws, ms=flaws, seed=seed), **radio
        )
        result = train(DirectLink(truth), streams, search, precoder or Eigen())
        allowed = truth.wiring_bound(streams) if spec.wiring else 0
        misfit = any(warning.kind == "misfit" for warning in result.warnings)
        totals += truth.true_rate(result), truth.bound(streams), allowed, result.slots, misfit
    rate, bound, allowed, slots, misfits = totals / len(seeds)
    print(
        f"  {name:<52} share {rate / bound:.3f} in {slots:5.1f} slots, {misfits:.0%} misfit"
        + (f"; the wiring allows {allowed / bound:.3f}" if allowed else ""),
        flush=True,
    )


def losses(name, seeds, case, search, readback):
    """`case(seed)` gives the MS, its true channel from a horn, and the best gain on offer."""
    lost, slots = [], []
    for seed in seeds:
        spec, channel, best = case(seed)
        radio = Radio(Matrix(channel[:, None]), bs=HORN, ms=spec, seed=seed, readback=readback)
        result = train(DirectLink(radio), 1, search)
        gain = abs(result.ms.weights(spec.phase_bits)[0, 0] @ channel) ** 2
        lost.append(10 * np.log10(best / max(gain, 1e-9)))
        slots.append(result.slots)
    print(
        f"  {name:<52} median loss {np.median(lost):.2f} dB, within 1 dB "
        f"{np.mean(np.less(lost, 1)):.0%}, in {np.mean(slots):.1f} slots",
        flush=True,
    )


def planar(seeds):
    shares("Adaptive, 3 streams", seeds, PLANAR, 3, Adaptive(max_slots=18))
    shares("HIBS with LC-HPC, 1 stream", seeds, PLANAR, 1, Hibs(), LcHpc())
    large = ArraySpec(256, rows=16)
    for search in (Adaptive(), Hibs()):
        times = []
        for seed in seeds[:5]:
            link, start = DirectLink(Radio(bs=large, ms=large, seed=seed)), time.process_time()
            train(link, 3, search, Eigen())
            times.append(time.process_time() - start)
        name = f"16 × 16, {type(search).__name__}, with the emulator"
        print(f"  {name:<52} first {times[0]:.2f} s of CPU, slowest later {max(times[1:]):.2f} s")


def sub_connected(seeds):
    shares("Adaptive, 3 streams", seeds, BLOCKS, 3, Adaptive(max_slots=18))
    shares("Adaptive, 1 stream", seeds, BLOCKS, 1, Adaptive(max_slots=18))
    shares("HIBS with LC-HPC, 1 stream", seeds, BLOCKS, 1, Hibs(), LcHpc())
    shares("planar too: Adaptive, 1 stream", seeds, BOTH, 1, Adaptive(max_slots=18))


def coarse(seeds):
    for bits in (6, 3, 2, 1):
        spec = ArraySpec(phase_bits=bits)
        shares(f"{bits} bits: Adaptive, 3 streams", seeds, spec, 3, Adaptive(max_slots=18))


def measured(seeds):
    arrays = [(array, array.spec()) for array in map(Irregular, range(100, 110))]

    def case(paths):
        def one(seed):
            (array, spec), rng = arrays[seed % len(arrays)], np.random.default_rng(seed)
            cos = np.sin(np.radians(rng.uniform(-75, 75, paths)))
            gains = rng.normal(size=(paths, 2)) @ [1, 1j]
            scale = np.sqrt(np.mean(np.abs(array.responses(np.linspace(-1, 1, 99))) ** 2))
            channel = gains @ array.responses(cos) / (scale * np.linalg.norm(gains))
            return spec, channel, best_gain(channel, spec.phase_bits)

        return one

    for paths, name in ((1, "1 path"), (4, "4 paths")):
        losses(
            f"{name}, coherent: Adaptive", seeds, case(paths), Adaptive(max_slots=15), "coherent"
        )
        losses(f"{name}, power: PowerOnly", seeds, case(paths), PowerOnly(max_slots=23), "power")


def book(seeds):
    """64 pencil beams and 36 random ones of 16 elements. Real elements are 1 dB and 15° off."""
    rng, cos = np.random.default_rng(0), np.linspace(-1, 1, 241)

    def waves(cos):
        return np.exp(1j * np.pi * np.multiply.outer(cos, np.arange(16)))

    pencils = waves(np.linspace(-0.8, 0.8, 64)).conj()
    weights = np.vstack([pencils, 1j ** rng.integers(4, size=(36, 16))]) / 4
    table = Patterns(cos, np.abs(waves(cos) @ weights.T))

    def case(spec, errors):
        def one(seed):
            rng = np.random.default_rng(seed)
            gain_db, phase_deg = errors * rng.normal(0, [[1], [15]], (2, 16))
            elements = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
            channel = weights[: spec.elements] @ (elements * waves(rng.uniform(-0.75, 0.75)))
            return spec, channel, np.abs(channel).max() ** 2

        return one

    known, unknown = (
        ArraySpec(100, 1, beam_book=True, patterns=table),
        ArraySpec(64, 1, beam_book=True),
    )
    losses("100 beams, true patterns", seeds, case(known, 0), PowerOnly(max_slots=15), "power")
    losses("100 beams, real elements", seeds, case(known, 1), PowerOnly(max_slots=15), "power")
    losses("64 pencil beams, no patterns", seeds, case(unknown, 1), PowerOnly(), "power")


def model_free(seeds):
    for readback, streams, slots in (
        ("coherent", 3, 64),
        ("coherent", 3, 128),
        ("per-slot", 3, 259),
        ("power", 1, 256),
        ("power", 1, None),
    ):
        name, search = f"{readback}, {streams} of 3 streams", ModelFree(max_slots=slots)
        shares(name, seeds, LINE, streams, search, flaws=ANY_PHASE, readback=readback)


def precoding_time(seeds):
    """CPU time in SVD units, with the emulator's share of the one slot."""
    for name, spec in (("line", LINE), ("sub-connected", BLOCKS), ("2 bits", ArraySpec(32, 3, 2))):
        units = []
        for seed in seeds[:40]:
            link = DirectLink(Radio(bs=spec, ms=spec, seed=seed))
            paths = train(link, 3, Adaptive(max_slots=18)).paths
            start = time.process_time()
            for _ in range(5):
                Eigen().precode(Sounder(link), paths, 3, 0.0)
            units.append((time.process_time() - start) / 5 / svd_unit_s(5))
        name = f"Eigen, 3 streams, {name}"
        print(f"  {name:<52} median {np.median(units):.1f} SVD units, mean {np.mean(units):.1f}")


KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in (planar, sub_connected, coarse, measured, book, model_free, precoding_time)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", choices=KINDS, action="append")
    arguments = parser.parse_args()
    svd_unit_s(1)  # for its one thread
    for kind in arguments.only or KINDS:
        print(kind)
        KINDS[kind](range(FIRST_SEED, FIRST_SEED + arguments.trials))
