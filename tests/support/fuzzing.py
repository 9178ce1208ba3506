"""What must hold for any bytes at all, at each end of a wire. atheris and pytest both call these.

Random bytes never pass a CRC, so each target also dresses its input up as sound messages.
"""

from contextlib import suppress
from unittest.mock import patch

import numpy as np

from beamloop.controller import ArraySpec, BeamloopError
from beamloop.controller.sounding import background
from beamloop.drivers import Device, WireLink
from beamloop.drivers.host.remote import Remote
from beamloop.drivers.host.session import Session
from beamloop.drivers.protocol.framing import Deframer
from beamloop.drivers.protocol.greeting import decode_greeting, encode_greeting
from beamloop.drivers.protocol.messages import (
    ERROR_TYPE,
    REPLY_BIT,
    Command,
    ErrorCode,
    Malformed,
    Message,
    decode,
    encode,
)
from beamloop.drivers.protocol.payloads import OPEN
from beamloop.drivers.transport.transports import Transport
from support.boards import Clock, CountingBoard, random_codewords


def records(data):
    """`data` as (a byte, a payload whose length is the next byte), again and again."""
    while len(data) >= 2:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


def board_for(choice, role):
    wide = bool(choice & 2)
    return CountingBoard(
        role,
        ArraySpec(2, 2, 10 if wide else 6, can_disable=not wide),
        readback="power" if choice & 4 and role == "ms" else "coherent",
        table_size=300 if wide else 8,
        max_payload=256,
        max_slots=20,
        trigger=True,
    )


def fuzz_stream(data):
    """Chunking changes nothing, and whatever decodes encodes back to the same bytes."""
    whole, deframer = Deframer(40).feed(data), Deframer(40)
    assert whole == [found for byte in data for found in deframer.feed(bytes([byte]))]
    for found in whole:
        assert len(found) <= 40
        assert (message := decode(found)) is None or encode(message) == found
    with suppress(Malformed):
        greeting, ticket = decode_greeting(data)
        assert decode_greeting(encode_greeting(greeting, ticket))[1] == ticket


def fuzz_device(data):
    """Every request gets one sound reply. No fault is blamed on a board that cannot fail."""
    choice, clock, session = data[0] if data else 0, Clock(), Session()
    board = board_for(choice, "ms" if choice & 1 else "bs")
    device = Device(board, clock=clock)
    _, ticket = decode_greeting(session.answer(device.handle(session.request(Command.HELLO))))
    session.answer(device.handle(session.request(Command.OPEN, OPEN.pack(ticket, 1000, 0, 2))))
    for command, payload in records(data[1:]):
        if command & REPLY_BIT:
            clock.now_s += 2 * (command & 1)
            device.trigger()
            continue
        request = session.request(command, payload)
        reply = decode(device.handle(request))
        assert len(reply.payload) <= 256
        assert reply.type in (command | REPLY_BIT, ERROR_TYPE)
        if reply.type == ERROR_TYPE:
            assert reply.payload[0] != ErrorCode.HARDWARE, reply.payload
            assert reply.payload[0] == ErrorCode.STALE or not board.transmitting


class TamperedWire:
    """A sound device whose replies are overwritten, in part, by the next of `edits`."""

    is_stream = False

    def __init__(self, device, edits, clock):
        self._device, self._edits, self._clock, self._reply = device, edits, clock, b""

    def write(self, data):
        if (reply := decode(self._device.handle(data) or b"")) is None:
            return  # A tampered greeting can promise more room than the device has.
        how, patch = next(self._edits, (0, b""))
        offset, old = how & 0x3F, reply.payload
        match how >> 6:
            case 0 | 1:
                reply = reply._replace(payload=old[:offset] + patch + old[offset + len(patch) :])
            case 2:
                reply = reply._replace(payload=old[:offset] + patch)
            case 3:
                reply = Message(0xFF - offset, reply.sequence, reply.connection, patch)
        self._reply = encode(reply)

    def read(self, timeout_s):
        self._clock.now_s += 0 if self._reply else timeout_s + 1e-6
        reply, self._reply = self._reply, b""
        return reply

    def close(self):
        pass


def fuzz_host(data):
    """A link gives finite correlations of the right shape, or one of our own errors."""
    choice, clock, edits = data[0] if data else 0, Clock(), records(data[1:])

    devices = {role: Device(board_for(choice, role), clock=clock) for role in ("bs", "ms")}
    devices["bs"].board.pulse = lambda _: devices["ms"].trigger()
    sync = "trigger" if choice & 1 else "stepped"

    def remote(role):
        wire = TamperedWire(devices[role], edits, clock)
        return Remote(role, lambda: Transport(wire, role, clock=clock), timeout_s=1, clock=clock)

    with (
        patch.object(background, "SILENT_SLOTS", 4),  # for speed
        suppress(BeamloopError),
        WireLink(remote("bs"), remote("ms"), sync=sync, lease_s=3) as link,
    ):
        rng = np.random.default_rng(choice)
        heard = link.sound(random_codewords(rng, link.bs, 2), random_codewords(rng, link.ms, 2))
        assert heard.shape == (2, link.ms.chains, link.bs.chains)
        assert np.isfinite(heard).all()
        assert np.isfinite(link.noise_power)


TARGETS = {"stream": fuzz_stream, "device": fuzz_device, "host": fuzz_host}
