"""The main job, through the command line."""

import re
import threading

import pytest

from beamloop.controller import BenchError
from beamloop.emulator import Radio
from beamloop.lab.bench.opening import Bench
from beamloop.lab.records import ReplayLink
from beamloop.lab.system import progress
from support.cli import in_process, in_process_json, serving
from support.needs import PROJECT, shared_data

MEASURED = ("paths", "streams", "slots", "round_trips", "rate_bps_hz")


def measured(summary):
    return {key: summary[key] for key in MEASURED}


@pytest.fixture(scope="module")
def direct():
    return in_process_json("run", "--via", "direct", "--seed", 11)


def test_the_json_has_its_promised_fields(direct):
    assert (direct["streams"], direct["slots"], direct["wire_bytes"]) == (3, 31, 0)
    assert {"aod_cos", "aoa_cos", "aod_deg", "aoa_deg", "gain_db"} <= direct["paths"][0].keys()
    assert 0 < direct["true_rate_bps_hz"] <= direct["bound_bps_hz"]
    assert direct["rate_bps_hz"] == pytest.approx(direct["true_rate_bps_hz"], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("via", ["zmq", "serial"])
def test_one_seed_gives_one_result_on_every_route(direct, via):
    wired = in_process_json("run", "--via", via, "--seed", 11)
    assert measured(wired) == measured(direct) and wired["wire_bytes"] > 0
    with serving("emulate", "--via", via, "--seed", 11) as urls:
        separate = in_process_json("run", "--bs", urls["bs"], "--ms", urls["ms"])
    assert measured(separate) == measured(direct)
    assert "true_rate_bps_hz" not in separate


def test_the_table_shows_the_seed_that_repeats_the_run():
    first = in_process("run", "--via", "direct", "--snr-db", 30).stdout
    seed = first.split("seed ")[1].split()[0]
    again = in_process("run", "--via", "direct", "--snr-db", 30, "--seed", seed).stdout
    assert "bound" in first and "°" in first
    assert first.split("time")[0].rstrip() == again.split("time")[0].rstrip()


def test_a_ray_traced_room_over_serial():
    room = shared_data("nist-qd/L-Room.qdOutput.json")
    summary = in_process_json("run", "--via", "serial", "--channel", room, "--link", "0,1")
    assert summary["bound_bps_hz"] == pytest.approx(23.606, abs=1e-3)
    assert summary["paths"][0]["aod_cos"] == pytest.approx(0.7433, abs=1 / 32)
    assert summary["paths"][0]["aoa_cos"] == pytest.approx(-0.7433, abs=1 / 32)


def test_a_bench_file_with_a_flag_over_it():
    example = PROJECT / "examples" / "emulated.toml"
    assert in_process_json("run", "--bench", example)["streams"] == 2
    summary = in_process_json("run", "--bench", example, "--streams", 1, "--max-slots", 12)
    assert summary["streams"] == 1 and summary["slots"] <= 13


def test_a_horn_as_the_bs():
    summary = in_process_json("run", "--seed", 2, "--bs-elements", 1, "--paths", 1, "--snr-db", 20)
    assert summary["streams"] == 1 and summary["true_rate_bps_hz"] > 0.95 * summary["bound_bps_hz"]


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--streams 4", 2, "4 streams need 4 RF chains"),
        ("--elements 24 --search hibs", 2, "power of 2 elements"),
        ("--search hibbs", 2, "Did you mean hibs?"),
        ("--max-slots 9", 2, "does not apply to the hibs search"),
        ("--link 0,1", 2, "--channel"),
        ("--bs COM3", 2, "Add --ms URL"),
        ("--bs {empty}/bs --ms {empty}/ms", 2, "/bs"),
        ("--bench {empty}/absent.toml", 2, "absent.toml"),
        ("--paths 0 --seed 1", 1, "No signal"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, flags, status, cause):
    done = in_process("run", *flags.format(empty=tmp_path).split(), status=status)
    assert cause in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_a_device_that_differs_from_the_settings_is_refused():
    with serving("emulate", "--elements", 16) as urls:
        done = in_process("run", "--bs", urls["bs"], "--ms", urls["ms"], "--elements", 32, status=2)
    assert "elements = 16, but the settings say 32" in done.stderr


def test_ports_lists_what_pyserial_finds():
    from serial.tools.list_ports import comports

    listed = in_process_json("ports")["ports"]
    assert [port["url"] for port in listed] == sorted(port.device for port in comports())


def test_the_cost_is_what_the_devices_were_sent_with_connecting_apart(monkeypatch):
    captured = []
    capture = Radio.capture
    monkeypatch.setattr(
        Radio, "capture", lambda radio, bs, ms: captured.append(bs.slots) or capture(radio, bs, ms)
    )
    series = in_process_json("run", "--seed", 1, "--repeat", 2)
    first, second = series["trainings"]
    costs = [first["connecting_cost"], first["cost"], second["cost"]]
    assert "connecting_cost" not in second and first["cost"]["slots"] == first["slots"]
    assert sum(cost["slots"] for cost in costs) == sum(captured)
    assert first["wire_bytes"] == costs[0]["wire_bytes"] + costs[1]["wire_bytes"]
    assert all(cost["requests"] > 0 and cost["seconds"] > 0 for cost in costs)
    text = in_process("run", "--seed", 1).stdout
    assert re.search(rf"\nconnecting +[\d.]+ m?s +{costs[0]['slots']} ", text)


@pytest.mark.parametrize(
    ("command", "label"), [("run", "Training"), ("check", "Checking"), ("calibrate", "Calibrating")]
)
def test_a_slow_bench_shows_progress(command, label, monkeypatch, tmp_path):
    told, sound = threading.Event(), Bench.sound

    def tell(line):
        if re.match(rf"{label}: [1-9][\d,]* slots?", line):
            told.set()

    def sound_slowly(bench, bs, ms):
        heard = sound(bench, bs, ms)
        assert told.wait(60)
        return heard

    monkeypatch.setattr(progress, "_PATIENCE_S", 0.001)
    monkeypatch.setattr(progress, "tell", tell)
    monkeypatch.setattr(Bench, "sound", sound_slowly)
    in_process(command, "--via", "direct", "--seed", 1, "--elements", 8, cwd=tmp_path)
    assert told.is_set()


def test_a_run_warns_of_what_an_inspection_found_and_its_record_replays(tmp_path):
    flags = ("run", "--via", "direct", "--seed", 1, "--flaws", "ms.dead=3+7")
    inspected = in_process_json(*flags, "--out", tmp_path / "record")
    assert inspected["warnings"][0].startswith(
        "In a test of the arrays, 2 of the MS's elements seem"
    )
    replayed = in_process_json("replay", tmp_path / "record")
    assert replayed["warnings"] == inspected["warnings"]

    skipped = in_process_json(*flags, "--skip-inspection")
    assert skipped["connecting_cost"]["slots"] == 64 < inspected["connecting_cost"]["slots"]
    assert (
        skipped["paths"] == inspected["paths"] and skipped["warnings"] == inspected["warnings"][1:]
    )
    assert skipped["cost"]["slots"] == inspected["cost"]["slots"] == 31


def test_a_record_keeps_that_the_arrays_were_cleared(tmp_path):
    """Or its replay would spend slots on a rich channel that the run did not."""
    flags = ("--via", "direct", "--model", "clustered", "--snr-db", 30, "--json")
    for seed in range(4):
        ran = in_process("run", *flags, "--seed", seed, "--out", tmp_path / str(seed))
        assert in_process("replay", tmp_path / str(seed), "--json").stdout == ran.stdout
        assert ReplayLink(tmp_path / str(seed)).background.inspected


def test_clipped_slots_are_counted_among_all_that_were_sent():
    ran = in_process_json("run", "--via", "direct", "--seed", 2, "--flaws", "clip_db=25")
    [warning] = (each for each in ran["warnings"] if "clipped" in each)
    clipped, sent = (int(word) for word in warning.split() if word.isdigit())
    assert ran["slots"] < clipped <= sent == ran["cost"]["slots"] + ran["connecting_cost"]["slots"]


def test_coarse_readings_are_not_blamed_on_the_arrays():
    ran = in_process_json("run", "--via", "direct", "--seed", 2, "--flaws", "resolution_db=25")
    assert "readings" in ran["warning_kinds"] and "misfit" not in ran["warning_kinds"]


def test_an_error_in_the_inspection_leaves_nothing_radiating(monkeypatch):
    sound, benches = Bench.sound, []

    def fail_in_the_inspection(bench, bs, ms):
        heard = sound(bench, bs, ms)
        if bench.cost.slots > 31:
            benches.append(bench)
            raise BenchError("The cable fell out.")
        return heard

    applied = []
    monkeypatch.setattr(Bench, "sound", fail_in_the_inspection)
    monkeypatch.setattr(Bench, "apply", lambda _, bs, ms: applied.append(bs.on.any()))
    in_process("run", "--via", "direct", "--seed", 1, status=1)
    assert applied == [False] and benches[0].cost.slots == 31
