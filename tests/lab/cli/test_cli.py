"""The program at a shell: stopping it, pasting what it prints, and flags that have no effect."""

import inspect
import json
import os
import shlex
import subprocess
from contextlib import contextmanager
from unittest import mock

import pytest

from beamloop.controller import ArraySpec
from beamloop.drivers import connect
from beamloop.lab.bench.arrays import agreed_array
from beamloop.lab.cli.array_flags import array_flags
from beamloop.lab.settings import Settings, SideSettings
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


@pytest.mark.slow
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


@pytest.mark.slow
@posix_only
def test_the_command_that_emulate_prints_has_all_it_needs_and_sigterm_ends_it_well():
    flags = ("--via", "serial", "--baud", 921600, "--seed", 1, "--ms-rows", 4)
    with started("emulate", *flags) as emulator:
        program, *arguments = shlex.split(emulator.stdout.readline())
        assert (program, arguments[-2:]) == ("beamloop", ["--baud", "921600"])
        assert "elevation" in in_process(*arguments, "--search", "adaptive").stdout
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


@posix_only
@pytest.mark.parametrize(
    "described",
    [
        ArraySpec(4, 2, rows=2, wiring="blocks", element_map=(1, 0, 2, 3), spacing_wavelengths=0.6),
        ArraySpec(2, 1, positions_wavelengths=((-0.5, 0), (1e-5, 1)), field_of_view_deg=90),
        ArraySpec(beam_book=True),
    ],
)
def test_the_flags_that_a_server_prints_give_the_host_the_same_array(described):
    sizes = ArraySpec(described.elements, described.chains)
    flags = shlex.split(" ".join(array_flags("ms", SideSettings(swap_iq=True), described)))
    with mock.patch("beamloop.lab.bench.opening.open_bench", side_effect=OSError) as opening:
        in_process("run", *flags, status=1)
    assert agreed_array("ms", opening.call_args.args[0].ms, sizes) == described


def test_the_settings_have_the_defaults_of_connect():
    taken = {name: each.default for name, each in inspect.signature(connect).parameters.items()}
    stated = {**dict(Settings()), "baud": SideSettings().baud}
    for name in ("baud", "sync", "timeout_s", "lease_s"):
        assert stated[name] == taken[name]


def test_the_first_failure_of_a_series_is_told_at_once():
    flags = ("--seed", 1, "--repeat", 2, "--faults", "reboot=30,only=ms")
    said = in_process("run", *flags, status=1).stderr
    assert said.startswith("Training 0 failed: The MS")


def test_short_help_flag():
    assert "--search" in in_process("run", "-h").stdout
