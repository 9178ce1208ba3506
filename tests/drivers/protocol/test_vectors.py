"""The Python core against firmware_specs/vectors.json."""

import json
import re

import pytest

from beamloop.controller import ArraySpec
from beamloop.drivers import Device
from beamloop.drivers.pilots import pilots
from beamloop.drivers.protocol.framing import Deframer, frame
from beamloop.drivers.protocol.greeting import READBACKS, ROLES, decode_greeting
from beamloop.drivers.protocol.messages import ERROR_TYPE, Message, checksum, decode, encode
from support.boards import Clock, CountingBoard
from support.needs import PROJECT

VECTORS = json.loads((PROJECT / "firmware_specs" / "vectors.json").read_text())
unhex = bytes.fromhex


def by_name(key):
    return pytest.mark.parametrize("vector", VECTORS[key], ids=lambda vector: vector["name"])


def board_of(fields):
    features = fields["features"]
    same = ("table_size", "max_payload", "max_slots", "vendor", "model", "serial", "firmware")
    return CountingBoard(
        ROLES[fields["role"]],
        ArraySpec(fields["elements"], fields["chains"], fields["phase_bits"], bool(features & 2)),
        readback=READBACKS[fields["readback"]],
        trigger=bool(features & 1),
        slot_s=fields["slot_us"] / 1e6,
        **{name: fields[name] for name in same},
    )


def test_crc():
    for vector in VECTORS["crc"]:
        assert checksum(unhex(vector["data"])) == vector["crc"].to_bytes(4, "little")


def test_cobs():
    for vector in VECTORS["cobs"]:
        data = unhex(vector["data"])
        assert frame(data)[1:-1].hex() in vector["encodings"]
        for encoding in vector["encodings"]:
            assert Deframer(len(data)).feed(unhex(f"00{encoding}00")) == [data]


@by_name("messages")
def test_message(vector):
    fields = vector["type"], vector["sequence"], vector["connection"], unhex(vector["payload"])
    assert encode(Message(*fields)).hex() == vector["message"]
    assert decode(unhex(vector["message"])) == Message(*fields)
    assert frame(unhex(vector["message"])).hex() == vector["frame"]


def test_pilots():
    signs = ["".join("+" if chip > 0 else "-" for chip in pilot) for pilot in pilots(16)]
    assert signs == VECTORS["pilots"]


@by_name("transcripts")
def test_transcript(vector, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda _: vector["device"]["ticket"])
    board, clock = board_of(vector["device"]), Clock()
    device = Device(board, clock=clock)
    for step in vector["steps"]:
        if "wait_ms" in step:
            clock.now_s += step["wait_ms"] / 1e3
            device.tick()
        elif "pulse" in step:
            device.trigger()
        elif "error" in step:
            request = decode(unhex(step["request"]))
            reply = decode(device.handle(unhex(step["request"])))
            expected = request._replace(type=ERROR_TYPE, version=1, payload=step["error"])
            assert reply._replace(payload=reply.payload[0]) == expected, step["note"]
        else:
            reply = device.handle(unhex(step["request"]))
            assert (reply and reply.hex()) == step["reply"], step["note"]
        assert board.transmitting == step["transmitter"], step["note"]


def test_the_host_reads_the_greeting_of_the_vectors():
    vector = VECTORS["transcripts"][0]
    payload = decode(unhex(vector["steps"][0]["reply"])).payload
    expected = board_of(vector["device"]).greeting, 7
    assert decode_greeting(payload) == expected
    assert decode_greeting(payload + b"a later version's fields") == expected


def test_the_annotated_exchange_is_the_first_transcript():
    page = (PROJECT / "firmware_specs" / "protocol.md").read_text(encoding="utf-8")
    listing = re.search(r"```text\n(.*?)```", page, re.DOTALL)[1]
    printed = unhex("".join(line[2:44] for line in listing.splitlines()))
    steps = VECTORS["transcripts"][0]["steps"]
    assert printed.hex() == "".join(dict.fromkeys(s["request"] + s["reply"] for s in steps))
