import json
import re
import tomllib

import pytest

from beamloop.controller import ArraySpec, Hibs, InputError
from beamloop.lab.bench.bench_file import Override, load_settings
from beamloop.lab.settings.arrays import ArrayKeys
from beamloop.lab.settings.training import SearchParameters
from support.needs import PROJECT

CLEAN = """\
calibration = "cal/today.json"

[bs]
url = "COM12"  # Ströms adapter

[emulator]
snr_db = -3.5
link = [0, 1]

[defaults]
search = "power-only"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "bench.toml", overrides)

    return load


def test_paths_are_relative_to_the_file(load, tmp_path):
    assert load(CLEAN).calibration == tmp_path / "cal" / "today.json"


def test_flags_override_the_file_and_leave_the_rest(load, tmp_path):
    settings = load(CLEAN, Override("--snr-db", "emulator.snr_db", 20.0))
    assert (settings.emulator.snr_db, settings.emulator.link) == (20, [0, 1])
    assert settings.calibration == tmp_path / "cal" / "today.json"


def test_a_url_flag_displaces_the_files_array_class(load):
    settings = load('[bs]\narray = "horn"', Override("--bs", "bs.url", "COM3"))
    assert (settings.bs.url, settings.bs.array) == ("COM3", None)


def test_a_search_flag_displaces_only_the_files_parameters_that_it_lacks(load):
    text = '[defaults]\nsearch = "hibs"\noversampling = 4\nstart_layer = 1'
    sweep = Override("--search", "defaults.search", "Sweep")
    defaults = load(text, sweep).defaults
    assert (defaults.oversampling, defaults.start_layer) == (4, None)
    layer = Override("--start-layer", "defaults.start_layer", 3)
    assert load(text, layer, sweep).defaults.start_layer == 3  # left for the search to refuse


@pytest.mark.parametrize(
    ("keys", "flag", "value", "left"),
    [
        ('channel = "a.json"\nlink = [0, 1]\nstep = 4', "model", "paper", set()),
        ('model = "clustered"\npaths = 2\nspread_deg = 1', "model", "paper", {"paths"}),
        ("spread_deg = 1", "model", "clustered", {"spread_deg"}),
        ('model = "clustered"\npaths = 2\nseed = 1', "channel", "a.csv", {"seed"}),
    ],
)
def test_a_channel_flag_displaces_the_keys_of_the_files_channel(load, keys, flag, value, left):
    settings = load(f"[emulator]\n{keys}", Override(f"--{flag}", f"emulator.{flag}", value))
    assert settings.emulator.model_fields_set == left | {flag}


@pytest.mark.parametrize("text", ["", "# my bench\n"])
def test_a_file_that_sets_nothing_does_not_start_the_emulator(load, text):
    with pytest.raises(InputError, match=r"bench\.toml sets nothing"):
        load(text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("-3.5", "−3.5").replace(" = ", "\xa0=\t"), "utf-8"),
        (CLEAN.replace("[bs]", "[ BS ]").replace("snr_db", "SNR-dB"), "utf-8"),
        (CLEAN.replace("power-only", " Power_Only"), "utf-8"),
        (CLEAN.replace('"cal/today.json"', r"'cal\today.json'"), "utf-8"),
        (CLEAN.replace("[0, 1]", '"0,1"'), "utf-8"),
        (CLEAN.replace("[0, 1]", '"00, 01"'), "utf-8"),
    ],
)
def test_files_as_people_save_them(load, text, encoding):
    assert load(text, encoding=encoding) == load(CLEAN)


def test_text_for_a_users_class_is_passed_on_untouched(load):
    settings = load('[bs]\narray_options = { Port-Name = "a−b" }')
    assert settings.bs.array_options == {"Port-Name": "a−b"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr_db", "snr", "line 7: emulator.snr: unknown key. Did you mean snr_db?"),
        ("[emulator]", "[emulater]", "line 6: emulater: unknown key. Did you mean emulator?"),
        ("url", "com_port_name", "line 4: bs.com_port_name: unknown key. The keys .* url, baud"),
        ("power-only", "3", r"line 11: defaults.search: '3' is not one of .*model-free\.$"),
        ('"COM12"', '""', "line 4: bs.url: the value is empty"),
        ("power-only", "adaptiv", "line 11: defaults.search: .* Did you mean adaptive?"),
        ("snr_db", "streams", r"line 7: emulator.streams: this key belongs under \[defaults\]"),
        ("snr_db", "version", "line 7: emulator.version: this key belongs above the first table"),
        ("snr_db", '"snr.db"', "line 7: emulator.snr.db: unknown key. Did you mean snr_db?"),
        ("-3.5", '"loud"', "line 7: emulator.snr_db: .*number, not 'loud'"),
        ("-3.5", "nan", "line 7: emulator.snr_db: .*finite"),
        ("-3.5", "-3,5", "line 7.*decimal point"),
        ("-3.5", "-3.5 dB", "line 7.*Leave the unit out"),
        ('"COM12"', "COM12", "line 4.*in quotes"),
        ('"COM12"', "“COM12”", "line 4.*straight quotes"),
        ("cal/today", r"C:\Users\cal", "line 1.*single quotes"),
        ("cal/today", r"cal\today", "line 1.*single quotes"),
        ("[0, 1]", "[0]", "line 8: emulator.link"),
        ("link", "SNR_DB", "snr_db is given twice"),
        ("calibration", "version = 2\ncalibration", "line 1: version: .*Upgrade"),
    ],
)
def test_mistakes_are_named_with_file_line_and_remedy(load, old, new, message):
    with pytest.raises(InputError, match=f"bench.toml.*{message}"):
        load(CLEAN.replace(old, new))


def test_a_bad_flag_is_named_as_a_flag():
    with pytest.raises(InputError, match=r"^--via: .*Did you mean serial\?"):
        load_settings(None, [Override("--via", "emulator.via", "seriel")])


@pytest.mark.parametrize("example", sorted((PROJECT / "examples").rglob("*.toml")), ids=str)
def test_every_example_loads(example):
    assert load_settings(example).model_fields_set


@pytest.mark.parametrize("name", ["bench-v1.toml", "bench-v1-release-2.toml"])
def test_a_version_1_file_opens_whole(name):
    path = PROJECT / "tests" / "fixtures" / name
    loaded = json.dumps(
        load_settings(path).model_dump(exclude_unset=True), default=lambda file: file.name
    )
    assert json.loads(loaded) == tomllib.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("table", "kind", "key"),
    [
        *((ArrayKeys, ArraySpec, key) for key in ("elements", "chains", "phase_bits")),
        (ArrayKeys, ArraySpec, "spacing_wavelengths"),
        *((SearchParameters, Hibs, key) for key in ("oversampling", "start_layer")),
    ],
)
def test_the_stated_range_and_default_are_the_controllers(table, kind, key):
    """The settings cannot import them, because `--help` must not wait for NumPy."""
    field = table.model_fields[key]
    (most,) = (limit.le for limit in field.metadata if hasattr(limit, "le"))
    assert getattr(kind(**{key: most}), key) == most
    with pytest.raises(InputError):
        kind(**{key: most + 1})
    assert re.search(rf" {getattr(kind(), key)}\b", field.description)


def test_a_url_flag_replaces_the_files_array_with_its_options(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text('[ms]\narray = "a.py:A"\narray_options = { port = 1 }\nreceiver = "pluto"')
    ms = load_settings(path, [Override("--ms", "ms.url", "COM3")]).ms
    assert (ms.url, ms.array, ms.array_options, ms.receiver) == ("COM3", None, {}, "pluto")
