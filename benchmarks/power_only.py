"""How often `PowerOnly` lands within 1 dB of the best beams, on arrays and on beam books."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from beamloop.controller import ArraySpec, PowerOnly, train
from beamloop.emulator import DirectLink, Matrix, Radio

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.arrays import HORN, Irregular, best_gain
from support.books import FLAWS, Book, BookLink
from support.flawed import beam_loss_db
from support.reference import ReferenceLink, random_paths
from support.router import Router, RouterLink

ONE_CHAIN, NO_SWITCHES = ArraySpec(32, 1), ArraySpec(can_disable=False)
CASES = {  # BS, MS, max_slots, SNR in dB
    "32 × 32, 3 chains, 18 slots": (ArraySpec(), ArraySpec(), 18, 10),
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


def report(name, seeds, trial):
    """`trial(seed)` gives the loss in dB and the result."""
    start = time.process_time()
    losses, results = zip(*map(trial, seeds), strict=True)
    hits, warned = np.less(losses, 1), np.array([bool(result.warnings) for result in results])
    print(
        f"{name} | {hits.mean():.1%} | {np.median(losses):.2f} dB | "
        f"{np.mean([result.slots for result in results]):.1f} | "
        f"{(warned & hits).sum()} of {hits.sum()}, {(warned & ~hits).sum()} of {(~hits).sum()} | "
        f"{1e3 * (time.process_time() - start) / len(seeds):.0f} ms",
        flush=True,
    )


def on_geometry(spec):
    """Four paths, against the best that one beam a side, aimed anywhere, would gather."""
    grid = np.stack(np.meshgrid(*2 * [np.arange(128) / 64]), axis=-1).reshape(-1, 2)
    row, column = np.divmod(np.arange(spec.elements), spec.elements // spec.rows)
    aims = np.exp(1j * np.pi * (grid if spec.rows > 1 else grid[:128]) @ [column, row])

    def trial(seed):
        radio = Radio(bs=spec, ms=spec, seed=seed, readback="power")
        result = train(DirectLink(radio), search=PowerOnly())
        channel = radio.channel.matrix(bs=spec, ms=spec)
        best = 0
        for heard in np.linalg.svd(channel)[0].T[:3]:
            for _ in range(3):
                sent = aims[abs(aims @ (heard.conj() @ channel)).argmax()]
                heard = aims[abs(aims.conj() @ (channel @ sent)).argmax()]
            best = max(best, 10 * abs(heard.conj() @ channel @ sent) ** 2 / spec.elements**2)
        return 10 * np.log10(best / (2 ** radio.true_rate(result) - 1 + 1e-9)), result

    return trial


def on_measured(snr_db, paths=1):
    arrays = [(array, array.spec()) for array in map(Irregular, range(200, 210))]

    def trial(seed):
        (array, spec), rng = arrays[seed % 10], np.random.default_rng(seed)
        cos = np.sin(np.radians(rng.uniform(-75, 75, paths)))
        channel = rng.normal(size=(paths, 2)) @ [1, 1j] @ array.responses(cos)
        channel /= np.sqrt(np.mean(abs(channel) ** 2))
        matrix = Matrix(channel[None])
        radio = Radio(matrix, bs=spec, ms=HORN, snr_db=snr_db, seed=seed, readback="power")
        result = train(DirectLink(radio), search=PowerOnly(max_slots=23))
        gain = abs(result.bs.weights(2)[0, 0] @ channel) ** 2
        return 10 * np.log10(best_gain(channel, 2) / max(gain, 1e-9)), result

    return trial


def on_router(search=None, *, patterns=True, **build):
    """A table with gaps and errors, and readings in whole decibels."""
    routers = [Router(seed, **build) for seed in range(200, 210)]

    def trial(seed):
        link = RouterLink(routers[seed % 10], seed)
        link.bs = link.bs if patterns else replace(link.bs, patterns=None)
        result = train(link, search=search)
        return link.loss_db, result

    return trial


def on_book(book, flaws, max_slots=None, patterns=True):
    spec = book.spec(patterns=patterns)

    def trial(seed):
        link = BookLink(book, spec, flaws, seed)
        result = train(link, search=PowerOnly(max_slots=max_slots))
        return link.loss_db, result

    return trial


BOOKS = {"64 pencil and 36 random beams": Book(), "100 pencil beams": Book(100, 0, 16)}
KINDS = {
    "planar 8 × 4, 3 chains": lambda: on_geometry(ArraySpec(rows=4)),
    "sub-connected, 4 chains of 8": lambda: on_geometry(ArraySpec(32, 4, wiring="blocks")),
    "measured, exact table": lambda: on_measured(10),
    "measured, exact table, 0 dB": lambda: on_measured(0),
    "measured, exact table, 4 paths": lambda: on_measured(10, 4),
    "router, elements": lambda: on_router(PowerOnly(max_slots=23)),
    "router, 36 sectors": lambda: on_router(sectors=36),
    "router, 36 sectors, no patterns": lambda: on_router(sectors=36, patterns=False),
    **{
        f"book, {name}, {flaws}": lambda book=book, flaws=flaws: on_book(book, flaws)
        for name, book in BOOKS.items()
        for flaws in FLAWS
    },
    "book, with random beams, poor, 24 slots": lambda: on_book(Book(), "poor", 23),
    "book, 64 beams, no patterns, poor": lambda: on_book(Book(64, 0, 16), "poor", None, False),
    "book, the same in 24 slots": lambda: on_book(Book(64, 0, 16), "poor", 23, False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--only", default="", help="the rows whose name holds this text")
    arguments = parser.parse_args()
    threadpool_limits(1)
    seeds = range(arguments.seed, arguments.seed + arguments.trials)
    print("line | within 1 dB | slots with H_B: mean, most | further paths, true | time")
    for name in CASES:
        if arguments.only in f"line {name}":
            measure(name, seeds)
    print("\nkind | within 1 dB | median loss | slots | warned: hits, misses | time")
    for name, make in KINDS.items():
        if arguments.only in f"kind {name}":
            report(name, seeds, make())
