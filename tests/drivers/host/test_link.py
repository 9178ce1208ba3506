"""`connect` and `WireLink`, against the emulator on real wires and against boards in process."""

import logging
import os
import socket
import struct
import time
from dataclasses import astuple

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, InputError, train
from beamloop.drivers import (
    Cost,
    Device,
    DeviceServer,
    Endpoint,
    HardwareError,
    LeaseError,
    NoReplyError,
    ProtocolError,
    Reading,
    UnreachableError,
    connect,
)
from beamloop.drivers.protocol.messages import REPLY_BIT, Command, decode, encode
from beamloop.emulator import DirectLink, Flaws, Radio, emulate
from beamloop.emulator.devices import EmulatedDevices
from support.boards import PATIENT, CountingBoard, random_codewords

SOCKET = "socket://127.0.0.1:0"


def batch(link, slots, seed=0):
    rng = np.random.default_rng(seed)
    return random_codewords(rng, link.bs, slots), random_codewords(rng, link.ms, slots)


@pytest.mark.parametrize(
    ("options", "sync"),
    [
        ({"via": "zmq"}, "trigger"),
        ({"via": "serial"}, "trigger"),
        ({"via": "serial", "trigger": False, "table_size": 3}, "stepped"),
        ({"via": "zmq", "bs_address": SOCKET, "table_size": 1000}, "trigger"),
    ],
)
def test_every_route_gives_the_direct_links_result_bit_for_bit(options, sync):
    direct = DirectLink(Radio(seed=4))
    expected = train(direct)
    with emulate(Radio(seed=4), **options) as served, connect(served.bs_url, served.ms_url) as link:
        result = train(link)
        assert link.sync == sync
    assert (result.paths, result.noise_power) == (expected.paths, expected.noise_power)
    np.testing.assert_array_equal(result.f_bb, expected.f_bb)
    boards = served.devices.bs_board, served.devices.ms_board
    assert tuple(board.in_force for board in boards) == direct.in_force
    assert not served.devices.bs_board.transmitting


@pytest.mark.parametrize("sync", ["trigger", "stepped"])
@pytest.mark.parametrize(
    ("radio", "table_size", "slots"),
    [
        ({}, 255, 300),
        ({"readback": "power", "flaws": Flaws(clip_db=10)}, 7, 40),
        ({"readback": "per-slot", "bs": ArraySpec(1, 1, 1, False)}, 3, 40),
        ({"bs": ArraySpec(1024, 16, 10), "ms": ArraySpec(64, 16, 8, False)}, 16, 5),
        ({}, 255, 0),
    ],
)
def test_batches_of_any_size_are_split_unseen(radio, table_size, slots, sync):
    direct = DirectLink(Radio(**radio))
    devices = EmulatedDevices(Radio(**radio), table_size=table_size)
    with connect(devices.bs, devices.ms, sync=sync) as link:
        assert (link.bs, link.ms, link.readback) == (direct.bs, direct.ms, direct.readback)
        heard, expected = link.sound(*batch(link, slots)), direct.sound(*batch(link, slots))
        np.testing.assert_array_equal(heard, expected, strict=True)
        assert link.clipped_slots == direct.clipped_slots
        assert not devices.bs_board.transmitting


def test_a_device_in_process_mixes_with_one_on_a_wire():
    devices = EmulatedDevices(Radio(seed=2), trigger=False)
    with DeviceServer(devices.ms, SOCKET) as server, connect(devices.bs, server.url) as link:
        assert train(link).paths == train(DirectLink(Radio(seed=2))).paths


def test_a_default_training_on_loaded_tables_moves_at_most_4_kb():
    radio = Radio(seed=1, snr_db=100)
    with (
        emulate(radio, via="serial") as served,
        connect(served.bs_url, served.ms_url, **PATIENT) as link,
    ):
        train(link)
        before = link.wire_bytes
        assert train(link).slots == 31
        assert 2000 < link.wire_bytes - before <= 4096


def test_the_cost_is_what_the_devices_saw_with_connecting_apart():
    seen = []

    class Counted(Device):
        def handle(self, data):
            reply = super().handle(data)
            seen.append(len(data) + len(reply))
            return reply

    def since_last_look():
        looked = ms.captures, len(seen), sum(seen)
        ms.captures = 0
        seen.clear()
        return looked

    ms = CountingBoard("ms")
    with connect(Counted(CountingBoard("bs")), Counted(ms), **PATIENT) as link:
        first = link.connecting_cost
        assert astuple(first)[:3] == since_last_look() and first.seconds > 0
        assert link.cost == Cost()
        started_s = time.perf_counter()
        link.sound(*batch(link, 7))
        assert 0 < link.cost.seconds < time.perf_counter() - started_s
        assert astuple(link.cost)[:3] == since_last_look() and link.cost.slots == 7

        ms.capture = lambda _: 1 / 0
        with pytest.raises(HardwareError):
            link.sound(*batch(link, 1))
        link.apply(*batch(link, 1))
        assert (link.connecting_cost - first).requests == 4  # HELLO and OPEN, to each
        assert link.wire_bytes == (link.cost + link.connecting_cost).wire_bytes


def test_a_direct_link_counts_the_same_slots():
    devices, direct = EmulatedDevices(Radio()), DirectLink(Radio())
    with connect(devices.bs, devices.ms) as wired:
        for link in (wired, direct):
            assert train(link).slots == link.cost.slots
        assert wired.connecting_cost.slots == direct.connecting_cost.slots > 0


@pytest.mark.parametrize("sync", ["trigger", "stepped"])
def test_a_call_after_a_long_pause_just_works(sync):
    paused_s = 0
    devices = EmulatedDevices(Radio(), clock=lambda: time.monotonic() + paused_s)
    direct = DirectLink(Radio())
    with connect(devices.bs, devices.ms, sync=sync) as link:
        for seed in range(2):
            link.apply(*batch(link, 1))
            paused_s += 600
            heard = link.sound(*batch(link, 3, seed))
            np.testing.assert_array_equal(heard, direct.sound(*batch(link, 3, seed)))


def test_timeouts_and_the_lease_grow_with_a_slow_board():
    class Slow(CountingBoard):
        delay_s = 0

        def capture(self, bs_chains):
            time.sleep(self.delay_s)
            return super().capture(bs_chains)

    ms = Slow("ms", ArraySpec(16, 16), slot_s=30)
    bs = Device(CountingBoard("bs", ArraySpec(4, 16)))
    with (
        DeviceServer(Device(ms)) as server,
        connect(bs, server.url, timeout_s=0.3, lease_s=0.05) as link,
    ):
        ms.delay_s, before = 0.5, ms.captures
        link.sound(*batch(link, 1))
        assert ms.captures == before + 1


def test_a_capture_that_outlasts_the_lease_is_never_returned():
    lost_s = 0

    class Sluggish(CountingBoard):
        def capture(self, bs_chains):
            nonlocal lost_s
            lost_s += 10
            return super().capture(bs_chains)

    bs = Device(CountingBoard("bs"), clock=lambda: lost_s)
    with connect(bs, Device(Sluggish("ms"))) as link, pytest.raises(LeaseError, match="The BS"):
        link.sound(*batch(link, 1))
    assert not bs.board.transmitting


def test_a_board_that_raises_is_quoted_and_the_next_call_reconnects():
    bs, ms = CountingBoard("bs"), CountingBoard("ms")
    with connect(Device(bs), Device(ms)) as link:
        ms.capture = lambda _: 1 / 0
        with pytest.raises(HardwareError, match=r"The MS .*ZeroDivisionError: division by zero"):
            link.sound(*batch(link, 2))
        assert not bs.transmitting
        del ms.capture
        assert link.sound(*batch(link, 2)).any()


@pytest.mark.parametrize(
    ("values", "named"),
    [(np.full((2, 2), np.nan), "NaN"), (np.ones(2), "shape"), (-np.ones((2, 2)), "in dB")],
)
def test_a_bad_capture_is_named(values, named):
    ms = CountingBoard("ms", readback="power")
    ms.capture = lambda _: Reading(values)
    with pytest.raises(HardwareError, match=named):
        connect(Device(CountingBoard("bs")), Device(ms))


class Lying(Device):
    """Firmware that alters its replies to one command."""

    def __init__(self, board, command, alter):
        super().__init__(board)
        self._type, self._alter = command | REPLY_BIT, alter

    def handle(self, data):
        reply = decode(super().handle(data))
        if reply.type == self._type:
            reply = reply._replace(**self._alter(reply.payload))
        return encode(reply)


@pytest.mark.parametrize(
    ("command", "alter", "named"),
    [
        (Command.CAPTURE, lambda p: {"payload": p[:-4] + struct.pack("<f", np.nan)}, "NaN"),
        (Command.CAPTURE, lambda p: {"payload": p[:-1]}, "bytes instead of"),
        (Command.LOAD, lambda p: {"payload": bytes(4)}, "beam table"),
        (Command.HELLO, lambda p: {"payload": p[:6] + b"\x63" + p[7:]}, "chains"),
        (Command.OPEN, lambda p: {"type": 0x85}, "answered command 0x02"),
        (Command.OPEN, lambda p: {"type": 0xFF, "payload": b"\x63odd"}, r"error 99 \(odd\)"),
    ],
)
def test_a_reply_that_breaks_the_protocol_is_named(command, alter, named):
    with pytest.raises(ProtocolError, match=f"The MS .*{named}"):
        connect(Device(CountingBoard("bs")), Lying(CountingBoard("ms"), command, alter))


def test_codewords_that_break_the_array_never_reach_the_wire():
    with connect(Device(CountingBoard("bs")), Device(CountingBoard("ms"))) as link:
        bs, ms = batch(link, 2)
        before = link.wire_bytes
        with pytest.raises(InputError, match="phase codes"):
            link.sound(Codewords(bs.codes + 64, bs.on), ms)
        with pytest.raises(InputError, match="one slot"):
            link.apply(bs, ms)
        with pytest.raises(InputError, match="no beams to hold"):
            link.hold(1)
        assert link.wire_bytes == before
    with pytest.raises(InputError, match="closed"):
        link.sound(bs, ms)


def test_mistakes_in_connecting_are_named(tmp_path):
    bs, ms = Device(CountingBoard("bs")), Device(CountingBoard("ms"))
    port = str(tmp_path / "ttyUSB9")
    for error, named, sides, options in [
        (InputError, "swapped", (ms, bs), {}),
        (InputError, "no trigger line on the BS or the MS", (bs, ms), {"sync": "trigger"}),
        (InputError, "sync must be", (bs, ms), {"sync": "fast"}),
        (InputError, "timeout_s", (bs, ms), {"timeout_s": 0}),
        (InputError, "both at", (port, port), {}),
        (InputError, "must be a URL", (bs.board, ms), {}),
        (UnreachableError, "MS at .*ttyUSB9 cannot be opened: .*no such port", (bs, port), {}),
    ]:
        with pytest.raises(error, match=named):
            connect(*sides, **options)


@pytest.mark.parametrize("url", ["", "udp://a:1", "tcp://127.0.0.1", "socket://a:99999", "ipc://"])
def test_a_malformed_url_is_refused(url):
    with pytest.raises(InputError, match=r"HOST:PORT|a host and a port"):
        Endpoint(url)


def test_a_port_where_nothing_listens_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(NoReplyError, match=f"MS at tcp://{address} did not answer HELLO"):
            connect(Device(CountingBoard("bs")), f"tcp://{address}", timeout_s=0.02)
        with pytest.raises(UnreachableError, match="nothing is listening"):
            connect(Device(CountingBoard("bs")), f"socket://{address}")


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_a_silent_serial_port_suggests_the_baud_rate():
    ours, theirs = os.openpty()
    with pytest.raises(NoReplyError, match=r"baud rate \(921600\)"):
        silent = Endpoint(os.ttyname(theirs), baud=921_600)
        connect(Device(CountingBoard("bs")), silent, timeout_s=0.02)
    os.close(ours)
    os.close(theirs)


def test_auto_sync_steps_when_no_line_joins_the_devices(caplog):
    def devices():
        return [Device(CountingBoard(role, trigger=True)) for role in ("bs", "ms")]

    with connect(*devices()) as link:
        assert link.sync == "stepped"
    assert "trigger line" in caplog.text


def test_traffic_is_logged_in_hex(caplog):
    with caplog.at_level(logging.DEBUG, "beamloop"):
        connect(Device(CountingBoard("bs")), Device(CountingBoard("ms"))).close()
    assert "BS in this process: sent 01 01 00 00" in caplog.text
    assert "MS in this process: received 01 81 00 00" in caplog.text
