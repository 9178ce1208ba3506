import dataclasses
import json
import os
import shutil
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from beamloop import controller
from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    Codewords,
    Hibs,
    InputError,
    Path,
    Result,
    train,
)
from beamloop.controller.notices import Notice
from beamloop.controller.sounding.background import Background
from beamloop.lab.bench.methods import PRECODERS, SEARCHES
from beamloop.lab.records import RecordingLink, ReplayError, ReplayLink, load_record, replay, stored
from beamloop.lab.records.matlab import write_mat
from support.needs import PROJECT
from support.reference import ReferenceLink

FIXTURE = PROJECT / "tests" / "fixtures" / "record-v1"
PATHS = [(0.31, -0.44, 0.8), (-0.6, 0.2, 0.6j)]
SMALL = ArraySpec(8, 2)


class Witness(ReferenceLink):
    """Keeps its own account of what passed, and can fail at chosen round trips."""

    def __init__(self, bs=SMALL, ms=SMALL, fail_at=(), error=None, **options):
        super().__init__(PATHS, bs, ms, snr_db=20, **options)
        self.heard, self.fail_at = [], fail_at
        self.error = error or BenchError("The MS stopped answering.")

    def sound(self, bs, ms):
        correlations = super().sound(bs, ms)
        if self.calls - 1 in self.fail_at:
            raise self.error
        self.heard.append((bs, ms, correlations))
        return correlations


@dataclass(frozen=True)
class Guess:
    cos: float = 0.3
    api_token: str = "hunter2"

    def find_paths(self, sounder, streams):
        beam = controller.steering(8, np.array([self.cos]))
        heard = sounder.sound_pairs(bs=beam, ms=controller.steering(8, np.array([0.44])))
        return [Path(aod_cos=self.cos, aoa_cos=-0.44, gain=complex(heard[0, 0]))]


def record(folder, link=None, times=1, **plan):
    with RecordingLink(link or Witness(), folder) as recorder:
        return [recorder.train(**plan) for _ in range(times)]


def assert_same(result, other):
    for field in dataclasses.fields(Result):
        assert np.all(getattr(result, field.name) == getattr(other, field.name)), field.name


def test_what_the_link_said_of_its_noise_is_recorded_and_replayed(tmp_path):
    link = Witness()
    link.background = Background(1.0, symptoms=(Notice("Someone else sends.", "interferer"),))
    for result in (*record(tmp_path, link), *replay(tmp_path), train(ReplayLink(tmp_path))):
        assert result.warnings[0].kind == "interferer"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("bits", [2, 7, 8, 10])
def test_a_record_holds_every_codeword_and_correlation_bit_for_bit(tmp_path, bits):
    link = Witness(bs=ArraySpec(16, 3, bits, element_map=tuple(range(15, -1, -1))))
    results = record(tmp_path, link, times=2)
    loaded = load_record(tmp_path)
    for at, side in enumerate(("bs", "ms")):
        for name in ("codes", "on"):
            sent = np.concatenate([getattr(call[at], name) for call in link.heard])
            assert np.array_equal(getattr(loaded, f"{side}_{name}"), sent)
    assert np.array_equal(loaded.correlations, np.concatenate([y for *_, y in link.heard]))
    assert np.bincount(loaded.training).tolist() == [result.slots for result in results]
    assert loaded.round_trip[-1] == results[1].round_trips - 1
    assert (loaded.bs, loaded.ms, loaded.closed) == (link.bs, link.ms, True)
    assert_same(loaded.results[1], results[1])


def test_recording_changes_nothing(tmp_path):
    assert_same(record(tmp_path)[0], train(Witness()))


@pytest.mark.parametrize(
    ("search", "precoder", "readback"),
    [
        ("hibs", "lc-hpc", "per-slot"),
        ("sweep", "sp-hpc", "coherent"),
        ("sparse", "lc-hpc", "coherent"),
        ("adaptive", "eigen", "per-slot"),
        ("power-only", "lc-hpc", "power"),
        ("model-free", "eigen", "coherent"),
        ("model-free", "eigen", "power"),
    ],
)
def test_every_method_replays_to_the_same_result(tmp_path, search, precoder, readback):
    results = record(
        tmp_path,
        Witness(readback=readback),
        times=2,
        search=SEARCHES[search](),
        precoder=PRECODERS[precoder](),
        data_to_pilot_db=-3.0,
    )
    assert load_record(tmp_path).plans[0]["search"]["name"] == search
    for result, again in zip(results, replay(tmp_path), strict=True):
        assert_same(result, again)


def test_a_check_and_a_calibration_replay_through_bare_links(tmp_path):
    def examine(link):
        return controller.check(link), controller.calibrate(link, aod_cos=0.31, aoa_cos=-0.44)

    with RecordingLink(Witness(), tmp_path) as recorder:
        diagnosis, calibration = examine(recorder)
    again = examine(ReplayLink(tmp_path))
    assert (again[0].findings, again[0].snr_db) == (diagnosis.findings, diagnosis.snr_db)
    assert np.array_equal(again[1].bs_response, calibration.bs_response)


def test_parameters_and_the_calibration_are_replayed(tmp_path):
    response = np.exp(0.2j * np.random.default_rng(1).normal(size=(2, 2, 8)))
    calibration = Calibration(bs_response=response[0], ms_response=response[1], snr_db=12.5)
    with RecordingLink(Witness(), tmp_path, calibration=calibration) as recorder:
        result = recorder.train(1, Hibs(oversampling=3, start_layer=1))
    assert_same(result, *replay(tmp_path))
    kept = load_record(tmp_path).calibration
    assert np.array_equal(kept.ms_response, response[1]) and kept.snr_db == 12.5


@pytest.mark.parametrize(
    ("kind", "kept"),
    [
        (Calibration, stored.StoredCalibration),
        (Result, stored.StoredResult),
        (Path, stored.StoredPath),
    ],
)
def test_the_format_leaves_no_field_out(kind, kept):
    assert {field.name for field in dataclasses.fields(kind)} <= set(kept.model_fields)


def test_warnings_keep_their_kinds(tmp_path):
    doubts = (Notice("It was measured too close.", "near-field"), "A plain note.")
    ones = np.ones((2, 8))
    calibration = Calibration(bs_response=ones, ms_response=ones, warnings=doubts)
    silent = ReferenceLink([(0.3, 0.3, 1e-9)], SMALL, SMALL, snr_db=0)
    with RecordingLink(silent, tmp_path, calibration=calibration) as recorder:
        recorder.train()
    loaded = load_record(tmp_path)
    assert "no-signal" in [warning.kind for warning in loaded.results[0].warnings]
    assert [warning.kind for warning in loaded.calibration.warnings] == ["near-field", "other"]


def test_a_users_search_is_named_but_never_loaded(tmp_path):
    (result,) = record(tmp_path, search=Guess())
    with pytest.raises(InputError, match=r"test_records\.Guess.*never loads code"):
        next(replay(tmp_path))
    assert_same(result, *replay(tmp_path, search=Guess()))


def test_both_are_plain_links(tmp_path):
    with RecordingLink(Witness(), tmp_path) as link:
        results = [train(link), train(link, search=Guess())]
    again = ReplayLink(tmp_path)
    assert_same(train(again), results[0])
    assert_same(train(again, search=Guess()), results[1])
    with pytest.raises(ReplayError, match="the record holds no more"):
        train(again)
    with pytest.raises(InputError, match="ReplayLink"):
        next(replay(tmp_path))


def test_replay_says_where_it_parts_from_the_record(tmp_path):
    link = Witness()
    record(tmp_path, link, times=2)
    bs, ms, _ = link.heard[2]
    codes = ms.codes.copy()
    element = np.flatnonzero(ms.on[0, 0])[-1]
    codes[0, 0, element] ^= 1
    again = ReplayLink(tmp_path)
    for earlier in link.heard[:2]:
        again.sound(*earlier[:2])
    with pytest.raises(ReplayError) as parting:
        again.sound(bs, Codewords(codes, ms.on))
    assert str(parting.value) == (
        "Replay and record part at training 0, round trip 2: in slot 0, the controller wants MS "
        f"chain 0, element {element} to be code {codes[0, 0, element]}, but the record has code "
        f"{ms.codes[0, 0, element]}."
    )
    with pytest.raises(
        ReplayError, match=r"trip 0: .* sound 1 slot, but the run went on to sound 4"
    ):
        next(replay(tmp_path, search=Guess()))


def test_replay_notices_another_result_and_names_other_versions(tmp_path):
    record(tmp_path)
    edit(tmp_path / "events.jsonl", '"data_to_pilot_db":0.0', '"data_to_pilot_db":0.1')
    edit(tmp_path / "record.json", '"numpy": "', '"numpy": "0.')
    with pytest.raises(ReplayError, match=r"result of training 0: stream 0's SNR.*numpy 0\."):
        next(replay(tmp_path))


def test_a_failed_training_keeps_its_measurements_and_spares_the_next(tmp_path):
    link = Witness(fail_at={3})
    with RecordingLink(link, tmp_path) as recorder:
        with pytest.raises(BenchError, match="stopped answering"):
            recorder.train()
        assert not link.applied[0].on.any()
        result = recorder.train()
    loaded = load_record(tmp_path)
    assert loaded.errors == ("The MS stopped answering.", None)
    assert set(loaded.round_trip[loaded.training == 0]) == {0, 1, 2}
    failed, again = replay(tmp_path)
    assert failed is None
    assert_same(result, again)


def test_an_interrupted_training_is_kept(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path, Witness(fail_at={2}, error=KeyboardInterrupt()))
    loaded = load_record(tmp_path)
    assert (loaded.errors, loaded.round_trip.max()) == (("Interrupted.",), 1)
    assert list(replay(tmp_path)) == [None]


def test_a_record_is_never_overwritten(tmp_path):
    record(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="never overwritten"):
        record(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        record(tmp_path / "record.json")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bad_input_before_any_measurement_leaves_the_folder_free(tmp_path):
    with pytest.raises(InputError, match="power of 2"):
        record(tmp_path / "out", Witness(bs=ArraySpec(6, 2)), search=Hibs())
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(os.name != "posix", reason="limits the file size with setrlimit")
@pytest.mark.parametrize("room_bytes", [0, 100, 2000])
def test_a_disk_that_is_full_at_the_start_leaves_the_folder_free(tmp_path, room_bytes):
    import resource

    out, link = tmp_path / "runs" / "monday", Witness(bs=ArraySpec(256, 2))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        with pytest.raises((InputError, BenchError), match="too large") as failure:
            record(out, link)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [] and "still be read" not in str(failure.value)
    assert record(out, link)[0].paths


def test_secrets_stay_out(tmp_path):
    settings = {
        "bs": {"client_key": "hunter2", "url": "http://me:hunter2@rig/x", "keysight": "N9030"},
        "options": [{"Password": "hunter2", "apiKey": "hunter2", "bypass": 1, "rig": Guess()}],
    }
    with RecordingLink(Witness(), tmp_path, settings=settings) as recorder:
        recorder.train(search=Guess())
    assert not any("hunter2" in path.read_text() for path in tmp_path.iterdir())
    kept = load_record(tmp_path).header["settings"]
    assert (kept["bs"]["keysight"], kept["options"][0]["bypass"]) == ("N9030", 1)


def test_the_first_format_still_opens_and_replays():
    loaded = load_record(FIXTURE)
    expected = json.loads((FIXTURE / "printed.json").read_text())["trainings"]
    assert (loaded.header["seed"], loaded.bs.elements, loaded.closed) == (7, 8, True)
    assert loaded.correlations.shape == (sum(each["slots"] for each in expected), 2, 2)
    assert loaded.calibration is not None and len(loaded.channels[0].gains) == 2
    for printed, kept, again in zip(expected, loaded.results, replay(FIXTURE), strict=True):
        assert kept.rate_bps_hz == pytest.approx(printed["rate_bps_hz"])
        assert again.rate_bps_hz == pytest.approx(printed["rate_bps_hz"])


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return shutil.copytree(FIXTURE, tmp_path_factory.mktemp("record") / "copy")


@pytest.mark.slow
@given(st.floats(0, 1), st.sampled_from([b"", b"\0" * 50]))
def test_a_record_cut_anywhere_gives_every_whole_round_trip(scratch, share, padding):
    events = (FIXTURE / "events.jsonl").read_bytes()
    kept = events[: int(share * (len(events) - 3))]
    whole = [json.loads(line) for line in kept.split(b"\n")[:-1]]
    (scratch / "events.jsonl").write_bytes(kept + padding)
    loaded = load_record(scratch)
    slots = len(loaded.correlations)
    assert slots >= sum(event["bs"]["shape"][0] for event in whole if event["event"] == "sound")
    assert np.array_equal(loaded.correlations, load_record(FIXTURE).correlations[:slots])
    assert not loaded.closed


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("record.json", '"version": 1', '"version": 3', "version 3.*Upgrade"),
        ("record.json", '"element_map": null', '"element_map": 5', "damaged.*bs"),
        ("record.json", '"element_map": null', '"patterns": {"cos": 1}', "damaged.*cos"),
        ("record.json", '"can_disable": true', '"can_disable": "no"', "damaged.*true or false"),
        ("record.json", '"elements": 8', '"elements": 0', "damaged.*elements"),
        ("record.json", '"phase_bits": 6', '"phase_bits": 2', "line 3.*do not fit"),
        ("events.jsonl", '{"event":"sound"', '{"event:"sound"', "line 3.*not valid JSON"),
        ("events.jsonl", '"base64":"', '"base64":"AAAA', "line 1.*does not fill"),
        ("events.jsonl", '"dtype":"u1"', '"dtype":"O"', "line 3.*dtype"),
        ("events.jsonl", '"event":"start"', '"event":"x"', "line 3.*outside any training"),
    ],
)
def test_damage_is_named(tmp_path, file, old, new, message):
    shutil.copytree(FIXTURE, tmp_path / "copy")
    edit(tmp_path / "copy" / file, old, new)
    with pytest.raises(InputError, match=message):
        list(replay(tmp_path / "copy"))


def test_additions_within_the_version_are_passed_over(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "copy")
    new = '{"event":"weather"}\n{"celsius":20,"event":"sound"'
    edit(tmp_path / "copy" / "events.jsonl", '{"event":"sound"', new)
    assert all(replay(tmp_path / "copy"))


def test_the_mat_file_reproduces_the_measurements(tmp_path):
    link = Witness(bs=ArraySpec(16, 3), fail_at={0})
    with RecordingLink(link, tmp_path) as recorder:
        with pytest.raises(BenchError):
            recorder.train()
        result = recorder.train(2)
    with (tmp_path / "r.mat").open("wb") as file:
        write_mat(load_record(tmp_path), file)
    mat = scipy.io.loadmat(tmp_path / "r.mat")

    def weights(side):
        on = mat[f"{side}_on"]
        turns = mat[f"{side}_codes"] / 2 ** mat[f"{side}_phase_bits"]
        return on * np.exp(2j * np.pi * turns) / np.maximum(on.sum(-1, keepdims=True), 1) ** 0.5

    noise = mat["correlations"] - weights("ms") @ link.h @ weights("bs").mT
    assert np.abs(mat["correlations"]).max() > 30 and np.abs(noise).max() < 4
    assert np.isnan(mat["aod_cos"][0]).all() and "stopped answering" in mat["errors"][0, 0][0]
    assert mat["aod_cos"][1].tolist() == [path.aod_cos for path in result.paths]
    assert np.array_equal(mat["f_bb"][1], result.f_bb)
