"""An MS that speaks the protocol, used only for its phase shifters."""

from ...controller.codewords import ArraySpec, Codewords
from ...controller.errors import InputError
from ...controller.numeric import Bools, Ints
from ..connection import DEFAULT_LEASE_S, DEFAULT_TIMEOUT_S, remote_for
from ..endpoint import DEFAULT_BAUD, Endpoint
from ..errors import ResetError
from ..greeting import Greeting, decode_greeting
from ..messages import MIN_PAYLOAD_LIMIT, Command, Malformed, checksum
from ..payloads import OPEN, to_slots
from ..remote import Request
from ..table import BeamTable

_WIRE_S = 0.05


class ProtocolArray:
    """An `Array` made of the MS at `endpoint`, for use with a receiver other than its own."""

    def __init__(self, endpoint: str | Endpoint, *, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        target = Endpoint(endpoint) if isinstance(endpoint, str) else endpoint
        self._remote = remote_for("MS's array", target, baud=DEFAULT_BAUD, timeout_s=timeout_s)
        self._table: BeamTable | None = None
        try:
            self._device = device = self._greet()[0]
            if device.role != "ms":
                raise InputError(
                    f"The {self._remote.name} says that it is the BS. Are the two swapped?"
                )
        except BaseException:
            self.close()
            raise
        self.vendor, self.model = device.vendor, device.model
        self.serial, self.firmware = device.serial, device.firmware
        self.slot_s = device.slot_s + _WIRE_S

    def describe(self) -> ArraySpec:
        return self._device.array

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        remote, slots = self._remote, to_slots(Codewords(codes[None], on[None]), self._device)
        # After any failure the table is unknown, and the next call opens the device anew.
        table, self._table = self._table, None
        table = table or self._open()
        for load in table.stage(slots):
            if remote.call(Request(Command.LOAD, load, reply_bytes=4)) != checksum(load):
                raise remote.misbehaved("its beam table does not hold what was loaded")
        remote.call(Request(Command.SET, b"\0" + table.indices(slots), self._device.slot_s))
        self._table = table

    def close(self) -> None:
        self._table = None
        self._remote.release()
        self._remote.disconnect()

    def _greet(self) -> tuple[Greeting, int]:
        self._remote.new_session()
        try:
            return decode_greeting(
                self._remote.call(Request(Command.HELLO, reply_bytes=MIN_PAYLOAD_LIMIT))
            )
        except Malformed as error:
            raise self._remote.misbehaved(str(error)) from None

    def _open(self) -> BeamTable:
        device, ticket = self._greet()
        if device != self._device:
            raise ResetError(self._remote.name, "is not the device that it was. Connect again.")
        terms = OPEN.pack(ticket, round(1e3 * DEFAULT_LEASE_S), 0, 1)
        self._remote.call(Request(Command.OPEN, terms, device.slot_s))
        return BeamTable(device)
