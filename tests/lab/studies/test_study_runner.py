"""Statistics, workers, resuming and the files of a study."""

import csv
import gc
import json
import os
import socket
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from beamloop.controller import BenchError, Hibs, InputError, Path
from beamloop.lab.studies import Panel, Point, Row, Study, compare, load_study, run_study
from beamloop.lab.studies.figure import draw, render
from beamloop.lab.studies.table import table_csv
from beamloop.lab.studies.tally import Tally

POINT = Point("a", "x", 1.0)
HIBS = replace(compare({"HIBS": Hibs()}, snr_db=0, streams=2), panels=())


def tallied(samples):
    tally = Tally()
    for number, sample in enumerate(samples):
        tally = tally.plus(number, [sample])
    return tally.rows()[0]


def logging_study(log, scale=1.0):
    """Each trial appends its number to the file `log`."""

    def trial(trial):
        with open(log, "a") as file:
            print(trial.number, file=file)
        yield POINT.mean("value", scale * np.random.default_rng(trial.seed).normal())

    return Study(name="toy", title="Toy", trial=trial, panels=())


def stop_at(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_a_mean_has_students_interval_even_far_from_zero():
    values = 1e9 + np.random.default_rng(0).normal(size=12)
    row = tallied(POINT.mean("m", value) for value in values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (row.low95, row.high95) == pytest.approx(tuple(expected), abs=1e-5)


@pytest.mark.parametrize("successes", [0, 7, 20])
def test_a_proportion_has_wilsons_interval(successes):
    row = tallied(POINT.proportion("p", number < successes) for number in range(20))
    expected = stats.binomtest(successes, 20).proportion_ci(method="wilson")
    assert (row.value, row.low95, row.high95) == pytest.approx((successes / 20, *expected))


def test_intervals_of_ratios_and_rms_cover_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(1), []
    for _ in range(300):
        over, noise = rng.uniform(1, 3, 60), rng.normal(size=60)
        ratio = tallied(
            POINT.ratio("r", 0.8 * o + 0.1 * n, over=o) for o, n in zip(over, noise, strict=True)
        )
        rms = tallied(POINT.rms("e", 2e-4 * n) for n in noise)
        covered.append((ratio.low95 < 0.8 < ratio.high95, rms.low95 < 2e-4 < rms.high95))
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.035)


def test_the_order_of_trials_changes_nothing():
    rng = np.random.default_rng(2)
    samples = [
        [
            Point(series, "x", 0).mean("m", rng.normal() * 10.0**number)
            for series in "cab"[number % 3 :]
        ]
        for number in range(20)
    ]
    forward = shuffled = Tally()
    for number, other in enumerate(rng.permutation(20).tolist()):
        forward = forward.plus(number, samples[number])
        shuffled = shuffled.plus(other, samples[other])
    assert forward.rows() == shuffled.rows()
    assert (shuffled.done_below, shuffled.done_ahead) == (20, set())
    assert list(Tally().plus(0, []).plus(2, []).missing(4)) == [1, 3]


def test_a_value_that_is_not_finite_is_named():
    with pytest.raises(InputError, match="nan for 'm' of 'a'"):
        tallied([POINT.mean("m", np.nan)])


def test_the_table_depends_on_the_seed_and_not_on_the_jobs():
    alone = run_study(HIBS, trials=12, seed=3)
    assert run_study(HIBS, trials=12, seed=3, jobs=2) == alone
    assert run_study(HIBS, trials=12, seed=4) != alone


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        run = partial(run_study, HIBS, trials=20, scheduler=cluster.scheduler_address, out=tmp_path)
        with pytest.raises(KeyboardInterrupt):
            run(progress=stop_at(5))
        assert run() == run_study(HIBS, trials=20)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("beamloop.lab.studies.workers._CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(BenchError, match="No Dask scheduler answers"):
            run_study(HIBS, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_resuming_and_extending_compute_nothing_twice(tmp_path):
    log = tmp_path / "log"
    run = partial(run_study, logging_study(log), out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        run(trials=10, progress=stop_at(4))
    assert not (tmp_path / "toy.csv").exists()
    assert run(trials=10) == run(trials=10)
    extended = run(trials=15)
    assert log.read_text().split() == [str(number) for number in range(15)]
    assert extended == run_study(logging_study(log), trials=15)


def rewrite(change):
    def act(folder):
        state = folder / "toy.state.json"
        state.write_text(json.dumps(json.loads(state.read_text()) | change))

    return act


@pytest.mark.parametrize(
    ("options", "act", "message"),
    [
        ({"seed": 1}, None, "with seed 0, not 1"),
        ({"trials": 3}, None, "at least 5"),
        ({"scale": 2.0}, None, "other settings"),
        ({}, rewrite({"version": 2}), "version 2 of the format"),
        ({}, rewrite({"done_below": 4}), "damaged"),
        ({}, lambda folder: (folder / "toy.state.json").write_bytes(b"\xff["), "damaged"),
        ({}, lambda folder: (folder / "toy.state.json").unlink(), "will not be overwritten"),
    ],
)
def test_a_folder_of_another_run_is_refused_and_left_alone(tmp_path, options, act, message):
    run_study(logging_study(tmp_path / "log"), trials=5, out=tmp_path)
    if act:
        act(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    options = {"trials": 8, "scale": 1.0} | options
    with pytest.raises(InputError, match=message):
        run_study(logging_study(tmp_path / "log", options.pop("scale")), out=tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_two_runs_cannot_share_a_state(tmp_path):
    run = partial(run_study, logging_study(tmp_path / "log"), trials=5, out=tmp_path)
    with pytest.raises(InputError, match="Another run"):
        run(progress=lambda done, total: run(seed=1))
    assert json.loads((tmp_path / "toy.state.json").read_text())["seed"] == 1


def test_a_folder_that_cannot_be_written_fails_before_any_trial(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        run_study(logging_study(tmp_path / "log"), out=tmp_path / "file")
    assert not (tmp_path / "log").exists()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_trials():
    held = {}

    def trial(trial):  # opens no file: `open` leaves strings in Python's method cache
        yield POINT.mean("value", np.random.default_rng(trial.seed).normal())

    def look(done, total):
        if done in (100, total):
            gc.collect()  # also empties Python's free lists, which would count as growth
            held[done] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        run_study(
            Study(name="toy", title="Toy", trial=trial, panels=()), trials=2000, progress=look
        )
    finally:
        tracemalloc.stop()
    assert held[2000] < held[100] + 10_000


@pytest.mark.slow
def test_labels_stay_text_in_the_table_and_the_figure(tmp_path):
    labels = ["=1+1", "@x", "-3 dB", "1/2", "_low", r"$\bad{$", 'a,"b"']

    def trial(_):
        for label in labels:
            yield Point(label, "x", -1).mean("m", -2)
            yield Point("bars", "kind", label, "named").mean("m", 1)

    panel = Panel(metric="m", x_label="x", y_label="y")
    study = Study(name="t", title="$T", trial=trial, panels=(panel, replace(panel, group="named")))
    rows = run_study(study, trials=2, out=tmp_path)
    with open(tmp_path / "t.csv", newline="") as file:
        table = list(csv.DictReader(file))
    expected = ["'" + label for label in labels[:4]] + labels[4:]
    assert [row["series"] for row in table[::2]] == [row["x"] for row in table[1::2]] == expected
    assert (table[0]["x"], table[0]["value"]) == ("-1", "-2")
    figure = draw(study, rows, 2)
    assert [text.get_text() for text in figure.legends[0].texts] == [*labels, "bars"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[-1, -2]]


@pytest.mark.parametrize(
    ("labels", "guard"),
    [
        (["MAR1", "1e3", "50%", "TRUE", "2 pm", "$5", "(3)", "1 Sept 2026", "#N/A", "'x"], "'"),
        (["1 stream", "K = 2", "March", "e", "true rate", "10 dB", "波束 1", ""], ""),
    ],
)
def test_only_labels_that_a_spreadsheet_would_convert_are_guarded(labels, guard):
    rows = [Row("", label, "x", 0, "m", 0.0, None, None, 1) for label in labels]
    table = csv.DictReader(table_csv(rows).decode("utf-8-sig").splitlines())
    assert [row["series"] for row in table] == [guard + label for label in labels]


def test_a_table_has_a_byte_order_mark_where_excel_needs_one():
    def table(label):
        return table_csv([Row("", label, "x", 0, "m", 0.0, None, None, 1)])

    assert table("20°").startswith(b"\xef\xbb\xbfgroup,") and table("x").startswith(b"group,")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_labels_beyond_the_usual_font_are_never_boxes(capsys):
    in_another_font, in_none = "\N{MATHEMATICAL SCRIPT CAPITAL A}", "\U0010fff0"
    panel = Panel(metric="m", x_label="x", y_label="y")
    study = Study(name="t", title="T", trial=list, panels=(panel,))
    for label in (in_another_font, in_none):
        assert render(study, [Row("", label, "x", label, "m", 1.0, None, None, 1)], 1)
        assert ("No installed font" in capsys.readouterr().err) == (label == in_none)


def test_a_passing_lock_does_not_end_a_study_but_a_lasting_one_is_named(tmp_path, monkeypatch):
    replace_file, refusals = os.replace, [True, True, False] * 20

    def locked_at_first(old, new):
        if refusals.pop(0):
            raise PermissionError(13, "Access is denied")
        replace_file(old, new)

    monkeypatch.setattr(os, "replace", locked_at_first)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    run = partial(run_study, logging_study(tmp_path / "log"), out=tmp_path)
    assert run(trials=3) == load_study(tmp_path, "toy")
    refusals[:] = [True] * 100
    with pytest.raises(InputError, match="Access is denied"):
        run(trials=4)
    assert not list(tmp_path.glob("*.partial"))


ORPHANING = """
import os, sys, time
from beamloop.lab.studies import Study, run_study

def trial(_):
    os.getppid = lambda parent=os.getppid(): parent  # as on Windows, where it never changes
    print("working", flush=True)
    time.sleep(90)

run_study(Study(name="t", title="", trial=trial, panels=()), jobs=2)
"""


@pytest.mark.slow
def test_workers_end_with_a_parent_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", ORPHANING], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline().startswith(b"working")
        parent.kill()
        parent.communicate(timeout=60)  # returns when no worker holds its output any longer


@dataclass
class Tiring:
    """Finds nothing once it has been used."""

    used: bool = False

    def find_paths(self, sounder, streams) -> list[Path]:
        paths = [] if self.used else Hibs().find_paths(sounder, streams)
        self.used = True
        return paths


def test_every_method_meets_the_same_channels_and_starts_afresh():
    methods = {"hibs": Hibs(), "fresh": Tiring(), "deaf": Tiring(used=True)}
    rows = run_study(compare(methods, snr_db=10), trials=6)
    values = {name: {r.metric: r.value for r in rows if r.series == name} for name in methods}
    assert values["hibs"] == values["fresh"] and values["hibs"]["share"] > 0.6
    assert set(values["deaf"].values()) == {0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare([Hibs()]), "with labels"),
        (lambda: compare({"a": Hibs()}, snr_db=[]), "snr_db is empty"),
        (lambda: compare({"a": Hibs()}, name="a/b"), "file names"),
        (lambda: run_study("slots"), "named_study"),
        (lambda: run_study(HIBS, scheduler="tcp://127.0.0.1:x"), "HOST:PORT"),
        (lambda: run_study(HIBS, trials=0), "trials"),
        (lambda: run_study(HIBS, seed=-1), "seed"),
        (lambda: run_study(compare({"a": Hibs}), trials=1), "an instance"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
