import io

import numpy as np
import pytest
import scipy.io

from beamloop.controller import ArraySpec, InputError
from beamloop.emulator import Rays
from beamloop.lab.pattern_files import book_patterns, load_patterns, load_weights
from support.cli import in_process, in_process_json

ANGLES = np.arange(-60, 61, 2.0)
N = 12


def heard(azimuth_deg, elevation_deg=0.0, seed=0):
    """Unequal elements at irregular places, with a common phase of its own in each direction."""
    rng = np.random.default_rng(seed)
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    cosines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], -1)
    places, offsets = rng.uniform(-1.5, 1.5, (2, N)), rng.random(N)
    levels = rng.uniform(0.3, 1, N) * (1.1 + np.cos(3 * azimuth[..., None] + 6 * rng.random(N)))
    common = rng.random((*azimuth.shape, 1))
    return 0.4 * levels * np.exp(2j * np.pi * (cosines @ places + offsets + common))


R = heard(ANGLES)
DB, DEG = 20 * np.log10(abs(R)), np.angle(R, deg=True)


def paired(first, second):
    return np.stack([first, second], -1).reshape(len(first), -1)


def csv(header, *columns, mark=","):
    rows = (mark.join(f"{x:.9g}".replace("nan", "") for x in row) for row in np.c_[columns])
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def names(first, *parts, count=N, mark=",", start=0):
    return mark.join([first, *(p.format(n + start) for n in range(count) for p in parts)])


def save(folder, content):
    if isinstance(content, str):
        (path := folder / "table.csv").write_text(content, encoding="utf-8")
    elif isinstance(content, dict):
        scipy.io.savemat(path := folder / "table.mat", content)
    elif isinstance(content, bytes):
        (path := folder / "table.npz").write_bytes(content)
    else:
        np.save(path := folder / "table.npy", content)
    return path


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    said = []

    def save_and_load(content, reader=load_patterns, **options):
        said.clear()
        return reader(save(tmp_path, content), say=said.append, **options)

    save_and_load.said = said
    return save_and_load


PARTS, POLAR = paired(R.real, R.imag), paired(DB, DEG)
IN_TEXT_ORDER = sorted(range(N), key=str)
LAYOUTS = {
    "pan, re00, im00": csv(names("pan", "re{:02}", "im{:02}"), ANGLES, PARTS),
    "db0, deg0": csv(names("angle_deg", "db{}", "deg{}"), ANGLES, POLAR),
    "el1_dB": csv(names("azimuth", "el{}_dB", "el{}_deg", start=1), ANGLES, POLAR),
    "spelled out, with a title": "Gain vs angle\nElevation,0\nDate,2024\n"
    + csv(
        names("Angle (°)", "Element {} gain (dB)", "Element {} phase (°)", mark="\t"),
        *(ANGLES, POLAR),
        mark="\t",
    ),
    "decimal commas": csv(names("theta", "I{}", "Q{}", mark=";"), ANGLES, PARTS, mark=";").replace(
        ".", ","
    ),
    "radians, and parts apart": csv(
        names(names("pan_rad", "mag{}"), "phase{}_rad"), np.radians(ANGLES), abs(R), np.angle(R)
    ),
    "sorted as text": csv(
        "angle," + ",".join(f"a{n}_re,a{n}_im" for n in IN_TEXT_ORDER),
        ANGLES,
        paired(R.real[:, IN_TEXT_ORDER], R.imag[:, IN_TEXT_ORDER]),
    ),
    "from the axis": csv(names("axis_deg", "re{}", "im{}"), 90 - ANGLES, PARTS),
    "0 to 360": csv(names("angle", "re{}", "im{}"), ANGLES % 360, PARTS),
    "cosines": csv(names("cos", "db{}", "deg{}"), np.sin(np.radians(ANGLES)), POLAR),
    "complex cells": names("angle", "e{}")
    + "".join(f"\n{a}," + ",".join(map(str, row)) for a, row in zip(ANGLES, R, strict=True)),
    "a row for each element": csv(
        "element,angle_deg,freq_ghz,gain_db,phase_deg",
        *(np.repeat(range(N), len(R)), np.tile(ANGLES, N), np.full(R.size, 60)),
        *(DB.T.ravel(), DEG.T.ravel()),
    ),
    "no header": csv("", ANGLES, PARTS, mark=" "),
    "numbered rows": np.c_[range(len(R)), ANGLES, R],
    "npy of parts": np.c_[ANGLES, PARTS],
    "npy of parts apart": np.c_[ANGLES, R.real, R.imag],
    "npy of dB and degrees": np.c_[ANGLES, POLAR],
    "npy of dB, then degrees": np.c_[ANGLES, DB, DEG % 360],
    "npy of dB and radians": np.c_[ANGLES, paired(DB, np.angle(R))],
    "npy, complex and transposed": np.c_[ANGLES, R].T,
    "npz": npz(angles=ANGLES, responses=R, fc=60e9),
    "npz of parts in one array": npz(angle_deg=ANGLES, table=PARTS),
    "npz in two parts": npz(az=ANGLES, gain_db=DB.T, phase_deg=DEG.T),
    "mat": {"scan": {"theta": ANGLES, "E_re": R.real, "E_im": R.imag, "who": "me"}},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_the_same_however_it_was_saved(load, layout):
    patterns = load(LAYOUTS[layout], beam_book=False)
    assert patterns.cos == pytest.approx(np.sin(np.radians(ANGLES)), abs=1e-7)
    assert patterns.responses == pytest.approx(R, abs=1e-6)
    assert patterns.cross_cos is None
    assert [notice.kind for notice in load.said] == ["read"]


@pytest.mark.parametrize("scale", [1e-4, 1, 150, 9000])
def test_unnamed_parts_are_not_taken_for_db_and_degrees_at_any_scale(load, scale):
    for seed in range(5):
        table = scale * heard(ANGLES, seed=seed)
        loaded = load(np.c_[ANGLES, paired(table.real, table.imag)])
        assert loaded.responses == pytest.approx(table)


def test_gaps_are_filled_whatever_each_rows_common_phase(load):
    missing = np.random.default_rng(1).random(R.shape) < 0.1
    missing[[0, -1]] = False
    gappy = np.where(missing, np.nan * 1j, R)
    patterns = load(csv(names("pan", "re{}", "im{}"), ANGLES, paired(gappy.real, gappy.imag)))
    assert patterns.responses[~missing] == pytest.approx(R[~missing])
    assert np.linalg.norm((patterns.responses - R)[missing]) < 0.12 * np.linalg.norm(R[missing])
    assert f"{missing.sum()} gaps filled" in load.said[0]


def test_a_table_with_no_values_says_so(load):
    with pytest.raises(InputError, match="all of its values are missing"):
        load("beam,angle_deg,gain_db\n0,-9,\n0,9,\n1,-9,\n1,9,\n")


def test_an_instruments_mark_for_no_reading_is_a_gap(load):
    patterns = load("angle_deg,re0,im0,re1,im1\n-9,1,0,1,0\n0,1,0,9.91e37,9.91e37\n9,1,0,3,0\n")
    assert patterns.responses[1] == pytest.approx([1, 2])


def test_rows_behind_the_array_are_left_out_and_near_repeats_are_one_angle(load):
    angles = np.r_[-150, ANGLES, ANGLES + 0.002, 120]
    patterns = load(np.c_[angles, heard(angles)])
    assert len(patterns.cos) == 2 * len(set(patterns.cos)) == 2 * len(ANGLES)
    assert "2 rows behind the array" in load.said[0]


AZ, EL = np.meshgrid(np.arange(-60, 61, 10.0), np.arange(-30, 31, 10.0))
PLANE = heard(AZ, EL)
FLAT = PLANE.reshape(-1, N)


@pytest.mark.parametrize(
    "content",
    [
        csv(
            names("tilt_rad,pan_rad", "re{}", "im{}"),
            *np.radians([EL.ravel(), AZ.ravel()]),
            paired(FLAT.real, FLAT.imag),
        ),
        np.c_[AZ.ravel(), EL.ravel(), paired(FLAT.real, FLAT.imag)],
        npz(az=AZ, el=EL, pattern=PLANE),
        npz(azimuth_deg=AZ[0], elevation_deg=EL[:, 0], pattern=PLANE.T),
    ],
    ids=range(4),
)
def test_azimuth_and_elevation_give_two_cosines(load, content):
    patterns = load(content)
    assert patterns.cos == pytest.approx((np.sin(np.radians(AZ)) * np.cos(np.radians(EL))).ravel())
    assert patterns.cross_cos == pytest.approx(np.sin(np.radians(EL)).ravel())
    assert patterns.responses == pytest.approx(FLAT, abs=1e-6)


def test_theta_counts_from_broadside_and_phi_from_the_axis(load):
    theta, phi = (each.ravel() for each in np.meshgrid([10, 30, 50, 70], range(0, 360, 30)))
    table = FLAT[: len(theta)]
    header = names("theta_deg,phi_deg", "re{}", "im{}")
    patterns = load(csv(header, theta, phi, paired(table.real, table.imag)))
    for phi_deg, cosines in ((0, (0.5, 0)), (90, (0, 0.5)), (180, (-0.5, 0))):
        (row,) = np.flatnonzero((theta == 30) & (phi == phi_deg))
        assert (patterns.cos[row], patterns.cross_cos[row]) == pytest.approx(cosines, abs=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        csv(names("angle", "beam{}"), ANGLES, DB),
        csv(names("angle", "beam{}"), ANGLES, abs(R)),
        csv(names("angle", "snr{}"), ANGLES, DB + 50),
        np.c_[ANGLES, DB],
        np.c_[ANGLES, abs(R)],
        npz(az=ANGLES, pattern_snr=DB + 50),
    ],
    ids=range(6),
)
def test_a_book_may_have_levels_alone_and_elements_may_not(load, content):
    responses = load(content, beam_book=True).responses
    assert responses / responses.max() == pytest.approx(abs(R) / abs(R).max())
    with pytest.raises(InputError, match=r"no phases|several ways"):
        load(content, beam_book=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv(names("angle", "re{}", "im{}"), ANGLES + 90, PARTS), "0 may not be broadside"),
        (csv(names("angle", "re{}", "im{}"), ANGLES / 90, PARTS), "radians or cosines"),
        (csv(names("angle", "re{}", "im{}")[:-5], ANGLES, PARTS[:, :-1]), "re11 has no imag"),
        (csv(names("angle,f", "re{}", "im{}"), ANGLES, ANGLES > 0, PARTS), "Keep the rows of one"),
        (csv(names("angle", "a{}", "b{}"), ANGLES, PARTS), "a0 and b0 give the same"),
        ("angle,re0,im0\n0,1,2\n9,one,2\n", "line 3: re0 is 'one'"),
        ("angle_deg,re0,im0\n100,1,2\n-120,1,2\n", "two directions or more"),
        (R, "no angles in its first column"),
        (npz(az=ANGLES[1:], pattern=R), "61 × 12, but az is a vector of 60"),
        (npz(az=ANGLES, rssi=DB, snr=DB), "Choose one with pattern_variable"),
    ],
    ids=range(10),
)
def test_a_wrong_or_ambiguous_table_is_refused(load, content, message):
    with pytest.raises(InputError, match=rf"table\..*{message}"):
        load(content)


PHASES = np.random.default_rng(2).integers(0, 4, (5, 8)) * 90.0
W = np.exp(1j * np.radians(PHASES))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (W, {}),
        (W.T, {"beams": 5}),
        (PHASES, {"columns": "deg"}),
        (npz(phase_deg=PHASES), {}),
        (npz(W_re=W.real, W_im=W.imag, angles=np.arange(5)), {}),
        (csv(names("beam", "re{}", "im{}", count=8), range(5), paired(W.real, W.imag)), {}),
        (csv(names("element", "beam{}_deg", count=5), range(8), PHASES.T), {}),
        (csv("beam,element,phase_deg", *np.indices(W.shape).reshape(2, -1), PHASES.ravel()), {}),
    ],
    ids=range(8),
)
def test_weights_are_the_same_however_they_were_saved(load, content, options):
    assert load(content, load_weights, **options) == pytest.approx(W, abs=1e-7)


def test_real_weights_need_their_meaning(load):
    with pytest.raises(InputError, match="could be phases or pairs"):
        load(PHASES, load_weights)


@pytest.mark.parametrize("side", ["bs", "ms"])
@pytest.mark.parametrize(
    "array",
    [
        ArraySpec(8, 1),
        ArraySpec(8, 1, spacing_wavelengths=0.7, element_map=(7, 6, 5, 4, 0, 1, 2, 3)),
        ArraySpec(8, 1, rows=2),
    ],
)
def test_a_book_hears_what_its_weights_hear_on_the_array_behind_it(array, side):
    patterns = book_patterns(W, array, transmits=side == "bs")
    book = ArraySpec(5, 1, beam_book=True, patterns=patterns)
    for cos, cross in np.random.default_rng(3).uniform(-0.65, 0.65, (10, 2)):
        row, column = np.divmod(np.array(array.element_map or range(8)), 8 // array.rows)
        arriving = np.exp(2j * np.pi * array.spacing_wavelengths * (column * cos + row * cross))
        wanted = W @ (arriving.conj() if side == "bs" else arriving)
        ray = Rays(aod_cos=cos, aoa_cos=cos, aod_cross_cos=cross, aoa_cross_cos=cross, gains=1)
        got = ray.matrix(**{"bs": ArraySpec(1, 1), "ms": ArraySpec(1, 1), side: book}).ravel()
        assert abs(np.vdot(got, wanted)) > 0.999 * np.linalg.norm(got) * np.linalg.norm(wanted)


HORN_LINK = ("--via", "direct", "--seed", 1, "--chains", 1, "--streams", 1, "--snr-db", 30)


def test_run_trains_on_a_table_and_says_once_what_it_read(tmp_path):
    save(tmp_path, LAYOUTS["pan, re00, im00"])
    (tmp_path / "one.csv").write_text("aod_deg,aoa_deg,gain_db\n70,110,0\n")
    flags = (*HORN_LINK, "--patterns", "table.csv", "--channel", "one.csv", "--search", "adaptive")
    summary = in_process_json("run", *flags, cwd=tmp_path)
    assert summary["paths"][0]["aod_azimuth_deg"] == pytest.approx(20, abs=0.5)
    assert summary["paths"][0]["aoa_azimuth_deg"] == pytest.approx(-20, abs=0.5)
    assert len(summary["files_read"]) == 2
    assert in_process("run", *flags, cwd=tmp_path).stderr.count("patterns of 12 elements") == 1


@pytest.mark.parametrize("key", ['beam_weights = "table.npy"', 'patterns = "table.npy"'])
def test_a_bench_file_gives_a_book_as_its_weights(tmp_path, key):
    cosines = np.linspace(-0.8, 0.8, 17)
    save(tmp_path, np.exp(1j * np.pi * np.outer(cosines, range(16))))
    (tmp_path / "one.csv").write_text("aod_cos,aoa_cos,gain_db\n0.3,0,0\n")
    (tmp_path / "bench.toml").write_text(f"[bs]\nbeam_book = true\n{key}\n[ms]\nelements = 1\n")
    flags = (*HORN_LINK, "--bench", "bench.toml", "--channel", "one.csv", "--search", "adaptive")
    summary = in_process_json("run", *flags, cwd=tmp_path)
    assert cosines[summary["bs_beams"]] == pytest.approx([0.3])


@pytest.mark.parametrize(
    ("option", "words"), [("variable", "no variable to choose"), ("columns", "have names")]
)
def test_an_option_that_weights_cannot_use_is_refused(load, option, words):
    content = csv(names("element", "beam{}_deg", count=5), range(8), PHASES.T)
    with pytest.raises(InputError, match=words):
        load(content, load_weights, **{option: "deg"})
