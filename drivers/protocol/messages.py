"""The message that both wires carry. Sections are those of firmware_specs/protocol.md."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
REPLY_BIT = 0x80
ERROR_TYPE = 0xFF
SEQUENCE_MODULUS = 2**16

_HEADER = struct.Struct("<BBHI")
OVERHEAD = _HEADER.size + 4
MIN_PAYLOAD_LIMIT = 256
MAX_PAYLOAD = 2**16 - 1
MAX_MESSAGE = MAX_PAYLOAD + OVERHEAD


class Command(IntEnum):
    HELLO = 0x01
    OPEN = 0x02
    CLOSE = 0x03
    RENEW = 0x04
    LOAD = 0x05
    SET = 0x06
    CAPTURE = 0x07
    ARM = 0x08
    FIRE = 0x09
    READ = 0x0A


class ErrorCode(IntEnum):
    VERSION = 1
    NO_CONNECTION = 2
    BUSY = 3
    STALE = 4
    LAPSED = 5
    UNKNOWN_COMMAND = 6
    BAD_LENGTH = 7
    BAD_VALUE = 8
    BAD_STATE = 9
    TRIGGER = 10
    HARDWARE = 11


ERROR_NAMES = {code.value: code.name for code in ErrorCode}


class Refusal(Exception):
    """An error reply (section 7): raised in a device to send one, and in a host that got one."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text


class Malformed(Exception):
    """A reply passed its CRC, but its payload is not what the protocol prescribes."""


class Message(NamedTuple):
    type: int
    sequence: int
    connection: int
    payload: bytes = b""
    version: int = VERSION


def encode(message: Message) -> bytes:
    kind, sequence, connection, payload, version = message
    body = _HEADER.pack(version, kind, sequence, connection) + payload
    return body + checksum(body)


def decode(data: bytes) -> Message | None:
    """None for anything that is too short or fails its CRC."""
    if len(data) < OVERHEAD or checksum(data[:-4]) != data[-4:]:
        return None
    version, kind, sequence, connection = _HEADER.unpack_from(data)
    return Message(kind, sequence, connection, data[_HEADER.size : -4], version)


def checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def printable(text: bytes) -> str:
    """A device's text, made safe for a terminal and no longer than it was."""
    decoded = text.decode(errors="surrogateescape")
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in decoded)
