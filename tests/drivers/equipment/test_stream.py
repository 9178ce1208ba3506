"""GNU Radio's framing, and the numbering of samples."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.drivers.equipment.gnuradio.framing import Frame, decode_frame, encode_frame
from beamloop.drivers.equipment.gnuradio.stream import Stream
from beamloop.drivers.protocol.messages import Malformed

ONE_SAMPLE = struct.pack("<ff", 1.0, -2.0)


def header(offset, tags):
    return bytes.fromhex("f05f01") + struct.pack("<QQ", offset, tags)


def message(first, count, *, tagged=True):
    samples = np.arange(first, first + count).astype(np.complex64)
    return encode_frame(Frame(samples, first if tagged else None))


def test_frames_are_the_bytes_that_gnu_radio_sends():
    samples = np.array([1 - 2j], np.complex64)
    assert encode_frame(Frame(samples)) == ONE_SAMPLE
    assert encode_frame(Frame(samples, 7)) == header(7, 0) + ONE_SAMPLE


def test_a_tag_is_walked_past():
    # rx_time = (5, 0.25), from no source.
    tag = bytes(8) + b"\x02\x00\x07rx_time" + bytes.fromhex("0c00000002 0b0000000000000005")
    tag += bytes.fromhex("04 3fd0000000000000 01")
    frame = decode_frame(header(9, 2) + 2 * tag + ONE_SAMPLE, tagged=True)
    assert (frame.offset, frame.samples.tolist()) == (9, [1 - 2j])


@pytest.mark.parametrize("items", [1, 2, 3])
@pytest.mark.parametrize(("kind", "parts"), [(8, 1), (10, 2)], ids=["f32", "c32"])
@pytest.mark.parametrize("real", ["f", "d"], ids=["3.10", "3.8"])
def test_vector_tags_are_walked_past_as_either_version_writes_them(real, kind, parts, items):
    values = struct.pack(f">{items * parts}{real}", *np.arange(items * parts, dtype="f4") / 3)
    vector = struct.pack(">BBIBx", 10, kind, items, 1) + values
    tag = bytes(8) + b"\x02\x00\x04taps" + vector + b"\x01"
    for tags in (1, 2):
        frame = decode_frame(header(9, tags) + tags * tag + 3 * ONE_SAMPLE, tagged=True)
        assert frame.samples.tolist() == [1 - 2j] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "tagged", "cause"),
    [
        (bytes(12), False, "not whole complex64"),
        (ONE_SAMPLE * 4, True, "stopped passing tags"),
        (header(0, 2**60) + bytes(8) + b"\x63", True, "unknown type"),
        (header(0, 1) + bytes(8) + b"\x08\xff\xff\xff\xff", True, "cut short"),
    ],
)
def test_other_bytes_are_refused(data, tagged, cause):
    with pytest.raises(Malformed, match=cause):
        decode_frame(data, tagged=tagged)


@given(st.integers(0, 3), st.lists(st.integers(0, 14), max_size=80).map(bytes))
def test_any_tags_give_samples_from_the_end_or_a_refusal(tags, rest):
    with suppress(Malformed):
        assert rest.endswith(decode_frame(header(0, tags) + rest, tagged=True).samples.tobytes())


@given(st.lists(st.integers(1, 50), min_size=1, max_size=20), st.booleans())
def test_samples_read_the_same_however_they_were_cut(sizes, tagged):
    stream = Stream(1000)
    for size in sizes:
        stream.add(message(stream.head, size, tagged=tagged), 0.0)
    third = sum(sizes) // 3
    samples, intact = stream.read(third, third + 1)
    assert intact and stream.tagged == tagged
    assert samples.tolist() == list(range(third, 2 * third + 1))


def test_offsets_show_gaps_and_restarts():
    stream = Stream(1000)
    stream.add(message(100, 10), 0.0)
    stream.add(message(113, 10), 0.0)
    assert stream.gaps == 1 and stream.read(113, 10)[1]
    samples, intact = stream.read(109, 5)
    assert not intact and samples.tolist() == [109, 0, 0, 0, 113]
    stream.add(message(0, 10), 0.0)
    assert stream.restarted and not stream.read(113, 10)[1]


def test_offsets_that_count_vectors_are_no_restart():
    def vectors(first, count):
        return encode_frame(Frame(np.arange(4 * first, 4 * (first + count), dtype="c8"), first))

    stream = Stream(1000)
    stream.add(vectors(50, 3), 0.0)
    assert not stream.has_clock  # One message cannot show how long a vector is.
    stream.add(vectors(53, 2), 0.0)
    stream.restarted = False  # as when the clock is set
    stream.add(vectors(55, 1), 0.0)
    stream.add(vectors(58, 4), 0.0)
    assert (stream.restarted, stream.gaps, stream.head) == (False, 1, 248)
    assert stream.read(218, 4)[0].tolist() == [218, 219, 220, 221]


def test_the_clock_holds_while_old_samples_arrive_late():
    stream = Stream(1000)
    stream.add(message(0, 100), 50.1)
    stream.add(message(100, 100), 53.0)  # held up for 2.8 s
    assert stream.index_at(53.0) == pytest.approx(3000, abs=1)


def test_memory_is_bounded_unless_samples_are_kept():
    stream = Stream(1000)
    for _ in range(100):
        stream.add(message(stream.head, 8192), 0.0)
    assert stream.head - stream.oldest < 80_000
    stream.keep_from = kept = stream.oldest
    for _ in range(100):
        stream.add(message(stream.head, 8192), 0.0)
    assert stream.oldest == kept
