import pytest

from beamloop.lab.cli.known_path import cosines
from beamloop.lab.settings.known_path import KnownPath
from support.cli import in_process, in_process_json


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({}, {}),
        ({"aod_deg": 60, "aoa_azimuth_deg": 30}, {"aod_cos": 0.5, "aoa_cos": 0.5}),
        ({"aoa_cos": 0}, {"aoa_cos": 0}),
        ({"aoa_elevation_deg": -30}, {"aoa_cos": 0, "aoa_cross_cos": -0.5}),
        (
            {"aod_azimuth_deg": -30, "aod_elevation_deg": 60},
            {"aod_cos": -0.25, "aod_cross_cos": 0.75**0.5},
        ),
    ],
)
def test_each_way_of_giving_a_direction(flags, expected):
    assert cosines(KnownPath(**flags)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--aod-deg -30", "To count from broadside, use --aod-azimuth-deg"),
        ("--aoa-deg nan", "--aoa-deg: the value should be a finite number"),
        (
            "--aoa-azimuth-deg 120",
            "--aoa-azimuth-deg: the value should be less than or equal to 90",
        ),
        ("--aoa-azimuth-deg 0 --aoa-cos 0", "--aoa-azimuth-deg and --aoa-cos give the same angle"),
        ("--aoa-deg 10 --aoa-elevation-deg 60", "No direction has that --aoa-deg"),
    ],
)
def test_a_bad_direction_gets_one_message(flags, message):
    assert message in in_process("check", *flags.split(), status=2).stderr


def test_calibrate_shows_the_known_angle_both_ways_but_none_for_a_horn(tmp_path):
    flags = "--via direct --seed 1 --bs-elements 1 --ms-elements 8 --aoa-azimuth-deg 20"
    text = in_process("calibrate", *flags.split(), cwd=tmp_path).stdout
    assert (
        text.count("from the axis") == 1 and "70.0° from the axis (+20.0° from broadside)" in text
    )
    assert "Warning" not in text


def test_a_refresh_on_a_level_path_forgets_the_calibrations_elevation(tmp_path):
    bench = "calibrate --via direct --seed 1 --bs-elements 1 --ms-elements 8 --ms-chains 2"
    bench += " --ms-rows 2 --ms-wiring blocks --snr-db 30"
    in_process(*bench.split(), "--aoa-elevation-deg", 30, cwd=tmp_path)
    refresh = "--refresh --aoa-azimuth-deg 0 --aoa-elevation-deg 0 --channel level.csv"
    (tmp_path / "level.csv").write_text("aod_cos,aoa_cos,gain_db\n0,0,0\n")
    summary = in_process_json(*bench.split(), *refresh.split(), cwd=tmp_path)
    assert summary["ms"]["chain_turns_deg"] == pytest.approx([0, 0], abs=5)
