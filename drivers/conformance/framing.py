"""Messages, transports and the greeting: sections 2 to 4."""

from contextlib import closing
from itertools import count

import zmq

from ..protocol.framing import frame
from ..protocol.messages import OVERHEAD, Command, ErrorCode, Message, checksum, encode
from ..transport.transports import Transport
from ..transport.wires import ZmqWire
from .check import check
from .host import Host
from .tester import Tester, expect, hello_request, is_utf8
from .violations import Skip, require

_FEATURES, _NAMES = 14, 24  # offsets in the greeting
_FULL_BLOCK = 254


def _is_dropped(host: Host, what: str) -> None:
    """What was sent is a spoiled CLOSE, so a device that obeys it in silence is caught too."""
    host.tester.expect_no_reply(what)
    host.status(f"RENEW after {what}")


@check("2", "A message with a wrong CRC is dropped")
def wrong_crc(tester: Tester) -> None:
    host = Host(tester).open()
    for position in (2, 8, -4, -1):
        message = bytearray(encode(host.request(Command.CLOSE, b"any")))
        message[position] ^= 0x10
        tester.send(bytes(message))
        _is_dropped(host, "a CLOSE with one bit flipped")


@check("2", "A message shorter than 12 bytes is dropped")
def too_short(tester: Tester) -> None:
    for size in (7, 2, 0):
        start = encode(hello_request())[:size]
        tester.send(start + checksum(start))
    tester.send(b"\x01")
    tester.expect_no_reply("messages of 11, 6, 4 and 1 bytes")


@check("2", "A payload of max_payload bytes is taken, and a longer one dropped")
def longest(tester: Tester) -> None:
    size = tester.device.max_payload
    expect(tester.ask(hello_request(b"\x55" * size)), None, f"HELLO with {size} bytes")
    host = Host(tester).open()
    tester.send(encode(host.request(Command.CLOSE, b"\x55" * (size + 1))))
    _is_dropped(host, f"a CLOSE with {size + 1} bytes")


@check("2", "A message of type 0x80 or more is dropped")
def replies_are_dropped(tester: Tester) -> None:
    host = Host(tester).open()
    for kind in (0x80, 0x81, 0x83, 0xFF):
        tester.send(encode(host.request(kind, b"not a request")))
    _is_dropped(host, "messages of types 0x80, 0x81, 0x83 and 0xff")


@check("3.1", "A reply's frame begins with a zero", "serial")
def leading_zero(tester: Tester) -> None:
    request = hello_request()
    end = frame(encode(tester.ask(request)))[1:]
    tester.send(encode(request))
    stream = b""
    give_up_s = tester.clock() + 2 * tester.wire_s(len(end)) + tester.timeout_s
    while end not in stream and tester.clock() < give_up_s:
        stream += tester.transport.wire.read(give_up_s - tester.clock())
    require(end in stream, "the same HELLO got another reply the second time", "4")
    require(b"\0" + end in stream, "the frame of the greeting has no zero before it")


@check("3.1", "A frame may arrive in pieces, with pauses", "serial")
def pieces(tester: Tester) -> None:
    request = hello_request()
    tester.expect_echo(encode(request))
    for position, byte in enumerate(frame(encode(request))):
        tester.sleep(0.25 if position == 7 else 0.002)
        tester.write(bytes([byte]))
    expect(tester.reply_to(request), None, "HELLO sent byte by byte")


@check("3.1", "Garbage, empty frames and bad COBS are ignored", "serial")
def garbage(tester: Tester) -> None:
    host = Host(tester).open()
    # With no zero in the CRC, it makes up the last block, whose length is then overstated.
    closes = (encode(host.request(Command.CLOSE, bytes([n, 0]))) for n in range(256))
    framed = frame(next(close for close in closes if all(close[-4:])))
    tester.write(framed[:-6] + b"\x06" + framed[-5:])
    _is_dropped(host, "a CLOSE whose last COBS block is a byte short")
    request = hello_request()
    tester.expect_echo(encode(request))
    tester.write(b"\0\0\0login:\r\n\xff\xfe" + frame(encode(request)))
    expect(tester.reply_to(request), None, "HELLO straight after garbage")


@check("3.1", "COBS blocks of 255 are decoded, with or without an empty one after", "serial")
def full_blocks(tester: Tester) -> None:
    expect(tester.ask(hello_request(b"\x55" * 256)), None, "HELLO with 256 bytes and no zero")
    for ending in (b"\0", b"\x01\0"):
        requests = (hello_request(b"\0" + b"\x55" * (_FULL_BLOCK - 4)) for _ in count())
        request = next(request for request in requests if all(encode(request)[-4:]))
        message = encode(request)
        # The frame of the part before the zero ends in a block that stands for that zero.
        start = frame(message[: -_FULL_BLOCK - 1])[:-1]
        tester.expect_echo(message)
        tester.write(start + b"\xff" + message[-_FULL_BLOCK:] + ending)
        expect(tester.reply_to(request), None, "HELLO that ends with a 255 block")


@check("3.1", "A frame that outgrows the buffer is discarded whole", "serial")
def overflow(tester: Tester) -> None:
    host = Host(tester).open()
    fits = encode(host.request(Command.CLOSE, b"\x55" * tester.device.max_payload))
    tester.send(fits + b"\x55" * 300)
    _is_dropped(host, "a frame whose first max_payload + 12 bytes are a CLOSE")


class _MultipartWire(ZmqWire):
    def write_parts(self, *parts: bytes) -> None:
        self._socket.send_multipart(parts, zmq.DONTWAIT)  # pyright: ignore[reportUnknownMemberType]


@check("3.2", "A message of several ZMQ frames is dropped", "zmq")
def multipart(tester: Tester) -> None:
    assert tester.endpoint
    with closing(_MultipartWire(tester.endpoint)) as wire:
        second = Tester(Transport(wire, tester.transport.name), timeout_s=tester.timeout_s)
        wire.write_parts(b"", encode(hello_request()))
        wire.write_parts(encode(hello_request()), encode(hello_request()))
        second.expect_no_reply("HELLO in two frames")


@check("4", "The greeting's versions, feature bits and names are in order")
def greeting_fields(tester: Tester) -> None:
    greeting = tester.ask(hello_request()).payload
    require(greeting[0] == 1, f"min_version is {greeting[0]}, not 1")
    if greeting[1] > 1:
        raise Skip(f"the device also speaks version {greeting[1]}, which may define more")
    features = int.from_bytes(greeting[_FEATURES : _FEATURES + 2], "little")
    known = 0b111 if tester.device.role == "bs" else 0b011
    require(not features & ~known, f"features {features:#06x} has bits that this role lacks")
    names = greeting[_NAMES:]
    for name in ("vendor", "model", "serial", "firmware"):
        text, names = names[1 : 1 + names[0]], names[1 + names[0] :]
        require(is_utf8(text), f"the {name} string is not UTF-8")


@check("4", "The ticket goes up by 1 at each accepted OPEN, and nothing else changes")
def ticket(tester: Tester) -> None:
    _, before = tester.hello()
    host = Host(tester).open().load()
    stranger = Host(tester)
    stranger.ask(Command.OPEN, stranger.terms())
    host.close()
    greeting, after = tester.hello()
    require(
        after == (before + 1) % 2**32,
        f"the ticket went from {before} to {after} over one OPEN accepted and one refused",
    )
    require(greeting == tester.device, "the greeting changed")


@check("5.3", "HELLO is answered whatever its version, sequence, connection and payload")
def hello_always(tester: Tester) -> None:
    host = Host(tester).open()
    greeting = tester.ask(hello_request()).payload
    for what, request in (
        ("of version 0", hello_request()._replace(version=0)),
        ("of version 200", hello_request()._replace(version=200)),
        ("with a payload", hello_request(b"later versions")),
        ("with the last sequence number", host.request(Command.HELLO, ahead=0)),
        ("out of sequence", host.request(Command.HELLO, ahead=9)),
        ("with connection 0", Message(Command.HELLO, 0, 0)),
    ):
        reply = tester.ask(request)
        expect(reply, None, f"HELLO {what}")
        require(reply.payload == greeting, f"HELLO {what} did not get the greeting")


@check("5.3", "Another version gets VERSION")
def other_version(tester: Tester) -> None:
    host = Host(tester)
    for version in (0, 255):
        request = host.request(Command.OPEN, host.terms())._replace(version=version)
        expect(tester.ask(request), ErrorCode.VERSION, f"OPEN of version {version}")
    host.open()
    request = host.request(Command.CLOSE)._replace(version=255)
    expect(tester.ask(request), ErrorCode.VERSION, "CLOSE of version 255")
    host.status("RENEW after a CLOSE of another version")


@check("10", "Replies come before the host would repeat its request")
def prompt(tester: Tester) -> None:
    host = Host(tester).open().load()
    payload = host.silently(0)
    allowed_s = 0.05 + tester.device.slot_s + 2 * tester.wire_s(len(payload) + OVERHEAD)
    times_s: list[float] = []
    for _ in range(5):
        start_s = tester.clock()
        host.call(Command.SET, payload)
        times_s.append(tester.clock() - start_s)
    require(
        min(times_s) <= allowed_s + tester.timeout_s / 20,
        f"the quickest of five SETs took {1e3 * min(times_s):.0f} ms; it was due in "
        f"{1e3 * allowed_s:.0f} ms",
    )
