"""The conformance suite. tests/firmware_specs/test_broken_cores.py shows each check failing."""

import itertools
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from beamloop.drivers import BusyError, Device, DeviceServer, Reading, connect
from beamloop.drivers.conformance import conform, tester
from beamloop.drivers.conformance.suite import examine
from beamloop.drivers.protocol.framing import Deframer, frame
from beamloop.drivers.protocol.messages import ERROR_TYPE, Command, Message, decode, encode
from beamloop.drivers.transport.transports import Transport
from beamloop.emulator import emulate
from beamloop.emulator.radio import Radio
from support.firmware import Clock, InstantWire, NoiseBoard, conform_instantly, small_device


def lone(role, **changes):
    clock = Clock()
    board = NoiseBoard(small_device(role, **changes), clock)
    return Device(board, clock=clock), board, clock


def sections(report):
    return {failure.section for failure in report.failures}


def on_a_serial_line(device):
    deframer = Deframer()
    return lambda data: b"".join(map(frame, filter(None, map(device.handle, deframer.feed(data)))))


@pytest.mark.slow
def test_the_emulator_conforms_on_both_wires():
    def examine(via, role):
        with emulate(Radio(seed=1), via=via) as served:
            url = getattr(served, f"{role}_url")
            return conform(url, transmit=True, timeout_s=10)

    with ThreadPoolExecutor(4) as pool:
        reports = list(pool.map(examine, ["zmq", "zmq", "serial", "serial"], ["bs", "ms"] * 2))
    assert [report.failures for report in reports] == [[]] * 4
    for results in zip(*(report.results for report in reports), strict=True):
        assert any(r.outcome == "passed" or "beam book" in r.detail for r in results), results


@pytest.mark.parametrize("role", ["bs", "ms"])
@pytest.mark.parametrize(
    "changes",
    [
        {"elements": 1, "chains": 1, "phase_bits": 1, "table_size": 1, "max_slots": 1},
        {"can_disable": False, "trigger": False, "phase_bits": 7, "table_size": 65535},
        {"phase_bits": 10, "chains": 16, "table_size": 16, "max_payload": 65535, "slot_s": 60},
    ],
)
def test_devices_at_the_limits_of_the_greeting_conform(role, changes):
    device, _, clock = lone(role, **changes)
    assert conform_instantly(device.handle, clock, is_stream=False).failures == []


@pytest.mark.parametrize("role", ["bs", "ms"])
@pytest.mark.parametrize(
    "kind",
    [
        {"wiring": (1, 0, 1, 1)},
        {"wiring": "blocks", "elements": 8, "chains": 4, "table_size": 4},
        {"wiring": "blocks", "can_disable": False},
        {"beam_book": True, "can_disable": False},
        {"beam_book": True, "wiring": "blocks", "phase_bits": 8},
    ],
)
def test_a_sub_connected_device_or_a_book_conforms_once_that_is_known(role, kind):
    device, _, clock = lone(role, **kind)
    told = conform_instantly(device.handle, clock, is_stream=False, array=device.greeting.array)
    assert told.failures == []
    untold = conform_instantly(device.handle, clock, is_stream=False)
    assert bool(untold.failures) == device.greeting.can_disable


def test_nothing_asks_a_bs_to_transmit_unless_allowed():
    device, board, clock = lone("bs")
    requests = []

    def listen(data):
        requests.append(decode(data))
        return device.handle(data)

    report = conform_instantly(listen, clock, is_stream=False, transmit=False)
    assert report.failures == [] and not {"on", "pulse"} & set(board.log)
    sent = [(request.type, request.payload[:1]) for request in requests if request]
    assert {first for kind, first in sent if kind == Command.SET} == {b"", b"\0"}
    assert not [kind for kind, _ in sent if kind == Command.FIRE or 0x40 <= kind <= 0x7E]
    assert any("--transmit" in result.detail for result in report.results)
    assert all(result.detail for result in report.results if result.outcome == "skipped")


def test_ctrl_c_at_any_point_leaves_the_device_free_and_silent():
    device, board, clock = lone("bs")
    # Each run begins at the instant that the one before ends, so a lease would be in its way.
    for nth in range(1, 14, 3):
        while_on = itertools.count(1)

        def interrupt(data, while_on=while_on, nth=nth):
            reply = device.handle(data)
            if board.transmitting and next(while_on) == nth:
                raise KeyboardInterrupt
            return reply

        with pytest.raises(KeyboardInterrupt):
            conform_instantly(interrupt, clock, is_stream=False)
        assert not board.transmitting


def test_a_device_in_use_is_not_disturbed_and_a_tested_one_is_ready_for_use():
    with emulate(Radio(seed=1)) as served:
        assert conform(served.bs_url, timeout_s=10).failures == []
        with connect(served.bs_url, served.ms_url, lease_s=60, timeout_s=10):
            with pytest.raises(BusyError, match="another host"):
                conform(served.bs_url, timeout_s=10)
            with pytest.raises(BusyError):
                connect(served.bs_url, served.ms_url, timeout_s=10)


def test_an_echo_and_log_text_between_frames_are_no_fault():
    device, _, clock = lone("ms")
    answer = on_a_serial_line(device)

    def chatty(data):
        reply = answer(data)
        return data + reply + b"[info] served\r\n" * bool(reply)

    assert conform_instantly(chatty, clock, is_stream=True).failures == []


@pytest.mark.parametrize(("stall_s", "outcome"), [(0.2, "passed"), (60, "skipped")])
def test_a_stall_of_this_computer_is_not_blamed_on_the_device(stall_s, outcome):
    device, _, clock = lone("bs")
    report = conform_instantly(
        device.handle, clock, is_stream=False, sleep=lambda wait_s: clock.sleep(wait_s + stall_s)
    )
    assert report.failures == []
    assert {r.outcome for r in report.results if "starts the lease again" in r.rule} == {outcome}


def rewritten(kind, change):
    """A fault that changes the replies of one type."""

    def fault(device, data):
        reply = decode(device.handle(data) or b"")
        return reply and encode(change(reply) if reply.type == kind else reply)

    return fault


def with_payload(kind, change):
    return rewritten(kind, lambda reply: reply._replace(payload=change(reply.payload)))


@pytest.mark.parametrize(
    ("section", "detail", "fault"),
    [
        ("4", "got no reply", lambda device, data: None),
        ("4", "only 10 bytes", with_payload(0x81, lambda payload: payload[:10])),
        ("4", "versions 2 to 3", with_payload(0x81, lambda payload: b"\2\3" + payload[2:])),
        ("4", "not UTF-8", with_payload(0x81, lambda payload: payload[:-1] + b"\1\xff")),
        ("2", "has type 0x86", rewritten(0x85, lambda reply: reply._replace(type=0x86))),
        ("2", "has version 2", rewritten(0x84, lambda reply: reply._replace(version=2))),
        ("2", "0x00000000", rewritten(0x82, lambda reply: reply._replace(connection=0))),
        ("2", "longer than max_payload", with_payload(0x87, lambda payload: payload * 300)),
        ("6.1", "flags", with_payload(0x87, lambda payload: b"\x80" + payload[1:])),
        ("6.5", "checksum", with_payload(0x85, lambda payload: payload[::-1])),
        ("7", "no code", with_payload(ERROR_TYPE, lambda payload: b"")),
        ("7", "not UTF-8", with_payload(ERROR_TYPE, lambda payload: payload + b"\xc3")),
        ("9.3", "NaN", with_payload(0x87, lambda data: data[:1] + b"\xff" * (len(data) - 1))),
    ],
)
def test_a_wrong_reply_is_named_with_its_section(section, detail, fault):
    device, _, clock = lone("ms")
    report = conform_instantly(lambda data: fault(device, data), clock, is_stream=False)
    assert any(f.section == section and detail in f.detail for f in report.failures), (
        report.failures
    )


def test_a_coarse_power_meter_is_not_taken_for_a_stale_buffer():
    device, board, clock = lone("ms", readback="power")
    board.capture = lambda bs_chains: Reading(np.ones((2, bs_chains)))
    assert conform_instantly(device.handle, clock, is_stream=False).failures == []


def test_a_device_that_dies_costs_a_few_timeouts_and_the_rest_is_skipped():
    device, _, clock = lone("ms")
    messages, died_s = itertools.count(), []

    def dying(data):
        if next(messages) < 150:
            return device.handle(data)
        return died_s.append(clock())

    report = conform_instantly(dying, clock, is_stream=False)
    assert len(report.failures) == 1 and clock() - died_s[0] < 4 * 2.0
    assert report.results[-1].detail == "the device stopped answering"


def test_a_device_that_is_unplugged_fails_and_the_rest_is_skipped():
    device, _, clock = lone("bs")
    messages = itertools.count()

    def unplugged(data):
        if next(messages) >= 100:
            raise OSError("no such device")
        return device.handle(data)

    report = conform_instantly(unplugged, clock, is_stream=False)
    (failure,) = report.failures
    assert "disconnected" in failure.detail and "disconnected" in report.results[-1].detail


@contextmanager
def running(step):
    stopping = threading.Event()

    def loop():
        while not stopping.is_set():
            step()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


@pytest.mark.parametrize("babble", ["noise", "no zeros", "replies"])
def test_a_babbling_device_fails_in_bounded_time(babble):
    data = {
        "noise": random.Random(0).randbytes(500),
        "no zeros": b"U" * 500,
        "replies": frame(encode(Message(0x84, 1, 2))) * 30,
    }[babble]
    clock = Clock()

    class Babbling(InstantWire):
        def read(self, timeout_s):
            clock.sleep(0.01)
            return data

    transport = Transport(Babbling(lambda _: None, clock, is_stream=True), "device", clock=clock)
    report = examine(tester.Tester(transport, timeout_s=0.1, clock=clock), transmit=False)
    assert report.device is None and "Bytes came" in report.failures[0].detail and clock() < 1


def test_a_server_that_takes_several_zmq_frames_fails():
    device = Device(NoiseBoard(small_device("bs"), Clock()))

    def serve_last_frame():
        if router.poll(20):
            asker, *parts = router.recv_multipart()
            if reply := device.handle(parts[-1]):
                router.send_multipart([asker, reply])

    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        port = router.bind_to_random_port("tcp://127.0.0.1")
        with running(serve_last_frame):
            report = conform(f"tcp://127.0.0.1:{port}", timeout_s=10)
    assert sections(report) == {"3.2"}


def test_a_device_on_a_tcp_serial_line_conforms():
    device = Device(NoiseBoard(small_device("ms", trigger=False), Clock()))
    with DeviceServer(device, "socket://127.0.0.1:0") as server:
        assert conform(server.url, timeout_s=10).failures == []
