"""The device's side of the protocol (section 5), for either role, with no I/O."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...controller.arrays.spec import MAX_CHAINS
from ..errors import HardwareError
from ..protocol.greeting import MAX_SLOT_S, encode_greeting
from ..protocol.messages import (
    ERROR_TYPE,
    OVERHEAD,
    REPLY_BIT,
    SEQUENCE_MODULUS,
    VERSION,
    Command,
    ErrorCode,
    Message,
    Refusal,
    decode,
    encode,
)
from ..protocol.payloads import (
    MAX_LEASE_MS,
    MIN_LEASE_MS,
    OPEN,
    STATUS_ARMED,
    STATUS_TRANSMITTING,
    most_bs_chains,
)
from .board import Board
from .commands import ArmedBatch, FrontEnd

_log = logging.getLogger(__name__)


@dataclass
class _Connection:
    id: int
    lease_s: float
    expires_s: float
    sequence: int
    reply: bytes
    lapsed: bool = False


class Device:
    """Speaks the protocol for a `Board`: messages in, replies out.

    Whoever feeds it must also call `tick` at least ten times a second, and hold `lock` if it
    feeds from two threads. `DeviceServer` and `connect` both do.
    """

    def __init__(self, board: Board, *, clock: Callable[[], float] = time.perf_counter) -> None:
        self.board = board
        self.greeting = board.describe()
        self._clock = clock
        self._stuck = False
        self.lock = threading.RLock()
        self.reboot()

    @property
    def transmitting(self) -> bool:
        return self._front_end.transmitting

    @property
    def batch(self) -> ArmedBatch | None:
        """The slots for which an MS is armed."""
        return self._front_end.batch

    def reboot(self) -> None:
        """Forget the host and the table, with the transmitter off and every chain idle."""
        self._connection: _Connection | None = None
        self._ticket = secrets.randbits(32)
        self._front_end = FrontEnd(self.board, self.greeting)
        try:
            self._front_end.boot()
        except Exception as error:
            cause = f"failed to start: {_as_refusal(error).text}"
            raise HardwareError(self.greeting.role.upper(), cause) from error

    def shut_down(self) -> None:
        """Drop the host and switch the transmitter off. The codewords stay in force."""
        with self.lock:  # The owner may call this while a link's thread is ticking.
            self._connection = None
            self._try(self._front_end.make_safe)

    def end_lease(self) -> None:
        """Switch off as if the host had fallen silent. It may renew the lease and go on."""
        if self._connection:
            self._connection.lapsed = True
        self.tick()

    def trigger(self) -> None:
        """A pulse arrived on an MS's trigger input."""
        self._front_end.trigger()

    def tick(self) -> None:
        """Enforce the lease."""
        connection = self._connection
        if connection and self._clock() >= connection.expires_s:
            connection.lapsed = True
        if self.transmitting and (connection is None or connection.lapsed):
            self._try(self._front_end.switch_off)

    def handle(self, data: bytes) -> bytes | None:
        """The reply to one message, or None if it is dropped. The rules are section 5.3's."""
        self.tick()
        request = decode(data) if len(data) <= self.greeting.max_payload + OVERHEAD else None
        if request is None or request.type & REPLY_BIT:
            return None
        if request.type == Command.HELLO:
            return _reply(request, encode_greeting(self.greeting, self._ticket))
        connection = self._connection
        try:
            if request.version != VERSION:
                raise Refusal(ErrorCode.VERSION)
            if connection is None or connection.id != request.connection:
                return self._open(request)
            if request.type == Command.CLOSE:
                self._connection = None
                self._front_end.make_safe()
                return _reply(request)
            if request.sequence == connection.sequence:
                return connection.reply
            if request.sequence != (connection.sequence + 1) % SEQUENCE_MODULUS:
                raise Refusal(ErrorCode.STALE)
        except Exception as error:
            return self._error_reply(request, error)

        if connection.lapsed and request.type != Command.RENEW:
            reply = self._error_reply(request, Refusal(ErrorCode.LAPSED))
        else:
            reply = self._run(request)
            connection.lapsed &= bool(request.payload)  # Only a sound RENEW ends a lapse.
            connection.expires_s = self._clock() + connection.lease_s
        connection.sequence, connection.reply = request.sequence, reply
        return reply

    def _open(self, request: Message) -> bytes:
        if request.type != Command.OPEN:
            raise Refusal(ErrorCode.NO_CONNECTION)
        if self._connection and not self._connection.lapsed:
            raise Refusal(ErrorCode.BUSY)
        if len(request.payload) != OPEN.size:
            raise Refusal(ErrorCode.BAD_LENGTH, f"OPEN has {OPEN.size} bytes")
        ticket, lease_ms, dwell_us, bs_chains = OPEN.unpack(request.payload)
        if ticket != self._ticket:
            raise Refusal(ErrorCode.STALE)
        if not (
            MIN_LEASE_MS <= lease_ms <= MAX_LEASE_MS
            and dwell_us <= MAX_SLOT_S * 1e6
            and 1 <= bs_chains <= MAX_CHAINS
        ):
            raise Refusal(ErrorCode.BAD_VALUE, "the lease, dwell or bs_chains is out of range")
        if bs_chains > most_bs_chains(self.greeting):
            raise Refusal(ErrorCode.BAD_VALUE, f"{bs_chains} BS chains need a larger max_payload")

        self._front_end.begin(bs_chains=bs_chains, dwell_us=dwell_us, lease_ms=lease_ms)
        self._ticket = (ticket + 1) % 2**32
        lease_s, reply = lease_ms / 1e3, _reply(request)
        self._connection = _Connection(
            request.connection, lease_s, self._clock() + lease_s, request.sequence, reply
        )
        return reply

    def _run(self, request: Message) -> bytes:
        try:
            if request.type == Command.RENEW:
                return _reply(request, self._status(request.payload))
            if request.type == Command.OPEN:
                raise Refusal(ErrorCode.BAD_STATE, "already open")
            if request.type not in self._front_end.handlers:
                raise Refusal(ErrorCode.UNKNOWN_COMMAND)
            if request.type != Command.READ:
                self._front_end.batch = None
            return _reply(request, self._front_end.handlers[request.type](request.payload))
        except Exception as error:
            self._try(self._front_end.make_safe)
            return self._error_reply(request, error)

    def _status(self, payload: bytes) -> bytes:
        if payload:
            raise Refusal(ErrorCode.BAD_LENGTH, "RENEW has no payload")
        armed = self.batch is not None
        return bytes([STATUS_TRANSMITTING * self.transmitting | STATUS_ARMED * armed])

    def _error_reply(self, request: Message, error: Exception) -> bytes:
        refusal = _as_refusal(error)
        payload = bytes([refusal.code]) + refusal.text.encode(errors="replace")
        payload = payload[: self.greeting.max_payload]
        return encode(Message(ERROR_TYPE, request.sequence, request.connection, payload))

    def _try(self, switch_off: Callable[[], None]) -> None:
        try:
            switch_off()
            self._stuck = False
        except Exception as error:
            if not self._stuck:  # Every tick tries again.
                self._report_stuck(_as_refusal(error).text)
            self._stuck = True

    def _report_stuck(self, cause: str) -> None:
        _log.error("The transmitter will not switch off: %s", cause)


def _reply(request: Message, payload: bytes = b"") -> bytes:
    return encode(Message(request.type | REPLY_BIT, request.sequence, request.connection, payload))


def _as_refusal(error: Exception) -> Refusal:
    """Whatever the protocol did not raise itself came from the board."""
    if isinstance(error, Refusal):
        return error
    _log.debug("The board raised", exc_info=error)
    return Refusal(ErrorCode.HARDWARE, f"{type(error).__name__}: {error}")
