from dataclasses import replace

import pytest

from beamloop.controller import check
from beamloop.lab.bench import open_bench
from beamloop.lab.cli.checkup import show
from beamloop.lab.settings import EmulatorSettings, Settings
from support.cli import in_process, in_process_json


@pytest.mark.slow
def test_the_default_bench_is_healthy_over_a_real_wire():
    text = in_process("check", "--seed", 1).stdout
    for part in ("32 elements, 3 chains", "Noise floor", "before array gain", "measured coherent"):
        assert part in text
    assert "Not tested" in text and "No faults found" in text


def test_the_printed_element_map_mends_the_bench(tmp_path):
    flags = [
        "--flaws",
        "ms.mirrored",
        "--aod-deg",
        70,
        "--aoa-deg",
        60,
        "--via",
        "direct",
        "--seed",
        1,
    ]
    text = in_process("check", *flags, status=1).stdout
    assert "MIRRORED: The MS" in text
    setting = text[text.index("element_map =") : text.index(" under [ms]")]
    (tmp_path / "bench.toml").write_text(f"[ms]\n{setting}\n")
    report = in_process_json("check", *flags, "--bench", tmp_path / "bench.toml")
    assert report["ok"] and report["findings"] == report["untested"] == []
    assert abs(report["snr_db"] - 10) < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_calibrating_clears_the_finding(tmp_path, seed):
    flags = ["--flaws", "typical,bs.dead=3+7", "--via", "direct", "--seed", seed]
    # On one clear path, since multipath can leave a dead element in doubt.
    before = in_process_json("check", *flags, "--aod-deg", 90, "--aoa-deg", 90, status=1)
    found = [(each["kind"], each["side"], each["elements"]) for each in before["findings"]]
    assert found == [("dead", "bs", [3, 7]), ("calibration", "bs", []), ("calibration", "ms", [])]
    in_process("calibrate", *flags, "--out", tmp_path / "cal.json")
    assert in_process_json("check", *flags, "--calibration", tmp_path / "cal.json")["ok"]


def test_nothing_is_asked_or_said_of_a_horns_elements():
    flags = ["--via", "direct", "--bs-elements", 1, "--bs-chains", 1, "--seed", 1]
    text = in_process("check", *flags).stdout
    assert "--aoa-" in text and "--aod-" not in text and "(BS" not in text


def test_a_bad_angle_is_bad_input():
    assert "90 at broadside" in in_process("check", "--aod-deg", -30, status=2).stderr


def test_a_devices_name_stays_text(capsys):
    with open_bench(Settings(emulator=EmulatorSettings(via="direct", seed=0))) as bench:
        bench.devices["bs"] = replace(bench.devices["bs"], vendor="[bold]x[/y]\x1b[2J\nMS")
        show(bench, check(bench))
    assert "[bold]x[/y]\ufffd[2J MS" in capsys.readouterr().out
