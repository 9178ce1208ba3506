"""What makes a stored study another one, and what does not."""

import importlib
import os
import subprocess
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pytest

from beamloop.lab.studies import STUDY_NAMES
from beamloop.lab.studies.fingerprint import fingerprint

FILES = {
    "my_search": """
import my_beams
from my_beams import taper
WIDTH = 4
OPTIONS = {"depth": 6, "shape": taper}
CACHE = {}
def helper(): return WIDTH + 1
class Mine:
    def __init__(self): self.margin = 2
    @staticmethod
    def floor(): return 0.5
    def find_paths(self, sounder, streams):
        from my_late import late
        CACHE[streams] = sounder
        return [helper() for _ in range(3)][1:7], my_beams.wide(), OPTIONS, late()
def plot(trials=10): pass
""",
    "my_beams": "def wide(): return 11\ndef taper(): return 12\ndef unused(): return 13\n",
    "my_late": "def late(): return 14\n",
}


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Gives the search that the files define after one replacement."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new=""):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        monkeypatch.syspath_prepend(folder)
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text.replace(old, new) if old else text)
            sys.modules.pop(name, None)
        return importlib.import_module("my_search").Mine()

    yield load
    for name in FILES:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "edit",
    ["= 4|= 5", "+ 1|- 1", "= 2|= 3", "0.5|0.6", "1:7|1:8", ": 6|: 7", "11|0", "12|0", "14|0"],
)
def test_editing_a_search_or_what_it_imports_counts(edited, edit):
    assert fingerprint(edited()) != fingerprint(edited(*edit.split("|")))


@pytest.mark.parametrize("edit", ["def helper|# Why.\n\ndef  helper", "=10|=1000", "13|0"])
def test_comments_layout_and_code_that_is_not_used_do_not(edited, edit):
    assert fingerprint(edited()) == fingerprint(edited(*edit.split("|")))


def test_a_cache_that_fills_does_not(edited):
    search = edited()
    before = fingerprint(search)
    search.find_paths("a sounder", 1)
    assert fingerprint(search) == before


def test_code_with_no_source_counts_as_compiled():
    def typed(text):
        return fingerprint(eval(text, {"__name__": "__prompt__"}))

    assert typed("lambda x: x[1:2]") == typed("lambda x:  x[1:2]") != typed("lambda x: x[1:3]")


@pytest.mark.parametrize("make", [slice, Decimal, np.random.default_rng, np.ones, lambda n: {n}])
def test_settings_of_any_type_count(make):
    def of(number):
        return fingerprint(partial(print, make(number)))

    assert of(2) == of(2) != of(3)


@pytest.mark.slow
def test_every_built_in_study_has_the_same_one_in_another_process_and_after_a_trial():
    script = (
        "import sys\n"
        "from beamloop.lab.studies import *\n"
        "from beamloop.lab.studies.fingerprint import fingerprint\n"
        "for study in map(named_study, STUDY_NAMES):\n"
        "    sys.argv[1] == '2' and run_study(study, trials=1)\n"
        "    print(fingerprint(study.trial))\n"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script, seed], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second and len(set(first)) == len(STUDY_NAMES)
