"""What reaches standard output and standard error."""

import json
import os
import re
import subprocess
import sys
import threading

import pytest

from beamloop.lab.cli import COMMANDS
from beamloop.lab.system import progress
from support.cli import beamloop, in_process

NOISY = """
import atexit, ctypes, os, subprocess, sys
from beamloop.controller import Hibs

print("importing")
atexit.register(print, "leaving")

class Noisy(Hibs):
    def find_paths(self, sounder, streams):
        os.write(1, b"descriptor\\n")
        ctypes.CDLL(None).printf(b"buffered in C\\n")
        subprocess.run([sys.executable, "-S", "-c", "print('child')"])
        print("old handle", file=sys.__stdout__)
        return super().find_paths(sounder, streams)
"""


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
@pytest.mark.parametrize("flags", [(), ("--repeat", 2)])
def test_json_is_alone_on_standard_output_whoever_else_prints(tmp_path, flags):
    (tmp_path / "noisy.py").write_text(NOISY)
    run = ("run", "--via", "direct", "--seed", 1, "--json", *flags)
    done = beamloop(*run, "--search", "noisy.py:Noisy", cwd=tmp_path)
    assert done.stdout.count("\n") == 1 and json.loads(done.stdout)["slots"] == 31
    for text in ("importing", "descriptor", "buffered in C", "child", "old handle", "leaving"):
        assert text in done.stderr


@pytest.mark.parametrize("command", [(), ("run",), ("emulate",), ("conform",), ("study",)])
def test_help_shows_no_python_types_and_no_huge_ranges(command):
    text = in_process(*command, "--help").stdout
    assert "--help" in text and not re.search(r"<\w+>|\d{10}", text)


@pytest.mark.parametrize(
    ("command", "choices"), [("init", "phaser, adar1000, pluto"), ("emulate", "adar1000, scpi")]
)
def test_help_names_the_kits(command, choices):
    assert choices in " ".join(in_process(command, "--help").stdout.split())


def test_help_waits_for_neither_numpy_nor_rich():
    timed = [sys.executable, "-X", "importtime", "-m", "beamloop.lab", "run", "--help"]
    imports = subprocess.run(timed, capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in imports and not {"numpy", "rich"} & set(imports)


def test_the_list_of_commands_reads_the_same_with_none_of_them_loaded():
    names = [name for names in COMMANDS.values() for name in names]
    assert in_process("--help").stdout == in_process("--help", *names).stdout


def test_a_log_gets_a_line_for_each_tenth_of_what_is_left(capsys):
    with progress.progress("rate", 100, done=70) as show:
        for done in range(71, 101):
            show(done, f"{done} trials")
    told = capsys.readouterr().err.splitlines()
    assert told == ["rate:  80%  80 trials", "rate:  90%  90 trials", "rate: 100%  100 trials"]


@pytest.mark.parametrize("on_a_terminal", [False, True])
def test_only_slow_work_shows_progress(monkeypatch, capsys, on_a_terminal):
    if on_a_terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_PATIENCE_S", 1000)
    with progress.progress_if_slow("Checking", lambda: "never"):
        pass
    assert capsys.readouterr().err == ""

    monkeypatch.setattr(progress, "_PATIENCE_S", 0.001)
    asked = threading.Event()
    with progress.progress_if_slow("Checking", lambda: asked.set() or "7 [bold]slots"):
        assert asked.wait(60)
    assert re.search(r"Checking.*7 \[bold\]slots \(", capsys.readouterr().err)
