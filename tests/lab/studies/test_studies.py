"""The built-in studies, and the `study` command."""

import csv
import json
import os
import signal
import subprocess
import time

import pytest

from beamloop.controller import Hibs, train
from beamloop.emulator import Radio
from beamloop.lab.cli.commands import study as command
from beamloop.lab.studies import STUDY_NAMES, compare, named_study, run_study
from beamloop.lab.studies.cases import quick_link
from beamloop.lab.studies.rate import backed_off
from support.cli import PROGRAM, beamloop, in_process


def table(study, trials=1):
    rows = run_study(named_study(study) if isinstance(study, str) else study, trials=trials)
    return {(row.group, row.series, row.x, row.metric): row.value for row in rows}


def test_the_help_lists_every_study():
    assert all(name in command._NAMES and named_study(name).name == name for name in STUDY_NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["success-layer", "success-sparse", "rate-sparse"])
def test_every_panel_has_something_to_draw(name):
    drawn = {(group, metric) for group, _, _, metric in table(name)}
    assert all((panel.group, panel.metric) in drawn for panel in named_study(name).panels)


def test_sparse_beams_have_sinks_that_joint_beams_lack():
    values = table("patterns")
    lowest = {
        design: values[design, "Codeword 1", -0.25, "lowest_covered_gain_db"]
        for design in ("JOINT, 1 chain", "Sparse, 4 chains", "Sparse, 16 chains")
    }
    assert lowest["Sparse, 4 chains"] < -10 < -2 < lowest["JOINT, 1 chain"]
    assert lowest["Sparse, 16 chains"] > 0
    # A beam of unit norm has a mean gain of 1.
    gains = [value for key, value in values.items() if key[3] == "gain"]
    assert sum(gains) / len(gains) == pytest.approx(1)


@pytest.mark.slow
def test_slots_beside_the_three_formulas():
    values = table("slots")

    def at_32(group, search):
        return tuple(values[group, search, 32, f"{kind}_slots"] for kind in ("search", "formula"))

    four = "4 chains (the paper's figure)"
    assert (at_32(four, "HIBS"), at_32("3 chains", "HIBS")) == ((24, 24), (30, 27))
    assert at_32(four, "Sweep") == (256, 256)
    assert at_32(four, "Sparse") == pytest.approx((576, 2 * 9 * 2 * 4.415), abs=0.01)


@pytest.mark.slow
def test_one_hibs_training_stands_for_those_with_fewer_streams():
    shared = table("success-k", 8)
    for streams, group in enumerate(["1 stream", "2 streams", "3 streams"], start=1):
        separate = table(compare({"": Hibs(oversampling=1)}, snr_db=(5, 30), streams=streams), 8)
        for snr_db in (5, 30):
            assert shared[group, "K = 1", snr_db, "success"] == separate["", "", snr_db, "success"]


@pytest.mark.parametrize("backoff_db", [0, 25, 50])
def test_backing_off_equals_training_for_the_lower_data_snr(backoff_db):
    for seed in range(5):
        high, low = (
            train(quick_link(Radio(snr_db=40, seed=seed)), data_to_pilot_db=-20 - less_db)
            for less_db in (0, backoff_db)
        )
        reused = backed_off(high, backoff_db)
        for field in ("power", "f_bb", "w_bb", "stream_snr"):
            assert getattr(reused, field) == pytest.approx(getattr(low, field))


def test_rates_are_those_of_a_plain_training():
    rates = table("rate-k", 4)
    plain = table(compare({"": Hibs()}, snr_db=40, streams=1), 4)
    for metric in ("rate_bps_hz", "share"):
        assert rates["1 stream", "K = 2", 10, metric] == pytest.approx(plain["", "", 40, metric])


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_the_command_resumes_after_ctrl_c_and_writes_the_same_table(tmp_path):
    arguments = ["study", "quantization", "--out", str(tmp_path), "--trials"]
    state = tmp_path / "quantization.state.json"
    with subprocess.Popen(
        [*PROGRAM, *arguments, "100000", "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        deadline = time.monotonic() + 100
        while running.poll() is None and time.monotonic() < deadline:
            if state.exists() and json.loads(state.read_text())["done_below"]:
                break
            time.sleep(0.01)
        os.killpg(running.pid, signal.SIGINT)
        complaint = running.communicate(timeout=60)[1]
    assert running.returncode == 130 and "to resume" in complaint and "Traceback" not in complaint

    kept = json.loads(state.read_text())
    trials = max([kept["done_below"], *kept["done_ahead"]]) + 2
    resumed = beamloop(*arguments, trials, "--jobs", 1)
    assert "already done" in resumed.stderr and "100%" in resumed.stderr
    with open(tmp_path / "quantization.csv", newline="") as file:
        values = [float(row["value"]) for row in csv.DictReader(file)]
    assert values == pytest.approx(list(table("quantization", trials).values()), rel=1e-6)
    assert (tmp_path / "quantization.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "quantization.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_all_refuses_a_folder_before_running_anything(tmp_path):
    (tmp_path / "quantization.csv").write_text("mine")
    assert "overwritten" in in_process("study", "all", "--out", tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["quantization.csv"]


def test_an_unknown_name_lists_the_studies(tmp_path):
    assert "success-k" in in_process("study", "success", status=2, cwd=tmp_path).stderr
