import numpy as np
import pytest
import scipy.io

from beamloop.controller import ArraySpec, InputError, train
from beamloop.emulator import DirectLink, Matrix, Radio
from beamloop.lab.calibration_file import import_calibration, load_calibration
from support.cli import in_process, in_process_json
from support.needs import shared_data

PAIR = ArraySpec(2, 2)
ERRORS = np.array([1, 0.5j]) / np.sqrt(0.625)


@pytest.fixture
def imported(tmp_path):
    def write_and_import(text, holds="errors", spec=PAIR):
        (table := tmp_path / "cal.csv").write_text(text, encoding="utf-8")
        return import_calibration(bs_table=table, holds=holds, bs=spec, ms=spec).bs_response

    return write_and_import


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("element,gain_db,phase_deg\n0,0,0\n1,-6.0206,90\n", "errors"),
        ("element,gain_db,phase_deg\n0,0,0\n1,6.0206,-90\n", "corrections"),
        ("Channel;Phase (°);Attenuation (dB)\n2;90;9,0206\n1;0;3\n", "errors"),
        ("amplitude,phase_rad,phase_std_deg\n4,0,1\n2,1.570796,2\n", "errors"),
        ("side,element,re,im\nms,0,5,5\nbs,0,1,0\nbs,1,0,0.5\nms,1,5,5\n", "errors"),
        ("side,element,re,im\nrx,0,5,5\nTX,0,1,0\nbs,1,0,0.5\n", "errors"),
        ("device,element,re,im\npanel A,0,1,0\npanel A,1,0,0.5\n", "errors"),
    ],
)
def test_a_table_gives_the_errors_however_it_states_them(imported, text, holds):
    assert imported(text, holds) == pytest.approx(np.array([ERRORS, ERRORS]), abs=1e-5)


def test_chains_wiring_and_dead_elements_are_kept(imported):
    each = imported("chain,element,gain_db,phase_deg\n0,0,0,0\n0,1,-inf,0\n1,0,0,90\n1,1,0,180\n")
    assert each == pytest.approx(np.array([[1, 0], [1j, -1]]))
    blocks = imported("element,phase_deg\n0,0\n1,90\n", spec=ArraySpec(2, 2, wiring="blocks"))
    assert blocks == pytest.approx(np.array([[1, 0], [0, 1j]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("element,phase_deg\n0,0\n", "lacks 1 of the BS's 2 elements: 1"),
        ("element,phase_deg\n0,0\n1,5\n1,9\n", "line 4: this element is listed twice"),
        ("element,phase_deg\n0,0\n1,5\n2,9\n", "runs from 0 to 2"),
        ("element,gain,phase_deg\n0,0,0\n1,1,0\n", "is gain in dB"),
        ("element,gain_db\n0,0\n1,1\n", "lacks phase_deg"),
        ("side,element,phase_deg\nbs,0,0\nSB,1,5\n", "line 3: side is 'SB'. Write bs or ms"),
        ("side,element,phase_deg\nbs,0,0\n,1,5\n", "line 3: side is empty"),
        ("side,element,phase_deg\nms,0,0\nrx,1,5\n", "no row where side is bs"),
    ],
)
def test_a_wrong_or_ambiguous_table_is_refused(imported, text, message):
    with pytest.raises(InputError, match=rf"cal\.csv.*{message}"):
        imported(text)


def test_an_arrays_true_errors_restore_its_rate(tmp_path):
    rng, spec, shares = np.random.default_rng(0), ArraySpec(16, 1), {}
    phases = rng.uniform(-180, 180, 16)
    np.savetxt(table := tmp_path / "t.txt", np.c_[range(16), phases], header="element phase_deg")
    errors = np.exp(1j * np.radians(phases))
    ideal = Radio(seed=1, bs=spec, ms=spec).channel.matrix(bs=spec, ms=spec)
    radio = Radio(Matrix(errors[:, None] * ideal * errors), seed=1, bs=spec, ms=spec)
    for holds in ("errors", "corrections"):
        found = import_calibration(bs_table=table, ms_table=table, holds=holds, bs=spec, ms=spec)
        result = train(DirectLink(radio), 1, calibration=found)
        shares[holds] = radio.true_rate(result) / radio.bound(1)
    assert shares["errors"] > 0.9 > shares["corrections"]


def test_a_real_modules_offsets_load_from_matlab():
    table, spec = shared_data("measured-array/hardware_phaseoffset.mat"), ArraySpec(32, 1)
    with pytest.warns(UserWarning, match="taken for radians"):
        found = import_calibration(ms_table=table, holds="errors", bs=spec, ms=spec)
    offsets = scipy.io.loadmat(table)["antenna_phase_shifts"].ravel()
    assert found.ms_response[0] == pytest.approx(np.exp(1j * offsets))


def test_the_command_line_leads_from_a_table_to_a_run(tmp_path):
    (tmp_path / "cal.csv").write_text("element,gain_db,phase_deg\n0,0,0\n1,-6.0206,90\n")
    bench = ("--via", "direct", "--elements", 2, "--chains", 1, "--seed", 1)
    refused = in_process("run", *bench, "--calibration", "cal.csv", status=2, cwd=tmp_path)
    assert "calibrate --import-bs cal.csv" in refused.stderr
    command = ("calibrate", *bench, "--import-bs", "cal.csv")
    assert "errors, which" in in_process(*command, status=2, cwd=tmp_path).stderr
    assert "counts as ideal" in in_process(*command, "--holds", "errors", cwd=tmp_path).stdout
    saved = load_calibration(tmp_path / "calibration.json")
    assert saved.bs_response[0] == pytest.approx(ERRORS, abs=1e-5)
    in_process("run", *bench, "--calibration", "calibration.json", cwd=tmp_path)


def test_the_doubts_of_an_import_have_their_kind_in_json(tmp_path):
    (tmp_path / "cal.csv").write_text("element,phase\n0,0\n1,1.5\n")
    flags = "--via direct --elements 2 --chains 1 --import-bs cal.csv --holds errors"
    summary = in_process_json("calibrate", *flags.split(), cwd=tmp_path)
    assert "taken for radians" in summary["warnings"][0] and summary["warning_kinds"] == ["file"]
