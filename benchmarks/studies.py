"""Wall time of `beamloop study all` on two workers, and their speed-up over one.

python benchmarks/studies.py --trials 1000 --out DIR    keeps tables and figures
python benchmarks/studies.py --cost                     CPU time by study, on a busy machine too

Wall times need two idle cores. They include starting the program and drawing the figures.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from timing import svd_unit_s

from beamloop.lab.studies import STUDY_NAMES, named_study, run_study

SPEED_UP_STUDY = "success-k"


def wall_s(name, trials, jobs, out):
    command = [sys.executable, "-m", "beamloop.lab", "study", name, "--out", str(out)]
    start = time.perf_counter()
    subprocess.run([*command, "--trials", str(trials), "--jobs", str(jobs)], check=True)
    return time.perf_counter() - start


def report_wall_times(trials, out):
    with tempfile.TemporaryDirectory() as scratch:
        all_s = wall_s("all", trials, 2, out or Path(scratch, "all"))
        folders = {jobs: Path(scratch, str(jobs)) for jobs in (1, 2)}
        one_s, two_s = (wall_s(SPEED_UP_STUDY, trials, *run) for run in folders.items())
        tables = {(folder / f"{SPEED_UP_STUDY}.csv").read_bytes() for folder in folders.values()}
    print(f"\nstudy all, {trials} channels, 2 workers: {all_s:.0f} s")
    print(f"{SPEED_UP_STUDY}: {one_s:.1f} s on one worker, {two_s:.1f} s on two")
    print(f"speed-up: {one_s / two_s:.2f}")
    print(f"tables identical: {len(tables) == 1}")


def report_cost(trials):
    print(f"CPU seconds for 1,000 channels, scaled from {trials} after as many to warm up")
    total_s = 0.0
    for name in STUDY_NAMES:
        study = named_study(name)
        run_study(study, trials=trials, seed=1)
        start = time.process_time()
        run_study(study, trials=trials, seed=2)
        limit = study.max_trials or 1000
        cost_s = (time.process_time() - start) * limit / min(trials, limit)
        total_s += cost_s
        print(f"{name:15} {cost_s:5.0f}", flush=True)
    print(f"{'all':15} {total_s:5.0f} (two cores have 1,200 in 10 minutes)")
    for count in (trials, 10 * trials):
        tracemalloc.start()
        run_study(named_study("rate-k"), trials=count)
        print(f"rate-k, {count} channels: peak {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB")
        tracemalloc.stop()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, help="default: 100, or 20 with --cost")
    parser.add_argument("--out", type=Path, help="a new folder for the results of `study all`")
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    if options.out and any(options.out.glob("*.state.json")):
        parser.error(f"{options.out} holds studies, which would be resumed and not timed.")
    print(f"One SVD unit: {1e3 * svd_unit_s():.2f} ms")
    if options.cost:
        report_cost(options.trials or 20)
    else:
        report_wall_times(options.trials or 100, options.out)


if __name__ == "__main__":
    main()
