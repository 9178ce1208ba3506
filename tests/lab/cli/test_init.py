"""`beamloop init`, and the commands that it prints."""

import json
import re
import shlex
import signal
import subprocess

import pytest

from beamloop.lab.bench.bench_file import load_settings
from beamloop.lab.cli.commands.init import Kit
from support.cli import PROGRAM, in_process, serving
from support.kits import phaser_kit, require_libiio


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


def test_addresses_stay_text_and_must_belong_to_the_kit(tmp_path):
    awkward = '\\\\.\\COM12"\n$ms 😀'
    in_process("init", "devices", "--bs", awkward, "--ms", "b", "--out", tmp_path / "a b.toml")
    assert load_settings(tmp_path / "a b.toml").bs.url == awkward
    refused = in_process("init", "phaser", "--ms", "COM1", cwd=tmp_path, status=2)
    assert "takes --uri and --sdr-uri, not --ms" in refused.stderr


@pytest.mark.slow
@pytest.mark.parametrize("kit", ["phaser", "adar1000", "scpi", "class"])
def test_the_printed_commands_work_on_elements_of_any_phase(kit, tmp_path):
    require_libiio()
    bench = ["--seed", 1, "--flaws", "ms.phase_error_deg=180"]
    bench += ["--ms-elements", 8, "--snr-db", 30] * (kit == "scpi")

    def walk(addresses):
        printed = in_process("init", kit, *flags_of(addresses), cwd=tmp_path).stdout
        for command in printed_commands(printed):
            done = subprocess.run(
                [*PROGRAM, *command], cwd=tmp_path, capture_output=True, text=True
            )
            if command[0] == "check" and done.returncode == 1:
                assert "calibrate" in done.stdout and not done.stderr.startswith("Error")
            else:
                assert done.returncode == 0, done.stdout + done.stderr
            if command[0] == "run":
                (azimuth_deg,) = re.findall(
                    r"^ +0 +\S+° +([-+]?[\d.]+)°", done.stdout, re.MULTILINE
                )
                assert abs(float(azimuth_deg)) < 1, done.stdout
        assert (tmp_path / "first-run" / "report.html").exists()

    if kit == "class":
        walk({})
    else:
        with serving("emulate", "--kit", kit, *bench) as addresses:
            walk(addresses)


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
