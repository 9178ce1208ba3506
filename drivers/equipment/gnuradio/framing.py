"""The messages of GNU Radio's ZMQ stream blocks, with and without "Pass Tags"."""

import struct
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol.messages import Malformed

Samples = NDArray[np.complex64]

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first sample, tags
_MAGIC, _VERSION = 0x5FF0, 1
_SAMPLE = np.dtype("<c8")
SAMPLE_BYTES = _SAMPLE.itemsize

# A tag is a u64 offset and three PMTs, big-endian and with no length, so each must be walked.
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12
_SCALAR_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
# Up to version 3.8, the items of float and complex vectors were written as doubles.
_OLD_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 8, 8, 16, 16)
# The kinds that a tag's last PMT, its source, has in practice: false, a symbol or nil.
_SOURCES = (1, 2, 6)


class Frame(NamedTuple):
    samples: Samples
    offset: int | None = None  # how many items the sink took before these; only with tags


def has_header(message: bytes) -> bool:
    return len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == (_MAGIC, _VERSION)


def encode_frame(frame: Frame) -> bytes:
    header = b"" if frame.offset is None else _HEADER.pack(_MAGIC, _VERSION, frame.offset, 0)
    return header + frame.samples.astype(_SAMPLE, copy=False).tobytes()


def decode_frame(message: bytes, *, tagged: bool) -> Frame:
    offset, start = None, 0
    if tagged:
        if not has_header(message):
            raise Malformed("it has stopped passing tags")
        _, _, offset, tags = _HEADER.unpack_from(message)
        start = _skip_tags(message, tags)
    if start > len(message) or (len(message) - start) % SAMPLE_BYTES:
        raise Malformed(f"a message of {len(message)} bytes is not whole complex64 samples")
    return Frame(np.frombuffer(message, _SAMPLE, offset=start), offset)


def _skip_tags(message: bytes, tags: int) -> int:
    """No header gives the version. Read with the wrong sizes, a tag has no likely source."""
    ends: list[int] = []
    for item_bytes in (_UNIFORM_ITEM_BYTES, _OLD_UNIFORM_ITEM_BYTES):
        with suppress(IndexError, struct.error):
            at, likely = _HEADER.size, True
            for _ in range(tags):
                at = _skip_pmts(message, at + 8, 2, item_bytes)
                likely &= message[at] in _SOURCES
                at = _skip_pmts(message, at, 1, item_bytes)
            if likely and (len(message) - at) % SAMPLE_BYTES == 0:
                return at
            ends.append(at)
    if not ends:
        raise Malformed("a tag is cut short or of an unknown type")
    return ends[0]


def _skip_pmts(message: bytes, at: int, count: int, item_bytes: tuple[int, ...]) -> int:
    while count:
        kind, at, count = message[at], at + 1, count - 1
        if kind in _SCALAR_BYTES:
            at += _SCALAR_BYTES[kind]
        elif kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in (_PAIR, _DICT):
            count += 2
        elif kind in (_VECTOR, _TUPLE):
            count += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif kind == _UNIFORM_VECTOR:
            item, items, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + items * item_bytes[item]
        else:
            raise IndexError(kind)
    return at
