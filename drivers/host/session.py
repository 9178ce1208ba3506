"""The host's side of the protocol, with no I/O: numbering requests and matching replies."""

import secrets

from ..protocol.messages import (
    ERROR_TYPE,
    REPLY_BIT,
    SEQUENCE_MODULUS,
    Malformed,
    Message,
    Refusal,
    decode,
    encode,
    printable,
)


class Session:
    """One connection to one device, with one request in flight."""

    def __init__(self, connection: int | None = None) -> None:
        self.connection = secrets.randbits(32) if connection is None else connection
        self._sequence = -1
        self._command = 0

    def request(self, command: int, payload: bytes = b"") -> bytes:
        """The next request. To retry, send these same bytes again."""
        self._sequence = (self._sequence + 1) % SEQUENCE_MODULUS
        self._command = command
        return encode(Message(command, self._sequence, self.connection, payload))

    def answer(self, data: bytes) -> bytes | None:
        """The payload, if `data` is the reply to the last request; an error reply raises."""
        reply = decode(data)
        if (
            reply is None
            or not reply.type & REPLY_BIT
            or (reply.sequence, reply.connection) != (self._sequence, self.connection)
        ):
            return None
        if reply.type == ERROR_TYPE and reply.payload:
            raise Refusal(reply.payload[0], printable(reply.payload[1:]))
        if reply.type != self._command | REPLY_BIT:
            raise Malformed(f"it answered command {self._command:#04x} with type {reply.type:#04x}")
        return reply.payload
