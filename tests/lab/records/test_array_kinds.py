"""Every kind of array through a record, a replay and an export."""

import json

import numpy as np
import pytest
import scipy.io

from beamloop.controller import ArraySpec
from beamloop.emulator import DirectLink, Radio
from beamloop.lab.records import RecordingLink, load_record, replay
from support.arrays import HORN, KINDS
from support.cli import in_process

FIRST_KINDS = {"line", "mapped"}
SPECS = KINDS | {"narrow view": ArraySpec(16, 2, field_of_view_deg=90)}


def record(folder, bs, ms):
    radio = Radio(bs=bs, ms=ms, snr_db=25, seed=1)
    with RecordingLink(DirectLink(radio, noise_power=0.037**2), folder) as link:
        return radio, link.train(1, truth=radio.channel)


def exported(folder):
    in_process("export", folder)
    return scipy.io.loadmat(folder / "record.mat", simplify_cells=True)


@pytest.mark.parametrize("kind", SPECS)
def test_a_record_gives_back_the_array_the_truth_and_the_result(tmp_path, kind):
    spec = SPECS[kind]
    radio, result = record(tmp_path, KINDS["line"], spec)
    loaded, (again,) = load_record(tmp_path), replay(tmp_path)
    assert loaded.ms == spec and result.paths
    assert loaded.results[0].paths == again.paths == result.paths
    sides = {"bs": radio.bs, "ms": spec}
    assert np.array_equal(loaded.channels[0].matrix(**sides), radio.channel.matrix(**sides))
    assert loaded.header["version"] == (1 if kind in FIRST_KINDS else 2)
    assert np.ravel(exported(tmp_path)["gain"])[0] == result.paths[0].gain


def test_a_line_is_written_with_the_keys_of_the_first_release(tmp_path):
    record(tmp_path, KINDS["line"], HORN)
    assert len(json.loads((tmp_path / "record.json").read_text())["bs"]) == 7


def test_tracking_is_of_version_2_even_on_a_line(tmp_path):
    with RecordingLink(DirectLink(Radio(seed=1)), tmp_path) as link:
        link.train()
        assert load_record(tmp_path).header["version"] == 1
        next(link.track())
    assert load_record(tmp_path).header["version"] == 2


def test_the_mat_file_has_cross_cosines_patterns_and_beams(tmp_path):
    book = KINDS["book with patterns"]
    radio, result = record(tmp_path, book, KINDS["planar"])
    mat = exported(tmp_path)
    assert np.ravel(mat["aoa_cross_cos"])[0] == result.paths[0].aoa_cross_cos
    assert np.isnan(mat["aod_cross_cos"]).all()
    assert np.array_equal(mat["channels"]["aoa_cross_cos"], radio.channel.aoa_cross_cos)
    assert np.array_equal(mat["bs_patterns"]["responses"], book.patterns.responses)
    assert result.bs.on[0, 0, int(mat["final_bs_beam"])] and "ms_beam" not in mat
    assert json.loads(mat["header_json"])["ms"]["rows"] == 4
