from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import ArraySpec, BenchError, Path, Patterns, train
from beamloop.emulator import DirectLink, Radio
from beamloop.lab.results.paths import path_figures, path_table
from beamloop.lab.results.series import Series
from beamloop.lab.results.summary import present, summarize

LINE, PLANE, HORN = ArraySpec(), ArraySpec(rows=4), ArraySpec(1, 1)


def shown(path, *, bs, ms):
    titles, (row,) = path_table([path_figures(path, 1.0, bs=bs, ms=ms)])
    return {title.replace("\n", " "): text for title, text in zip(titles, row, strict=True)}


def test_a_line_has_its_angle_both_ways_and_a_horn_has_none():
    assert shown(Path(aod_cos=0, aoa_cos=0.5, gain=10), bs=HORN, ms=LINE) == {
        "path": "0",
        "arrival from axis": "60.0°",
        "arrival from broadside": "+30.0°",
        "gain over noise": "20.0 dB",
    }


def test_a_plane_has_azimuth_and_elevation_with_the_spread_that_its_cosines_have():
    azimuth, elevation = np.radians([-50, 40])
    cos, cross_cos = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    path = Path(aod_cos=cos, aod_cross_cos=cross_cos, aoa_cos=0, gain=1)
    path = replace(path, aod_std_cos=0.004, aod_cross_std_cos=0.01)
    figures = path_figures(path, 1.0, bs=PLANE, ms=HORN)

    along, across = np.random.default_rng(0).normal([cos, cross_cos], [0.004, 0.01], (20_000, 2)).T
    drawn = {"elevation": np.arcsin(across), "azimuth": np.arcsin(along / np.sqrt(1 - across**2))}
    for name, angles in drawn.items():
        assert figures[f"aod_{name}_std_deg"] == pytest.approx(np.degrees(angles.std()), rel=0.03)
    table = shown(path, bs=PLANE, ms=HORN)
    assert table["departure azimuth"].startswith("-50.0° ±")
    assert table["departure elevation"] == "+40.0° ±0.75"


def test_uncertainty_stays_finite_at_endfire():
    path = Path(aod_cos=1.0, aoa_cos=0, gain=1, aod_std_cos=0.01)
    assert 1 < path_figures(path, 1.0, bs=LINE, ms=HORN)["aod_azimuth_std_deg"] < 10


def test_a_book_names_its_beam_and_gives_angles_only_from_patterns():
    cos = np.linspace(-1, 1, 41)
    gains = np.exp(-(((cos[:, None] - [0.6, -0.6, 0.0]) / 0.3) ** 2))
    known = ArraySpec(3, 1, beam_book=True, patterns=Patterns(cos, gains))
    table = shown(
        Path(aod_cos=-0.5, aoa_cos=0.7, gain=1), bs=known, ms=ArraySpec(4, 1, beam_book=True)
    )
    assert (table["BS beam"], table["departure from broadside"]) == ("1", "-30.0°")
    assert table["MS beam"] == "3" and not any("arrival" in title for title in table)


def test_streams_without_paths_are_a_success(capsys):
    result = replace(train(DirectLink(Radio(seed=1))), paths=())
    summary = summarize(result, {}, None, bs=LINE, ms=LINE)
    present(summary, "heading", as_json=False)
    assert f"streams  {result.streams}" in capsys.readouterr().out
    series = Series()
    series.add(summary)
    assert series.no_signal == 0


def test_failed_updates_are_not_called_trainings():
    series = Series(noun="update")
    series.add({"error": "The MS is gone."})
    with pytest.raises(BenchError, match="1 of 1 updates failed"):
        series.raise_if_failed()
