"""The fuzzer's targets on a few seeded inputs."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.fuzzing import TARGETS

records = st.tuples(st.integers(0, 10) | st.integers(0, 255), st.binary(max_size=8))
shaped = st.builds(
    lambda choice, body: bytes([choice]) + b"".join(bytes([a, len(b)]) + b for a, b in body),
    st.integers(0, 7),
    st.lists(records, max_size=12),
)


@pytest.mark.parametrize("target", TARGETS)
@given(data=shaped | st.binary(max_size=80))
def test_any_bytes(target, data):
    TARGETS[target](data)


def test_found_a_greeting_that_promises_more_room_than_the_device_has():
    TARGETS["host"](bytes.fromhex("060601090506010506010909017f550a78"))
