"""Files as other programs write them. Each is read rightly, or doubted, or refused."""

import io
import json
import pickle
import struct

import h5py
import numpy as np
import pytest
import scipy.io

from beamloop.controller import ArraySpec, InputError
from beamloop.lab.channel_files import load_channels
from support.cli import in_process, in_process_json

RNG = np.random.default_rng(0)
H = RNG.normal(size=(4, 6)) + 1j * RNG.normal(size=(4, 6))
H /= np.sqrt(np.mean(abs(H) ** 2))
SIZES = {"bs": ArraySpec(6), "ms": ArraySpec(4)}
PLAIN = "aod_deg,aoa_deg,gain_db"


@pytest.fixture
def load(tmp_path):
    said = []

    def save_and_load(content, name="paths.csv", **options):
        path = tmp_path / name
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif name.endswith(".mat"):
            scipy.io.savemat(path, content)
        elif isinstance(content, dict):
            np.savez(path := tmp_path / "h.npz", **content)
        else:
            np.save(path := tmp_path / "h.npy", content)
        said.clear()
        return load_channels(path, say=said.append, **options)

    save_and_load.said = said
    return save_and_load


def direction(azimuth_deg, zenith_deg):
    azimuth, zenith = np.radians([azimuth_deg, zenith_deg])
    return np.array([np.cos(azimuth), np.sin(azimuth), 1 / np.tan(zenith)]) * np.sin(zenith)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("aod_deg,zod_deg,aoa_deg,zoa_deg,gain_db\n30,140,200,40,0\n", {}),
        ("AoD,ZoD,AoA,ZoA,Power\ndeg,deg,deg,deg,dBm\n30,140,-160,40,-70\n", {}),
        ("aod_az_deg,aod_el_deg,aoa_az_deg,aoa_el_deg,path_loss_db\n30,-50,200,50,70\n", {}),
        (PLAIN + ",aod_el_deg,aoa_el_deg\n30,200,0,140,40\n", {"elevation_from": "zenith"}),
        (PLAIN + ",aod_el_deg,aoa_el_deg\n60,-110,0,-50,50\n", {"azimuth_from": "broadside"}),
    ],
)
def test_a_path_keeps_its_elevation(load, text, options):
    (rays,) = load(text, **options)
    assert np.r_[rays.aod_cos, rays.aod_cross_cos] == pytest.approx(direction(30, 140)[[0, 2]])
    assert np.r_[rays.aoa_cos, rays.aoa_cross_cos] == pytest.approx(direction(200, 40)[[0, 2]])


SERIES = f"rx,time_s,{PLAIN}\n1,0.2,10,10,0\n2,10,60,90,0\n2,9,90,90,0\n2,9,120,90,0\n1,9,5,5,0\n"


def test_a_receiver_is_chosen_and_time_is_stepped_through(load):
    with pytest.raises(InputError, match=r"several channels.*--where rx=1"):
        load(SERIES)
    steps = load(SERIES, where={"rx": 2})
    assert [list(rays.aod_cos.round(3)) for rays in steps] == [[0, -0.5], [0.5]]
    assert len(pickle.loads(pickle.dumps(steps))) == 2


def test_a_row_of_means_is_left_out_and_named(load):
    (rays,) = load(f"name,{PLAIN}\nLOS,60,60,-70\nwall,120,130,-74\nAverage,90,95,-72\n")
    assert len(rays.gains) == 2
    assert "Ignored: the row 'Average' on line 4, name" in load.said[0]


def test_delays_turn_the_phases_when_asked(load):
    text = f"{PLAIN},delay_ns\n60,60,0,0\n90,90,0,0.25\n"
    gains = load(text, carrier_hz=1e9)[0].gains
    assert gains[1] / gains[0] == pytest.approx(-1j)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (f"{PLAIN}\n60,70,0\n100,120,-6\n80,95,-3\n", "line 4 is the mean"),
        (f"{PLAIN}\n1.05,1.2,0\n2.1,0.4,-6\n", "If they are radians"),
        (f"{PLAIN}\n60,70,1e-7\n100,120,2e-8\n", "If they are linear"),
        (f"{PLAIN},wall_loss_db\n60,70,0,0\n100,120,0,20\n", "wall_loss_db was not understood"),
        (f"{PLAIN},delay_ns\n60,70,0,10\n100,120,0,12\n", "do not seem to include delay_ns"),
        (f"room,{PLAIN}\nA,60,70,0\nA,100,120,-6\nB,61,71,0\n", "room puts the rows in groups"),
        (f"path,{PLAIN}\n1,60,70,0\n2,100,120,-6\n1,61,71,0\n", "path repeats"),
        (f"{PLAIN}\n# rx 1\n60,70,0\n# rx 2\n100,120,-6\n", "split the rows into blocks"),
        (abs(H), "mirror image"),
    ],
    ids=range(9),
)
def test_what_may_be_a_misreading_is_doubted(load, content, doubt):
    load(content)
    assert [doubt in notice for notice in load.said if notice.kind == "file"] == [True]


CELL = np.empty((1, 3), object)
CELL[0] = [H, 2 * H, 3 * H]


@pytest.mark.parametrize(
    ("name", "content", "options", "steps"),
    [
        ("", H[None, :, :, None], {}, 1),
        ("", np.stack([H] * 3), {}, 3),
        ("", np.stack([H] * 3, -1), {}, 3),
        ("", np.stack([H.real, H.imag], -1), {}, 1),
        ("", np.stack([[H.T] * 3, [H.T * 0] * 3]), {"axes": "0,step,bs,ms"}, 3),
        ("", {"H_real": H.real, "H_imag": H.imag}, {"variable": "H_real"}, 1),
        ("", {"H_I": H.real, "H_Q": H.imag, "fc": 60e9}, {}, 1),
        ("", {"H_db": 20 * np.log10(abs(H)), "H_deg": np.angle(H, deg=True)}, {}, 1),
        ("", {"H": H, "aod_deg": [1, 2], "aoa_deg": [3, 4], "gain_db": [5, 6]}, {}, 1),
        ("h.mat", {"runs": CELL, "setup": {"positions": np.ones((3, 2)), "who": "me"}}, {}, 3),
        ("h.csv", "\n".join(",".join(f"{z:.9f}"[:-1] + "i" for z in row) for row in H), {}, 1),
    ],
    ids=range(11),
)
def test_matrices_are_found_however_they_were_saved(load, name, content, options, steps):
    channels = load(content, name, **SIZES, **options)
    assert [channel.values for channel in channels] == [pytest.approx(H)] * steps
    assert len(load.said) == 1


def test_a_matlab_string_beside_the_matrix_is_passed_over(load):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = array(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    opaque = array(17, *(element(1, word) for word in (b"note", b"MCOS", b"string")), handle)
    scipy.io.savemat(file := io.BytesIO(), {"H": H})
    content = file.getvalue()[:128] + opaque + file.getvalue()[128:]
    assert load(content, "h.mat")[0].values == pytest.approx(H)
    assert "Ignored: " in load.said[0]


def test_matlab_version_7_3_is_read_with_its_axes_in_order(load, tmp_path):
    with h5py.File(path := tmp_path / "made.h5", "w", userblock_size=512) as file:
        file["chan/H"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        file["who"] = np.ones((4, 6), np.uint16)
        for name, kind in (("chan", "struct"), ("chan/H", "double"), ("who", "char")):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    content = b"MATLAB 7.3 MAT-file".ljust(128) + path.read_bytes()[128:]
    assert load(content, "h.mat")[0].values == pytest.approx(H)
    assert "chan.H (4 × 6)" in load.said[0] and "Ignored: who" in load.said[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("paths.csv", f"{PLAIN},aod_el_deg\n30,20,0,40\n", "horizon or from the zenith"),
        ("paths.csv", f"{PLAIN},elevation_deg\n30,20,0,40\n", "departure or of arrival"),
        ("h.mat", {"chan": {"H": H}, "F": H}, r"chan\.H \(4 × 6\), F \(4 × 6\)"),
        ("", 20 * np.log10(abs(H)) - 70, "powers in dB"),
        ("", np.stack([H] * 4), "several ways.*--axes"),
        ("", np.stack([H.T] * 3), "transposed.*--axes step,bs,ms"),
        ("", {"OmniPDPInfo": abs(H)}, "NYUSIM"),
        ("OmniPDP1.txt", "100 -60\n200 -70\n", "NYUSIM"),
        ("a.paths.t001_01.r002.p2m", "1\n1 2\n", "InSite"),
        ("through.txt", "! VNA\n# GHz S RI R 50\n60 1 0\n", "Touchstone"),
        ("h.dat", b"\x89HDF\r\n\x1a\n", "HDF5"),
        ("h.dat", pickle.dumps(H), "pickle"),
    ],
    ids=range(12),
)
def test_what_has_two_readings_or_none_is_refused(load, name, content, message):
    with pytest.raises(InputError, match=message):
        load(content, name, **SIZES)


DELAY = np.array([10.0109256, 14.0553903, 17.0427903, 21.1282834]) * 1e-9
BOUNCES = np.array([0, np.pi, np.pi, np.pi])
TRACE = {
    "Delay": DELAY,
    "Gain": [-78, -79, -84, -1171],
    "Phase": BOUNCES,
    "AODEL": [90, 80, 120, 90],
    "AODAZ": [90, 100, 60, 130],
    "AOAEL": [90, 70, 120, 90],
    "AOAAZ": [270, 250, 300, 230],
}


def as_json(fields, keys=("TX", "RX")):
    steps = {key: [list(map(float, values))] for key, values in fields.items()}
    return json.dumps(dict(zip(keys, (0, 1), strict=True)) | steps)


def as_text(fields):
    return "4\n" + "".join(",".join(f"{x:.9g}" for x in row) + "\n" for row in fields.values())


WITH_DELAY = TRACE | {"Phase": (BOUNCES + 2 * np.pi * 60e9 * DELAY) % (2 * np.pi)}


@pytest.mark.parametrize(
    "text",
    [
        as_json(TRACE),
        as_json({key.lower(): values for key, values in TRACE.items()}, ("tx", "rx")),
        as_json(WITH_DELAY),
        as_text(TRACE),
        as_text(WITH_DELAY) + "0\n",
    ],
    ids=range(5),
)
def test_q_d_gives_one_channel_in_all_its_forms(load, text):
    gains = 10 ** (np.array(TRACE["Gain"]) / 20) * np.exp(1j * (BOUNCES - 2 * np.pi * 60e9 * DELAY))
    rays = load(text, "Tx0Rx1.txt")[0]
    assert rays.gains == pytest.approx(gains / np.linalg.norm(gains), abs=1e-4)
    assert rays.aod_cross_cos == pytest.approx(np.cos(np.radians(TRACE["AODEL"])))


def test_phases_that_do_not_show_their_kind_are_doubted_until_told(load):
    diffuse = as_json(TRACE | {"Phase": [1, 2, 2.5, 4]})
    load(diffuse)
    assert "--delays in-phase" in load.said[1]
    assert np.angle(load(diffuse, delays="in-phase")[0].gains[:2]) == pytest.approx([-1, -2])
    assert len(load.said) == 1


def test_a_plane_array_finds_a_ray_where_its_orientation_puts_it(tmp_path):
    (tmp_path / "ray.csv").write_text("aod_deg,zod_deg,aoa_deg,zoa_deg,gain_db\n50,100,0,70,0\n")
    flags = "--via direct --seed 1 --rows 4 --search adaptive --streams 1 --snr-db 30"
    turned = "--channel ray.csv --bs-axis y --bs-rotation-deg 50,25,0 --ms-axis y"
    (path, *_) = in_process_json("run", *flags.split(), *turned.split(), cwd=tmp_path)["paths"]
    # The BS faces the ray's azimuth and is tilted 25° down, past the ray's 10°.
    assert (path["aod_azimuth_deg"], path["aod_elevation_deg"]) == pytest.approx((0, 15), abs=0.5)
    assert (path["aoa_azimuth_deg"], path["aoa_elevation_deg"]) == pytest.approx((0, 20), abs=0.5)


@pytest.mark.parametrize("labels", [("2024-05-01", "2024-05-02"), ("09:30:00", "10:30:00")])
def test_rows_are_chosen_by_a_date_or_a_time(tmp_path, labels):
    (tmp_path / "p.csv").write_text(f"run,{PLAIN}\n{labels[0]},60,70,0\n{labels[1]},90,90,0\n")
    flags = f"--via direct --seed 1 --channel p.csv --where run={labels[0]}"
    (path, *_) = in_process_json("run", *flags.split(), cwd=tmp_path)["paths"]
    assert path["aod_deg"] == pytest.approx(60, abs=1.5)


def test_run_says_what_it_read_and_its_record_keeps_that(tmp_path):
    (tmp_path / "p.csv").write_text(f"rx,{PLAIN},wall_loss_db\n1,60,70,0,3\n2,90,90,0,3\n")
    command = ("run", "--via", "direct", "--seed", 1, "--channel", "p.csv", "--where", "rx=2")
    told = in_process(*command, cwd=tmp_path)
    assert "the rows where rx is 2" in told.stderr
    assert (told.stdout + told.stderr).count("was not understood") == 1
    for summary in (
        in_process_json(*command, "--out", "record", cwd=tmp_path),
        in_process_json("replay", "record", cwd=tmp_path),
    ):
        assert summary["files_read"][0].endswith("Ignored: wall_loss_db.")
        assert summary["warning_kinds"][0] == "file"
