"""Time and memory of channel files and of long runs. POSIX only.

    python benchmarks/files.py [--repeat 2000]

Every figure comes from a fresh process: CPU time, and peak resident memory.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

RSS_MB = 1e-6 if sys.platform == "darwin" else 1024e-6  # the unit of ru_maxrss
MEASURE_LOAD = """
import resource, sys, time
from beamloop.controller import InputError
from beamloop.lab.channel_files import load_channels
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, start, outcome = peak(), time.process_time(), "loaded"
try:
    load_channels(sys.argv[1], say=lambda notice: None)
except InputError:
    outcome = "refused"
print(time.process_time() - start, peak() - before, outcome)
"""


def write_path_list(path, rays):
    rng = random.Random(0)
    with path.open("w") as file:
        file.write("aod_deg,aoa_deg,gain_db,phase_deg\n")
        for _ in range(rays):
            file.write(",".join(f"{rng.uniform(0, 180):.4f}" for _ in range(4)) + "\n")


def write_ray_trace(path, rays):
    """One link of 100 rays a step, written piece by piece so that this process stays small."""
    rng = random.Random(0)
    with path.open("w") as file:
        file.write('{"TX":0,"RX":1,"PAA_TX":0,"PAA_RX":0')
        for field in ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ"):
            step = [round(rng.uniform(0, 0.1 if field == "Delay" else 180), 7) for _ in range(100)]
            file.write(f',"{field}":[{json.dumps(step)}')
            file.writelines(f",{json.dumps(step)}" for _ in range(rays // 100 - 1))
            file.write("]")
        file.write("}\n")


def load(path, expected="loaded"):
    cpu_s, grown, outcome = subprocess.check_output(
        [sys.executable, "-c", MEASURE_LOAD, path], text=True
    ).split()
    if outcome != expected:
        sys.exit(f"{path.name} was {outcome}")
    return float(cpu_s), int(grown) * RSS_MB


def beamloop(*arguments):
    command = [sys.executable, "-m", "beamloop.lab", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * RSS_MB


def channel_files(folder):
    print("Channel files: how the cost grows with the rays.")
    for name, write, rays in (
        ("paths.csv", write_path_list, 100_000),
        ("trace.json", write_ray_trace, 1_000_000),
    ):
        path, costs = folder / name, []
        for count in (rays // 10, rays):
            write(path, count)
            costs.append(load(path))
            size = f"{count:>9,} rays, {path.stat().st_size / 1e6:5.1f} MB"
            print(f"  {name:10} {size}: {costs[-1][0]:5.2f} s, {costs[-1][1]:4.0f} MB more")
        time, memory = (large / max(small, 1e-9) for small, large in zip(*costs, strict=True))
        print(f"  {name:10} time × {time:.1f}, memory × {memory:.1f}")

    write_path_list(folder / "paths.csv", 1_000_000)
    print(f"  1,000,000 paths are refused in {load(folder / 'paths.csv', 'refused')[0]:.2f} s")
    os.truncate(folder / "paths.csv", 10**9)
    print(f"  a 1 GB file is refused in {load(folder / 'paths.csv', 'refused')[0] * 1e3:.1f} ms")


def long_runs(folder, repeat):
    few = repeat // 10
    print(f"Runs of {few:,} and {repeat:,} trainings: the memory for run and replay.")

    def compare(name, arguments):
        (short_s, short_mb), (long_s, long_mb) = (beamloop(*arguments(n)) for n in (few, repeat))
        each_ms = 1e3 * (long_s - short_s) / (repeat - few)
        print(f"  {name:20} {short_mb:6.1f} and {long_mb:6.1f} MB, {each_ms:5.2f} ms a training")

    run = ("run", "--seed", 1, "--json", "--repeat")
    compare("run, direct", lambda n: (*run, n, "--via", "direct"))
    compare("run --out, direct", lambda n: (*run, n, "--via", "direct", "--out", folder / str(n)))
    compare("run --out, zmq", lambda n: (*run, n, "--out", folder / f"zmq{n}"))
    compare("replay", lambda n: ("replay", folder / str(n), "--json"))
    compare("report", lambda n: ("report", folder / str(n)))
    compare("export", lambda n: ("export", folder / str(n)))
    for name in ("events.jsonl", "record.mat", "report.html"):
        short_mb, long_mb = ((folder / str(n) / name).stat().st_size / 1e6 for n in (few, repeat))
        print(f"  {name:20} {short_mb:6.2f} and {long_mb:6.2f} MB on disk")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeat", type=int, default=2000, help="trainings in the longer run")
    repeat = max(parser.parse_args().repeat, 20)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as folder:
        channel_files(Path(folder))
        long_runs(Path(folder), repeat)


if __name__ == "__main__":
    main()
