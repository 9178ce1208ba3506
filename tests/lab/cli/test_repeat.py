"""`run --out`, `--repeat`, `replay` and `export`, through the real program."""

import json
import os
import signal
import subprocess
import time

import numpy as np
import pytest
import scipy.io

from beamloop.controller import BenchError, Notice
from beamloop.lab.bench import open_bench
from beamloop.lab.cli.trainer import FAILURES_IN_A_ROW, Trainer
from beamloop.lab.records import load_record
from beamloop.lab.records.presenting import present_replay
from beamloop.lab.results.series import Series
from beamloop.lab.settings import Settings
from support.cli import PROGRAM, in_process, in_process_json

QUICK = ("--via", "direct", "--seed", 1, "--elements", 8, "--streams", 1)


def test_replay_prints_what_the_run_printed(tmp_path):
    printed = in_process("run", "--out", tmp_path, "--seed", 3, "--json").stdout
    assert in_process("replay", tmp_path, "--json").stdout == printed
    header = load_record(tmp_path).header
    assert (header["seed"], header["devices"]["ms"]["vendor"]) == (3, "beamloop")
    assert json.loads(printed)["wire_bytes"] > 0
    assert "never overwritten" in in_process("run", "--out", tmp_path, status=2).stderr


def test_repeat_steps_through_a_trace_past_an_empty_step(tmp_path, capsys):
    def steps(first, last):
        return [[first], [], [last]]

    trace = {"TX": 0, "RX": 1, "AODAZ": steps(60, 120)}
    trace |= dict.fromkeys(("Delay", "Gain", "Phase"), steps(0, 0))
    trace |= dict.fromkeys(("AODEL", "AOAEL", "AOAAZ"), steps(90, 90))
    (tmp_path / "qd.json").write_text(json.dumps(trace))
    printed = in_process_json(
        "run",
        *QUICK,
        "--channel",
        "qd.json",
        "--step",
        1,
        "--repeat",
        3,
        "--out",
        "r",
        cwd=tmp_path,
    )
    empty, late, early = printed["trainings"]
    assert [each["step"] for each in printed["trainings"]] == [1, 2, 0]
    assert (empty["paths"], printed["repeat"]["no_signal"]) == ([], 1)
    assert late["paths"][0]["aod_cos"] == pytest.approx(-0.5, abs=0.13)
    assert early["paths"][0]["aod_cos"] == pytest.approx(0.5, abs=0.13)
    assert printed["paths"] == early["paths"]
    rates = [each["rate_bps_hz"] for each in printed["trainings"]]
    assert printed["repeat"]["rate_bps_hz"] == pytest.approx(
        {"mean": np.mean(rates), "min": 0, "max": max(rates)}
    )

    present_replay(tmp_path / "r", as_json=True)
    assert json.loads(capsys.readouterr().out) == printed
    in_process("export", tmp_path / "r")
    mat = scipy.io.loadmat(tmp_path / "r" / "record.mat", simplify_cells=True)
    assert mat["rate_bps_hz"].tolist() == rates
    assert mat["channels"][1]["aod_cos"] == pytest.approx(-0.5)


@pytest.fixture
def flaky_bench():
    """Its `failing` holds the numbers of the trainings in which the link breaks."""
    settings = Settings.model_validate({"emulator": {"via": "direct", "seed": 1}})
    with open_bench(settings) as bench:
        sound, advance, bench.number = bench.sound, bench.emulation.advance, 0

        def count():
            advance()
            bench.number += 1

        def sound_or_fail(bs, ms):
            if bench.number in bench.failing:
                raise BenchError("[bold]The MS\x1b[2J is gone.")
            return sound(bs, ms)

        bench.sound, bench.emulation.advance = sound_or_fail, count
        yield bench


def test_a_failed_training_loses_no_other(flaky_bench, tmp_path, capsys):
    flaky_bench.failing = {1}
    trainer = Trainer(flaky_bench)
    with pytest.raises(BenchError, match="1 of 3 trainings failed"), trainer.recording(tmp_path, 3):
        trainer.run_repeatedly(3, as_json=True)
    printed = capsys.readouterr().out
    assert ["error" in each for each in json.loads(printed)["trainings"]] == [False, True, False]
    with pytest.raises(BenchError, match="1 of 3 trainings failed"):
        present_replay(tmp_path, as_json=True)
    assert capsys.readouterr().out == printed


def test_a_bench_that_stays_broken_ends_the_series(flaky_bench, capsys):
    flaky_bench.failing = range(1, 1000)
    with pytest.raises(BenchError, match=f"{FAILURES_IN_A_ROW} of {FAILURES_IN_A_ROW + 1} "):
        Trainer(flaky_bench).run_repeatedly(1000, as_json=False)
    shown = capsys.readouterr().out
    assert "[bold]The MS" in shown and "\x1b" not in shown


def test_messages_are_counted_by_kind_and_never_pile_up():
    series = Series()
    for number in range(100):
        series.add({"error": f"Lost slot {number}."})
        series.add({"error": "x" * number})
    assert "100 × Failed: Lost slot 0. (The details vary.)" in series.messages
    assert len(series.messages) == 21


def test_warnings_of_one_kind_count_as_one_whatever_their_words():
    series = Series()
    for text, kind in [("At the BS.", "rank"), ("At the MS.", "rank"), ("At the BS.", "clipping")]:
        series.add({"paths": [], "warnings": [Notice(text, kind)]})
    assert series.messages == ["2 × At the BS. (The details vary.)", "1 × At the BS."]


def start_and_wait_for_data(folder, *flags, **options):
    command = [*PROGRAM, "run", *map(str, QUICK), "--repeat", "10000000", "--out", folder, *flags]
    run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **options)
    events, deadline = folder / "events.jsonl", time.monotonic() + 100
    while run.poll() is None and time.monotonic() < deadline:
        if events.exists() and events.read_bytes().count(b'"finish"') >= 3:
            break
        time.sleep(0.02)
    return run


@pytest.mark.slow
def test_a_killed_run_can_be_loaded_and_replayed(tmp_path, capsys):
    with start_and_wait_for_data(tmp_path) as run:
        run.kill()
    loaded = load_record(tmp_path)
    finished = [result for result in loaded.results if result]
    assert len(finished) >= 2 and not loaded.closed
    present_replay(tmp_path, as_json=True)
    printed, told = capsys.readouterr()
    assert json.loads(printed)["repeat"]["count"] == len(finished) and "never closed" in told


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_still_prints_the_finished_trainings(tmp_path):
    def heed_ctrl_c():  # a job in the background inherits that it is ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start_and_wait_for_data(tmp_path, "--json", preexec_fn=heed_ctrl_c) as run:
        run.send_signal(signal.SIGINT)
        try:
            printed = json.loads(run.communicate(timeout=100)[0])
        finally:
            run.kill()
    assert len(printed["trainings"]) >= 2 and load_record(tmp_path).closed


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits the file size with setrlimit")
def test_a_full_disk_stops_the_run_and_leaves_the_record_readable(tmp_path):
    import resource

    done = subprocess.run(
        [*PROGRAM, "run", *map(str, QUICK), "--repeat", "1000", "--out", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1 and "Cannot write to the record" in done.stderr
    assert load_record(tmp_path).results[0].paths
