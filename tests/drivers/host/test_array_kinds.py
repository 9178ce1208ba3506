"""Geometry, wiring and beam books: the host's knowledge, over a protocol that has none of them."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, InputError
from beamloop.controller.arrays.spec import wired
from beamloop.drivers import Device, DeviceServer, ProtocolError, connect
from beamloop.emulator import DirectLink, Radio, emulate
from support.arrays import KINDS
from support.boards import PATIENT, CountingBoard, random_codewords

SWITCHLESS = ArraySpec(4, 2, 6, False, wiring="blocks")
EVERY_KIND = KINDS | {
    "wide book": ArraySpec(6, 2, 9, False, beam_book=True),
    "sub-connected book": ArraySpec(6, 2, beam_book=True, wiring="blocks"),
}


@contextmanager
def served_ms(spec):
    """Its board, and the BS and the URL to connect to."""
    board = CountingBoard("ms", spec)
    with DeviceServer(Device(board)) as server:
        yield board, (Device(CountingBoard("bs")), server.url)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_each_kind_gives_the_direct_links_correlations(kind):
    spec, rng = EVERY_KIND[kind], np.random.default_rng(1)
    direct = DirectLink(Radio(bs=spec, ms=spec))
    via, trigger = ("zmq", "serial")[len(kind) % 2], len(kind) % 3 > 0
    with (
        emulate(Radio(bs=spec, ms=spec), via=via, trigger=trigger) as served,
        connect(served.bs_url, served.ms_url, bs_spec=spec, ms_spec=spec, **PATIENT) as link,
    ):
        assert (link.bs, link.ms, link.noise_power) == (spec, spec, direct.noise_power)
        bs, ms = random_codewords(rng, spec, 9), random_codewords(rng, spec, 9)
        np.testing.assert_array_equal(link.sound(bs, ms), direct.sound(bs, ms))
        link.apply(bs[:1], ms[:1])
        assert served.devices.ms_board.in_force == ms[:1]
        link.apply(Codewords.idle(spec), Codewords.idle(spec))
        assert not served.devices.bs_board.in_force.on.any()


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_device_in_process_passes_on_what_its_board_describes(kind):
    spec = EVERY_KIND[kind]
    with connect(*(Device(CountingBoard(role, spec)) for role in ("bs", "ms"))) as link:
        assert link.bs == link.ms == spec


def test_a_description_can_add_to_a_device_but_not_give_it_switches():
    with served_ms(ArraySpec(4, 2, 6, False)) as (_, sides):
        with connect(*sides, ms_spec=lambda spec: replace(spec, rows=2)) as link:
            assert link.ms == ArraySpec(4, 2, 6, False, rows=2)
        with connect(*sides, ms_spec=ArraySpec(4, 2)) as link:
            assert not link.ms.can_disable


def test_firmware_without_switches_gets_whole_entries():
    """It is sub-connected, but like any firmware of version 1 it refuses an element that is off."""
    with (
        served_ms(replace(SWITCHLESS, wiring=None)) as (board, sides),
        connect(*sides, ms_spec=SWITCHLESS) as link,
    ):
        link.apply(Codewords.idle(link.bs), Codewords(np.full((1, 2, 4), 5), wired(link.ms)[None]))
    assert board.in_force.on.all()
    assert board.in_force.codes.tolist() == [[[5, 5, 0, 0], [0, 0, 5, 5]]]


@pytest.mark.parametrize(
    ("spec", "line"),
    [
        (ArraySpec(4, 2, wiring="blocks"), 'wiring = "blocks"'),
        (ArraySpec(3, 2, wiring=(0, 0, 1)), r"wiring = \[0, 0, 1\]"),
        (ArraySpec(4, 2, beam_book=True), "beam_book = true"),
    ],
)
def test_a_device_refuses_what_it_cannot_do_and_says_what_the_host_lacks(spec, line):
    with served_ms(spec) as (board, sides), pytest.raises(ProtocolError, match=line):
        connect(*sides)
    assert (board.settings, board.captures) == (1, 0)  # going idle as it booted


@pytest.mark.parametrize(
    ("description", "named"),
    [
        (ArraySpec(8, 2), "has elements = 4, but is described with 8"),
        (ArraySpec(4, 2, 5), "phase_bits = 6"),
        (ArraySpec(4, 2, beam_book=True), "cannot choose one beam"),
        ({"rows": 2}, "with an ArraySpec"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(description, named):
    with served_ms(ArraySpec(4, 2, 6, False)) as (_, sides):
        with pytest.raises(InputError, match=named):
            connect(*sides, ms_spec=description)
        connect(*sides).close()
