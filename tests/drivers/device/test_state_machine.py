"""The real host against the real devices, on wires where Hypothesis decides each message's fate.

Time is simulated, so timeouts and leases cost nothing.
"""

from collections import deque

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from beamloop.controller import ArraySpec
from beamloop.drivers import DeviceError, WireLink
from beamloop.drivers.host.remote import Remote
from beamloop.drivers.protocol.framing import Deframer, frame
from beamloop.drivers.protocol.messages import Command, Message, decode, encode
from beamloop.drivers.protocol.payloads import OPEN
from beamloop.drivers.transport.transports import Transport
from beamloop.emulator import Radio
from beamloop.emulator.devices import EmulatedDevices
from beamloop.emulator.radio import DEVICE_UNITS
from support.boards import Clock, random_codewords

LEASE_S, TIMEOUT_S = 3.0, 2.0
MILD = ["fine", "lost", "repeated", "corrupted", "split", "late", "replayed"]
SEVERE = ["stalled", "outage", "reboot", "missed trigger"]
sides = st.sampled_from([0, 1])
seeds = st.integers(0, 5)
fates = st.one_of(
    st.lists(st.sampled_from(MILD), max_size=8),
    st.lists(st.sampled_from(["fine"] * 8 + MILD + SEVERE), min_size=6, max_size=24),
)


class ScriptedWire:
    is_stream = True

    def __init__(self, device, machine):
        self.device, self.machine = device, machine
        self.history, self.late, self.arrived = [], [], deque()
        self.deframer = Deframer()
        self.acted_on = set()
        self.down_until_s = 0

    def write(self, data):
        self.history.append(data)
        self.carry(data, self.to_device)

    def read(self, timeout_s):
        if self.arrived:
            return self.arrived.popleft()
        self.machine.wait(timeout_s)
        return b""

    def close(self):
        self.arrived.clear()

    def carry(self, data, deliver):
        machine = self.machine
        overtaken, self.late = self.late, []
        match machine.fates.popleft() if machine.fates else "fine":
            case "lost":
                pieces = []
            case "repeated":
                pieces = [data, data]
            case "corrupted":
                pieces = [data[:-3] + bytes([data[-3] ^ 0x10]) + data[-2:]]
            case "split":
                pieces = [data[:5], data[5:]]
            case "late":
                self.late.append((data, deliver))
                pieces = []
            case fate:
                pieces = [data]
                if fate == "replayed":
                    overtaken += [(old, self.to_device) for old in self.history[-12:]]
                elif fate == "stalled":
                    machine.wait(LEASE_S + 0.5)
                elif fate == "outage":
                    self.down_until_s = machine.clock() + 2 * TIMEOUT_S
                elif fate == "reboot":
                    self.device.reboot()
                elif fate == "missed trigger":
                    machine.pulses_to_lose += 1
        if machine.clock() >= self.down_until_s:
            for piece in pieces:
                deliver(piece)
            for old, deliver_old in overtaken:
                deliver_old(old)

    def to_device(self, data):
        for request in self.deframer.feed(data):
            before = self.machine.actions
            reply = self.device.handle(request)
            if self.machine.actions != before:
                assert request not in self.acted_on, f"ran twice: {decode(request)}"
                self.acted_on.add(request)
            if reply:
                self.carry(frame(reply), self.arrived.append)


class HostAgainstDevices(RuleBasedStateMachine):
    @initialize(sync=st.sampled_from(["trigger", "stepped"]), table_size=st.sampled_from([4, 300]))
    def connect(self, sync, table_size):
        self.clock, self.fates = Clock(), deque()
        self.actions = self.pulses_to_lose = 0
        # At this SNR a correlation shows which beams were really in force.
        self.radio = Radio(bs=ArraySpec(4, 4), ms=ArraySpec(4, 4), snr_db=160)
        self.devices = EmulatedDevices(self.radio, table_size=table_size, clock=self.clock)
        self.wires = [ScriptedWire(d, self) for d in (self.devices.bs, self.devices.ms)]
        for wire in self.wires:
            self.count_actions(wire.device.board)
        self.devices.bs_board.pulse = self.pulse
        self.link = WireLink(*map(self.remote, self.wires), sync=sync, lease_s=LEASE_S)
        self.troubled = False

    def remote(self, wire):
        name = wire.device.greeting.role
        return Remote(
            name,
            lambda: Transport(wire, name, clock=self.clock),
            timeout_s=TIMEOUT_S,
            clock=self.clock,
        )

    def count_actions(self, board):
        set_codewords = board.set_codewords

        def counted(codewords):
            self.actions += bool(codewords.on.any())  # A reboot idles the chains.
            set_codewords(codewords)

        board.set_codewords = counted

    def pulse(self, dwell_s):
        if self.pulses_to_lose:
            self.pulses_to_lose -= 1
        else:
            self.devices.pulse(0)

    def wait(self, seconds):
        self.clock.now_s += max(seconds, 1e-6)
        for wire in self.wires:
            wire.device.tick()

    def beams(self, seed, slots):
        rng = np.random.default_rng(seed)
        return [random_codewords(rng, spec, slots) for spec in (self.radio.bs, self.radio.ms)]

    def attempt(self, call, beams, script):
        """The call's value and True, or False after an error that the script can account for."""
        self.fates, started_s = deque(script), self.clock()
        self.troubled |= not set(script) <= set(MILD) or len(script) > 8
        try:
            return call(*beams), True
        except DeviceError as error:
            assert self.troubled, f"mild faults must be survived: {error}"
            assert error.device in ("bs", "ms")
            return None, False
        finally:
            assert self.clock() - started_s < 10 + 4 * len(script)
            self.fates.clear()

    @rule(seed=seeds, slots=st.integers(1, 3), script=fates)
    def sound(self, seed, slots, script):
        beams = self.beams(seed, slots)
        heard, done = self.attempt(self.link.sound, beams, script)
        if done:
            expected = DEVICE_UNITS * self.radio.response(*beams)
            np.testing.assert_allclose(heard, expected, rtol=1e-5, atol=1)
            assert not self.devices.bs_board.transmitting

    @rule(seed=seeds, script=fates)
    def apply(self, seed, script):
        beams = self.beams(seed, 1)
        if self.attempt(self.link.apply, beams, script)[1] and "reboot" not in script:
            assert [wire.device.board.in_force for wire in self.wires] == beams

    @rule(seconds=st.sampled_from([1, LEASE_S + 0.1, 600]))
    def pause(self, seconds):
        self.wait(seconds)
        assert seconds < LEASE_S or not self.devices.bs_board.transmitting

    @rule(side=sides)
    def replay_all_that_was_ever_sent(self, side):
        self.wait(LEASE_S + 0.1)
        for data in self.wires[side].history:
            self.wires[side].to_device(data)
        assert self.troubled or not self.devices.bs_board.transmitting

    @rule(side=sides, command=st.sampled_from(Command))
    def stranger_speaks(self, side, command):
        board = self.wires[side].device.board
        before = board.in_force, board.transmitting
        self.wires[side].device.handle(encode(Message(command, 1, 99, OPEN.pack(0, 10, 0, 4))))
        assert (board.in_force, board.transmitting) == before

    @rule()
    def recover(self):
        """Whatever went before, the second call on sound wires succeeds."""
        self.wait(3 * TIMEOUT_S)
        self.pulses_to_lose = 0
        self.sound(0, 1, [])
        self.troubled = False
        self.sound(1, 1, [])

    @invariant()
    def the_device_knows_its_transmitter(self):
        assert self.devices.bs.transmitting == self.devices.bs_board.transmitting

    def teardown(self):
        if hasattr(self, "link"):
            self.link.close()
            self.wait(LEASE_S + 0.1)
            assert not self.devices.bs_board.transmitting


TestHostAgainstDevices = HostAgainstDevices.TestCase
TestHostAgainstDevices.settings = settings(stateful_step_count=25)
