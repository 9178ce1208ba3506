"""Users' classes from a bench file, `serve`, `pilots`, and the examples as they are shipped."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from beamloop.controller import train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers import connect
from beamloop.drivers.conformance import conform
from beamloop.drivers.pilots import pilots
from beamloop.lab.bench import open_bench
from beamloop.lab.bench.bench_file import load_settings
from beamloop.lab.bench.equipment import open_side
from support.cli import PROGRAM, beamloop_json, in_process, in_process_json, serving
from support.needs import PROJECT

EXAMPLES = PROJECT / "examples" / "equipment"


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.slow
def test_the_example_finds_its_path_and_its_record_runs_no_code(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "my bench")
    run = beamloop_json("run", "--bench", folder / "bench.toml", "--out", tmp_path / "record")
    (path,) = run["paths"]
    assert (path["aod_deg"], path["aoa_deg"]) == pytest.approx((60, 110), abs=2.5)
    (folder / "my_equipment.py").write_text("raise SystemExit('a record ran me')")
    assert beamloop_json("replay", tmp_path / "record")["paths"] == run["paths"]


@pytest.mark.slow
def test_the_horn_example_finds_the_horn():
    run = beamloop_json("run", "--bench", EXAMPLES / "horn.toml")
    assert run["paths"][0]["aoa_deg"] == pytest.approx(110, abs=2.5)


@pytest.mark.parametrize(
    ("side", "address"), [("bs", "socket://127.0.0.1:0"), ("ms", "tcp://127.0.0.1:0")]
)
@pytest.mark.slow
def test_a_served_class_conforms(side, address):
    with serving("serve", side, "--bench", EXAMPLES / "bench.toml", "--address", address) as urls:
        assert not conform(urls[side], transmit=True, timeout_s=10).failures


@pytest.mark.slow
def test_a_served_horn_is_still_known_to_be_one():
    with (
        serving("serve", "bs", "--array", "horn") as urls,
        open_side("ms", load_settings(EXAMPLES / "bench.toml").ms) as ms,
        connect(urls["bs"], ms) as link,
    ):
        # 64 slots give the noise to about 1 dB rms. The horn itself is tens of decibels above it.
        assert abs(10 * np.log10(link.noise_power / (1e-6 / 256))) < 4
        assert train(link).paths[0].aoa_cos == pytest.approx(np.cos(np.radians(110)), abs=0.04)


@pytest.mark.slow
def test_the_gnuradio_bench_file_trains_on_the_emulator_s_own_iq(tmp_path):
    text = (PROJECT / "examples" / "gnuradio" / "bench.toml").read_text()
    options = ("--seed", 1, "--snr-db", 30, "--paths", 1, "--iq", "--no-iq-tags")
    with serving("emulate", *options) as urls:
        ports = (5550, 5551, 5570, 5571, 5572)
        for port, url in zip(ports, [urls["bs"], urls["ms"], *urls["iq"]], strict=True):
            text = text.replace(f'"tcp://127.0.0.1:{port}"', f'"{url}"')
        (tmp_path / "bench.toml").write_text(text + "max_delay_s = 0.15\ntimeout_s = 20\n")
        heard = in_process_json("run", "--bench", tmp_path / "bench.toml", "--streams", 1)
    (expected,) = in_process_json("run", *options[:6], "--via", "direct", "--streams", 1)["paths"]
    (path,) = heard["paths"]
    assert (path["aod_cos"], path["aoa_cos"]) == (expected["aod_cos"], expected["aoa_cos"])
    assert path["gain_db"] == pytest.approx(expected["gain_db"], abs=1.2)


LOGGING_BS = """
from beamloop.controller import ArraySpec

class Logs:
    def __init__(self, port="COM1"):
        if port == "COM9":
            raise OSError("no such port")
    def describe(self):
        return ArraySpec(4, 1)
    def set_codes(self, codes, on):
        pass
    def set_transmitter(self, on):
        print("on" if on else "off", flush=True)
    def close(self):
        print("closed", flush=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_server_that_is_told_to_stop_switches_off_and_closes(tmp_path):
    (tmp_path / "mine.py").write_text(LOGGING_BS)
    command = [*PROGRAM, "serve", "bs", "--array", "mine.py:Logs", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        subprocess.Popen(command, text=True, cwd=tmp_path, **pipes) as server,
        open_side("ms", load_settings(EXAMPLES / "bench.toml").ms) as ms,
    ):
        try:
            link = connect(json.loads(server.stdout.readline())["bs"], ms, lease_s=60)
            train(link)
        finally:
            server.terminate()
        assert server.communicate()[1].split()[-3:] == ["on", "off", "closed"]
        assert server.returncode == 0
        link.close()


def test_serving_beyond_loopback_is_refused_before_any_code_runs():
    done = in_process("serve", "bs", "--array", "x.py:X", "--address", "tcp://0.0.0.0:0", status=2)
    assert "--insecure" in done.stderr


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        ("array = 'absent.py:Logs'", InputError, r"no file .*absent\.py"),
        ("array = 'mine.py'", InputError, 'must be "file.py:Class", "module:Class" or "horn"'),
        ("array = 'mine.py:Log'", InputError, "has no class Log. It has: Logs"),
        ("array = 'no_such_module:X'", InputError, "No module named 'no_such_module'"),
        ("array = 'broken.py:X'", InputError, r"raised ZeroDivisionError at broken\.py:2"),
        (
            "array = 'mine.py:Logs'\narray_options = {prot = 1}",
            InputError,
            "'prot'. Logs takes port",
        ),
        (
            "array = 'mine.py:Logs'\narray_options = {port = 'COM9'}",
            BenchError,
            r"Logs\.__init__ raised OSError at mine\.py:7: no such port",
        ),
        ("array = 'horn'\nurl = 'COM3'", InputError, "both a url and an array"),
        ("array = 'horn'\nreceiver = 'gnuradio'", InputError, r"Move receiver under \[ms\]"),
        ("array = 'horn'\ndiscard = 1", InputError, "discard belongs to the MS"),
        ("array = 'beamloop.drivers.equipment:Horn'", InputError, r"\[ms\] needs a receiver"),
    ],
)
def test_a_bad_side_gets_one_clear_message(tmp_path, table, error, message):
    (tmp_path / "mine.py").write_text(LOGGING_BS)
    (tmp_path / "broken.py").write_text("\n1 / 0\n")
    (tmp_path / "bench.toml").write_text(f"[ms]\narray = 'horn'\n[bs]\n{table}\n")
    with pytest.raises(error, match=message), open_bench(load_settings(tmp_path / "bench.toml")):
        pass


def test_pilots_are_valid_sigmf(tmp_path):
    in_process("pilots", "--out", tmp_path, "--chains", 2, "--sample-rate-hz", 1e6)
    assert len(list(tmp_path.iterdir())) == 4
    recording = sigmf.fromfile(tmp_path / "chain1.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 1e6
    assert (recording.read_samples().reshape(-1, 256) == 0.5 * pilots(2)[1]).all()
