"""What a device says about itself (section 4)."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...controller.numeric import require_int, require_real
from ...controller.sounding.link import Readback
from .messages import MAX_PAYLOAD, MIN_PAYLOAD_LIMIT, VERSION, Malformed, printable

Role = Literal["bs", "ms"]

ROLES: tuple[Role, ...] = ("bs", "ms")
# In the order of their codes, which is also from the strongest promise to the weakest.
READBACKS: tuple[Readback, ...] = ("coherent", "per-slot", "power")
MAX_SLOT_S = 60
MAX_NAME_BYTES = 48

_FIXED = struct.Struct("<BBBBHBBHHHHII")
_NAMES = ("vendor", "model", "serial", "firmware")
_TRIGGER, _CAN_DISABLE, _FIXED_ELEMENT_POWER = 1, 2, 4


@dataclass(frozen=True, kw_only=True)
class Greeting:
    """A device's identity, array and limits.

    `slot_s` is the longest time that it takes to set all chains and, on an MS, capture once;
    the host's timeouts grow with it. The array's geometry, wiring and beam book do not travel.

    >>> Greeting(role="ms", array=ArraySpec(16, 2), vendor="Acme", serial="A1").identity
    'Acme A1'
    """

    role: Role
    array: ArraySpec
    readback: Readback = "coherent"
    vendor: str = ""
    model: str = ""
    serial: str = ""
    firmware: str = ""
    table_size: int = 255
    max_payload: int = 8192
    max_slots: int = 256
    trigger: bool = False
    slot_s: float = 0.001

    def __post_init__(self) -> None:
        if self.role not in ROLES:
            raise InputError(f"role must be 'bs' or 'ms', not {self.role!r}.")
        readbacks = READBACKS if self.role == "ms" else READBACKS[:2]
        if self.readback not in readbacks:
            raise InputError(
                f"The {self.role.upper()}'s readback must be one of {', '.join(readbacks)}, "
                f"not {self.readback!r}."
            )
        require_int("table_size", self.table_size, self.array.chains, 2**16 - 1)
        least_payload = max(MIN_PAYLOAD_LIMIT, self.index_bytes + self.entry_bytes)
        require_int("max_payload", self.max_payload, least_payload, MAX_PAYLOAD)
        require_int("max_slots", self.max_slots, 1, 2**16 - 1)
        require_real("slot_s", self.slot_s, 0, MAX_SLOT_S)
        for name in _NAMES:
            text: object = getattr(self, name)
            if not isinstance(text, str) or len(text.encode()) > MAX_NAME_BYTES:
                raise InputError(
                    f"{name} must be text of at most {MAX_NAME_BYTES} bytes, not {text!r}."
                )

    @property
    def identity(self) -> str:
        """Vendor, model and serial: what tells this device from every other."""
        return " ".join(filter(None, (self.vendor, self.model, self.serial)))

    @cached_property
    def can_disable(self) -> bool:
        """The feature bit: whether an entry may have elements off, as a beam book's must."""
        return self.array.can_disable or self.array.beam_book

    @cached_property
    def index_bytes(self) -> int:
        return 1 if self.table_size <= 255 else 2

    @cached_property
    def element_bytes(self) -> int:
        return 1 if self.array.phase_bits <= 7 else 2

    @cached_property
    def entry_bytes(self) -> int:
        return self.array.elements * self.element_bytes


def encode_greeting(greeting: Greeting, ticket: int) -> bytes:
    array = greeting.array
    fixed = _FIXED.pack(
        VERSION,
        VERSION,
        ROLES.index(greeting.role),
        READBACKS.index(greeting.readback),
        array.elements,
        array.chains,
        array.phase_bits,
        greeting.table_size,
        greeting.max_payload,
        greeting.max_slots,
        _TRIGGER * greeting.trigger
        | _CAN_DISABLE * greeting.can_disable
        | _FIXED_ELEMENT_POWER * (array.fixed_element_power and greeting.role == "bs"),
        round(greeting.slot_s * 1e6),
        ticket,
    )
    names = (getattr(greeting, name).encode() for name in _NAMES)
    return fixed + b"".join(bytes([len(name)]) + name for name in names)


def decode_greeting(payload: bytes) -> tuple[Greeting, int]:
    """The greeting, and the ticket that the next OPEN must carry."""
    if len(payload) < _FIXED.size:
        raise Malformed(f"its greeting has only {len(payload)} bytes")
    oldest, newest, role, readback, elements, chains, bits, *limits = _FIXED.unpack_from(payload)
    table_size, max_payload, max_slots, features, slot_us, ticket = limits
    if not oldest <= VERSION <= newest:
        raise Malformed(f"it speaks versions {oldest} to {newest}, and this host only {VERSION}")
    if role >= len(ROLES) or readback >= len(READBACKS):
        raise Malformed(f"its greeting has role {role} and readback {readback}")
    vendor, model, serial, firmware = _decode_names(payload[_FIXED.size :])
    try:
        array = ArraySpec(
            elements,
            chains,
            bits,
            can_disable=bool(features & _CAN_DISABLE),
            fixed_element_power=bool(features & _FIXED_ELEMENT_POWER),
        )
        greeting = Greeting(
            role=ROLES[int(role)],
            array=array,
            readback=READBACKS[int(readback)],
            vendor=vendor,
            model=model,
            serial=serial,
            firmware=firmware,
            table_size=table_size,
            max_payload=max_payload,
            max_slots=max_slots,
            trigger=bool(features & _TRIGGER),
            slot_s=slot_us / 1e6,
        )
    except InputError as error:
        raise Malformed(f"in its greeting, {str(error).rstrip('.')}") from error
    return greeting, ticket


def _decode_names(data: bytes) -> list[str]:
    names: list[str] = []
    for name in _NAMES:
        if not data or len(data) <= data[0]:
            raise Malformed(f"its greeting ends inside the {name} string")
        names.append(printable(data[1 : 1 + data[0]]))
        data = data[1 + data[0] :]
    return names
