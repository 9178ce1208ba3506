"""However a program ends, and whatever kind its transmitter is, the transmitter goes off."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from beamloop.drivers import Device, connect
from beamloop.drivers.safety import endings
from beamloop.emulator import Radio, emulate
from beamloop.emulator.kits.instruments import Instrument
from support.boards import CountingBoard, eventually, random_codewords
from support.cli import PROGRAM
from support.kits import phaser_kit, require_libiio

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pty and POSIX signals")

# It prints before it acts, as vendors' libraries do. Files beside it make it misbehave.
EQUIPMENT = """
import os, pathlib, time
import numpy as np
from beamloop.controller import ArraySpec

rng, gains = np.random.default_rng(0), {}

def note(state):
    pathlib.Path("next").write_text(state)
    os.replace("next", "state")

class Chatty:
    readback = "coherent"
    def describe(self):
        return ArraySpec(4, 1)
    def set_codes(self, codes, on):
        gains[id(self)] = (on * np.exp(2j * np.pi * codes / 64)).sum() / max(on.sum(), 1) ** 0.5
    def set_transmitter(self, on):
        print("switching", flush=True)
        if not on and os.path.exists("stuck"):
            raise RuntimeError("the relay is welded")
        if not on and os.path.exists("slow"):
            note("switching off")
            time.sleep(1)
        note("on" if on else "off")
    def capture(self, bs_chains):
        heard = 100 * np.prod(list(gains.values())) * (pathlib.Path("state").read_text() == "on")
        return heard + rng.normal() + 1j * rng.normal()
"""
CHATTY = {"array": "mine.py:Chatty"}
BENCH = ["--bench", "bench.toml"]
RUN = ["run", *BENCH, "--streams", "1"]
HOLD = [*RUN, "--hold-s", "inf"]
TRACK = ["track", *BENCH, "--streams", "1", "--transmit"]


@contextmanager
def a_class(folder):
    state = folder / "state"
    yield {"bs": CHATTY, "ms": CHATTY}, lambda: state.exists() and state.read_text() != "off"


@contextmanager
def an_instrument(folder):
    class Generator(Instrument):
        def run(self, header, argument):
            reply = super().run(header, argument)
            (folder / "state").write_text("on" if self.output else "off")  # for the MS to hear
            return reply

    generator = Generator(None, np.random.default_rng(0))
    with generator.serve() as resource:
        bs = {"array": "scpi", "array_options": {"resource": resource}}
        yield {"bs": bs, "ms": CHATTY}, lambda: generator.output


@contextmanager
def a_kit(_):
    require_libiio()
    kit = phaser_kit()
    kit.source.amplitude = 0
    with kit.serve() as uris:
        ms = {"array": "phaser", "array_options": uris | {"carrier_hz": 10.3e9}}
        yield {"bs": {"array": "phaser"}, "ms": ms}, lambda: kit.transmitting


@contextmanager
def a_device(_):
    with emulate(Radio(), via="zmq") as served:
        sides = {"bs": {"url": served.bs_url}, "ms": {"url": served.ms_url}}
        yield sides, lambda: served.devices.bs_board.transmitting


def dotted_keys(table):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (f"{key}.{line}" for line in dotted_keys(value))
        else:
            yield f"{key} = {json.dumps(value)}"


@pytest.fixture
def is_on(request, tmp_path):
    """Sets a bench up in `tmp_path`. Gives a function that says whether it transmits."""
    (tmp_path / "mine.py").write_text(EQUIPMENT)
    with getattr(request, "param", a_class)(tmp_path) as (sides, transmitting):
        # So long that no lease can do the job for the code under test.
        (tmp_path / "bench.toml").write_text("\n".join(dotted_keys(sides | {"lease_s": 300})))
        yield transmitting


every_kind = pytest.mark.parametrize(
    "is_on",
    [a_class, *(pytest.param(k, marks=pytest.mark.slow) for k in (an_instrument, a_kit, a_device))],
    indirect=True,
)


@contextmanager
def started(folder, command, *, controlling=False, **options):
    """The program, with the signals that a shell's foreground job has."""

    def prepare():
        import fcntl
        import termios

        for name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTSTP"):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
        if controlling:
            fcntl.ioctl(0, termios.TIOCSCTTY)

    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, preexec_fn=prepare, **pipes | options) as run:
        try:
            yield run
        finally:
            run.kill()


@contextmanager
def holding(folder, is_on):
    # A group of its own in this session: an orphaned one cannot be suspended.
    with started(folder, [*PROGRAM, *HOLD], stderr=subprocess.STDOUT, process_group=0) as run:
        wait_for_line(run.stdout, b"Transmitting")
        assert eventually(is_on)
        yield run


@contextmanager
def in_a_terminal(folder, arguments, *, controlling):
    """The program, and the other end of its pty. A controlling terminal signals as it closes."""
    ours, theirs = os.openpty()
    options = dict.fromkeys(("stdin", "stdout", "stderr"), theirs) | {"start_new_session": True}
    with (
        open(ours, "rb") as terminal,
        started(folder, [*PROGRAM, *arguments], controlling=controlling, **options) as run,
    ):
        os.close(theirs)
        yield run, terminal


def wait_for_line(stream, start):
    return next(line for line in stream if line.startswith(start))


def suspend(run):
    run.send_signal(signal.SIGTSTP)
    assert os.WIFSTOPPED(os.waitpid(run.pid, os.WUNTRACED)[1])


@every_kind
def test_a_run_that_ends_by_itself(tmp_path, is_on):
    with started(tmp_path, [*PROGRAM, *RUN, "--hold-s", "0.1"]) as run:
        run.communicate(timeout=120)
    assert run.returncode == 0 and not is_on()


@every_kind
@pytest.mark.parametrize(
    "name", ["QUIT", *(pytest.param(n, marks=pytest.mark.slow) for n in ("INT", "TERM", "HUP"))]
)
def test_a_signal(tmp_path, is_on, name):
    with holding(tmp_path, is_on) as run:
        run.send_signal(getattr(signal, f"SIG{name}"))
        assert run.wait(60) == 130
    assert not is_on()


@every_kind
@pytest.mark.parametrize("controlling", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_closed_terminal(tmp_path, is_on, controlling):
    with in_a_terminal(tmp_path, HOLD, controlling=controlling) as (run, terminal):
        wait_for_line(terminal, b"Transmitting")
        assert eventually(is_on)
        terminal.close()
        assert run.wait(60) == 130
    assert not is_on()


@every_kind
def test_a_closed_pipe(tmp_path, is_on):
    with started(tmp_path, [*PROGRAM, *TRACK, "--json"]) as run:
        wait_for_line(run.stdout, b"{")
        assert eventually(is_on)
        run.stdout.close()
        run.wait(60)
        said = run.stderr.read()
    assert not is_on()
    assert b"Traceback" not in said and b"gap" not in said and b"still be on" not in said


@every_kind
def test_ctrl_z_switches_off_until_the_program_carries_on(tmp_path, is_on):
    with holding(tmp_path, is_on) as run:
        for _ in range(2):
            suspend(run)
            assert not is_on()
            run.send_signal(signal.SIGCONT)
            assert eventually(is_on)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    assert not is_on()


@every_kind
def test_tracking_carries_on_after_ctrl_z_with_no_gap(tmp_path, is_on):
    command = [*PROGRAM, *TRACK, "--json", "--updates", "12"]
    with started(tmp_path, command, process_group=0) as run:
        lines = [wait_for_line(run.stdout, b"{")]
        suspend(run)
        assert not is_on()
        run.send_signal(signal.SIGCONT)
        lines += [line for line in run.stdout if line.startswith(b"{")]
        assert run.wait(60) == 0
    assert len(lines) >= 12 and not any(json.loads(line).get("error") for line in lines)
    assert not is_on()


def test_no_number_of_ctrl_cs_cuts_a_slow_switch_off_short(tmp_path, is_on):
    with holding(tmp_path, is_on) as run:
        (tmp_path / "slow").touch()
        while is_on() and run.poll() is None:
            run.send_signal(signal.SIGINT)
            time.sleep(0.05)
        run.wait(60)
    assert not is_on()


def test_a_switch_that_fails_is_named_and_fails_the_command(tmp_path, is_on):
    with holding(tmp_path, is_on) as run:
        (tmp_path / "stuck").touch()
        run.send_signal(signal.SIGINT)
        said = run.stdout.read()
        assert run.wait(60) == 1
    assert b"may still be on" in said and b"welded" in said


def test_the_alarm_takes_whichever_stream_is_left(tmp_path, is_on):
    with started(tmp_path, [*PROGRAM, *TRACK, "--json"]) as run:
        wait_for_line(run.stdout, b"{")
        run.stderr.close()
        (tmp_path / "stuck").touch()
        run.send_signal(signal.SIGTERM)
        assert b"may still be on" in run.stdout.read()


SCRIPT = """
import sys, time
from beamloop.controller import train
from beamloop.drivers import connect
from beamloop.drivers.equipment import EquipmentDevice
from mine import Chatty

ms = Chatty()
with EquipmentDevice(Chatty()) as bs, EquipmentDevice(ms, ms) as ms:
    with connect(bs, ms, lease_s=300) as link:
        train(link)
        print("trained", file=sys.stderr, flush=True)
        {}
"""


@pytest.mark.parametrize(
    "ending",
    [
        "1 / 0",
        "sys.stdout = open('/dev/full', 'w')",
        "sys.stdout.close()",
        "import signal; signal.raise_signal(signal.SIGQUIT); time.sleep(60)",
    ],
)
def test_a_script_of_ones_own(tmp_path, is_on, ending):
    if "/dev/full" in ending and not os.path.exists("/dev/full"):
        ending = "sys.exit(3)"
    with started(tmp_path, [sys.executable, "-c", SCRIPT.format(ending)]) as run:
        assert b"trained" in run.communicate(timeout=50)[1]
    assert not is_on()


CARRYING_ON = """
        import os, signal, threading
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            threading.Timer({}, os.kill, [os.getpid(), signal.{}]).start()
        link.hold(60)
"""


@pytest.mark.parametrize(("after_s", "name"), [(0.1, "SIGINT"), (0.1, "SIGTERM"), (1.5, "SIGTERM")])
def test_a_program_that_outlived_one_signal_obeys_the_next(tmp_path, is_on, after_s, name):
    script = SCRIPT.format(CARRYING_ON.format(after_s, name).strip())
    with started(tmp_path, [sys.executable, "-c", script]) as run:
        assert b"KeyboardInterrupt" in run.communicate(timeout=50)[1]
    assert not is_on()


@pytest.mark.slow
def test_a_server_switches_off_at_ctrl_z_and_at_sighup_twice(tmp_path, is_on):
    serve = [*PROGRAM, "serve", "bs", "--bench", "bench.toml", "--json"]
    with started(tmp_path, serve, process_group=0) as server:
        url = json.loads(wait_for_line(server.stdout, b"{"))["bs"]
        link = connect(url, Device(CountingBoard("ms")), lease_s=300)
        rng = np.random.default_rng(0)
        beams = [random_codewords(rng, side, 1, idle=0) for side in (link.bs, link.ms)]
        link.apply(*beams)
        suspend(server)
        assert not is_on()
        server.send_signal(signal.SIGCONT)
        link.apply(*beams)
        assert is_on()
        (tmp_path / "slow").touch()
        server.send_signal(signal.SIGHUP)
        assert eventually(lambda: (tmp_path / "state").read_text().endswith("off"))
        server.send_signal(signal.SIGHUP)
        assert server.wait(60) in (0, -signal.SIGHUP)  # It may have finished by then.
    assert not is_on()
    link.close()


@contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def test_a_repeated_signal_leaves_the_clean_up_alone():
    with handling(signal.SIGTERM, signal.SIG_DFL), endings.guarding():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            pytest.fail("the clean-up was interrupted")


def test_nohup_keeps_its_meaning():
    with handling(signal.SIGHUP, signal.SIG_IGN), endings.guarding():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


@pytest.fixture
def windows(monkeypatch):
    """An imitation: SIGBREAK and no SIGHUP. Gives the console's handlers."""
    handlers = []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda one, add: (handlers.append if add else handlers.remove)(one)
    )
    monkeypatch.setattr(endings, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    return handlers


def test_sigbreak_acts_as_ctrl_c(windows):
    with pytest.raises(KeyboardInterrupt), endings.guarding():
        signal.raise_signal(signal.SIGBREAK)
    assert windows == []


def test_a_closed_console_waits_for_the_clean_up(windows, monkeypatch):
    monkeypatch.setattr(endings, "_CLEAN_UP_S", 60)
    events = []
    with endings.guarding():
        closing = threading.Thread(target=lambda: (windows[0](2), events.append("killed")))
        with pytest.raises(KeyboardInterrupt):
            closing.start()
            eventually(lambda: False)
        time.sleep(0.05)
        events.append("switched off")
    closing.join()
    assert events == ["switched off", "killed"]
