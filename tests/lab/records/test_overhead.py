"""The slots of listening and inspection: kept apart from the trainings', and replayed."""

import json
import shutil

import numpy as np
import pytest
import scipy.io

from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    Controller,
    InputError,
    Notice,
    train,
)
from beamloop.controller.sounding.background import Background
from beamloop.emulator import DirectLink, Radio, parse_flaws
from beamloop.lab.bench.opening import Bench
from beamloop.lab.records import RecordingLink, ReplayError, ReplayLink, load_record, replay
from support.cli import in_process
from support.needs import PROJECT
from support.reference import ReferenceLink

FLAWED = ("--seed", 1, "--snr-db", 20, "--flaws", "ms.dead=3+7", "--json")
COMMANDS = {
    "run": ["run"],
    "repeat": ["run", "--repeat", 3],
    "track": ["track", "--updates", 3],
}
VERDICT = "In a test of the arrays"


def printed(done):
    """Each training or update."""
    if done.args[0] == "track":
        return [json.loads(line) for line in done.stdout.splitlines()]
    whole = json.loads(done.stdout)
    return whole.get("trainings", [whole])


def connecting_slots(trainings):
    return sum(each.get("connecting_cost", {"slots": 0})["slots"] for each in trainings)


def rewrite(folder, change):
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    lines = [json.dumps(change(event) or event) + "\n" for event in events]
    (folder / "events.jsonl").write_text("".join(lines))


def flawed_link():
    return DirectLink(Radio(seed=1, snr_db=20, flaws=parse_flaws("ms.dead=3+7")))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_slot_is_kept_and_the_verdict_is_reached_again(tmp_path, command):
    flags = (*COMMANDS[command], "--via", "direct", *FLAWED)
    done = in_process(*flags, "--out", tmp_path)
    trainings, record = printed(done), load_record(tmp_path)
    assert all(VERDICT in each["warnings"][0] for each in trainings)
    assert [each["warnings"] for each in printed(in_process(*flags))] == [
        each["warnings"] for each in trainings
    ]
    assert len(record.correlations) == sum(each["slots"] for each in trainings)
    assert len(record.overhead_correlations) == connecting_slots(trainings) > 64
    assert set(record.overhead_purpose[:64]) == {"listening"}
    assert set(record.overhead_purpose[64:]) == {"inspection"}
    assert not record.overhead_bs_on[:64].any() and not record.overhead_training.any()
    assert np.mean(abs(record.overhead_correlations[:64]) ** 2) == pytest.approx(
        record.noise_power[0]
    )
    assert in_process("replay", tmp_path, "--json").stdout == done.stdout

    def clear(event):
        if event["event"] == "finish":
            event["background"] = {"inspected": True}

    rewrite(tmp_path, clear)
    with pytest.raises(ReplayError, match=r"not cleared and misfit.*has the arrays cleared"):
        list(replay(tmp_path))


def test_track_can_skip_the_inspection(tmp_path):
    flags = (*COMMANDS["track"], "--via", "direct", *FLAWED, "--skip-inspection")
    done = in_process(*flags, "--out", tmp_path)
    assert connecting_slots(printed(done)) == 64
    assert in_process("replay", tmp_path, "--json").stdout == done.stdout


def test_an_inspection_that_a_gap_cuts_short_is_made_after_it(tmp_path, monkeypatch):
    sound, failures = Bench.sound, [BenchError("The cable fell out.")]

    def fail_once(bench, bs, ms):
        if failures and (ms.on.sum(axis=-1) == 1).all(axis=-1).any():  # single elements
            raise failures.pop()
        return sound(bench, bs, ms)

    monkeypatch.setattr(Bench, "sound", fail_once)
    done = in_process(*COMMANDS["track"], "--via", "direct", *FLAWED, "--out", tmp_path)
    updates, record = printed(done), load_record(tmp_path)
    assert "gap" in updates[0] and VERDICT in updates[0]["warnings"][0]
    kept = zip(record.overhead_training.tolist(), record.overhead_purpose, strict=True)
    assert list(dict.fromkeys(kept)) == [
        (0, "listening"), (0, "inspection"), (1, "listening"), (1, "inspection"),
    ]  # fmt: skip
    assert in_process("replay", tmp_path, "--json").stdout == done.stdout


def test_an_inspection_that_clipped_has_no_verdict_in_a_replay_either(tmp_path):
    flags = ("--via", "direct", "--seed", 2, "--flaws", "clip_db=25", "--json")
    done = in_process("run", *flags, "--out", tmp_path)
    assert "clipping" in done.stdout and VERDICT not in done.stdout
    assert in_process("replay", tmp_path, "--json").stdout == done.stdout


def test_the_noise_under_a_horn_is_kept(tmp_path):
    shutil.copytree(PROJECT / "examples" / "equipment", tmp_path, dirs_exist_ok=True)
    bench = (tmp_path / "bench.toml").read_text()
    (tmp_path / "bench.toml").write_text('[bs]\narray = "horn"\n' + bench[bench.index("[ms]") :])
    done = in_process("run", "--bench", "bench.toml", "--out", "record", "--json", cwd=tmp_path)
    record = load_record(tmp_path / "record")
    assert np.count_nonzero(record.overhead_purpose == "listening") == 64
    assert len(record.overhead_purpose) == connecting_slots(printed(done))


def test_the_export_has_them_too(tmp_path):
    in_process("run", "--via", "direct", *FLAWED, "--out", tmp_path)
    in_process("export", tmp_path)
    record = load_record(tmp_path)
    mat = scipy.io.loadmat(tmp_path / "record.mat", simplify_cells=True)
    for name in (name for name in vars(record) if name.startswith("overhead_")):
        assert len(mat[name]) > 64 and np.array_equal(mat[name], getattr(record, name))


def test_in_python_a_recorder_inspects_only_if_it_is_asked_to(tmp_path):
    for inspection, purposes in ((None, {"listening"}), ("once", {"listening", "inspection"})):
        folder = tmp_path / str(inspection)
        with RecordingLink(flawed_link(), folder, inspection=inspection) as link:
            link.train()
        assert set(load_record(folder).overhead_purpose) == purposes
    with pytest.raises(InputError, match="inspection is one of"):
        RecordingLink(flawed_link(), tmp_path / "unused", inspection=True)
    assert not (tmp_path / "unused").exists()


def test_a_record_answers_code_that_inspects_and_code_that_does_not(tmp_path):
    with RecordingLink(flawed_link(), tmp_path, inspection="once") as link:
        live = link.train()
    for again in (train(ReplayLink(tmp_path)), Controller(ReplayLink(tmp_path)).train()):
        assert (again.paths, again.warnings) == (live.paths, live.warnings)


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_controllers_own_listening_is_kept_and_replayed(tmp_path, is_bare):
    array = ArraySpec(16, 2)
    plain = ReferenceLink([(0.3, -0.4, 1.0)], array, array, snr_db=20)
    with RecordingLink(plain, tmp_path, inspection=None if is_bare else "once") as link:
        live = (Controller(link) if is_bare else link).train(1)
    record = load_record(tmp_path)
    assert len(record.correlations) + len(record.overhead_correlations) == plain.slots > 64
    again = Controller(ReplayLink(tmp_path)).train(1) if is_bare else next(replay(tmp_path))
    assert (again.paths, again.noise_power) == (live.paths, live.noise_power)


def test_noise_that_the_calibration_explains_keeps_no_replay_from_inspecting(tmp_path):
    link, response = DirectLink(Radio(seed=1)), np.ones((3, 32))
    noisy = (Notice("Chain 0 is noisy.", "noise"),)
    link.background = Background(link.noise_power, symptoms=noisy, chain_noise=np.array([4, 1, 1]))
    calibration = Calibration(bs_response=response, ms_response=response * [[2], [1], [1]])
    with RecordingLink(link, tmp_path, calibration=calibration, inspection="once") as recorder:
        live = recorder.train()
    assert "inspection" in load_record(tmp_path).overhead_purpose
    assert next(replay(tmp_path)).warnings == live.warnings


def test_listening_that_no_training_followed_is_kept(tmp_path):
    RecordingLink(flawed_link(), tmp_path).close()
    record = load_record(tmp_path)
    assert (record.overhead_correlations.shape, record.results) == ((64, 3, 3), ())
