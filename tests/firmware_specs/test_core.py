"""What the C core does to its board, which no wire shows; and that it agrees with `Device`."""

import random
from contextlib import closing

import numpy as np
import pytest

from beamloop.drivers import Device, Reading
from beamloop.drivers.protocol.framing import Deframer, frame
from beamloop.drivers.protocol.greeting import decode_greeting
from beamloop.drivers.protocol.messages import (
    ERROR_TYPE,
    Command,
    ErrorCode,
    Message,
    decode,
    encode,
)
from beamloop.drivers.protocol.payloads import OPEN
from support.firmware import Clock, NoiseBoard, conform_instantly, harness, small_device

pytestmark = pytest.mark.firmware

ENTRY = bytes([0x80, 0x90, 0x00, 0xBF])
ON, OFF, SLOT = b"\x01\x00\xff", b"\x00\x00\xff", b"\x00\xff"
JUST_BEFORE_THE_WRAP_S = 2**32 / 1e6 - 0.5


def exchange(core, message):
    replies = Deframer().feed(core.receive(frame(encode(message))))
    assert len(replies) <= 1
    return decode(replies[0]) if replies else None


class Bench:
    """One core, open with a lease of 1 s and with entry 0 loaded."""

    def __init__(self, program, role):
        self.clock = Clock(JUST_BEFORE_THE_WRAP_S)
        self.board = NoiseBoard(small_device(role), self.clock)
        self.core = harness.CoreDevice(program, self.board, clock=self.clock, ticket=7)
        self.at_boot, self.sequence = list(self.board.log), 0
        self.ask(Command.OPEN, OPEN.pack(7, 1000, 1000, 2))
        self.ask(Command.LOAD, b"\0" + ENTRY)

    def ask(self, command, payload=b"", error=None):
        self.board.log.clear()
        self.sequence += 1
        reply = exchange(self.core, Message(command, self.sequence, 1, payload))
        assert (reply.payload[0] if reply.type == ERROR_TYPE else None) == error
        return reply.payload


@pytest.fixture
def bs(program):
    bench = Bench(program, "bs")
    yield bench
    bench.core.close()


@pytest.fixture
def ms(program):
    bench = Bench(program, "ms")
    yield bench
    bench.core.close()


@pytest.mark.slow
def test_the_transmitter_goes_off_before_the_codewords_change_and_on_after(bs):
    assert bs.at_boot == ["off", "set"]
    bs.ask(Command.SET, ON)
    assert bs.board.log == ["set", "on"]
    assert bs.board.in_force.codes.tolist() == [[[0, 16, 0, 63], [0, 0, 0, 0]]]
    assert bs.board.in_force.on.tolist() == [[[True, True, False, True], [False] * 4]]
    bs.ask(Command.SET, OFF)
    assert bs.board.log == ["off", "set"]
    bs.ask(Command.FIRE, SLOT + b"\xff\xff" + SLOT)
    assert " ".join(bs.board.log) == "set on pulse off set pulse set on pulse off"


def test_the_lease_ends_transmission_unprompted_across_the_clocks_wrap(bs):
    bs.ask(Command.SET, ON)
    beams = bs.board.in_force
    for wait_s, transmitting in ((0.999, True), (0.002, False)):
        bs.clock.sleep(wait_s)
        bs.core.poll()
        assert bs.board.transmitting == transmitting
    assert bs.board.in_force is beams


def test_a_transmitter_that_will_not_go_off_is_reported_and_tried_again(bs):
    bs.ask(Command.SET, ON)
    bs.board.broken = {"off"}
    assert bs.ask(Command.CLOSE, error=ErrorCode.HARDWARE)[1:] == b"off is broken"
    bs.ask(Command.OPEN, OPEN.pack(8, 1000, 0, 1), ErrorCode.HARDWARE)
    bs.board.broken = set()
    bs.core.poll()
    assert not bs.board.transmitting
    bs.ask(Command.OPEN, OPEN.pack(8, 1000, 0, 1))


@pytest.mark.parametrize("broken", ["set", "on", "pulse"])
def test_a_failure_in_the_midst_of_fire_ends_transmission(bs, broken):
    bs.ask(Command.SET, ON)
    bs.board.broken = {broken}
    bs.ask(Command.FIRE, SLOT * 3, ErrorCode.HARDWARE)
    assert not bs.board.transmitting and bs.board.log.count(broken) == 1


def test_results_survive_what_may_come_between_arm_and_read(ms):
    ms.ask(Command.ARM, SLOT * 2)
    ms.core.trigger()
    ms.clock.sleep(2)
    ms.ask(Command.READ, error=ErrorCode.LAPSED)
    ms.core.trigger()
    assert decode_greeting(exchange(ms.core, Message(Command.HELLO, 0, 0)).payload)[1] == 8
    assert ms.ask(Command.RENEW) == b"\x02"
    noise = np.random.default_rng(0).standard_normal((2, 2, 4)).astype("<f4")
    assert ms.ask(Command.READ) == b"".join(b"\0" + slot[0].tobytes() for slot in noise)


@pytest.mark.parametrize(("delay_s", "error"), [(0.0009, None), (0.0011, ErrorCode.TRIGGER)])
def test_an_ms_that_is_late_for_even_the_last_pulse_voids_the_batch(ms, delay_s, error):
    ms.ask(Command.ARM, SLOT)
    ms.core.edge()
    ms.clock.sleep(delay_s)
    ms.ask(Command.READ, error=error)


def test_a_pulse_during_a_capture_voids_the_batch_though_the_count_matches(ms):
    def interrupted(bs_chains):
        del ms.board.capture
        ms.core.edge()
        return ms.board.capture(bs_chains)

    ms.ask(Command.ARM, SLOT * 2)
    ms.board.capture = interrupted
    ms.core.trigger()
    ms.core.poll()
    ms.ask(Command.READ, error=ErrorCode.TRIGGER)


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_correlation_that_is_not_finite_never_reaches_the_wire(ms, value):
    ms.board.capture = lambda bs_chains: Reading(np.array([[1, value], [1, 1]]))
    assert b"not finite" in ms.ask(Command.CAPTURE, SLOT, ErrorCode.HARDWARE)


@pytest.mark.parametrize(
    ("field", "value", "complaint"),
    [
        ("table_size", 1, "table_size"),
        ("max_payload", 255, "max_payload"),
        ("max_slots", 0, "max_slots"),
        ("readback", "power", "readback"),
        ("serial", "x" * 49, "48 bytes"),
    ],
)
def test_an_impossible_configuration_is_refused_at_boot(program, capfd, field, value, complaint):
    greeting = small_device("bs")
    object.__setattr__(greeting, field, value)
    with pytest.raises(RuntimeError, match="status 2"):
        harness.CoreDevice(program, NoiseBoard(greeting, Clock()))
    assert complaint in capfd.readouterr().err


UNUSUAL = {
    "smallest": {"elements": 1, "chains": 1, "phase_bits": 1, "table_size": 1, "max_slots": 1},
    "plain": {"can_disable": False, "trigger": False, "phase_bits": 7, "table_size": 255},
    "wide": {"phase_bits": 10, "table_size": 256, "chains": 16, "max_slots": 300, "slot_s": 0.0},
    "one record": {"elements": 1024, "phase_bits": 8, "max_payload": 2049, "slot_s": 0.5},
}


@pytest.mark.parametrize("role", ["bs", "ms"])
@pytest.mark.parametrize("shape", UNUSUAL)
def test_cores_of_unusual_sizes_conform(program, role, shape):
    clock = Clock()
    readback = "power" if (role, shape) == ("ms", "plain") else "per-slot"
    board = NoiseBoard(small_device(role, readback=readback, **UNUSUAL[shape]), clock)
    with closing(harness.CoreDevice(program, board, clock=clock)) as core:
        assert conform_instantly(core.receive, clock, is_stream=True).failures == []


def random_request(rng, role, ticket):
    def slots():
        return bytes(
            rng.choices([0, 0, 1, 255, 255, 12], [9, 9, 4, 9, 9, 1], k=2 * rng.randint(1, 3))
        )

    batches = [Command.FIRE] * 3 if role == "bs" else [Command.CAPTURE, Command.ARM, Command.READ]
    command = rng.choice([*Command, 0x7F, *[Command.OPEN, Command.LOAD, Command.SET, *batches] * 4])
    if command == Command.OPEN:
        payload = OPEN.pack(ticket, rng.choice([9, 1000, 1000]), rng.choice([0, 400_000]), 3)
    elif command == Command.LOAD:
        values = rng.choices([0, 0x80, 0xA5, 0xC0, 1], [9, 20, 20, 1, 1], k=4)
        payload = bytes([rng.choice([0, 0, 1, 1, 12]), *values])
    elif command == Command.SET:
        payload = bytes([rng.choice([0, 0, 1, 1, 2])]) + slots()[:2]
    else:
        payload = slots() if Command.CAPTURE <= command <= Command.FIRE else b""
    return command, payload + b"\0" * (rng.random() < 0.04)


def without_text(reply):
    return reply._replace(payload=reply.payload[:1]) if reply.type == ERROR_TYPE else reply


@pytest.mark.slow
@pytest.mark.parametrize("role", ["bs", "ms"])
def test_the_core_and_the_python_device_agree_on_random_requests(program, role):
    rng, clocks = random.Random(1), [Clock(), Clock()]
    boards = [NoiseBoard(small_device(role), clock) for clock in clocks]
    python = Device(boards[0], clock=clocks[0])
    hello = Message(Command.HELLO, 0, 0)

    def ticket():
        return decode_greeting(decode(python.handle(encode(hello))).payload)[1]

    seen, sequence = set(), 0
    with closing(harness.CoreDevice(program, boards[1], clock=clocks[1], ticket=ticket())) as core:
        for _ in range(2500):
            wait_s = rng.choices([0, 0.37, 1.01], [30, 3, 1])[0]
            broken = {rng.choice(["set", "capture", "on", "off"]) if rng.random() < 0.1 else None}
            for clock, board in zip(clocks, boards, strict=True):
                clock.sleep(wait_s)
                # The core may switch off what is off already, and the Python device does not.
                board.broken = broken - ({"on"} if board.transmitting else {"off"})
            command, payload = random_request(rng, role, ticket())
            if python.batch and rng.random() < 0.6:
                command, payload = Command.READ, b""
            for _ in range(rng.randint(0, 3) if role == "ms" else 0):
                python.trigger()
                core.trigger()
            request = Message(
                command,
                sequence + rng.choices([1, 0, 2], [30, 2, 1])[0],
                rng.choices([1, 2], [50, 1 if command != Command.OPEN else 0])[0],
                payload,
                rng.choices([1, 2], [60, 1])[0],
            )
            expected = without_text(decode(python.handle(encode(request))))
            assert without_text(exchange(core, request)) == expected, request
            assert boards[0].transmitting == boards[1].transmitting, request
            assert boards[0].in_force == boards[1].in_force, request
            error = ErrorCode(expected.payload[0]) if expected.type == ERROR_TYPE else None
            seen.add(error or expected.type)
            if command != Command.HELLO and not (error and error <= ErrorCode.STALE):
                sequence = request.sequence
    own = {0x89} if role == "bs" else {0x87, 0x88, 0x8A, ErrorCode.TRIGGER}
    assert seen >= {*ErrorCode, *range(0x81, 0x87)} - {ErrorCode.TRIGGER, ErrorCode.BUSY} | own
