"""Whole messages over any wire: framed, counted and logged."""

import errno
import logging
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


class Transport:
    """Either end of a wire. `name` is the device's, for errors and the log."""

    def __init__(
        self,
        wire: Wire,
        name: str,
        *,
        max_message: int = MAX_MESSAGE,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.wire = wire
        self.name = name
        self.bytes_sent = self.bytes_received = 0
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
    code = getattr(error, "errno", None)
    # On Windows pyserial keeps only the text of the error, and a port in use is "denied".
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return BusyError(name, "is busy: another program has its port open. Close that first.")
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return MissingPortError(
            name,
            "cannot be opened: there is no such port. Check the cable, and the name against "
            "`beamloop ports`.",
        )
    if code == errno.EACCES:
        cause = "permission denied. Join the group that owns the port, often dialout."
    elif "Could not configure port" in str(error):
        cause = "it is not a serial port, or not one for this baud rate. See `beamloop ports`."
    elif isinstance(error, ConnectionRefusedError):
        cause = "nothing is listening there. Start the device, or check the address."
    else:
        cause = f"{error}. Check the URL."
    return UnreachableError(name, f"cannot be opened: {cause}")
