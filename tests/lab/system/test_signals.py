"""However a program is told to go, a transmitter that Python drives goes off."""

import ctypes
import json
import os
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from beamloop.drivers import Device, connect
from beamloop.lab.system import signals
from beamloop.lab.system.signals import ending_as_ctrl_c, handling
from support.boards import CountingBoard, eventually, random_codewords
from support.cli import PROGRAM

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pty and POSIX signals")

# It prints before it acts, as vendors' libraries do, and is slow to switch off.
EQUIPMENT = """
import pathlib, time
import numpy as np
from beamloop.controller import ArraySpec

state, rng, gains = pathlib.Path("state"), np.random.default_rng(0), {}

class Chatty:
    readback = "coherent"
    def describe(self):
        return ArraySpec(4, 1)
    def set_codes(self, codes, on):
        gains[id(self)] = (on * np.exp(2j * np.pi * codes / 64)).sum() / max(on.sum(), 1) ** 0.5
    def set_transmitter(self, on):
        print("switching", flush=True)
        if not on and pathlib.Path("slow").exists():
            state.write_text("switching off")
            time.sleep(0.3)
        state.write_text("on" if on else "off")
    def capture(self, bs_chains):
        heard = 100 * np.prod(list(gains.values())) * (state.read_text() == "on")
        return heard + rng.normal() + 1j * rng.normal()
"""
BENCH = "[bs]\narray = 'mine.py:Chatty'\n[ms]\narray = 'mine.py:Chatty'\n"
HOLD = ["run", "--bench", "bench.toml", "--streams", "1", "--hold-s", "inf"]


@contextmanager
def in_a_terminal(folder, arguments, *, controlling):
    """The program, and the other end of its pty. A controlling terminal signals as it closes."""
    import fcntl
    import termios

    def prepare():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        if controlling:
            fcntl.ioctl(0, termios.TIOCSCTTY)

    (folder / "mine.py").write_text(EQUIPMENT)
    (folder / "bench.toml").write_text(BENCH)
    ours, theirs = os.openpty()
    options = dict.fromkeys(("stdin", "stdout", "stderr"), theirs) | {"start_new_session": True}
    with (
        open(ours, "rb") as terminal,
        subprocess.Popen([*PROGRAM, *arguments], cwd=folder, preexec_fn=prepare, **options) as run,
    ):
        os.close(theirs)
        try:
            yield run, terminal
        finally:
            run.kill()


def wait_for_line(terminal, start):
    return next(line for line in terminal if line.startswith(start))


@pytest.mark.parametrize("controlling", [True, False])
def test_closing_the_terminal_ends_a_run(tmp_path, controlling):
    state = tmp_path / "state"
    with in_a_terminal(tmp_path, HOLD, controlling=controlling) as (run, terminal):
        wait_for_line(terminal, b"Transmitting")
        assert eventually(lambda: state.read_text() == "on")
        terminal.close()
        assert run.wait(60) == 130
    assert state.read_text() == "off"


@pytest.mark.slow
def test_a_server_switches_off_at_sighup_and_a_second_one_does_not_stop_that(tmp_path):
    state = tmp_path / "state"
    serve = ["serve", "bs", "--bench", "bench.toml", "--json"]
    with in_a_terminal(tmp_path, serve, controlling=True) as (server, terminal):
        url = json.loads(wait_for_line(terminal, b"{"))["bs"]
        link = connect(url, Device(CountingBoard("ms")), lease_s=300)
        rng = np.random.default_rng(0)
        link.apply(*(random_codewords(rng, side, 1, idle=0) for side in (link.bs, link.ms)))
        assert state.read_text() == "on"
        (tmp_path / "slow").touch()
        server.send_signal(signal.SIGHUP)
        assert eventually(lambda: state.read_text().endswith("off"))
        terminal.close()
        assert server.wait(60) in (0, -signal.SIGHUP)  # It may have finished by then.
    assert state.read_text() == "off"
    link.close()


def test_a_repeated_signal_leaves_the_clean_up_alone():
    with handling(signal.SIGTERM, signal.SIG_DFL), ending_as_ctrl_c():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            pytest.fail("the clean-up was interrupted")


def test_nohup_keeps_its_meaning():
    with handling(signal.SIGHUP, signal.SIG_IGN), ending_as_ctrl_c():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


@pytest.fixture
def windows(monkeypatch):
    """An imitation: SIGBREAK and no SIGHUP. Gives the console's handlers."""
    handlers = []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda one, add: (handlers.append if add else handlers.remove)(one)
    )
    monkeypatch.setattr(signals, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    return handlers


def test_sigbreak_acts_as_ctrl_c(windows):
    with pytest.raises(KeyboardInterrupt), ending_as_ctrl_c():
        signal.raise_signal(signal.SIGBREAK)
    assert windows == []


def test_a_closed_console_waits_for_the_clean_up(windows, monkeypatch):
    monkeypatch.setattr(signals, "_CLEAN_UP_S", 60)
    events = []
    with ending_as_ctrl_c():
        closing = threading.Thread(target=lambda: (windows[0](2), events.append("killed")))
        with pytest.raises(KeyboardInterrupt):
            closing.start()
            eventually(lambda: False)
        time.sleep(0.05)
        events.append("switched off")
    closing.join()
    assert events == ["switched off", "killed"]
