import base64
import shutil
from dataclasses import dataclass
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from beamloop.controller import ArraySpec, BenchError, InputError, Path, Patterns
from beamloop.emulator.channels import Rays
from beamloop.emulator.direct import DirectLink
from beamloop.emulator.radio import Radio
from beamloop.lab.cli.commands.report import report
from beamloop.lab.records import RecordingLink, load_record
from beamloop.lab.records.reading import Reader
from beamloop.lab.report import heard, render_report
from beamloop.lab.results.views import array_views
from beamloop.lab.studies.cases import quick_link
from support.arrays import HORN, KINDS
from support.needs import PROJECT
from support.reference import ReferenceLink

FIXTURE = PROJECT / "tests" / "fixtures" / "record-v1"
ODD_TEXT = '<script>alert(1)</script><img src="x"> $\\frac{ &amp; [bold]'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.text, self.tags, self.figures = "", set(), {}
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attributes = dict(attrs)
        assert "href" not in attributes
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.figures[attributes["alt"]] = ElementTree.fromstring(base64.b64decode(data))

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.mark.slow
def test_the_page_has_every_part_and_needs_nothing_else(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    report(folder)
    page, loaded = Page((folder / "report.html").read_text("utf-8")), load_record(folder)
    for part in ("Over time", "Angle plane", "Beams tried", "Final pattern, BS", "Streams"):
        assert part in page.text
    assert f"{np.mean([result.rate_bps_hz for result in loaded.results]):.2f}" in page.text
    assert f"{loaded.results[-1].paths[0].aod_deg:.1f}°" in page.text
    assert len(page.figures) == 12 and not page.tags & {"script", "link"}
    plane = page.figures["The found paths, by angle of departure and of arrival"]
    assert {"true", "found"} <= {text.strip() for text in plane.itertext()}
    with pytest.raises(InputError, match=r"must name a \.html file"):
        report(folder, out=folder / "events.jsonl")
    with pytest.raises(InputError, match="no training 2"):
        report(folder, training=2)


@pytest.mark.slow
def test_a_failed_run_is_drawn_and_outside_text_stays_text(tmp_path):
    class Breaking(ReferenceLink):
        def sound(self, bs, ms):
            if self.calls == 3:
                raise BenchError(ODD_TEXT)
            return super().sound(bs, ms)

    about = {"devices": {"bs": {"model": ODD_TEXT}}, "settings": {ODD_TEXT: ODD_TEXT}}
    with RecordingLink(Breaking([]), tmp_path, **about) as link, pytest.raises(BenchError):
        link.train()
    page = Page(render_report(tmp_path))
    assert page.text.count(ODD_TEXT) == 4 and "script" not in page.tags
    assert "Beams tried" in page.text and "Final pattern" not in page.text


@pytest.mark.slow
def test_no_signal_is_said(tmp_path):
    radio = Radio(Rays(aod_cos=[], aoa_cos=[], gains=[]))
    with RecordingLink(DirectLink(radio), tmp_path) as link:
        link.train(truth=radio.channel, observe=lambda _: {"bound_bps_hz": 0})
    assert "No signal" in Page(render_report(tmp_path)).text


@pytest.mark.parametrize("lines", [0, 2])
def test_a_run_killed_before_it_measured_is_said(tmp_path, lines):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    events = (folder / "events.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "events.jsonl").write_bytes(b"".join(events[:lines]) + events[lines][:30])
    assert "killed" in Page(render_report(folder)).text


def recorded(folder, ray, bs, ms, *, known=True, times=1, **plan):
    radio = Radio(ray, bs=bs, ms=ms, snr_db=25)
    with RecordingLink(quick_link(radio), folder) as link:
        return [link.train(1, truth=ray if known else None, **plan) for _ in range(times)][-1]


def test_every_picture_of_a_line_peaks_where_the_path_is(tmp_path):
    aod_cos, aoa_cos = 0.55, -0.3
    ray = Rays(aod_cos=[aod_cos], aoa_cos=[aoa_cos], gains=[1])
    order = tuple(np.random.default_rng(0).permutation(32))
    specs = ArraySpec(element_map=order), ArraySpec(16, spacing_wavelengths=0.4)
    result = recorded(tmp_path, ray, *specs)
    (training,), (bs, ms) = Reader(tmp_path).trainings(), array_views(*specs, None)

    planes = [heard.true_plane(ray, bs=bs, ms=ms), heard.heard_plane(training, bs=bs, ms=ms)]
    bs_final, ms_final = bs.stream_gains(result), ms.stream_gains(result)
    bs_tried, ms_tried, _ = heard.beams_tried(training, bs=bs, ms=ms)
    for curve in (bs_final[0], bs_tried[-1], *(plane.max(axis=0) for plane in planes)):
        assert bs.scales[0].centres[curve.argmax()] == pytest.approx(aod_cos, abs=0.04)
    for curve in (ms_final[0], ms_tried[-1], *(plane.max(axis=1) for plane in planes)):
        assert ms.scales[0].centres[curve.argmax()] == pytest.approx(aoa_cos, abs=0.08)
    assert (bs_final.max(), ms_final.max()) == pytest.approx((32, 16), rel=0.01)


@dataclass
class Told:
    """Knows the path, so that a picture is tested apart from any search."""

    ray: Rays

    def find_paths(self, sounder, streams):
        angles = {name: values[0] for name, values in vars(self.ray).items() if name != "gains"}
        return [Path(**angles, gain=100)]


def toward(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return [np.sin(azimuth) * np.cos(elevation)], [np.sin(elevation)]


DEPARTURE, ARRIVAL = (35, -20), (-50, 30)
RAY = Rays(
    **dict(zip(("aod_cos", "aod_cross_cos"), toward(*DEPARTURE), strict=True)),
    **dict(zip(("aoa_cos", "aoa_cross_cos"), toward(*ARRIVAL), strict=True)),
    gains=[1],
)


def measured_panel():
    """Like elements, since the beam of unlike ones does not peak just where it is aimed."""
    azimuth, elevation = np.radians(np.mgrid[-84:85:6, -84:85:6]).reshape(2, -1)
    cos, cross_cos = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    row, column = np.divmod(np.arange(16), 4)
    responses = np.exp(1j * np.pi * (np.outer(cos, column) + np.outer(cross_cos, row)))
    return ArraySpec(16, 1, patterns=Patterns(cos, responses, cross_cos))


@pytest.mark.parametrize("kind", ["planar", "positions", "measured plane"])
def test_every_picture_of_a_plane_peaks_at_the_paths_azimuth_and_elevation(tmp_path, kind):
    specs = measured_panel() if kind == "measured plane" else KINDS[kind], ArraySpec(32, 2, rows=4)
    result = recorded(tmp_path, RAY, *specs, search=Told(RAY))
    (training,), (bs, ms) = Reader(tmp_path).trainings(), array_views(*specs, None)
    true, tried = heard.true_power(RAY, bs=bs, ms=ms), heard.beams_tried(training, bs=bs, ms=ms)
    for side, (view, direction) in enumerate(((bs, DEPARTURE), (ms, ARRIVAL))):
        assert view.places(RAY)[0] == pytest.approx(direction)
        assert view.places(result.paths)[0] == pytest.approx(direction)
        # The elements' own pattern pulls a beam's peak toward broadside, so it is divided out.
        most = (np.abs(view.towards).sum(axis=0) ** 2).clip(1e-9)
        for picture in (true[side], view.stream_gains(result)[0] / most, tried[side][-1] / most):
            peak = [s.centres[view.along(at, picture).argmax()] for at, s in enumerate(view.scales)]
            assert peak == pytest.approx(direction, abs=6)


def test_nothing_is_drawn_as_heard_where_no_beam_looked(tmp_path):
    specs = ArraySpec(), ArraySpec(32, 1, rows=4)
    recorded(tmp_path, RAY, *specs, search=Told(RAY))
    (training,), (bs, ms) = Reader(tmp_path).trainings(), array_views(*specs, None)
    _, power = heard.heard_power(training, bs=bs, ms=ms)
    _, true = heard.true_power(RAY, bs=bs, ms=ms)
    assert power[true.argmax()] > 0 and not power[true < 0.01 * true.max()].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bs", "ms", "drawn", "not_drawn"),
    [
        (HORN, KINDS["planar"], ["arrival azimuth", "arrival elevation"], "departure"),
        (KINDS["book"], HORN, ["departure beam", "In force: beam"], "°"),
    ],
)
def test_each_side_is_drawn_in_its_own_terms(tmp_path, bs, ms, drawn, not_drawn):
    recorded(tmp_path, RAY, bs, ms, known=bs is HORN, times=2, search=Told(RAY))
    page = Page(render_report(tmp_path))
    text = page.text + "".join("".join(svg.itertext()) for svg in page.figures.values())
    assert all(words in text for words in drawn) and not_drawn not in text.lower()


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_array_is_drawn(tmp_path, kind, known):
    recorded(tmp_path, RAY, KINDS["line"], KINDS[kind], known=known)
    assert "Final pattern, MS" in Page(render_report(tmp_path)).text
