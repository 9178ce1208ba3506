"""Fuzz the Python protocol code with atheris (`pip install atheris`).

    python tests/fuzz/fuzz_python.py {stream,device,host} -max_total_time=60 -len_control=0

Further arguments are libFuzzer's. Add whatever it finds to tests/fuzz/test_python_fuzz.py.
"""

import logging
import sys
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
with atheris.instrument_imports(include=["beamloop"]):
    from support.fuzzing import TARGETS

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    logging.disable()
    target = TARGETS[sys.argv.pop(1)]
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()
