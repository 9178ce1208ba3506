"""The calibration file, and the command that writes it."""

import json
import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Calibration, InputError
from beamloop.controller.notices import Notice
from beamloop.lab.bench import DeviceInfo
from beamloop.lab.calibration_file import MAX_BYTES, load_calibration, save_calibration
from support.cli import beamloop, beamloop_json, in_process
from support.flawed import wild_response

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "calibration-v1.json"
DEVICES = {
    "bs": DeviceInfo("Example", "TX4", "0017", "2.0", "COM3"),
    "ms": DeviceInfo("Example", "RX2", "0042", "2.0", "COM4"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_on_other_ports_and_firmware(tmp_path, encoding):
    path = tmp_path / "cal.json"
    path.write_text(VERSION_1.read_text(), encoding, newline="\r\n")
    found = load_calibration(path, DEVICES)
    assert found.bs_response.tolist() == [[1, 1j, -0.6 + 0.8j, 0], [0.8 - 0.6j, -1, -1j, 0]]
    assert found.ms_response.tolist() == [[0.6 + 0.8j, 0.6 - 0.8j]]
    assert (found.bs_dead, found.aod_cos, found.ms_error_deg) == ((3,), 0.25, 1.25)


def test_version_2_is_only_for_what_version_1_would_misread(tmp_path):
    wired = load_calibration(VERSION_1.with_name("calibration-v2.json"), DEVICES)
    assert (wired.bs_dead, wired.aod_cross_cos) == ((3,), -0.5)
    plain = load_calibration(VERSION_1)
    level, elevated = replace(wired, aod_cross_cos=0.0), replace(plain, aoa_cross_cos=0.1)
    for calibration, version in ((plain, 1), (level, 2), (elevated, 2)):
        save_calibration(path := tmp_path / "cal.json", calibration, DEVICES, overwrite=True)
        assert json.loads(path.read_text())["version"] == version


def test_the_largest_arrays_come_back_bit_for_bit(tmp_path):
    response = wild_response(np.random.default_rng(0), ArraySpec(1024, 16))
    saved = replace(
        load_calibration(VERSION_1),
        bs_response=response,
        ms_response=response[::-1],
        other_paths_db=-9.5,
        warnings=(Notice("3° [\n1, 2]", "echo"),),
    )
    save_calibration(tmp_path / "cal.json", saved, DEVICES)
    loaded = load_calibration(tmp_path / "cal.json", DEVICES)
    for field in fields(Calibration):
        assert np.array_equal(getattr(loaded, field.name), getattr(saved, field.name)), field.name
    assert loaded.warnings[0].kind == "echo"


def test_other_devices_are_refused_and_both_are_named():
    others = DEVICES | {"ms": replace(DEVICES["ms"], serial="0043")}
    with pytest.raises(InputError, match=r"other devices: the MS .*RX2 0042.*RX2 0043"):
        load_calibration(VERSION_1, others)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"version": 1', '"version": 3', "version 3.*Upgrade"),
        ('"version": 1,', "", "version: missing"),
        ("beamloop-calibration", "other", "not a calibration file"),
        ("[0.6, 0.6]", "[0.6, NaN]", r"ms\.real\[0\]\[1\].*NaN"),
        ("[0.6, 0.6]", '[0.6, "0,6"]', r'ms\.real\[0\]\[1\].*"0,6"'),
        ("[0.6, 0.6]", "[0.6]", "ms: real and imag must have"),
        ("[0.6, 0.6]", "[0.6, 0.6,]", "line 28, column .*not valid JSON"),
        ('"serial": "0042", ', "", r"ms\.device\.serial: missing"),
        ('"slots": 96', '"slots": 96, "slots": 97', '"slots" appears twice'),
        ('"warnings": []', '"warnings": ' + "[" * 100_000, "nested too deeply"),
        ('"warnings": []', '"warnings": []' + " " * MAX_BYTES, "limit of 8 MB"),
    ],
    ids=range(11),
)
def test_damage_is_named_with_the_file(tmp_path, old, new, message):
    path = tmp_path / "cal.json"
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"cal\.json.*{message}"):
        load_calibration(path)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "cal.json"
    path.write_text("notes")
    bare = Calibration(bs_response=np.ones((1, 2)), ms_response=np.ones((1, 2)))
    with pytest.raises(InputError, match="already exists"):
        save_calibration(path, bare, DEVICES)
    with pytest.raises(InputError, match="snr_db"):
        save_calibration(path, replace(bare, snr_db=float("nan")), DEVICES, overwrite=True)
    assert path.read_text() == "notes"
    save_calibration(path, bare, DEVICES, overwrite=True)
    assert load_calibration(path).snr_db is None and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_calibrate_then_run(tmp_path):
    hardware, file = ("--flaws", "typical,bs.dead=3+7"), tmp_path / "cal.json"
    angles = ("--aod-deg", 60, "--aoa-cos", -0.3)
    summary = beamloop_json("calibrate", *hardware, *angles, "--seed", 1, "--out", file)
    assert summary["bs"]["dead"] == [3, 7] and summary["warnings"] == []
    assert json.loads(file.read_text())["aod_cos"] == pytest.approx(0.5)

    training = ("run", "--via", "direct", "--seed", 2, "--streams", 1, "--calibration", file)
    result = beamloop_json(*training, *hardware)
    assert result["true_rate_bps_hz"] > 0.85 * result["bound_bps_hz"]
    assert "for other devices" in beamloop(*training, status=2).stderr


@pytest.mark.slow
def test_the_command_warns_of_a_poor_setup_and_keeps_an_earlier_file(tmp_path):
    command = ("calibrate", "--via", "direct", "--seed", 2, "--paths", 4)
    shown = beamloop(*command, cwd=tmp_path).stdout
    assert "not a single one" in shown and "is not the known one" in shown
    before = (tmp_path / "calibration.json").read_bytes()
    assert "--overwrite" in beamloop(*command, cwd=tmp_path, status=2).stderr
    silent = beamloop(*command, "--overwrite", "--snr-db", -60, cwd=tmp_path, status=1)
    assert "No signal" in silent.stderr
    assert (tmp_path / "calibration.json").read_bytes() == before


def test_a_refresh_undoes_a_turned_chain_and_keeps_the_notes(tmp_path):
    command = "calibrate --via direct --seed 1 --bs-elements 1 --bs-chains 1 --ms-elements 8"
    command = [*command.split(), "--ms-chains", "2", "--ms-wiring", "blocks", "--snr-db", "30"]
    in_process(*command, "--aoa-azimuth-deg", "20", cwd=tmp_path)
    file = tmp_path / "calibration.json"
    good, content = load_calibration(file), json.loads(file.read_text())
    outdated = good.ms_response * [[1], [1j]]
    content["ms"] |= {"real": outdated.real.tolist(), "imag": outdated.imag.tolist(), "cable": "A"}
    file.write_text(json.dumps(content))
    shown = in_process(*command, "--refresh", cwd=tmp_path).stdout
    assert re.search(r"MS chains had turned by \+0°, -(8[89]|9[012])°", shown)
    np.testing.assert_allclose(load_calibration(file).ms_response, good.ms_response, atol=0.04)
    assert json.loads(file.read_text())["ms"]["cable"] == "A"
