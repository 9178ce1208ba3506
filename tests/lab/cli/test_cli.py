"""The program at a shell: stopping it, pasting what it prints, and flags that have no effect."""

import json
import os
import shlex
import subprocess
from contextlib import contextmanager

import pytest

from support.cli import PROGRAM, in_process, serving

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and quoting")


@contextmanager
def started(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*PROGRAM, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@posix_only
def test_sigterm_frees_the_devices_without_waiting_for_the_lease(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text("lease_s = 300")
    with serving("emulate", "--seed", 1) as urls:
        run = ("run", "--bench", bench, "--bs", urls["bs"], "--ms", urls["ms"], "--json")
        with started(*run, "--hold-s", "inf") as holder:
            assert json.loads(holder.stdout.readline())["streams"] == 3
            holder.terminate()
            assert holder.wait(60) == 130
        in_process(*run)


@posix_only
def test_the_command_that_emulate_prints_has_its_baud_rate_and_sigterm_ends_it_well():
    with started("emulate", "--via", "serial", "--baud", 921600, "--seed", 1) as emulator:
        program, *arguments = shlex.split(emulator.stdout.readline())
        assert (program, arguments[-2:]) == ("beamloop", ["--baud", "921600"])
        assert "streams  3" in in_process(*arguments).stdout
        emulator.terminate()
        assert emulator.wait(60) == 0


@posix_only
def test_a_run_quotes_its_folder_and_names_each_flag_that_had_no_effect(tmp_path):
    (tmp_path / "paths.csv").write_text("aod_deg,aoa_deg,gain_db\n60,110,0\n")
    flags = "--via direct --hold-s inf --baud 9600 --channel paths.csv --paths 3 --out 'day 1'"
    said = in_process("run", *shlex.split(flags), cwd=tmp_path).stderr
    assert "`beamloop report 'day 1'`" in said and "Transmitting" not in said
    for name in ("--hold-s", "baud", "paths"):
        assert f"{name} had no effect" in said


def test_the_first_failure_of_a_series_is_told_at_once():
    flags = ("--seed", 1, "--repeat", 2, "--faults", "reboot=30,only=ms")
    said = in_process("run", *flags, status=1).stderr
    assert said.startswith("Training 0 failed: The MS")


def test_short_help_flag():
    assert "--search" in in_process("run", "-h").stdout
