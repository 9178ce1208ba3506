"""One device as the host sees it: requests that are repeated until answered, and typed errors."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from ..errors import (
    BusyError,
    DeviceError,
    HardwareError,
    LeaseError,
    NoReplyError,
    ProtocolError,
    ResetError,
    TriggerError,
)
from ..protocol.framing import longest_frame
from ..protocol.messages import ERROR_NAMES, OVERHEAD, Command, ErrorCode, Malformed, Refusal
from ..transport.transports import Transport
from .cost import Cost
from .session import Session

_log = logging.getLogger(__name__)

# Shares of the timeout: the wait before the first repeat, and the longest between two.
_FIRST_WAIT, _LONGEST_WAIT = 1 / 20, 1 / 8
_RENEWALS = 3

_REFUSALS: dict[int, tuple[type[DeviceError], str]] = {
    ErrorCode.NO_CONNECTION: (
        ResetError,
        "has forgotten this host{}: it rebooted, or another host took it during a pause. "
        "Check its power, and run again.",
    ),
    ErrorCode.BUSY: (
        BusyError,
        "is busy with another host{}. Stop that one; if it was killed, its lease ends within "
        "seconds.",
    ),
    ErrorCode.LAPSED: (LeaseError, "keeps losing its lease{}. Give a longer lease_s."),
    ErrorCode.TRIGGER: (
        TriggerError,
        "keeps missing triggers{}. Check the trigger line, or use stepped sync.",
    ),
    ErrorCode.HARDWARE: (HardwareError, "reports a failure{}."),
}


class Request(NamedTuple):
    """`work_s` and `reply_bytes` say how long the reply may take."""

    command: Command
    payload: bytes = b""
    work_s: float = 0.0
    reply_bytes: int = 0


class Remote:
    """`start` and `finish` are apart so that requests to two devices can overlap.

    `byte_s` is the time of a byte on the wire; `hint` says what to check if there is no reply.
    """

    def __init__(
        self,
        name: str,
        open_transport: Callable[[], Transport],
        *,
        timeout_s: float,
        byte_s: float = 0.0,
        hint: str = "Check that it is running.",
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self.byte_s = byte_s
        self.lapses = 0
        self._open_transport = open_transport
        self._hint = hint
        self._clock = clock
        self._transport: Transport | None = None
        self._earlier_traffic = Cost()
        self._session = Session()
        self._may_be_open = False
        self._silent = False
        self._pending = Request(Command.HELLO), b""

    @property
    def traffic(self) -> Cost:
        """The requests and bytes so far."""
        if (now := self._transport) is None:
            return self._earlier_traffic
        wire_bytes = now.bytes_sent + now.bytes_received
        return self._earlier_traffic + Cost(requests=now.messages_sent, wire_bytes=wire_bytes)

    @property
    def is_open(self) -> bool:
        """Whether the device may still count this host as its own."""
        return self._may_be_open and self._transport is not None

    def new_session(self) -> None:
        """Take a new connection id, so that nothing sent before can be mistaken for new."""
        self._connected()
        self.release()
        self._session = Session()

    def call(self, request: Request) -> bytes:
        self.start(request)
        return self.finish()

    def start(self, request: Request) -> None:
        self._may_be_open |= request.command == Command.OPEN
        self._pending = request, self._session.request(request.command, request.payload)
        self._connected().send(self._pending[1])

    def finish(self) -> bytes:
        """The reply's payload. A lease that ran out during a pause is renewed on the way."""
        request = self._pending[0]
        # Opening a port may have reset the board, which then needs time to boot.
        patience_s = self.timeout_s * (2 if request.command == Command.HELLO else 1)
        try:
            for _ in range(_RENEWALS):
                try:
                    return self._await_reply(patience_s)
                except Refusal as refusal:
                    if refusal.code != ErrorCode.LAPSED:
                        raise
                self.lapses += 1
                self.start(Request(Command.RENEW, reply_bytes=1))
                self._await_reply(patience_s)
                self.start(request)
            return self._await_reply(patience_s)
        except Refusal as refusal:
            raise self._refused(request.command, refusal) from None
        except Malformed as error:
            raise self.misbehaved(str(error)) from None

    def release(self) -> DeviceError | None:
        """Send CLOSE if the device may be open. A failure is returned, never raised."""
        if not self.is_open:
            return None
        try:
            self.start(Request(Command.CLOSE))
            self._await_reply(self.timeout_s * (_LONGEST_WAIT if self._silent else 1))
        except Refusal as refusal:
            if refusal.code != ErrorCode.NO_CONNECTION:
                return self._refused(Command.CLOSE, refusal)
        except Malformed as error:
            return self.misbehaved(str(error))
        except DeviceError as error:
            return error
        self._may_be_open = False
        return None

    def disconnect(self) -> None:
        """Close the port. The next request opens it again."""
        if self._transport:
            self._earlier_traffic = self.traffic
            self._transport.close()
            self._transport = None

    def misbehaved(self, how: str) -> ProtocolError:
        return ProtocolError(
            self.name, f"breaks the protocol: {how}. `beamloop conform` tests its firmware."
        )

    def _connected(self) -> Transport:
        if self._transport is None:
            self._transport = self._open_transport()
        return self._transport

    def _await_reply(self, patience_s: float) -> bytes:
        transport = self._connected()
        request, message = self._pending
        wire_bytes = longest_frame(len(message)) + longest_frame(OVERHEAD + request.reply_bytes)
        wire_s = wire_bytes * self.byte_s
        started_s = now_s = self._clock()
        due_s = started_s + wire_s + request.work_s
        wait_s = self.timeout_s * _FIRST_WAIT
        # Time enough for a repeat to be run in full, in case the first request was lost.
        give_up_s = due_s + wire_s + request.work_s + patience_s
        repeat_s = due_s + wait_s
        heard_before, repeats = transport.bytes_received, 0
        while True:
            data = transport.receive(min(repeat_s, give_up_s) - now_s)
            if data is not None and (payload := self._session.answer(data)) is not None:
                self._silent = False
                return payload
            now_s = self._clock()
            # A host that was itself suspended has not yet given the device a second chance.
            if now_s >= give_up_s and repeats:
                self._silent = True
                raise self._no_reply(now_s - started_s, transport.bytes_received - heard_before)
            if now_s >= min(repeat_s, give_up_s):
                _log.info("%s: repeating %s", self.name, request.command.name)
                transport.send(message)
                repeats += 1
                wait_s = min(2 * wait_s, self.timeout_s * _LONGEST_WAIT)
                repeat_s = now_s + wire_s + wait_s
                give_up_s = max(give_up_s, repeat_s) if repeats == 1 else give_up_s

    def _no_reply(self, waited_s: float, heard_bytes: int) -> NoReplyError:
        heard = f", though it sent {heard_bytes} other bytes" if heard_bytes else ""
        command = self._pending[0].command
        hint = self._hint if command == Command.HELLO else "It has stalled, or its wire is down."
        return NoReplyError(
            self.name, f"did not answer {command.name} within {waited_s:.1f} s{heard}. {hint}"
        )

    def _refused(self, command: Command, refusal: Refusal) -> DeviceError:
        detail = f" ({refusal.text})" if refusal.text else ""
        if (command, refusal.code) == (Command.OPEN, ErrorCode.STALE):
            return ResetError(self.name, "rebooted, or met another host, as it greeted. Run again.")
        if refusal.code == ErrorCode.BAD_VALUE and command != Command.OPEN:
            return ProtocolError(
                self.name,
                f"refused {command.name} with BAD_VALUE{detail}. If it is sub-connected or has "
                "fixed beams, give this host its wiring or beam_book. Otherwise `beamloop conform` "
                "tests its firmware.",
            )
        if refusal.code in _REFUSALS:
            error, cause = _REFUSALS[refusal.code]
            return error(self.name, cause.format(detail))
        code = ERROR_NAMES.get(refusal.code, f"error {refusal.code}")
        return self.misbehaved(f"it refused {command.name} with {code}{detail}")
