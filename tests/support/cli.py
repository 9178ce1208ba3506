"""Running the real `beamloop` program."""

import json
import subprocess
import sys
from contextlib import contextmanager

PROGRAM = [sys.executable, "-m", "beamloop.lab"]


def beamloop(*arguments, status=0, cwd=None):
    """Run to the end; expect `status` and no traceback."""
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        cwd=cwd,
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def beamloop_json(*arguments, **options):
    return json.loads(beamloop(*arguments, "--json", **options).stdout)


@contextmanager
def serving(*arguments, cwd=None):
    """Start a command that serves until stopped, and give its first line of JSON."""
    command = [*PROGRAM, *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=cwd) as server:
        try:
            yield json.loads(server.stdout.readline())
        finally:
            server.terminate()
