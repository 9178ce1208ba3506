"""A message's advice must work: its flags exist on the command that prints it, and it leads on."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import typer

from beamloop.controller import Adaptive, ArraySpec, calibrate, check, train
from beamloop.lab.cli import app
from support.cli import in_process, in_process_json
from support.flawed import FlawedLink
from support.kits import phaser_kit, require_libiio

ROOT = Path(__file__).parents[3]
FLAGS = {
    name: {flag for each in command.params for flag in each.opts} | {"--help"}
    for name, command in typer.main.get_command(app).commands.items()
}
ON_A_BENCH = "run track check calibrate"
# Which commands can print a file's messages. The first entry that its path starts with holds.
PRINTED_BY = {
    "controller/searches/adaptive": "run track",
    "controller/searches/power_only": "run track",
    "controller/searches": "run",
    "controller/methods.py": "run",
    "controller/causes.py:allow more slots": "calibrate",
    "controller/health/calibration": "calibrate",
    "controller/health/diagnosis": "check",
    "controller": "run track check",
    "drivers/server.py": "emulate serve",
    "drivers/conformance": "conform",
    "lab/bench/kits.py": "emulate",
    "lab/bench/methods.py": "run",
    "lab/bench/templates": "init",
    "lab/bench/emulation.py": f"{ON_A_BENCH} emulate",
    "lab/bench/channels.py": f"{ON_A_BENCH} emulate",
    "lab/bench": ON_A_BENCH,
    "lab/channel_files": f"{ON_A_BENCH} emulate",
    "lab/data_files": f"{ON_A_BENCH} emulate",
    "lab/calibration_": "calibrate",
    "lab/cli/calibration_summary.py:Give it to": "run check",
    "lab/live": "track",
    "lab/records/derived.py": "export report",
    "lab/records/methods.py": "replay",
    "lab/results": "run track replay",
    "lab/settings/known_path.py": "check calibrate",
    "lab/settings/arrays.py": f"{ON_A_BENCH} emulate",
    "lab/studies": "study",
    "lab/cli/commands/init.py:--bench": "run check calibrate",
    "lab/cli/commands/init.py:--calibration": "run",
    **{f"lab/cli/commands/{name}.py": name for name in FLAGS},
}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b(?!-)")
WHOLE_COMMAND = re.compile(r"(?:^ *|`)beamloop (\w+)([^`]*)`?")


def texts(path):
    """Each string that is neither a docstring nor a flag's own name, with f-strings joined."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    left_out = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            left_out |= set(map(id, node.values))
            yield "".join(
                getattr(part, "value", "") if isinstance(part, ast.Constant) else "X"
                for part in node.values
            )
        elif isinstance(getattr(node, "value", None), str) and id(node) not in left_out:
            yield node.value


def printers(name, text):
    for where, commands in PRINTED_BY.items():
        start, _, words = where.partition(":")
        if name.startswith(start) and words in text:
            return commands.split()
    return [] if name.startswith("lab/cli") and " " not in text else ["an unlisted command"]


def test_every_flag_in_a_message_exists_on_the_commands_that_print_it():
    advised = set()
    for package in ("controller", "drivers", "emulator", "lab"):
        for path in (ROOT / package).rglob("*.py"):
            name = path.relative_to(ROOT).as_posix()
            for text in texts(path):
                for command, rest in WHOLE_COMMAND.findall(text):
                    advised |= {(name, command, flag) for flag in FLAG.findall(rest)}
                for flag in FLAG.findall(WHOLE_COMMAND.sub("", text)):
                    advised |= {(name, command, flag) for command in printers(name, text)}
    assert ("track", "--max-slots") in {each[1:] for each in advised}
    assert not sorted(each for each in advised if each[2] not in FLAGS.get(each[1], ()))


def test_the_slots_that_track_advises_end_its_warning():
    weak = ["track", "--via", "direct", "--snr-db", -8, "--updates", 1, "--json"]
    mended = advised = 0
    for seed in range(6):
        if advice := re.search(r"--max-slots \d+", in_process(*weak, "--seed", seed).stdout):
            advised += 1
            mended += (
                "few-slots" not in in_process(*weak, "--seed", seed, *advice[0].split()).stdout
            )
    assert advised >= 3 and mended >= advised - 1


@pytest.mark.parametrize("readback", ["per-slot", "coherent"])
def test_an_uncalibrated_phaser_is_led_from_run_through_check_to_a_calibration(readback):
    """The corrections are those that an owner measured on a real board."""
    ms = ArraySpec(8, 2, 7, wiring=[1] * 4 + [0] * 4)
    corrections = np.repeat([1, 0.5], 4) * np.exp(
        1j * np.radians([0, -28, -22, 0, 110, 121, -163, -101])
    )
    found = 0
    for seed, aoa_cos in enumerate(np.linspace(-0.7, 0.7, 8)):
        ripple = 1 + 0.04 * np.random.default_rng(seed).standard_normal(8)
        response = np.tile(ripple / corrections, (2, 1))
        options = {"bs": ArraySpec(1, 1, 1), "ms": ms, "readback": readback, "snr_db": 30}
        link, ahead = (
            FlawedLink([(0, cos, 1)], np.ones((1, 1)), response, seed=seed, **options)
            for cos in (aoa_cos, 0)
        )
        link.noise_power = ahead.noise_power = float(np.mean(abs(response) ** 2))
        diagnosis = check(link)
        found += "calibration" in [each.kind for each in diagnosis.findings]
        assert diagnosis.findings or any(each.suspected for each in diagnosis.untested)
        calibration = calibrate(ahead)
        assert not check(link, calibration=calibration).findings
        assert len(train(link, 1, Adaptive(), calibration=calibration).paths) <= 2
    assert found >= 7


@pytest.mark.slow
def test_the_same_board_through_its_driver_and_the_commands(tmp_path):
    require_libiio()
    flaws = "ms.phase_offsets_deg=0+28+22+0+250+239+163+101,ms.gain_offsets_db=0+0+0+0+6+6+6+6"
    with phaser_kit(flaws=flaws).serve() as uris:
        in_process(
            "init", "phaser", "--uri", uris["uri"], "--sdr-uri", uris["sdr_uri"], cwd=tmp_path
        )
        bench, calibrated = ["--bench", "bench.toml"], ["--calibration", "cal.json"]
        found = in_process_json("check", *bench, status=1, cwd=tmp_path)["findings"]
        assert {each["command"] for each in found} == {"beamloop calibrate"}
        in_process("calibrate", *bench, "--out", "cal.json", cwd=tmp_path)
        assert in_process_json("check", *bench, *calibrated, cwd=tmp_path)["ok"]
        result = in_process_json("run", *bench, *calibrated, "--search", "adaptive", cwd=tmp_path)
    assert len(result["paths"]) == 1 and not result["warnings"]


def test_check_does_not_clear_what_it_could_not_decide():
    flags = ["check", "--via", "direct", "--bs-elements", 1, "--bs-chains", 1, "--ms-elements", 8]
    flags += ["--snr-db", 30, "--ms-chains", 1, "--model", "clustered"]
    texts = [" ".join(in_process(*flags, "--seed", seed).stdout.split()) for seed in range(4)]
    undecided = [text for text in texts if "could each make" in text]
    assert undecided and all("Undecided" in text and "No faults" not in text for text in undecided)
