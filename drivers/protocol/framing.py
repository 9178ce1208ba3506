# pyright: reportMissingTypeStubs=false, reportUnknownMemberType=false
"""Messages on a byte stream: COBS between two zero bytes (section 3.1)."""

from collections.abc import Callable
from typing import cast

from cobs import cobs

from .messages import MAX_MESSAGE

_stuff = cast(Callable[[bytes], bytes], cobs.encode)
_unstuff = cast(Callable[[bytes], bytes], cobs.decode)
_NotCobs = cast(type[Exception], cobs.DecodeError)


def frame(message: bytes) -> bytes:
    return b"\0" + _stuff(message) + b"\0"


def longest_frame(message_bytes: int) -> int:
    return message_bytes + message_bytes // 254 + 3


class Deframer:
    """Finds messages in a stream, and never holds more than one frame of `max_message`."""

    def __init__(self, max_message: int = MAX_MESSAGE) -> None:
        self._limit = longest_frame(max_message) - 2
        # None while the rest of an oversized frame is being discarded.
        self._partial: bytes | None = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that `data` completes. Their CRCs are not yet checked."""
        *finished, unfinished = data.split(b"\0")
        messages: list[bytes] = []
        for piece in finished:
            stuffed, self._partial = self._extended(piece), b""
            if stuffed:
                try:
                    messages.append(_unstuff(stuffed))
                except _NotCobs:
                    continue
        self._partial = self._extended(unfinished)
        return messages

    def _extended(self, piece: bytes) -> bytes | None:
        if self._partial is None or len(self._partial) + len(piece) > self._limit:
            return None
        return self._partial + piece
