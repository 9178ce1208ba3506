import io
import json
import pathlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import ArraySpec, InputError
from beamloop.emulator.radio import Radio
from beamloop.lab.channel_files import limits, load_channels
from beamloop.lab.channel_files.ray_trace import FIELDS
from beamloop.lab.data_files.opening import MAX_FILE_BYTES
from support.needs import shared_data

HEADER = "aod_deg,aoa_deg,gain_db,phase_deg\n"
CLEAN = HEADER + "60,90,-70.5,0\n120,45.5,-76.5,-90\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="paths.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_channels(tmp_path / name, **options)

    return write_and_load


def assert_is_the_clean_list(steps):
    (rays,) = steps
    weaker = 10 ** (-6 / 20)
    assert rays.aod_cos == pytest.approx([0.5, -0.5])
    assert rays.aoa_cos == pytest.approx([0, 0.7009093], abs=1e-7)
    assert rays.gains == pytest.approx(np.array([1, -1j * weaker]) / np.hypot(1, weaker))


SAVED_FORMS = {
    "clean": CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": HEADER + '60,90,"-70,5",0\n120, "45,5" ,"-76,5",-90\n',
    "code page": "Messung für Raum 2\nAoD (°);AoA [°];Gain (dB);Phase (°)\n"
    "60°;90°;-70,5 dB;0°\n120 °;45,5°;-76,5dB;-90°\n".encode("cp1252"),
    "cyrillic code page": ("Трассы\n" + CLEAN.replace("60", "60°")).encode("cp1251"),
    "unicode minus": CLEAN.replace("-", "−"),
    "case and padding": CLEAN.upper().replace(",", " ,\u00a0 "),
    "title and gaps": 'The "gain, by AoD,,,\n\n' + CLEAN.replace("\n", "\n,,,\n\n# note\n"),
    "title that lists the columns": "Columns: aod_deg, aoa_deg and gain_db\n" + CLEAN,
    "order and extras": ",note,phase_deg,gain_db,aoa_deg,aod_deg,phase_noise\n"
    '0,"wall,\nleft",0,-70.5,90,60,1\n1,6" pipe,-90,-76.5,45.5,120\n',
    "cosines": "aod_cos,aoa_cos,gain_db,phase_deg\n.5,0,+0,0\n-5E-1,0.70090926,-6,270\n",
    "both angles": "aod_cos," + HEADER + "0.5,60,90,0,0\n-0.5,120,45.5,-6,-90\n",
    "pasted": "```csv\n" + CLEAN.replace("deg\n", "deg\n-,-,-,-\n") + "```\n",
    "numpy.savetxt": "# " + CLEAN.replace(",", "   "),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_path_list_is_the_same_however_it_was_saved(load, form):
    assert_is_the_clean_list(load(SAVED_FORMS[form]))


def test_phase_is_optional(load):
    assert load("gain_db,aoa_deg,aod_deg\n-900,0,180\n")[0].gains == [1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("60,90,0\n", "line 1: found no header"),
        ("\naod,aoa_deg,gain_db\n1,2,3\n", "line 2: the header lacks aod_deg or aod_cos.*'aod'"),
        ("aod_deg,aoa_deg,gian_db\n1,2,3\n", "lacks gain_db.*'gian_db'"),
        ("aod_deg,aoa_deg,gain_db,phase\n1,2,3,4\n", "line 1: is 'phase' the phase"),
        ("aod_deg,aoa_deg,gain_db,AOD_DEG\n1,2,3,4\n", "two columns are named aod_deg"),
        ("aod_cos," + HEADER + "0.5,120,90,0,0\n", "line 2: aod_cos is 0.5, but the cosine"),
        (HEADER, "line 1: the header has no rows"),
        (HEADER + "-30,20,0,0\n", "line 1: the angles include -30°.*--azimuth-from broadside"),
        (CLEAN + "\n400,90,0,0\n", "line 5: aod_deg is 400, outside -360 to 360"),
        ("aod_cos,aoa_cos,gain_db\n0,45,0\n", "line 2: aoa_cos is 45"),
        (CLEAN + "30,90,nan,0\n", "line 4: gain_db is 'nan', not a number"),
        (CLEAN + "30,90,1e999,0\n", "line 4: gain_db is inf"),
        (CLEAN + "#N/A,90,0,0\n", "line 4: aod_deg is '#N/A'"),
        (CLEAN + "1 rad,90,0,0\n", "line 4: aod_deg is '1 rad'"),
        (CLEAN + "10²,90,0,0\n", "line 4: aod_deg is '10²'"),
        (CLEAN + "30,90,0\n", "line 4: phase_deg is empty"),
        (CLEAN + "30,5,90,0,0\n", "line 4: 5 cells, but the header has 4.*semicolons"),
        (CLEAN + '"30,90,0,0\n40,90,0,0\n', "line 4: a quotation mark"),
        ("aod_deg;aoa_deg;gain_db\n1,5;2;3\n1.500;2;3\n", "line 3: 1.500 has another decimal"),
        (HEADER + '60,90,0,"1,080"\n', "line 2: 1,080 could be 1.080 or 1080"),
        ("id aod_deg aoa_deg gain_db x\n  60 90 3 4\n", "line 2: 4 cells"),
    ],
)
def test_a_wrong_or_ambiguous_path_list_is_refused_with_its_line(load, text, message):
    with pytest.raises(InputError, match=rf"paths\.csv.*{message}"):
        load(text)


def ray_trace(tx=0, rx=1, paa_tx=0, paa_rx=0, **fields):
    """Three steps: two rays, none, and one that MATLAB has written as a bare number."""
    link = {"TX": tx, "RX": rx, "PAA_TX": paa_tx, "PAA_RX": paa_rx} | {
        "Delay": [[0, 0.25e-9], [], 0],
        "Gain": [[-80, -80], [], -95],
        "Phase": [[0, 0], [], 1],
        "AODEL": [[90, 30], [], 90],
        "AODAZ": [[60, 90], [], 0],
        "AOAEL": [[90, 180], [], 90],
        "AOAAZ": [[180, 0], [], 0],
    }
    return json.dumps(link | fields) + "\n"


def test_a_ray_trace_has_every_step_even_an_empty_one(load):
    two, none, one = load(ray_trace(), "qd.json")
    assert two.aod_cos == pytest.approx([0.5, 0]) and two.aoa_cos == pytest.approx([-1, 0])
    assert len(none.gains) == 0 and Radio(none).bound(3) == 0
    assert one.gains == pytest.approx([np.exp(1j)])


def test_the_carrier_and_the_axes_are_chosen(load):
    rays = load(ray_trace(), "qd.json", carrier_hz=1e9, bs_axis="y", ms_axis="z")[0]
    assert rays.aod_cos == pytest.approx([3**0.5 / 2, 0.5])
    assert rays.aoa_cos == pytest.approx([0, -1])
    assert rays.gains == pytest.approx(np.array([1, -1j]) / 2**0.5)  # a quarter period late


def test_links_and_arrays_are_chosen_or_listed(load):
    def marked(mark, *key):
        return ray_trace(*key, Phase=[[0, 0], [], mark])

    text = marked(1, 1, 0) + marked(2, 0, 1, 1, 0) + marked(3, 0, 1)
    for options, mark in [({}, 3), ({"link": (1, 0)}, 1), ({"node_arrays": (1, 0)}, 2)]:
        assert np.angle(load(text, "qd.json", **options)[2].gains) == pytest.approx([mark])
    with pytest.raises(InputError, match=r"no link 0,2\. Its links \(TX,RX\) are: 0,1  1,0\."):
        load(text, "qd.json", link=(0, 2))
    with pytest.raises(InputError, match=r"no arrays 0,1 on link 0,1\..* are: 0,0  1,0\."):
        load(text, "qd.json", link=(0, 1), node_arrays=(0, 1))


def test_a_ray_trace_may_be_indented_into_one_list_and_misnamed(load):
    indented = json.dumps([json.loads(ray_trace(1, 0)), json.loads(ray_trace())], indent=2)
    steps = load(indented.encode("utf-16"), "trace.txt")
    assert [len(rays.gains) for rays in steps] == [2, 0, 1]


@pytest.mark.parametrize(
    ("second_line", "message"),
    [
        (ray_trace()[:-40], "not valid JSON.*cut short"),
        (ray_trace(1, 0), "link 1,0 with arrays 0,0 is already on line 1"),
        (ray_trace(Gain=[[-80], [], -95]), "at step 0, Gain has 1 rays, but Delay has 2"),
        (ray_trace(Gain=[[-80, -80]]), "Gain has 1 time steps, but Delay has 3"),
        (ray_trace(Phase=[[0, None], [], 0]), "Phase of ray 1 at step 0 is null"),
        (ray_trace(Gain=[[0, 0], [], float("nan")]), "Gain of ray 0 at step 2 is NaN"),
        (ray_trace(Delay=[[10.1, 12], [], 9]), "Delay of ray 0 at step 0 is 10.1"),
        (ray_trace(Delay=[1e-9, 2e-9]), "Delay is a flat list"),
        (ray_trace().replace("AOAEL", "AOA"), 'there is no "AOAEL"'),
        (ray_trace(tx="0"), "TX must be a whole number"),
        ('{"a":' + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(11),
)
def test_a_wrong_ray_trace_is_refused_with_its_line(load, second_line, message):
    with pytest.raises(InputError, match=rf"qd\.json, line 2: .*{message}"):
        load(ray_trace(1, 0) + second_line, "qd.json")


@pytest.mark.parametrize(
    ("room", "steps", "rays", "strongest_cos", "bounds"),
    [
        ("ConferenceRoom", 1, 361, -0.0496, (13.875, 26.985)),
        ("L-Room", 200, 18, 0.7433, (13.240, 23.606)),
        ("LectureRoom", 1, 93, 0.3837, (13.399, 25.051)),
    ],
)
def test_nist_rooms_give_the_reference_bounds(room, steps, rays, strongest_cos, bounds):
    channels = load_channels(shared_data(f"nist-qd/{room}.qdOutput.json"))
    first = channels[0]
    strongest = np.abs(first.gains).argmax()
    assert (len(channels), len(first.gains)) == (steps, rays)
    assert first.aod_cos[strongest] == pytest.approx(strongest_cos, abs=1e-4)
    assert first.aoa_cos[strongest] == pytest.approx(-strongest_cos, abs=1e-4)
    assert (Radio(first).bound(1), Radio(first).bound(3)) == pytest.approx(bounds, abs=1e-3)


def npy(values):
    file = io.BytesIO()
    np.save(file, values)
    return file.getvalue()


def mat(variables, **options):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **options)
    return file.getvalue()


H = np.array([[1, 2j, 0], [-3, 0, 2 - 2j]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("h.npy", npy(H)),
        ("h.npy", npy(np.asfortranarray(H * 1e-200))),
        ("h.dat", npy(H.astype(">c8"))),
        ("h.mat", mat({"H": H * 1e200, "carrier": 60e9, "angles": np.arange(5), "who": "me"})),
        ("h.MAT", mat({"H": H}, format="4")),
        ("h.mat", mat({"H": scipy.sparse.csc_matrix(H)}, do_compression=True)),
    ],
    ids=range(6),
)
def test_a_matrix_keeps_its_orientation_and_is_scaled_to_unit_mean_power(load, name, content):
    assert load(content, name)[0].values == pytest.approx(H * np.sqrt(6 / 22))


def test_snr_means_the_same_for_a_matrix_as_for_its_one_path(load):
    (rays,) = load(HEADER + "70,100,-83,20\n")
    (matrix,) = load(npy(1e-4 * rays.matrix(bs=ArraySpec(), ms=ArraySpec())), "h.npy")
    assert Radio(matrix).bound(1) == pytest.approx(np.log2(1 + 10 * 32 * 32))
    assert Radio(rays).bound(1) == pytest.approx(np.log2(1 + 10 * 32 * 32))


def test_a_transposed_matrix_is_pointed_out(load):
    with pytest.raises(InputError, match="transposed"):
        Radio(load(npy(H), "h.npy")[0], bs=ArraySpec(2, 1), ms=ArraySpec(3, 1))


@pytest.mark.slow
def test_one_of_several_matrices_must_be_chosen(load):
    both = mat({"H": H, "G": np.full((2, 2), 1j)})
    assert load(both, "h.mat", variable="G")[0].values == pytest.approx(np.full((2, 2), 1j))
    for options in ({}, {"variable": "h"}):
        with pytest.raises(InputError, match=r"H \(2 × 3\), G \(2 × 2\)"):
            load(both, "h.mat", **options)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.npy", npy(np.ones(4)), "a vector of 4"),
        ("h.npy", npy(np.ones((3, 3, 3))), "3 × 3 × 3, which can be read in several ways"),
        ("h.npy", npy(H)[:-5], "not a whole NumPy"),
        ("h.npy", npy(H * [1, 1, np.nan]), "row 0, column 2"),
        ("h.npy", npy(H).replace(b"(2, 3), }      ", b"(99999, 9999),}"), "limit is 33,554,432"),
        ("h.npy", npy(np.ones((2, 1025))), "limit is 1024"),
        ("h.mat", mat({"H": H})[:-20], "not a whole MATLAB"),
        ("h.mat", mat({"H": H}).replace(b"\x09\0\0\0\x30", b"\x13\0\0\0\x30"), "not a whole"),
        ("h.mat", mat({"s": {"who": "me"}}), "no numeric variable"),
        ("h.mat", b"MATLAB 7.3 MAT-file".ljust(600), "version 7.3.*-v7"),
        ("h.xlsx", b"PK\x03\x04", "Save the sheet as CSV"),
        ("h.csv", b"", "is empty"),
    ],
    ids=range(12),
)
def test_a_file_that_is_no_channel_is_refused(load, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load(content, name)


def test_nothing_is_unpickled(load, tmp_path):
    class Toucher:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "touched",)

    with pytest.raises(InputError, match="pickled"):
        load(npy(np.array([[Toucher()]])), "h.npy")
    assert not (tmp_path / "touched").exists()


def test_options_that_do_not_apply_are_refused(load):
    with pytest.raises(InputError, match="only in a Q-D ray trace"):
        load(CLEAN, link=(0, 1))
    with pytest.raises(InputError, match="no variable"):
        load(CLEAN, variable="H")


@pytest.mark.slow
def test_the_limits_hold(load, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        load_channels(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 100,000"):
        load(HEADER + "1,2,3,4\n" * (limits.MAX_RAYS + 1))
    with pytest.raises(InputError, match="limit is 100,000"):
        load(ray_trace(**{key: [[0] * (limits.MAX_RAYS + 1)] for key in FIELDS}), "qd.json")


@given(
    st.sampled_from([CLEAN.encode(), ray_trace().encode(), npy(H)]),
    st.integers(0, 400),
    st.integers(0, 4),
    st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"[", b"-", b"e9"]),
)
@pytest.mark.filterwarnings("ignore:.*damaged")
def test_a_damaged_file_gives_a_channel_or_a_message(tmp_path_factory, sample, at, cut, patch):
    path = tmp_path_factory.getbasetemp() / "damaged"
    at %= len(sample)
    path.write_bytes(sample[:at] + patch + sample[at + cut :])
    try:
        channel = load_channels(path)[0]
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert all(np.isfinite(each).all() for each in vars(channel).values() if each is not None)
