"""Entries, slots and results as bytes (section 6.1), each encoder beside its decoder."""

import re
import struct
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import MAX_CHAINS, ArraySpec, wired
from ...controller.numeric import Bools, Complexes, Floats, Ints
from .greeting import Greeting
from .messages import ErrorCode, Malformed, Refusal

OPEN = struct.Struct("<IIIB")  # ticket, lease_ms, dwell_us, bs_chains
MIN_LEASE_MS, MAX_LEASE_MS = 10, 600_000
STATUS_TRANSMITTING, STATUS_ARMED = 1, 2
_CLIPPED = 1

# One entry for each chain; None is an idle chain.
Slot = tuple[bytes | None, ...]


def on_bit(device: Greeting) -> int:
    """The top bit of an element's value, which switches it on."""
    return 1 << (8 * device.element_bytes - 1)


def idle_index(device: Greeting) -> int:
    return 256**device.index_bytes - 1


def to_slots(codewords: Codewords, device: Greeting) -> list[Slot]:
    values = (codewords.codes | on_bit(device)) * codewords.on
    if not device.can_disable:
        # Such a device takes only whole entries. A chain ignores what it has no wire to.
        values |= on_bit(device) * codewords.active[..., None]
    data = values.astype(f"<u{device.element_bytes}").tobytes()
    idle = bytes(device.entry_bytes)
    entries = [None if entry == idle else entry for entry in _split(data, len(idle))]
    return group_chains(entries, device)


def group_chains(entries: list[bytes | None], device: Greeting) -> list[Slot]:
    chains = device.array.chains
    return [tuple(entries[i : i + chains]) for i in range(0, len(entries), chains)]


def to_codewords(slot: Slot, device: Greeting) -> Codewords:
    data = b"".join([entry or bytes(device.entry_bytes) for entry in slot])
    shape = (1, len(slot), device.array.elements)
    values: Ints = np.ndarray(shape, f"<u{device.element_bytes}", data)
    if device.array.wiring is not None:
        reached = values * wired(device.array)
        if device.can_disable and (reached != values).any():
            raise _unwired(device.array, *np.argwhere(reached != values)[0, 1:])
        values = reached
    return Codewords(values & (on_bit(device) - 1), values.astype(np.bool_))


def _unwired(array: ArraySpec, chain: int, element: int) -> Refusal:
    runs = tuple(n * array.chains // array.elements for n in range(array.elements))
    is_blocks = array.wiring == runs and array.elements % array.chains == 0
    wiring = '"blocks"' if is_blocks else list(array.wiring or ())
    text = f"chain {chain} has no wire to element {element}: wiring = {wiring}"
    return Refusal(ErrorCode.BAD_VALUE, text)


def encode_indices(indices: Iterable[int | None], device: Greeting) -> bytes:
    size = device.index_bytes
    return b"".join(b"\xff" * size if i is None else i.to_bytes(size, "little") for i in indices)


def decode_indices(payload: bytes, device: Greeting) -> list[int | None]:
    idle = idle_index(device)
    indices = payload if idle == 0xFF else struct.unpack(f"<{len(payload) // 2}H", payload)
    return [None if index == idle else index for index in indices]


def encode_records(entries: dict[int, bytes], device: Greeting) -> list[bytes]:
    """As few LOAD payloads as the device's `max_payload` allows."""
    records = b"".join(encode_indices([index], device) + entry for index, entry in entries.items())
    size = device.index_bytes + device.entry_bytes
    return _split(records, device.max_payload // size * size)


def decode_records(payload: bytes, device: Greeting) -> dict[int, bytes]:
    """The entries of one LOAD by index, refused unless the array could apply them all."""
    size = device.index_bytes + device.entry_bytes
    if not payload or len(payload) % size:
        raise Refusal(ErrorCode.BAD_LENGTH, f"a record has {size} bytes")
    entries: dict[int, bytes] = {}
    idle = bytes(device.entry_bytes)
    valid = _valid_entry(device.array.phase_bits, device.can_disable)
    for record in _split(payload, size):
        index = int.from_bytes(record[: device.index_bytes], "little")
        entries[index] = entry = record[device.index_bytes :]
        if index >= device.table_size:
            raise Refusal(ErrorCode.BAD_VALUE, f"the table has {device.table_size} entries")
        if entry == idle:
            raise Refusal(ErrorCode.BAD_VALUE, "an entry has no element on")
        if not valid.fullmatch(entry):
            raise Refusal(ErrorCode.BAD_VALUE, "the array cannot apply an element's value")
        if device.array.beam_book and entry.strip(b"\0") != b"\x80":
            raise Refusal(ErrorCode.BAD_VALUE, "an entry is one beam, of code 0: beam_book = true")
    return entries


@cache
def _valid_entry(phase_bits: int, can_disable: bool) -> re.Pattern[bytes]:
    top_code = 2**phase_bits - 1
    if phase_bits <= 7:
        off = rb"\0" if can_disable else b""
        return re.compile(rb"[%b\x80-\x%02x]*" % (off, 0x80 + top_code))
    off = rb"|\0\0" if can_disable else b""
    return re.compile(rb"(?s:.[\x80-\x%02x]%b)*" % (0x80 + (top_code >> 8), off))


def result_bytes(listening_chains: int, bs_chains: int, ms: Greeting) -> int:
    return 1 + listening_chains * bs_chains * (4 if ms.readback == "power" else 8)


def most_bs_chains(device: Greeting) -> int:
    """The most that OPEN may name: on an MS, one slot's result has to fit in a reply."""
    if device.role == "bs":
        return MAX_CHAINS
    for_each = result_bytes(device.array.chains, 1, device) - 1
    return min((device.max_payload - 1) // for_each, MAX_CHAINS)


def results_bytes(slots: Sequence[Slot], bs_chains: int, ms: Greeting) -> int:
    return sum(result_bytes(len(slot) - slot.count(None), bs_chains, ms) for slot in slots)


def encode_result(rows: Complexes | Floats, clipped: bool, ms: Greeting) -> bytes:
    """`rows` is [listening MS chains, BS chains]."""
    values = np.abs(rows).astype("<f4") if ms.readback == "power" else rows.astype("<c8")
    return bytes([_CLIPPED if clipped else 0]) + values.tobytes()


def decode_results(
    payload: bytes, slots: Sequence[Slot], bs_chains: int, ms: Greeting
) -> tuple[Complexes | Floats, Bools]:
    """Correlations [slots, MS chains, BS chains], zero for idle MS chains, and clipped [slots]."""
    expected = results_bytes(slots, bs_chains, ms)
    if len(payload) != expected:
        raise Malformed(f"its results have {len(payload)} bytes instead of {expected}")
    clipped: list[bool] = []
    data: list[bytes] = []
    start = 0
    for slot in slots:
        end = start + results_bytes([slot], bs_chains, ms)
        clipped.append(bool(payload[start] & _CLIPPED))
        data.append(payload[start + 1 : end])
        start = end
    power = ms.readback == "power"
    values = np.frombuffer(b"".join(data), "<f4" if power else "<c8")
    if not np.isfinite(values).all():
        raise Malformed("a correlation is NaN or infinite")
    if power and (values < 0).any():
        raise Malformed("a magnitude is negative, as a level in dB would be")
    shape = (len(slots), ms.array.chains, bs_chains)
    correlations = np.zeros(shape, np.float64) if power else np.zeros(shape, np.complex128)
    listening = np.array([[entry is not None for entry in slot] for slot in slots])
    correlations[listening] = values.reshape(-1, bs_chains)
    return correlations, np.array(clipped)


def _split(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
