import numpy as np
import pytest

from beamloop.controller import Adaptive, Eigen, Hibs, InputError, LcHpc, PowerOnly
from beamloop.emulator import DirectLink, Radio, random_channel
from beamloop.lab.bench.bench_file import Override, load_settings
from beamloop.lab.bench.methods import make_precoder, make_search
from beamloop.lab.settings import TrainingSettings
from support.cli import beamloop, beamloop_json

OWN = """
from dataclasses import dataclass
from pathlib import Path
from beamloop.controller import Hibs, LcHpc

Path(__file__).with_name("ran").touch()

@dataclass
class Fewer:
    most: int = 3
    label: str = ""

    def find_paths(self, sounder, streams):
        sounder.warn(self.label)
        return Hibs().find_paths(sounder, self.most)

class Single:
    def precode(self, sounder, paths, streams, data_to_pilot_db):
        return LcHpc().precode(sounder, paths, 1, data_to_pilot_db)
"""


def search_of(readback="coherent", **keys):
    radio = Radio(random_channel(np.random.default_rng(0)), readback=readback)
    return make_search(TrainingSettings(**keys), DirectLink(radio))


def test_with_no_name_the_link_decides_and_parameters_still_apply():
    assert search_of() == Hibs() and search_of(oversampling=4) == Hibs(oversampling=4)
    assert search_of("power", max_paths=2) == PowerOnly(max_paths=2)
    assert make_precoder(TrainingSettings(), Hibs(), DirectLink(Radio())) == LcHpc()
    for search in (Adaptive(), None):
        assert make_precoder(TrainingSettings(), search, DirectLink(Radio())) == Eigen()


def test_any_parameter_can_be_given_by_name():
    assert search_of(search="adaptive", search_options={"max_slots": 9}) == Adaptive(max_slots=9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_paths": 2}, "max_paths does not apply to the hibs search, only to power-only"),
        ({"search_options": {"depth": 2}}, "search_options: .*depth.* Hibs takes oversampling"),
        ({"search_options": {"branching": 3}}, "search_options: branching must be 2 or 4"),
        ({"branching": 2, "search_options": {"branching": 4}}, "branching is given by itself"),
        ({"search": "nowhere.py:Mine"}, "search: there is no file .*nowhere.py"),
        ({"search": "mine.py"}, 'search must be "file.py:Class"'),
        ({"search": "beamloop.controller:LcHpc"}, "LcHpc has no find_paths method"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        search_of(**keys)


def test_flags_add_to_a_files_options_unless_they_name_another_search(tmp_path):
    file = tmp_path / "bench.toml"
    file.write_text('[defaults]\nsearch = "hibs"\nsearch_options = { start_layer = 1 }')
    more = Override("--search-option", "defaults.search_options", {"oversampling": 4})
    sweep = Override("--search", "defaults.search", "sweep")
    merged = load_settings(file, [more]).defaults.search_options
    assert merged == {"start_layer": 1, "oversampling": 4}
    assert load_settings(file, [sweep, more]).defaults.search_options == {"oversampling": 4}


@pytest.mark.slow
def test_a_users_own_methods_run_but_their_record_never_loads_them(tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    result = beamloop_json(
        *("run", "--via", "direct", "--seed", 1, "--out", "record"),
        *("--search", "mine.py:Fewer", "--precoder", "mine.py:Single"),
        *("--search-option", "most=2", "--search-option", "label=my own"),
        cwd=tmp_path,
    )
    assert (len(result["paths"]), result["streams"]) == (2, 1) and "my own" in result["warnings"]
    (tmp_path / "ran").unlink()
    assert "never loads code" in beamloop("replay", "record", status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "ran").exists()
