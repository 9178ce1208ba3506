"""The manual's example of a user's search: on any array, in a study and from a record."""

import re

import pytest

from beamloop.controller import ArraySpec, Controller, train
from beamloop.emulator import DirectLink, Radio, clustered_channel
from beamloop.lab.records import RecordingLink
from beamloop.lab.studies import compare, run_study
from support.arrays import KINDS
from support.cli import in_process
from support.needs import PROJECT

MANUAL = (PROJECT / "docs/how-to/train.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"## Write your own.*?```python\n(.*?)^print", MANUAL, re.S | re.M)[1]
SMALL = ("--via", "direct", "--seed", 1, "--elements", 8, "--chains", 2, "--json")
MINE = """
from dataclasses import dataclass
from beamloop.controller import Hibs, LcHpc

@dataclass
class Locked:
    start_layer: int = 2
    token: str = ""

    def find_paths(self, sounder, streams):
        return Hibs(start_layer=self.start_layer).find_paths(sounder, streams)

class Fewer:
    def __init__(self, most):
        self.most = most

    def precode(self, sounder, paths, streams, data_to_pilot_db):
        return LcHpc().precode(sounder, paths, self.most, data_to_pilot_db)
"""


def defined(source, name):
    names = {"__name__": __name__}
    exec(source, names)
    return names[name]


StrongestCells = defined(EXAMPLE, "StrongestCells")


@pytest.mark.parametrize("kind", KINDS)
def test_the_example_aims_any_array(kind):
    """Data is weak, so the rate follows the gain. A grid of one beam's width loses up to half."""
    rate = bound = 0.0
    for seed in range(8):
        radio = Radio(bs=KINDS["line"], ms=KINDS[kind], snr_db=10, seed=seed, readback="per-slot")
        result = Controller(DirectLink(radio)).train(1, StrongestCells())
        assert "unshared-phase" not in [each.kind for each in result.warnings]
        rate, bound = rate + radio.true_rate(result, -20), bound + radio.bound(1, -20)
    assert rate > 0.5 * bound


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_joining_slots_that_share_no_phase_is_warned_of(readback):
    search = defined(EXAMPLE.replace(", magnitudes=True", ""), "StrongestCells")()
    result = train(DirectLink(Radio(seed=1, readback=readback)), 1, search)
    warned = "unshared-phase" in [each.kind for each in result.warnings]
    assert warned == (readback == "per-slot")


def test_a_study_charges_it_for_its_own_slots_alone():
    """Rich channels, on which the function `train` spends slots on its doubts."""
    arrays = {"bs": ArraySpec(16, 2), "ms": ArraySpec(16, 2)}
    methods = {"mine": StrongestCells()}
    study = compare(methods, snr_db=30, streams=1, channel=clustered_channel, **arrays)
    (slots,) = (row for row in run_study(study, trials=24) if row.metric == "slots")
    assert slots.value == 8 * 8 + 1


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cells.py").write_text(EXAMPLE)
    (tmp_path / "locked.py").write_text(MINE)
    return tmp_path


def test_the_refusal_leads_to_a_replay_with_the_options_of_the_run(folder):
    flags = ("--search", "cells.py:StrongestCells", "--search-option", "per_beam=2")
    flags += ("--precoder", "locked.py:Fewer", "--precoder-option", "most=1")
    ran = in_process("run", *SMALL, *flags, "--repeat", 2, "--out", "record", cwd=folder)
    command = ["replay", "record", "--json"]
    for file in ("cells.py", "locked.py"):
        refusal = " ".join(in_process(*command, status=2, cwd=folder).stderr.split())
        command += re.search(r"--\w+ FILE\.py:\w+", refusal)[0].replace("FILE.py", file).split()
    assert in_process(*command, cwd=folder).stdout == ran.stdout
    changed = in_process(*command, "--search-option", "per_beam=1", status=1, cwd=folder)
    assert "part at training 0, round trip 0" in changed.stderr


def test_a_record_from_python_gives_a_dataclass_its_fields_but_for_secrets(folder):
    with RecordingLink(DirectLink(Radio(seed=1)), folder / "record") as link:
        result = link.train(1, defined(MINE, "Locked")(start_layer=1, token="hunter2"))
    command = ["replay", "record", "--search", "locked.py:Locked"]
    assert "--search-option token=VALUE" in in_process(*command, status=2, cwd=folder).stderr
    done = in_process(*command, "--search-option", "token=hunter2", "--json", cwd=folder)
    assert f'"slots": {result.slots}' in done.stdout


@pytest.mark.parametrize(
    ("made_by", "flags", "message"),
    [
        (["run"], ["--search-option", "per_beam=2"], "needs --search"),
        (["run"], ["--search", "cells.py:StrongestCells", "--search-option", "x=1"], "per_beam"),
        (["track", "--updates", 1], ["--search", "cells.py:StrongestCells"], "Leave out --search"),
    ],
)
def test_mistakes_in_a_replay_are_named(folder, made_by, flags, message):
    in_process(*made_by, *SMALL, "--out", "record", cwd=folder)
    assert message in in_process("replay", "record", *flags, status=2, cwd=folder).stderr
