"""Peak memory and CPU time of each command as the arrays grow, each in a process of its own.

The emulator runs in that process too. A command has 2 GB of address space, one BLAS thread and
two minutes of CPU. The benchmark exits with 1 if any neither finishes within those nor refuses.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from itertools import product

MOST_BYTES, MOST_CPU_S = 2**31, 120
REFUSED = 2  # the exit status of an InputError
COMMANDS = {
    "adaptive": "run --search adaptive --precoder eigen",
    "model-free": "run --search model-free",
    "track": "track --updates 20",
    "check": "check",
    "calibrate": "calibrate --model line-of-sight --paths 1 --out calibration.json",
}
ARRAYS = ("line", "panel", "sub-connected")


def array_flags(kind, elements, chains):
    if kind == "panel":  # the squarest
        rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
        return f"--elements {elements} --chains {chains} --rows {rows}"
    if kind == "sub-connected":  # in blocks of one size
        chains = max(n for n in range(1, chains + 1) if elements % n == 0)
        return f"--elements {elements} --chains {chains} --wiring blocks"
    return f"--elements {elements} --chains {chains}"


def limit():
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_S, MOST_CPU_S))


def measure(arguments):
    """The exit status, the output, the errors and the resources used."""
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile("w+") as output,
        tempfile.TemporaryFile("w+") as errors,
    ):
        process = subprocess.Popen(
            [sys.executable, "-m", "beamloop.lab", *arguments.split()],
            stdout=output,
            stderr=errors,
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            preexec_fn=limit,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        return process.returncode, output.read(), errors.read(), usage


def outcome(status, output, errors):
    """Whether the command finished or refused, and a few words on what it gave."""
    complaint = errors.strip().rpartition("\n")[2][:200]
    if status == REFUSED:
        return True, f"refused: {complaint}"
    if status < 0:
        return False, "FAILED: out of CPU time, or killed"
    if not output.startswith("{") or "Traceback" in errors:
        return False, f"FAILED: {complaint}"
    # `track` prints an object on each line, and the others may spread one over many.
    lines = [output] if output.startswith("{\n") else output.splitlines()
    results = [json.loads(line) for line in lines]
    if "error" in results[-1]:
        return False, f"FAILED: {results[-1]['error']}"
    if "bound_bps_hz" not in results[0]:
        return True, f"exit status {status}"
    rate, bound, slots = (
        sum(each[key] for each in results) / len(results)
        for key in ("true_rate_bps_hz", "bound_bps_hz", "slots")
    )
    return True, f"share {rate / bound:.3f} in {slots:.0f} slots"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=COMMANDS, nargs="+", default=COMMANDS)
    parser.add_argument("--elements", type=int, nargs="+", default=[32, 100, 320, 1024])
    parser.add_argument("--chains", type=int, default=16)
    parser.add_argument("--arrays", choices=ARRAYS, nargs="+", default=["line"])
    parser.add_argument("--readback", nargs="+", default=["coherent"])
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    print(f"{'':37}elements  peak MB  CPU s")
    passed = True
    for name, kind, readback, elements in product(
        given.only, given.arrays, given.readback, given.elements
    ):
        *ending, usage = measure(
            f"{COMMANDS[name]} {array_flags(kind, elements, given.chains)} "
            f"--readback {readback} --seed {given.seed} --via direct --json"
        )
        is_good, words = outcome(*ending)
        passed &= is_good
        print(
            f"{name:12}{kind:15}{readback:10}{elements:8}{usage.ru_maxrss / 1024:9.0f}"
            f"{usage.ru_utime + usage.ru_stime:7.1f}  {words}",
            flush=True,
        )
    sys.exit(not passed)
