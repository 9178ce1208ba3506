"""The live page: what it serves, to whom, and what a browser makes of it."""

import http.client
import json
import socket
from contextlib import ExitStack, closing
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest

from beamloop.controller import ArraySpec, InputError, Path, train
from beamloop.emulator import Radio, Rays
from beamloop.lab.live.history import History
from beamloop.lab.live.scene import scene
from beamloop.lab.live.server import serving
from beamloop.lab.results.summary import summarize
from beamloop.lab.results.views import array_views
from beamloop.lab.studies.cases import quick_link
from support.arrays import HORN, KINDS
from support.browser import CHROMIUM, browse
from support.needs import require

ODD_TEXT = "<img src=x onerror=alert(1)>"
LINE = ArraySpec(16, 1)


class Told:
    def __init__(self, path):
        self.find_paths = lambda sounder, streams: [path]


def walk(bs=LINE, ms=LINE, updates=3):
    """The scene after path 7 has moved toward the BS's axis."""
    history = History()
    for update in range(updates):
        angles = {"aod_cos": 0.3 + 0.1 * update, "aoa_cos": -0.5}
        link = quick_link(Radio(Rays(**angles, gains=1), bs=bs, ms=ms, snr_db=20))
        result = train(link, 1, Told(Path(**angles, gain=10, track_id=7)))
        result = replace(result, warnings=(ODD_TEXT,))
        gap = {"seconds": 2.5, "cause": ""} if update == 1 else None
        observed = {"update": update, "time_s": update / 2, "gap": gap}
        history.add(summarize(result, observed, None, bs=bs, ms=ms), result)
    return scene(history.snapshot(), "A heading", array_views(bs, ms, None))


def ask(url, method="GET", path="/scene.json", host=None):
    address = urlsplit(url)
    with closing(http.client.HTTPConnection(address.hostname, address.port, timeout=60)) as client:
        client.request(method, path, headers={"Host": host} if host else {})
        reply = client.getresponse()
        return reply.status, reply.read()


def test_trails_and_beams_stand_where_the_path_is():
    bs, ms = walk()["sides"]
    # A line's scale runs from a cosine of 1 to one of −1.
    assert bs["marks"] == [[7, 0, 0.25], [7, 1, 0.3], [7, 2, 0.35]]
    for side, place in ((bs, 0.25), (ms, 0.75)):
        (beam,) = np.array(side["beams"])
        assert np.flatnonzero(beam == 1).mean() / len(beam) == pytest.approx(place, abs=0.01)


def test_only_a_loopback_host_is_answered_and_only_to_read():
    with serving(lambda: {"a": 1}) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        assert json.loads(ask(url)[1]) == json.loads(ask(url, host="localhost:1")[1]) == {"a": 1}
        for host in ("bench.invalid", "127.0.0.1.bench.invalid", "localhost@bench.invalid"):
            assert ask(url, host=host)[0] == ask(url, path="/", host=host)[0] == 403
        assert {ask(url, method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
        assert ask(url, path="/../server.py")[0] == 404
        with pytest.raises(InputError, match="--view-port"), serving(dict, urlsplit(url).port):
            pass


def test_browsers_that_stall_hold_up_neither_another_nor_the_end():
    with ExitStack() as stalled, serving(lambda: "x" * 10**7) as url:
        for request in (b"", b"GET /sce", b"GET /scene.json HTTP/1.0\r\nHost: localhost\r\n\r\n"):
            address = ("127.0.0.1", urlsplit(url).port)
            stalled.enter_context(socket.create_connection(address)).sendall(request)
        assert ask(url, path="/")[0] == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bs", "ms"), [(LINE, LINE), (HORN, KINDS["planar"]), (KINDS["book"], HORN)]
)
def test_chromium_draws_it_with_no_complaint_and_outside_text_stays_text(bs, ms):
    require(CHROMIUM, "needs Chromium")
    shown = walk(bs, ms)
    with serving(lambda: shown) as url:
        page, console = browse(url)
    body = page.partition("<body>")[2].partition("<script>")[0]
    assert console == [] and f"<b>{shown['tiles'][0][1]}</b>" in body and "● 7" in body
    assert (
        "connected again after a gap of 2.5 s" in body and "&lt;img" in body and "<img" not in body
    )
    assert ("Departures, BS" in body, "Arrivals, MS" in body) == (bs != HORN, ms != HORN)
