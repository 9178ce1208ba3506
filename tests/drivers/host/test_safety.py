"""The transmitter goes off, and strangers stay out."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
import zmq

from beamloop.controller import ArraySpec, InputError, train
from beamloop.drivers import (
    BusyError,
    Device,
    DeviceServer,
    Endpoint,
    NoReplyError,
    ResetError,
    UnreachableError,
    connect,
)
from beamloop.drivers.protocol.messages import MAX_PAYLOAD, Command, Message, decode, encode
from beamloop.drivers.server import LOOPBACK_SERIAL, LOOPBACK_ZMQ, check_exposure
from beamloop.drivers.transport.keys import read_key_pair, read_public_key, write_key_pair
from beamloop.drivers.transport.transports import open_transport
from beamloop.emulator import Radio, emulate
from beamloop.emulator.devices import EmulatedDevices
from support.boards import Clock, CountingBoard, eventually, random_codewords

SOCKET = "socket://127.0.0.1:0"
ADDRESSES = sorted({LOOPBACK_ZMQ, LOOPBACK_SERIAL, SOCKET})
BEAM = random_codewords(np.random.default_rng(0), ArraySpec(4, 2), 1, idle=0)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or file modes")

HOLDING_HOST = """
import signal, sys
from beamloop.controller import train
from beamloop.drivers import connect
signal.signal(signal.SIGINT, signal.default_int_handler)
with connect(sys.argv[1], sys.argv[2], lease_s=float(sys.argv[3])) as link:
    train(link)
    print("holding", flush=True)
    link.hold()
"""


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(
    ("how", "via", "lease_s"), [("SIGKILL", "zmq", 0.5), ("SIGINT", "serial", 300)]
)
def test_the_transmitter_goes_off_when_the_host_goes_away(how, via, lease_s):
    with emulate(Radio(), via=via) as served:
        board = served.devices.bs_board
        command = [sys.executable, "-c", HOLDING_HOST, served.bs_url, served.ms_url, str(lease_s)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as host:
            try:
                assert host.stdout.readline() == b"holding\n"
                assert eventually(lambda: board.transmitting)
                beams = board.in_force
                host.send_signal(getattr(signal, how))
                assert eventually(lambda: not board.transmitting)
            finally:
                host.kill()
        assert board.in_force == beams


def test_ctrl_c_inside_a_call_switches_off_with_no_with_block():
    bs, ms = CountingBoard("bs"), CountingBoard("ms")
    link = connect(Device(bs), Device(ms), lease_s=300)

    def interrupted(_):
        assert bs.transmitting
        raise KeyboardInterrupt

    ms.capture = interrupted
    with pytest.raises(KeyboardInterrupt):
        link.sound(BEAM, BEAM)
    assert not bs.transmitting


def test_a_link_that_is_dropped_switches_off():
    bs = CountingBoard("bs")
    link = connect(Device(bs), Device(CountingBoard("ms")), lease_s=300)
    link.apply(BEAM, BEAM)
    assert bs.transmitting
    del link
    assert not bs.transmitting


def test_the_lease_also_binds_a_device_in_process():
    bs, clock = CountingBoard("bs"), Clock()
    with connect(Device(bs, clock=clock), Device(CountingBoard("ms"))) as link:
        link.apply(BEAM, BEAM)
        assert bs.transmitting
        clock.now_s += 4
        assert eventually(lambda: not bs.transmitting)
        assert bs.in_force == BEAM


def test_hold_outlasts_the_lease_and_then_switches_off(monkeypatch):
    clock, seen = Clock(), []
    devices = EmulatedDevices(Radio(), clock=clock)

    class Time:
        monotonic = perf_counter = clock

        @staticmethod
        def sleep(seconds):
            # The host is suspended once, for far longer than the lease.
            clock.now_s += 20 if len(seen) == 10 else seconds
            devices.bs.tick()
            seen.append(devices.bs_board.transmitting)

    monkeypatch.setattr("beamloop.drivers.host.link.time", Time)
    with connect(devices.bs, devices.ms) as link:
        result = train(link)
        link.hold(60)
        assert seen == [True] * 10 + [False] + [True] * 30
        assert not devices.bs_board.transmitting
        assert devices.bs_board.in_force == result.bs


def test_a_transmitter_that_will_not_switch_off_is_reported_and_tried_again(caplog):
    device = Device(bs := CountingBoard("bs"))
    with connect(device, Device(CountingBoard("ms"))) as link:
        link.apply(BEAM, BEAM)
        bs.set_transmitter = lambda _: 1 / 0
    assert "may still be on" in caplog.text
    del bs.set_transmitter
    device.tick()
    assert not bs.transmitting


def test_stopping_a_server_switches_off():
    bs = CountingBoard("bs")
    with DeviceServer(Device(bs), SOCKET) as server:
        link = connect(server.url, Device(CountingBoard("ms")), lease_s=300)
        link.apply(BEAM, BEAM)
        assert bs.transmitting
    assert not bs.transmitting
    link.close()


@pytest.mark.parametrize("address", ADDRESSES)
def test_a_second_host_is_refused_and_disturbs_nothing(address):
    bs = CountingBoard("bs")
    with DeviceServer(Device(bs), address) as server:
        with connect(server.url, Device(CountingBoard("ms")), lease_s=300) as first:
            first.apply(BEAM, BEAM)
            with pytest.raises(BusyError, match=r"The BS at .* is busy"):
                connect(server.url, Device(CountingBoard("ms")))
            assert bs.transmitting
            first.sound(BEAM, BEAM)
        connect(server.url, Device(CountingBoard("ms"))).close()


def test_a_host_that_lost_its_device_during_a_pause_is_told():
    clock = Clock()
    bs = Device(CountingBoard("bs"), clock=clock)
    with connect(bs, Device(CountingBoard("ms"))) as first:
        clock.now_s += 60
        with connect(bs, Device(CountingBoard("ms"))), pytest.raises(ResetError, match="another"):
            first.sound(BEAM, BEAM)


@pytest.mark.parametrize(
    "address",
    ["tcp://0.0.0.0:5555", "tcp://*:5555", "tcp://[::]:1", "socket://192.0.2.1:1", "tcp://eth0:1"],
)
def test_an_address_beyond_loopback_needs_keys_or_insecure(address):
    with pytest.raises(InputError, match=r"CURVE.*insecure"):
        check_exposure(address, curve=False, insecure=False)
    check_exposure(address, curve=False, insecure=True)
    if address.startswith("tcp"):
        check_exposure(address, curve=True, insecure=False)


def test_a_server_checks_its_address_before_it_listens(monkeypatch):
    monkeypatch.setattr("beamloop.drivers.server._listen", lambda *_: pytest.fail("listened"))
    with pytest.raises(InputError, match="insecure"):
        DeviceServer(Device(CountingBoard("bs")), "tcp://*:0")


@pytest.mark.parametrize("address", [LOOPBACK_ZMQ, SOCKET])
def test_an_address_in_use_is_named(address):
    with (
        DeviceServer(Device(CountingBoard("bs")), address) as server,
        pytest.raises(UnreachableError, match="cannot listen"),
    ):
        DeviceServer(Device(CountingBoard("ms")), server.url)


@posix_only
def test_an_ipc_server_takes_neither_a_file_nor_a_live_socket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The full path may be too long for a socket.
    (tmp_path / "notes").write_text("mine")
    with socket.socket(socket.AF_UNIX) as killed_server:
        killed_server.bind("bs")
    with DeviceServer(Device(CountingBoard("bs")), "ipc://bs") as server:
        for address in ("ipc://bs", "ipc://notes"):
            with pytest.raises(UnreachableError, match="in use"):
                DeviceServer(Device(CountingBoard("ms")), address)
        connect(server.url, Device(CountingBoard("ms"))).close()
    assert (tmp_path / "notes").read_text() == "mine"


def test_curve_admits_only_listed_clients(tmp_path):
    server_public, server_secret = write_key_pair(tmp_path / "server")
    friend_public, friend_secret = write_key_pair(tmp_path / "friend")
    _, stranger_secret = write_key_pair(tmp_path / "stranger")
    ms = Device(CountingBoard("ms", ArraySpec(255, 2), max_payload=256))
    with DeviceServer(ms, secret_key=server_secret, client_keys=[friend_public]) as server:
        for keys in ({}, {"server_key": server_public, "client_key": stranger_secret}):
            with pytest.raises(NoReplyError, match="CURVE"):
                connect(Device(CountingBoard("bs")), Endpoint(server.url, **keys), timeout_s=0.15)
        friend = Endpoint(server.url, server_key=server_public, client_key=friend_secret)
        with connect(Device(CountingBoard("bs")), friend) as link:
            assert link.noise_power > 0  # Its LOADs were of the very largest size.


def test_the_largest_reply_gets_through_curve(tmp_path):
    public, secret = write_key_pair(tmp_path / "both")
    largest = encode(Message(0x87, 1, 1, b"\1" * MAX_PAYLOAD))
    device = Device(CountingBoard("ms"))
    device.handle = lambda _: largest
    with DeviceServer(device, secret_key=secret, client_keys=[public]) as server:
        transport = open_transport(Endpoint(server.url, server_key=public, client_key=secret))
        transport.send(encode(Message(Command.HELLO, 1, 1)))
        assert transport.receive(20) == largest
        transport.close()


def test_mistakes_with_keys_are_named(tmp_path):
    public, secret = write_key_pair(tmp_path / "a")
    (tmp_path / "cut.key").write_text(public.read_text()[:-5])
    device = Device(CountingBoard("bs"))
    for named, mistake in [
        ("never overwritten", lambda: write_key_pair(tmp_path / "a")),
        ("Cannot write", lambda: write_key_pair(tmp_path / "absent" / "a")),
        ("admit anyone", lambda: DeviceServer(device, secret_key=secret)),
        ("no secret key", lambda: DeviceServer(device, secret_key=public, client_keys=[public])),
        (
            "only with tcp",
            lambda: DeviceServer(device, SOCKET, secret_key=secret, client_keys=[public]),
        ),
        ("Cannot read", lambda: read_public_key(tmp_path / "b.key")),
        ("no public key", lambda: read_public_key(tmp_path / "cut.key")),
        ("no public key", lambda: read_public_key(__file__)),
        ("needs both", lambda: Endpoint(LOOPBACK_ZMQ, server_key=public)),
    ]:
        with pytest.raises(InputError, match=named):
            mistake()


@posix_only
def test_key_files_are_private_and_in_the_common_format(tmp_path):
    from zmq import auth

    public, secret = write_key_pair(tmp_path / "ours")
    assert secret.stat().st_mode & 0o077 == 0
    assert auth.load_certificate(secret) == read_key_pair(secret)
    assert auth.load_certificate(public) == (read_public_key(public), None)
    _, theirs = auth.create_certificates(tmp_path, "theirs")
    assert read_key_pair(theirs) == auth.load_certificate(theirs)


@pytest.mark.parametrize("address", ADDRESSES)
def test_an_oversized_message_never_reaches_the_device(address):
    sizes = []

    class Watched(Device):
        def handle(self, data):
            sizes.append(len(data))
            return super().handle(data)

    with DeviceServer(Watched(CountingBoard("bs", max_payload=256)), address) as server:
        transport = open_transport(Endpoint(server.url))
        transport.send(encode(Message(Command.HELLO, 1, 1, b"\1" * 100_000)))

        def answered():
            transport.send(encode(Message(Command.HELLO, 2, 1)))
            return (reply := transport.receive(0.05)) and decode(reply).sequence == 2

        assert eventually(answered)
        transport.close()
    assert set(sizes) == {12}


FORGETFUL = """
import gc
from beamloop.drivers import DeviceServer
from beamloop.emulator import Radio
from beamloop.emulator.devices import EmulatedDevices
from beamloop.emulator.iq import IqStream
circle = [DeviceServer(EmulatedDevices(Radio()).bs), IqStream(Radio())]
circle.append(circle)
del circle
gc.collect()
"""


def test_a_server_that_is_never_closed_does_not_hang_the_garbage_collector():
    subprocess.run([sys.executable, "-c", FORGETFUL], check=True, timeout=60)


def test_a_zmq_message_of_several_frames_is_dropped():
    with (
        DeviceServer(Device(CountingBoard("bs"))) as server,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as client,
    ):
        client.linger, client.rcvtimeo = 0, 20_000
        client.connect(server.url)
        client.send_multipart([encode(Message(Command.HELLO, 1, 1))] * 2)
        client.send(encode(Message(Command.HELLO, 2, 1)))
        assert decode(client.recv()).sequence == 2
