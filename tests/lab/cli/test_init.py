"""`beamloop init`, and the commands that it prints."""

import json
import re
import shlex
import signal
import subprocess

import pytest

from beamloop.lab.bench.bench_file import load_settings
from beamloop.lab.bench.kits import serve_kit
from beamloop.lab.cli.commands import emulate
from beamloop.lab.cli.commands.init import Kit
from beamloop.lab.settings import Settings
from support.cli import PROGRAM, beamloop, in_process, in_process_json, serving
from support.kits import phaser_kit, require_libiio, source_at


def printed_commands(text):
    return [shlex.split(line) for line in re.findall(r"^\s*beamloop (.*)", text, re.MULTILINE)]


def flags_of(addresses):
    return [word for key in addresses for word in (f"--{key.replace('_', '-')}", addresses[key])]


@pytest.mark.parametrize("kit", Kit)
def test_each_kit_gets_a_file_that_loads_and_holds_no_address(kit, tmp_path):
    printed = in_process("init", kit, cwd=tmp_path).stdout
    steps = [command[0] for command in printed_commands(printed)]
    assert steps == ["check", "calibrate", "run", "report"]
    ms = load_settings(tmp_path / "bench.toml").ms
    options = ms.array_options | ms.receiver_options
    assert {ms.url, *map(options.get, ["uri", "sdr_uri", "resource"])} <= {None, "FILL-IN"}


def test_nothing_is_overwritten_and_nothing_half_written(tmp_path):
    (tmp_path / "my_equipment.py").write_text("mine")
    assert "already exists" in in_process("init", "class", cwd=tmp_path, status=2).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_folder_is_no_bench_file(tmp_path):
    refused = in_process("init", "phaser", "--out", ".", cwd=tmp_path, status=2)
    assert "is a folder. Give --out a file, such as bench.toml" in refused.stderr


def test_the_seed_that_an_emulated_phaser_draws_gives_the_same_kit_again():
    with serve_kit("phaser", Settings(), source_at(60)) as (first, _):
        settings = Settings.model_validate({"emulator": {"seed": first.seed}})
    with serve_kit("phaser", settings, source_at(60)) as (again, _):
        assert again.radio.ms.spacing_wavelengths == first.radio.ms.spacing_wavelengths


def test_addresses_stay_text_and_must_belong_to_the_kit(tmp_path):
    awkward = '\\\\.\\COM12"\n$ms 😀'
    in_process("init", "devices", "--bs", awkward, "--ms", "b", "--out", tmp_path / "a b.toml")
    assert load_settings(tmp_path / "a b.toml").bs.url == awkward
    refused = in_process("init", "phaser", "--ms", "COM1", cwd=tmp_path, status=2)
    assert "takes --uri and --sdr-uri, not --ms" in refused.stderr


@pytest.mark.slow
def test_the_printed_commands_work_on_a_phaser_with_any_phases(tmp_path):
    require_libiio()
    kit = phaser_kit(flaws="ms.phase_error_deg=180")
    with kit.serve() as uris:
        printed = in_process("init", "phaser", *flags_of(uris), cwd=tmp_path).stdout
        check, calibrate, run, report = printed_commands(printed)
        findings = in_process_json(*check, cwd=tmp_path, status=1)["findings"]
        assert [finding["kind"] for finding in findings] == ["calibration"]
        in_process(*calibrate, cwd=tmp_path)
        kit.radio.channel = source_at(140)
        (path,) = in_process_json(*run, cwd=tmp_path)["paths"]
    assert path["aoa_deg"] == pytest.approx(140, abs=0.5)
    in_process(*report, cwd=tmp_path)
    assert (tmp_path / "first-run" / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("kit", emulate.Kit)
def test_each_emulated_kit_serves_the_file_that_init_writes(kit, tmp_path):
    if not kit.startswith("scpi"):
        require_libiio()
    with serving("emulate", "--kit", kit, "--aoa-deg", 60, "--snr-db", 20) as addresses:
        in_process("init", kit, *flags_of(addresses), cwd=tmp_path)
        result = in_process_json("run", "--bench", "bench.toml", cwd=tmp_path)
    assert result["paths"][0]["aoa_deg"] == pytest.approx(60, abs=3)


def test_the_example_class_runs_as_it_is_written(tmp_path):
    in_process("init", "class", cwd=tmp_path)
    result = in_process_json("run", "--bench", "bench.toml", cwd=tmp_path)
    assert result["paths"][0]["aoa_deg"] == pytest.approx(90, abs=1)


@pytest.mark.slow
def test_a_signal_switches_the_phasers_own_output_off(tmp_path):
    require_libiio()
    kit = phaser_kit()
    with kit.serve() as uris:
        options = ", ".join(f"{key} = {json.dumps(uri)}" for key, uri in uris.items())
        (tmp_path / "bench.toml").write_text(
            f'bs.array = "phaser"\nms.array = "phaser"\nms.array_options = {{ {options} }}'
        )
        command = [*PROGRAM, "run", "--bench", "bench.toml", "--hold-s", "60"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
            assert any("Transmitting" in line for line in run.stderr)
            assert kit.transmitting
            run.send_signal(signal.SIGTERM)
            run.communicate()
    assert not kit.pin("vctrl_2") and kit.pluto.output(1)[1] < 1e-4


@pytest.mark.slow
def test_the_commented_keys_of_instruments_work_once_uncommented(tmp_path):
    settings = Settings.model_validate({"emulator": {"seed": 1, "snr_db": 20}})
    with serve_kit("scpi", settings, source_at(60)) as (_, addresses):
        in_process("init", "scpi", *flags_of(addresses), cwd=tmp_path)
        file = tmp_path / "bench.toml"
        text = re.sub(r"(?s)# A power meter:.*?\n\n", "", file.read_text(encoding="utf-8"))
        text = re.sub(r"(?m)^# (?!calibration)(\w+ = )", r"\1", text)
        file.write_text(text, encoding="utf-8")
        done = beamloop("run", "--bench", "bench.toml", "--json", cwd=tmp_path)
        file.write_text(text.replace("POW -20", "POW 20"), encoding="utf-8")
        refused = in_process("run", "--bench", "bench.toml", cwd=tmp_path, status=2)
    assert json.loads(done.stdout)["paths"][0]["aoa_deg"] == pytest.approx(60, abs=3)
    assert done.stderr.count("is set to 28 GHz and -20 dBm") == 1
    assert "20 dBm, which is above max_level_dbm = 0" in refused.stderr


def test_a_version_in_quotes_is_no_reason_to_upgrade(tmp_path):
    (tmp_path / "bench.toml").write_text('version = "1"')
    refused = in_process("run", "--bench", "bench.toml", cwd=tmp_path, status=2)
    assert "Write version = 1" in refused.stderr


def test_a_kit_does_not_pass_over_flags_in_silence(capsys):
    with serve_kit("phaser", Settings.model_validate({"ms": {"elements": 16}}), source_at(60)):
        assert "elements had no effect" in capsys.readouterr().err
    refused = in_process("emulate", "--kit", "adar1000", "--faults", "lost", status=2)
    assert "Wire faults" in refused.stderr
