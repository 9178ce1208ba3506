"""Running the real `beamloop` program."""

import io
import json
import signal
import subprocess
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from unittest import mock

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


def in_process(*arguments, status=0, cwd="."):
    """As `beamloop`, without the half second that a new process costs."""
    from beamloop.lab.cli import main

    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["beamloop", *map(str, arguments)]),
        mock.patch.object(sys, "path", list(sys.path)),
        mock.patch.object(signal, "signal"),
        chdir(cwd),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    assert code == status, out.getvalue() + err.getvalue()
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def in_process_json(*arguments, **options):
    return json.loads(in_process(*arguments, "--json", **options).stdout)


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
