import numpy as np
import pytest

from beamloop.controller import ArraySpec
from beamloop.lab.bench import open_bench
from beamloop.lab.bench.arrays import agreed_array, emulated_array
from beamloop.lab.bench.bench_file import Override, load_settings
from beamloop.lab.settings import Settings, SideSettings
from support.cli import in_process, in_process_json

SQUARE = ((0, 0), (0.5, 0), (0, 0.5), (0.5, -0.5))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"rows": 4}, ArraySpec(rows=4)),
        ({"wiring": "Blocks", "chains": 4}, ArraySpec(32, 4, wiring="blocks")),
        ({"wiring": "1, 1,0,0"}, ArraySpec(4, 2, wiring=(1, 1, 0, 0))),
        ({"wiring": "[0,1]"}, ArraySpec(2, 2, wiring=(0, 1))),
        ({"element_map": "2,1,0"}, ArraySpec(3, element_map=(2, 1, 0))),
        (
            {"positions_wavelengths": "0,0; .5,0; 0,0.50; 0.5,−.5;"},
            ArraySpec(4, positions_wavelengths=SQUARE),
        ),
        (
            {"positions_wavelengths": [list(at) for at in SQUARE]},
            ArraySpec(4, positions_wavelengths=SQUARE),
        ),
        (
            {"beam_book": True, "field_of_view_deg": 90},
            ArraySpec(beam_book=True, field_of_view_deg=90),
        ),
        ({"elements": 1}, ArraySpec(1, 1)),
    ],
)
def test_the_emulated_array_follows_from_what_is_stated(keys, expected):
    assert emulated_array("ms", SideSettings(**keys)) == expected


def test_settings_add_to_a_device_and_their_geometry_replaces_its_own():
    declared = ArraySpec(4, 2, rows=2, spacing_wavelengths=0.6, wiring="blocks")
    assert agreed_array("ms", SideSettings(), declared) == declared
    moved = agreed_array(
        "ms", SideSettings(positions_wavelengths=str([*map(list, SQUARE)])), declared
    )
    assert (moved.rows, moved.positions_wavelengths, moved.wiring) == (1, SQUARE, (0, 0, 1, 1))


def test_a_geometry_flag_sets_aside_the_files_on_that_side_alone(tmp_path):
    (tmp_path / "bench.toml").write_text("[bs]\nrows = 2\n[ms]\nrows = 2")
    flag = Override("--ms-patterns", "ms.patterns", "table.csv")
    settings = load_settings(tmp_path / "bench.toml", [flag])
    assert (settings.bs.rows, settings.ms.rows) == (2, None)


def test_a_flag_for_one_side_wins_in_any_order():
    flags = (
        "--ms-rows 2 --rows 4 --via direct --search sweep --oversampling 1 --seed 1 --ms-elements 2"
    )
    (path, *_) = in_process_json("run", *flags.split())["paths"]
    assert "aod_azimuth_deg" in path and "aoa_elevation_deg" in path
    assert "aoa_azimuth_deg" not in path  # two rows of one element


def test_the_emulator_draws_paths_that_the_arrays_can_see():
    keys = {"bs": {"rows": 4}, "ms": {"field_of_view_deg": 60}}
    settings = Settings.model_validate(keys | {"emulator": {"via": "direct", "paths": 50}})
    with open_bench(settings) as bench:
        rays = bench.emulation.radio.channel
    assert np.ptp(rays.aod_cross_cos) > 0.5 and abs(rays.aoa_cos).max() <= 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ms-rows 5", "The MS's array: 5 rows do not divide 32 elements. Use one of"),
        ("--wiring blocks", 'The BS\'s array: wiring "blocks" cannot share 32 elements'),
        ("--bs-wiring 0,0,2,2", "The BS's array: wiring leaves chain 1 with no element"),
        ("--wiring 0,1 --elements 8", "one chain for each of the 8 elements"),
        ("--wiring block", '--wiring: give "blocks", or each element\'s chain'),
        ("--wiring 0,1.5", '--wiring: give "blocks"'),
        ("--wiring 0,99", "chains must be a whole number from 1 to 16"),
        ("--positions-wavelengths 0,0.5,1", "--positions-wavelengths: give two numbers for each"),
        ("--positions-wavelengths 0,0;0,nan", "--positions-wavelengths: give two numbers for each"),
        ("--positions-wavelengths 0,0;0,1 --rows 2", "so leave out rows"),
        ("--beam-book --rows 2", "A beam book's elements are beams"),
        (
            "--field-of-view-deg 360",
            "--field-of-view-deg: the value should be less than or equal to 180",
        ),
    ],
)
def test_a_bad_array_gets_one_message(flags, message):
    (said,) = in_process("run", *flags.split(), status=2).stderr.splitlines()
    assert message in said
