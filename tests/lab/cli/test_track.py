"""`beamloop track`, and the commands that read its record."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
import urllib.request
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import scipy.io

from beamloop.controller import ArraySpec, BenchError
from beamloop.emulator import Radio, emulate
from beamloop.lab.live import loop
from beamloop.lab.records import ReplayError, load_record, replay
from support.cli import PROGRAM, in_process
from support.needs import PROJECT

SMALL = ("--seed", 1, "--elements", 8, "--chains", 2, "--paths", 2, "--snr-db", 20)
ARRAY = ArraySpec(8, 2)


def lines_of(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def radio(**options):
    return Radio(bs=ARRAY, ms=ARRAY, snr_db=20, seed=1, **options)


@pytest.fixture
def between_updates(monkeypatch):
    """Holds what to do, one each time that the loop would sleep."""
    actions = []

    class Clock:
        perf_counter = time.perf_counter

        def sleep(seconds):
            if actions:
                actions.pop(0)()

    monkeypatch.setattr(loop, "time", Clock)
    return actions


@pytest.mark.slow
def test_a_reboot_is_a_gap_that_is_printed_recorded_replayed_drawn_and_exported(tmp_path):
    flags = ("--faults", "reboot=40,only=ms", "--out", tmp_path, "--json")
    done = in_process("track", *SMALL, "--updates", 12, *flags)
    updates = lines_of(done)
    (after,) = [update for update in updates if "gap" in update]
    assert len(updates) == 12 and all(update["streams"] for update in updates)
    assert "MS" in after["gap"]["cause"] and after["gap"]["cause"] in done.stderr
    assert all("track_id" in path for update in updates for path in update["paths"])
    assert in_process("replay", tmp_path, "--json").stdout == done.stdout
    assert "13 updates, 1 failed" in in_process("replay", tmp_path).stdout

    record = load_record(tmp_path)
    assert record.header["version"] == 2 and record.errors[after["update"] - 1]
    assert np.flatnonzero(record.gap_s).tolist() == [after["update"]]
    in_process("report", tmp_path)
    assert "connected again after a gap" in (tmp_path / "report.html").read_text("utf-8")
    in_process("export", tmp_path)
    mat = scipy.io.loadmat(tmp_path / "record.mat")
    assert mat["track_id"][-1, 0] == updates[-1]["paths"][0]["track_id"]
    assert mat["gap_s"].sum() == after["gap"]["seconds"]


def test_an_update_that_parts_is_an_error_unless_another_release_made_the_record(tmp_path):
    in_process("track", *SMALL, "--via", "direct", "--updates", 4, "--out", tmp_path)
    events = (tmp_path / "events.jsonl").read_text().splitlines(keepends=True)
    del events[[n for n, line in enumerate(events) if '"event":"apply"' in line][1]]
    (tmp_path / "events.jsonl").write_text("".join(events))
    with pytest.raises(ReplayError, match="training 1"):
        list(replay(tmp_path))
    header = tmp_path / "record.json"
    header.write_text(header.read_text().replace('"beamloop": "', '"beamloop": "0.'))
    kinds = [[warning.kind for warning in result.warnings] for result in replay(tmp_path)]
    assert ["as-recorded" in each for each in kinds] == [False, True, True, True]


@pytest.mark.parametrize("transmit", [False, True])
def test_the_transmitter_is_off_between_updates_unless_asked(
    between_updates, transmit, monkeypatch
):
    seen = []
    with emulate(radio()) as server:

        def look(*_):
            seen.append(
                (
                    server.devices.bs_board.transmitting,
                    bool(server.devices.bs_board.in_force.on.any()),
                )
            )

        between_updates.extend([look] * 2)
        if transmit:
            monkeypatch.setattr("beamloop.lab.bench.opening.Bench.hold", look)
            between_updates.clear()
        urls = ("--bs", server.bs_url, "--ms", server.ms_url)
        in_process("track", *urls, "--updates", 3, "--interval-s", 1000, *["--transmit"] * transmit)
        assert seen == [(transmit, True)] * 2 and not server.devices.bs_board.transmitting


def test_each_line_says_where_the_strongest_path_is():
    flags = (*SMALL, "--via", "direct", "--motion", "drift", "--updates", 3)
    lines = in_process("track", *flags).stdout.splitlines()
    for line, update in zip(
        lines[:3], lines_of(in_process("track", *flags, "--json")), strict=True
    ):
        leaving, arriving = (update["paths"][0][f"{end}_azimuth_deg"] for end in ("aod", "aoa"))
        assert f"departure {leaving:+.1f}°, arrival {arriving:+.1f}°" in line


def test_updates_start_no_sooner_than_the_interval():
    done = in_process(
        "track", *SMALL, "--via", "direct", "--updates", 3, "--interval-s", 0.1, "--json"
    )
    assert min(np.diff([update["time_s"] for update in lines_of(done)])) > 0.08


@pytest.mark.parametrize("via", ["zmq", "serial"][: 1 + (os.name == "posix")])
def test_devices_that_are_unplugged_are_waited_for_and_others_are_not_taken(
    between_updates, via, tmp_path
):
    cable, urls = ExitStack(), {}

    def plug(new_radio):
        cable.close()
        addresses = {f"{role}_address": url for role, url in urls.items() if via == "zmq"}
        server = cable.enter_context(emulate(new_radio, via=via, **addresses))
        for role, url in (("bs", server.bs_url), ("ms", server.ms_url)):
            urls[role] = url
            if via == "serial":  # a name that outlasts the port, as in /dev/serial/by-id
                urls[role] = tmp_path / role
                urls[role].symlink_to(url)
                cable.callback(urls[role].unlink)

    stranger = Radio(bs=ArraySpec(16, 2), ms=ARRAY)
    between_updates.extend([cable.close] * 2 + [lambda: plug(stranger), lambda: plug(radio())])
    with cable:
        plug(radio())
        flags = ("--bs", urls["bs"], "--ms", urls["ms"], "--timeout-s", 0.4, "--json")
        done = in_process("track", *flags, "--updates", 3, "--interval-s", 1000)
    before, after, _ = lines_of(done)
    assert "gap" in after and "Other devices answer" in done.stderr
    assert after["rate_bps_hz"] == pytest.approx(before["rate_bps_hz"], rel=0.2)


def test_a_device_that_never_returns_ends_the_run_and_keeps_the_record(tmp_path):
    flags = ("--faults", "unplug=40", "--timeout-s", 0.3, "--wait-s", 0, "--out", tmp_path)
    done = in_process("track", *SMALL, *flags, status=1)
    assert "Giving up" in done.stderr and "1 failed" in done.stdout
    assert load_record(tmp_path).closed


UNPLUGGABLE = """
from pathlib import Path
from my_equipment import MyArray

class Unpluggable(MyArray):
    '''Its handle dies with the cable, so only a new object works again.'''
    made = 0
    def __init__(self, **options):
        super().__init__(**options)
        Unpluggable.made += 1
        self.is_first = Unpluggable.made == 1
    def set_codes(self, *arguments):
        if self.is_first and Path("unplugged").exists():
            raise OSError("No such device")
        super().set_codes(*arguments)
"""


def test_equipment_is_built_again_after_it_fails(tmp_path, between_updates):
    shutil.copytree(PROJECT / "examples" / "equipment", tmp_path, dirs_exist_ok=True)
    (tmp_path / "flaky.py").write_text(UNPLUGGABLE)
    between_updates.append((tmp_path / "unplugged").touch)
    bench = tmp_path / "bench.toml"
    bench.write_text(
        bench.read_text().replace("my_equipment.py:MyArray", "flaky.py:Unpluggable", 1)
    )
    flags = ("--bench", "bench.toml", "--out", "record", "--json")
    done = in_process("track", *flags, "--updates", 2, "--interval-s", 1000, cwd=tmp_path)
    assert "No such device" in lines_of(done)[1]["gap"]["cause"]
    record = load_record(tmp_path / "record")
    listened = record.overhead_training[record.overhead_purpose == "listening"]
    assert np.bincount(listened).tolist() == [64, 0, 64]
    assert in_process("replay", tmp_path / "record", "--json").stdout == done.stdout


def test_moving_paths_pass_the_inspection():
    flags = ("track", "--via", "direct", "--motion", "events", "--snr-db", 20, "--updates", 1)
    firsts = [lines_of(in_process(*flags, "--seed", seed, "--json"))[0] for seed in range(20)]
    assert all(each["connecting_cost"]["slots"] > 64 for each in firsts)
    assert sum("misfit" in each["warning_kinds"] for each in firsts) <= 1


def test_a_bench_that_answers_but_never_works_is_not_waited_for(between_updates, monkeypatch):
    def fail(*_):
        raise BenchError("No room for the beams.")

    monkeypatch.setattr("beamloop.lab.bench.opening.Bench.apply", fail)
    done = in_process("track", *SMALL, "--via", "direct", status=1)
    assert "3 failed" in done.stdout and "Error: No room for the beams." in done.stderr


def test_no_signal_at_all_is_a_failure():
    done = in_process(
        "track", "--via", "direct", "--snr-db", -100, "--seed", 1, "--updates", 2, status=1
    )
    assert done.stdout.count("no signal,") == 2 and "No signal" in done.stderr


@contextmanager
def tracking(*flags, **options):
    command = [*PROGRAM, "track", *map(str, (*SMALL, "--interval-s", 0.01, *flags))]
    # A job in the background inherits that Ctrl-C is ignored.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_the_view_follows_and_ctrl_c_ends_it_in_order(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with tracking("--view", "--json", "--out", tmp_path, **pipes) as process:
        url = process.stderr.readline().split()[-1]
        third = [json.loads(process.stdout.readline()) for _ in range(3)][-1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url + "scene.json") as reply:
            assert json.load(reply)["last"]["update"] >= third["update"] == 2
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "" and process.returncode == 0
    assert in_process("replay", tmp_path, "--json").stderr == ""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_a_terminal_gets_a_panel_and_then_the_totals():
    screen, terminal = os.openpty()
    shown = ""

    def wait_for(pattern):
        nonlocal shown
        while not re.search(pattern, shown, re.S):
            shown += os.read(screen, 4096).decode(errors="replace")

    with tracking(stdout=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        wait_for(r"arrival.*update +\d+ at.*bit/s/Hz.*█.*is new")
        wait_for(r"update +([2-9]|\d\d+) at")  # so that there are several to add up
        process.send_signal(signal.SIGINT)
        wait_for(r"\d+ updates.*The last result")
        assert process.wait(timeout=60) == 0
    os.close(screen)
