"""Whole messages over any wire: framed, counted and logged.

Here and in all that times a wire, the clock is `time.perf_counter`: before Python 3.13,
`time.monotonic` ticks only every 15.6 ms on Windows.
"""

import errno
import logging
import re
import time
from collections import deque
from collections.abc import Callable

from ..device.core import Device
from ..errors import BusyError, DeviceError, MissingPortError, UnreachableError
from ..protocol.framing import Deframer, frame
from ..protocol.messages import MAX_MESSAGE
from .endpoint import DEFAULT_BAUD, Endpoint, url_kind
from .wires import MemoryWire, SerialWire, SocketWire, Wire, ZmqWire

_log = logging.getLogger(__name__)

# On Windows pyserial keeps only the text of an error. It is translated, but ends in a number.
_WINDOWS_ERROR = re.compile(r"(\w+Error)\(.*?(?:, None, (\d+))?\)$")
_ACCESS_DENIED, _SHARING_VIOLATION, _INVALID_PARAMETER = "5", "32", "87"


class Transport:
    """Either end of a wire. `name` is the device's, for errors and the log."""

    def __init__(
        self,
        wire: Wire,
        name: str,
        *,
        max_message: int = MAX_MESSAGE,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.wire = wire
        self.name = name
        self.messages_sent = self.bytes_sent = self.bytes_received = 0
        self._deframer = Deframer(max_message) if wire.is_stream else None
        self._messages: deque[bytes] = deque()
        self._clock = clock

    def send(self, message: bytes) -> None:
        data = frame(message) if self._deframer else message
        if _log.isEnabledFor(logging.DEBUG):
            _log.debug("%s: sent %s", self.name, data.hex(" "))
        try:
            self.wire.write(data)
        except OSError as error:
            raise self._lost(error) from error
        self.messages_sent += 1
        self.bytes_sent += len(data)

    def receive(self, timeout_s: float) -> bytes | None:
        """The next message, with its CRC not yet checked, or None after `timeout_s`."""
        deadline_s = self._clock() + timeout_s
        while not self._messages:
            try:
                data = self.wire.read(max(timeout_s, 0.0))
            except OSError as error:
                raise self._lost(error) from error
            if data:
                if _log.isEnabledFor(logging.DEBUG):
                    _log.debug("%s: received %s", self.name, data.hex(" "))
                self.bytes_received += len(data)
                self._messages += self._deframer.feed(data) if self._deframer else [data]
            timeout_s = deadline_s - self._clock()
            if timeout_s <= 0 and not self._messages:
                return None
        return self._messages.popleft()

    def close(self) -> None:
        self.wire.close()

    def _lost(self, error: OSError) -> UnreachableError:
        # A port that stays open comes back under another name when it is plugged in again.
        self.close()
        return UnreachableError(
            self.name, f"was disconnected ({error}). Check its cable and power, and run again."
        )


def open_transport(target: Endpoint | Device, name: str | None = None) -> Transport:
    """The host's end of the wire to a device."""
    if isinstance(target, Device):
        return Transport(MemoryWire(target), name or "device in this process")
    name = name or f"device at {target.url}"
    try:
        match url_kind(target.url):
            case "zmq":
                wire = ZmqWire(target)
            case "socket":
                wire = SocketWire.connect(target.url)
            case "serial":
                wire = SerialWire(target.url, baud=target.baud or DEFAULT_BAUD, dtr=target.dtr)
    except (OSError, UnicodeError) as error:
        raise cannot_open(name, error) from error
    return Transport(wire, name)


def cannot_open(name: str, error: Exception) -> DeviceError:
    """Why a port did not open, with the remedy."""
    code, text = getattr(error, "errno", None), str(error)
    windows = _WINDOWS_ERROR.search(text)
    kind, number = windows.groups() if windows else (None, None)
    was_configuring = text.startswith("Cannot configure port")
    in_use = kind == "PermissionError" and number in (_ACCESS_DENIED, _SHARING_VIOLATION, None)
    if code in (errno.EAGAIN, errno.EBUSY) or (in_use and not was_configuring):
        return BusyError(name, "is busy: another program has its port open. Close that first.")
    if code == errno.ENOENT or (kind == "FileNotFoundError" and not was_configuring):
        return MissingPortError(
            name,
            "cannot be opened: there is no such port. Check the cable, and the name against "
            "`beamloop ports`.",
        )
    if code == errno.EACCES:
        cause = "permission denied. Join the group that owns the port, often dialout."
    elif number == _INVALID_PARAMETER or code == errno.EINVAL or re.search("baud ?rate", text):
        cause = "its driver refuses this baud rate. Try a usual one, such as 115200."
    elif windows:
        cause = (
            f"its driver failed, with {windows[0]}. Plug it in again; if that does not help, try "
            "another baud rate or another version of the adapter's driver."
        )
    elif text.startswith("Could not configure port"):
        cause = "it is not a serial port. See `beamloop ports`."
    elif isinstance(error, ConnectionRefusedError):
        cause = "nothing is listening there. Start the device, or check the address."
    else:
        cause = f"{error}. Check the URL."
    return UnreachableError(name, f"cannot be opened: {cause}")
