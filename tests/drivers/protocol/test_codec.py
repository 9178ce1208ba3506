"""Framing, messages, payloads and the beam table."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import ArraySpec, InputError
from beamloop.drivers import Greeting
from beamloop.drivers.host.table import BeamTable
from beamloop.drivers.protocol.framing import Deframer, frame, longest_frame
from beamloop.drivers.protocol.greeting import decode_greeting, encode_greeting
from beamloop.drivers.protocol.messages import (
    Malformed,
    Message,
    Refusal,
    decode,
    encode,
    printable,
)
from beamloop.drivers.protocol.payloads import (
    decode_indices,
    decode_records,
    decode_results,
    encode_result,
    to_codewords,
    to_slots,
)
from support.boards import random_codewords

messages = st.builds(
    Message,
    st.integers(0, 255),
    st.integers(0, 2**16 - 1),
    st.integers(0, 2**32 - 1),
    st.binary(max_size=600),
    st.integers(0, 255),
)
arrays = st.builds(
    ArraySpec, st.integers(1, 40), st.integers(1, 4), st.integers(1, 10), st.booleans()
)
greetings = st.builds(
    Greeting,
    role=st.just("ms"),
    array=arrays,
    readback=st.sampled_from(["coherent", "per-slot", "power"]),
    table_size=st.sampled_from([4, 5, 255, 256, 65535]),
    max_payload=st.sampled_from([256, 65535]),
    trigger=st.booleans(),
    model=st.sampled_from(["", "Große Antenne", "x" * 48]),
)
rngs = st.integers(0, 2**32).map(np.random.default_rng)


@given(st.lists(messages, max_size=4), st.binary(max_size=30), st.integers(1, 700))
def test_messages_survive_garbage_and_any_chunking(sent, garbage, chunk):
    stream = b"".join(garbage + frame(encode(message)) for message in sent)
    for size in (1, chunk):
        deframer = Deframer()
        pieces = (stream[i : i + size] for i in range(0, len(stream), size))
        found = [decode(data) for piece in pieces for data in deframer.feed(piece)]
        assert [message for message in found if message] == sent


def test_every_flipped_bit_is_caught():
    data = frame(encode(Message(6, 1, 2, b"\x01\x00\x07")))
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert not any(map(decode, Deframer().feed(damaged + b"\0")))


@pytest.mark.parametrize("size", [12, 253, 254, 255, 508, 2000])
def test_the_longest_message_fits_its_frame_buffer(size):
    assert len(frame(b"\1" * size)) <= longest_frame(size)
    assert Deframer(size).feed(frame(b"\1" * size)) == [b"\1" * size]


def test_an_endless_frame_is_not_buffered():
    deframer, chunk = Deframer(300), b"\1" * 200
    tracemalloc.start()
    assert not any(deframer.feed(chunk) for _ in range(20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400_000  # of 4 MB fed
    assert deframer.feed(frame(b"next")) == [b"next"]


@given(greetings, st.integers(0, 2**32 - 1))
def test_greetings_round_trip(greeting, ticket):
    payload = encode_greeting(greeting, ticket)
    assert decode_greeting(payload) == (greeting, ticket)
    for length in range(len(payload)):
        with pytest.raises(Malformed):
            decode_greeting(payload[:length])


def test_a_greeting_from_another_version_names_both():
    payload = encode_greeting(Greeting(role="bs", array=ArraySpec()), 0)
    with pytest.raises(Malformed, match="versions 2 to 3, and this host only 1"):
        decode_greeting(b"\2\3" + payload[2:])


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"role": "tx"}, "role"),
        ({"readback": "power"}, "readback"),
        ({"table_size": 2}, "table_size"),
        ({"array": ArraySpec(1024, 1, 8), "max_payload": 2048}, "max_payload"),
        ({"serial": "é" * 25}, "serial"),
        ({"slot_s": float("nan")}, "slot_s"),
    ],
)
def test_an_impossible_greeting_is_refused(wrong, named):
    with pytest.raises(InputError, match=named):
        Greeting(**{"role": "bs", "array": ArraySpec()} | wrong)


def test_device_text_cannot_drive_a_terminal():
    assert printable(b"\x1b[2Jtoo\nhot \xff 90\xc2\xb0") == "?[2Jtoo hot ? 90°"


@given(greetings, rngs)
def test_codewords_reach_a_table_of_any_size_unchanged(greeting, rng):
    pool = random_codewords(rng, greeting.array, 5)
    table, stored = BeamTable(greeting), {}
    for _ in range(6):
        picks = [pool[i : i + 1] for i in rng.integers(5, size=3)]
        slots = [slot for pick in picks for slot in to_slots(pick, greeting)]
        slots = slots[: table.fitting(slots)]
        for payload in table.stage(slots):
            assert len(payload) <= greeting.max_payload
            stored |= decode_records(payload, greeting)
        assert slots
        assert not table.stage(slots), "a repeat costs only its index"
        for slot, pick in zip(slots, picks, strict=False):
            indices = decode_indices(table.indices([slot]), greeting)
            assert to_codewords(tuple(map(stored.get, indices)), greeting) == pick


@given(greetings, st.integers(1, 16), rngs)
def test_results_round_trip_with_zeros_for_idle_chains(greeting, bs_chains, rng):
    codewords = random_codewords(rng, greeting.array, 3, idle=0.5)
    listening, flags = codewords.on.any(axis=-1), [False, True, False]
    values = rng.integers(1, 999, (3, greeting.array.chains, bs_chains)) * (3 - 4j)
    payload = b"".join(encode_result(values[i][listening[i]], flags[i], greeting) for i in range(3))
    decoded, clipped = decode_results(payload, to_slots(codewords, greeting), bs_chains, greeting)
    expected = np.abs(values) if greeting.readback == "power" else values
    np.testing.assert_array_equal(decoded, expected * listening[..., None])
    assert clipped.tolist() == flags


@pytest.mark.parametrize("can_disable", [True, False])
@pytest.mark.parametrize("phase_bits", [1, 6, 7, 8, 10])
def test_load_takes_exactly_the_values_that_the_array_can_apply(phase_bits, can_disable):
    greeting = Greeting(role="bs", array=ArraySpec(2, 1, phase_bits, can_disable))
    size, on = (1, 0x80) if phase_bits <= 7 else (2, 0x8000)
    valid = {*range(on, on + 2**phase_bits), *([0] if can_disable else [])}
    edges = {0, 1, 0x0A, 0x80, on - 1, on, on + 0x0A, on + 2**phase_bits - 1, on + 2**phase_bits}
    for value in (edges | {2 * on - 1}) - {2 * on}:
        payload = b"\0" + on.to_bytes(size, "little") + value.to_bytes(size, "little")
        with nullcontext() if value in valid else pytest.raises(Refusal):
            assert decode_records(payload, greeting) == {0: payload[1:]}
