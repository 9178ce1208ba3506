"""A host that sends whatever it is told to, and holds each reply to sections 2 and 7.

Unlike a real host it never repeats a request of its own accord, which would hide faults.
"""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from ...controller.arrays.spec import ArraySpec
from ..host.arrays import ArrayDescription
from ..protocol.framing import longest_frame
from ..protocol.greeting import Greeting, decode_greeting
from ..protocol.messages import (
    ERROR_NAMES,
    ERROR_TYPE,
    MIN_PAYLOAD_LIMIT,
    OVERHEAD,
    REPLY_BIT,
    SEQUENCE_MODULUS,
    VERSION,
    Command,
    ErrorCode,
    Malformed,
    Message,
    decode,
    encode,
    printable,
)
from ..transport.endpoint import Endpoint
from ..transport.transports import Transport
from .violations import Silence, Violation, require

_INSIST_EVERY_S = 0.15
_COMMAND_NAMES = {command.value: command.name for command in Command}


class Tester:
    """`byte_s` is the time of one byte on the wire.

    Once the device has greeted, `device` is known, and `array` is that with `description` added.
    """

    device: Greeting
    array: ArraySpec

    def __init__(
        self,
        transport: Transport,
        *,
        timeout_s: float,
        byte_s: float = 0.0,
        endpoint: Endpoint | None = None,
        description: ArrayDescription = None,
        clock: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self.transport, self.endpoint, self.description = transport, endpoint, description
        self.timeout_s, self.byte_s = timeout_s, byte_s
        self.clock, self.sleep = clock, sleep
        # A check that fails because this host let a short lease run out gets a longer one.
        self.lease_stretch = 1
        self.lease_in_doubt = False
        # The last sequence number of each connection that the device may have accepted.
        self.may_be_open: dict[int, int] = {}
        self._sent: set[bytes] = set()
        self._insisted: set[tuple[int, int]] = set()
        self._last_reply: Message | None = None
        self._sent_by_s = 0.0
        self._bad_crc = False

    def wire_s(self, payload_bytes: int) -> float:
        return longest_frame(OVERHEAD + payload_bytes) * self.byte_s

    def send(self, message: bytes) -> None:
        self.expect_echo(message)
        self.transport.send(message)
        self._occupy_wire(longest_frame(len(message)))

    def write(self, data: bytes) -> None:
        """Bytes as they are, with no framing."""
        self.transport.wire.write(data)
        self._occupy_wire(len(data))

    def expect_echo(self, message: bytes) -> None:
        """A half-duplex line returns what is sent, through no fault of the device."""
        self._sent.add(message)

    def ask(self, request: Message, *, work_s: float = 0.0, reply_bytes: int = 0) -> Message:
        if request.type == Command.OPEN:
            self.may_be_open.setdefault(request.connection, request.sequence)
        self.send(encode(request))
        return self.reply_to(request, work_s=work_s, reply_bytes=reply_bytes)

    def reply_to(self, request: Message, *, work_s: float = 0.0, reply_bytes: int = 0) -> Message:
        """The next message, which must be a well-formed reply to `request`."""
        self._bad_crc = False
        wait_s = work_s + self.wire_s(max(reply_bytes, MIN_PAYLOAD_LIMIT)) + self.timeout_s
        for reply in self._messages(wait_s):
            if _header(reply) not in self._insisted:
                self._judge(request, reply)
                return reply
        raise self._silence(request)

    def hello(self) -> tuple[Greeting, int]:
        """The greeting and the ticket."""
        reply = self.ask(hello_request())
        expect(reply, None, "HELLO", "4")
        try:
            return decode_greeting(reply.payload)
        except Malformed as error:
            raise Violation(str(error), "4") from None

    def insist(self, request: Message, patience_s: float) -> tuple[Message, list[Message]]:
        """Repeat a harmless request until it is answered. Gives the reply and what came before."""
        self._bad_crc = False
        earlier = set(self._insisted)
        others: list[Message] = []
        give_up_s = max(self.clock(), self._sent_by_s) + patience_s
        # Replies to the repeats may follow the first, and must not count as strays.
        self._insisted.add(_header(request))
        while True:
            self.send(encode(request))
            for reply in self._messages(self.wire_s(MIN_PAYLOAD_LIMIT) + _INSIST_EVERY_S):
                if _header(reply) == _header(request):
                    return reply, others
                if _header(reply) not in earlier:
                    others.append(reply)
            if self.clock() >= give_up_s:
                if others and others[-1].type == request.type | REPLY_BIT:
                    self._judge(request, others[-1])
                raise self._silence(request)

    def expect_no_reply(self, what: str, section: str | None = None) -> None:
        """Replies keep their order, so one to a later HELLO proves that no other is coming."""
        try:
            _, strays = self.insist(hello_request(), self.timeout_s)
        except Silence:
            raise Silence(f"the device fell silent after {what}", section) from None
        if strays:
            raise Violation(f"after {what}, the device sent {describe(strays[0])}", section)

    def release(self) -> None:
        """Close every connection that the device has, or might wrongly have, accepted."""
        give_up_s = self.clock() + self.timeout_s
        while self.may_be_open:
            connection, sequence = self.may_be_open.popitem()
            close = Message(Command.CLOSE, (sequence + 1) % SEQUENCE_MODULUS, connection)
            with suppress(Violation):
                self.insist(close, give_up_s - self.clock())

    def _occupy_wire(self, size: int) -> None:
        self._sent_by_s = max(self._sent_by_s, self.clock()) + size * self.byte_s

    def _messages(self, wait_s: float) -> Iterator[Message]:
        """All that passes its CRC until `wait_s` after the last byte has left."""
        deadline_s = max(self.clock(), self._sent_by_s) + wait_s
        while (left_s := deadline_s - self.clock()) > 0:
            data = self.transport.receive(left_s)
            if data is None or data in self._sent:
                continue
            if (message := decode(data)) is not None:
                yield message
            elif len(data) >= OVERHEAD and data[0] == VERSION and data[1] & REPLY_BIT:
                self._bad_crc = True

    def _judge(self, request: Message, reply: Message) -> None:
        name, previous = command_name(request.type), self._last_reply
        self._last_reply, self._sent_by_s = reply, 0.0
        if _header(reply) != _header(request):
            require(reply != previous, "a request was answered twice", "2")
            raise Violation(
                f"the reply to {name} has sequence {reply.sequence} and connection "
                f"{reply.connection:#010x}, not {request.sequence} and {request.connection:#010x}",
                "2",
            )
        is_error = reply.type == ERROR_TYPE
        require(
            is_error or reply.type == request.type | REPLY_BIT,
            f"the reply to {name} has type {reply.type:#04x}",
            "2",
        )
        require(
            reply.version == VERSION,
            f"the reply to {name} has version {reply.version}",
            "7" if is_error else "2",
        )
        if is_error:
            code, text = reply.payload[:1], reply.payload[1:]
            require(code and code[0] in ERROR_NAMES, f"{name} got {describe(reply)}", "7")
            require(is_utf8(text), f"the text of the error for {name} is not UTF-8", "7")
            require(0 not in text, f"the text of the error for {name} has a terminator", "7")

    def _silence(self, request: Message) -> Silence:
        name = command_name(request.type)
        if self._bad_crc:
            return Silence(f"the reply to {name} has a wrong CRC", "2")
        return Silence(f"{name} got no reply")


def hello_request(payload: bytes = b"") -> Message:
    return Message(Command.HELLO, 0x0102, new_id(), payload)


def new_id() -> int:
    return secrets.randbits(32)


def error_code(reply: Message) -> int | None:
    return reply.payload[0] if reply.type == ERROR_TYPE and reply.payload else None


def expect(reply: Message, error: ErrorCode | None, what: str, section: str | None = None) -> None:
    """`error` None means success."""
    if error_code(reply) != error:
        got = f"got {describe(reply)}" if reply.type == ERROR_TYPE else "succeeded"
        wanted = "succeed" if error is None else f"get {error.name}"
        raise Violation(f"{what} {got}, but must {wanted}", section)


def describe(reply: Message) -> str:
    if reply.type != ERROR_TYPE:
        return f"a reply of type {reply.type:#04x}"
    if (code := error_code(reply)) is None:
        return "an error with no code"
    text = printable(reply.payload[1:100])
    return ERROR_NAMES.get(code, f"the unknown error {code}") + (f' ("{text}")' if text else "")


def command_name(command: int) -> str:
    return _COMMAND_NAMES.get(command, f"command {command:#04x}")


def is_utf8(text: bytes) -> bool:
    return text.decode(errors="replace").encode() == text


def _header(message: Message) -> tuple[int, int]:
    return message.sequence, message.connection
