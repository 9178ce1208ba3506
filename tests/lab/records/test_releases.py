"""Records that earlier code made, under searches that have moved on."""

import json
import shutil
from importlib.metadata import version

import pytest

from beamloop.controller import Hibs, InputError
from beamloop.lab.records import ReplayError, load_record, replay
from beamloop.lab.records.presenting import present_replay
from support.cli import in_process
from support.needs import PROJECT

FIXTURES = PROJECT / "tests" / "fixtures"
SEARCHES = ["hibs", "sweep", "sparse", "adaptive", "power-only"]
CHANGES = {
    "codewords": ('"oversampling":2', '"oversampling":4', ReplayError),
    "result": ('"data_to_pilot_db":0.0', '"data_to_pilot_db":0.1', ReplayError),
    "parameter": ('"oversampling"', '"depth"', InputError),
    "refusal": ('"streams":3', '"streams":4', InputError),
}


def assert_gives_what_was_printed(again, folder):
    assert_gives(again, json.loads((folder / "printed.json").read_text()))


def assert_gives(again, printed):
    for path, then in zip(again["paths"], printed.pop("paths"), strict=True):
        assert {name: path[name] for name in then} == pytest.approx(then)
    del printed["warnings"]  # a later release may have more to say
    printed.pop("warning_kinds", None)
    for name, then in printed.items():
        assert again[name] == (pytest.approx(then) if isinstance(then, float) else then), name


def changed_copy(folder, change, made_by="1.0.0"):
    shutil.copytree(FIXTURES / "records-1.0.0" / "hibs", folder, dirs_exist_ok=True)
    for name, (old, new) in {
        "events.jsonl": CHANGES[change][:2],
        "record.json": ('"beamloop": "1.0.0"', f'"beamloop": "{made_by}"'),
    }.items():
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))
    return folder


@pytest.mark.parametrize("search", SEARCHES)
def test_a_record_of_each_search_gives_what_its_run_printed(search, capsys):
    folder = FIXTURES / "records-1.0.0" / search
    present_replay(folder, as_json=True)
    assert_gives_what_was_printed(json.loads(capsys.readouterr().out), folder)


@pytest.mark.parametrize("name", ["book", "model-free", "tracking"])
def test_format_version_2_gives_what_its_run_printed(tmp_path, name):
    folder = shutil.copytree(FIXTURES / "records-v2" / name, tmp_path / name)
    header = json.loads((folder / "record.json").read_text())
    header["versions"]["beamloop"] += "rc1"  # the searches went on changing before the release
    (folder / "record.json").write_text(json.dumps(header))
    lines = in_process("replay", folder, "--json").stdout.splitlines()
    printed = (folder / "printed.jsonl").read_text().splitlines()
    for again, then in zip(lines, printed, strict=True):
        assert_gives(json.loads(again), json.loads(then))
    assert header["version"] == 2 and in_process("export", folder)


@pytest.mark.parametrize("name", ["records-1.0.0/hibs", "record-v1"])
def test_hibs_on_a_line_still_sends_the_same_codewords(name):
    for result in replay(FIXTURES / name):
        assert result.paths and "as-recorded" not in [each.kind for each in result.warnings]


@pytest.mark.parametrize("change", CHANGES)
def test_another_releases_record_gives_its_recorded_result_and_says_so(tmp_path, change):
    (result,) = replay(changed_copy(tmp_path, change))
    (recorded,) = load_record(tmp_path).results
    assert (result.paths, result.rate_bps_hz) == (recorded.paths, recorded.rate_bps_hz)
    assert result.warnings[:-1] == recorded.warnings
    assert result.warnings[-1].kind == "as-recorded" and "1.0.0" in result.warnings[-1]


@pytest.mark.parametrize("change", CHANGES)
def test_within_one_release_a_difference_is_an_error(tmp_path, change):
    with pytest.raises(CHANGES[change][2]):
        next(replay(changed_copy(tmp_path, change, made_by=version("beamloop"))))


def test_a_search_that_is_passed_in_is_never_answered_with_anothers_result():
    with pytest.raises(ReplayError, match=r"made with beamloop 1\.0\.0"):
        next(replay(FIXTURES / "records-1.0.0" / "hibs", search=Hibs(start_layer=1)))


def test_the_command_says_so_and_succeeds(tmp_path):
    done = in_process("replay", changed_copy(tmp_path, "codewords"), "--json")
    assert "1.0.0" in done.stderr and "recorded results" in done.stderr
    assert_gives_what_was_printed(json.loads(done.stdout), tmp_path)


@pytest.mark.parametrize(("name", "has_slots"), [("verdict-only", False), ("with-slots", True)])
def test_an_inspection_is_replayed_whether_or_not_its_slots_were_kept(tmp_path, name, has_slots):
    folder = shutil.copytree(FIXTURES / "records-inspected" / name, tmp_path / name)
    header = json.loads((folder / "record.json").read_text())
    header["versions"]["beamloop"] += "rc1"  # the inspection may have moved on
    (folder / "record.json").write_text(json.dumps(header))
    printed = json.loads((folder / "printed.json").read_text())
    overhead = printed["connecting_cost"]["slots"] * has_slots
    assert len(load_record(folder).overhead_correlations) == overhead
    again = json.loads(in_process("replay", folder, "--json").stdout)
    assert again["warnings"][0] == printed["warnings"][0] and "In a test" in again["warnings"][0]
    assert_gives(again, printed)
