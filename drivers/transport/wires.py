"""Raw I/O at the host's end: serial ports, TCP, ZMQ, and a device in this process."""

import os
import select
import socket
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import serial
import zmq

from ...controller.errors import InputError
from ..device.core import Device
from ..protocol.messages import MAX_MESSAGE
from .endpoint import Endpoint, host_and_port
from .keys import read_key_pair, read_public_key

if sys.platform == "win32":
    _TTY_ERRORS = ()
else:
    import termios

    # A lost port can raise this, and it is not an OSError.
    _TTY_ERRORS = (termios.error,)

BITS_PER_BYTE = 10
_TTY_BYTES = 4096
_SOCKET_BYTES = 65_536
# The longest that a device goes without a look at its lease.
TICK_S = 0.05
WRITE_TIMEOUT_S = 2.0
# CURVE's handshake, and its wrapping of each message, count against ZMQ's limit on size.
CURVE_BYTES = 512


class Wire(Protocol):
    """Moves bytes, and raises `OSError` when it is broken."""

    @property
    def is_stream(self) -> bool:
        """True if it needs framing; False if each read and write is one whole message."""
        ...

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever arrives first. It may give up early, with no bytes."""
        ...

    def close(self) -> None: ...


class SerialWire:
    is_stream = True

    def __init__(self, url: str, *, baud: int, dtr: bool = False) -> None:
        # The timeout is set once: every change reconfigures the port.
        self._port = port = serial.serial_for_url(url, baud, timeout=0.01, do_not_open=True)  # pyright: ignore[reportUnknownMemberType]
        # Set before opening, because an edge on either line resets many boards.
        port.dtr, port.rts = dtr, False
        self._write_timeout_s = WRITE_TIMEOUT_S + 2 * _TTY_BYTES * BITS_PER_BYTE / baud
        if "://" not in url:
            port.exclusive, port.write_timeout = True, self._write_timeout_s
        try:
            port.open()
        except (ValueError, NotImplementedError, *_TTY_ERRORS) as error:
            raise OSError(*error.args) from error
        self._fd = port.fileno() if os.name == "posix" and "://" not in url else None
        if sys.platform == "linux":
            # Saves 16 ms an exchange on FTDI adapters; ptys and many others have no such mode.
            with suppress(AttributeError, ValueError, OSError):
                port.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        if self._fd is None:
            for start in range(0, len(data), _TTY_BYTES):
                self._port.write(data[start : start + _TTY_BYTES])
        elif not write_descriptor(self._fd, data, self._write_timeout_s):
            raise OSError("it takes no more bytes")

    def read(self, timeout_s: float) -> bytes:
        if self._fd is not None:
            return read_descriptor(self._fd, timeout_s)
        first = self._port.read(1)
        return first and first + self._port.read(self._port.in_waiting)

    def close(self) -> None:
        self._fd = None
        with suppress(OSError, *_TTY_ERRORS):
            # Closing waits for unsent bytes, for half a minute if the device has stalled.
            self._port.reset_output_buffer()
        with suppress(OSError, *_TTY_ERRORS):
            self._port.close()


def read_descriptor(fd: int, timeout_s: float) -> bytes:
    """Whatever is waiting, in two system calls where pyserial takes five."""
    try:
        if not select.select([fd], [], [], min(timeout_s, TICK_S))[0]:
            return b""
        data = os.read(fd, _TTY_BYTES)
    except BlockingIOError:
        return b""
    if not data:
        raise OSError("the port has hung up")
    return data


def write_descriptor(fd: int, data: bytes, timeout_s: float) -> bool:
    """False if a non-blocking port took nothing for `timeout_s`."""
    while True:
        try:
            data = data[os.write(fd, data) :]
        except BlockingIOError:
            if not select.select([], [fd], [], timeout_s)[1]:
                return False
        if not data:
            return True


class SocketWire:
    """`socket://`. pyserial's own leaves Nagle's algorithm on and cannot tell what is waiting."""

    is_stream = True

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @classmethod
    def connect(cls, url: str) -> "SocketWire":
        return cls(socket.create_connection(host_and_port(url), WRITE_TIMEOUT_S))

    def fileno(self) -> int:
        return self._socket.fileno()

    def write(self, data: bytes) -> None:
        self._socket.settimeout(WRITE_TIMEOUT_S)
        self._socket.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        self._socket.settimeout(min(timeout_s, TICK_S))
        try:
            data = self._socket.recv(_SOCKET_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise OSError("the other end closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class ZmqWire:
    is_stream = False

    def __init__(self, endpoint: Endpoint) -> None:
        require_zmq_scheme(endpoint.url)
        options: dict[int, int | bytes] = {
            zmq.LINGER: 0,
            zmq.MAXMSGSIZE: MAX_MESSAGE + CURVE_BYTES,
            zmq.IPV6: "[" in endpoint.url,
        }
        if endpoint.server_key is not None and endpoint.client_key is not None:
            public, secret = read_key_pair(endpoint.client_key)
            options[zmq.CURVE_SERVERKEY] = read_public_key(endpoint.server_key)
            options |= {zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret}
        context = zmq.SyncContext.instance()
        self._socket = context.socket(zmq.DEALER)
        self._timeout_ms = -1
        try:
            for option, value in options.items():
                self._socket.set(option, value)
            self._socket.connect(endpoint.url)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(str(error)) from error

    def write(self, data: bytes) -> None:
        try:
            self._socket.send(data, zmq.DONTWAIT)
        except zmq.Again:
            return  # As good as lost, and the protocol copes with that.

    def read(self, timeout_s: float) -> bytes:
        timeout_ms = milliseconds(timeout_s)
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            return self._socket.recv()
        except zmq.Again:
            return b""

    def close(self) -> None:
        self._socket.close()


def closer(owner: object, context: zmq.SyncContext, sockets: object) -> Callable[[], object]:
    """A function that ends `context`, which is also called if `owner` is dropped unclosed.

    It keeps the `sockets` alive until then. Were they garbage along with their context, pyzmq
    would lose track of them, and the collector would wait for ever for them to close.
    """

    def close(_sockets: object) -> None:
        context.destroy(linger=0)

    finalizer = weakref.finalize(owner, close, sockets)
    finalizer.atexit = False  # A daemon thread may still be using them.
    return finalizer


def require_zmq_scheme(url: str) -> None:
    if url.startswith("ipc://") and (sys.platform == "win32" or not zmq.has("ipc")):
        raise InputError(f"This system has no ipc://. Use tcp://127.0.0.1:PORT in place of {url}.")


def milliseconds(timeout_s: float) -> int:
    """A ZMQ timeout: never negative, which would mean for ever."""
    return max(1, round(1e3 * min(timeout_s, TICK_S)))


class MemoryWire:
    """Calls a `Device` on the caller's thread. A second thread only enforces the lease."""

    is_stream = False

    def __init__(self, device: Device) -> None:
        self._device = device
        self._replies: deque[bytes] = deque()
        self._closed = threading.Event()
        if device.greeting.role == "bs":
            threading.Thread(target=self._watch_lease, name="beamloop lease", daemon=True).start()

    def write(self, data: bytes) -> None:
        with self._device.lock:
            if reply := self._device.handle(data):
                self._replies.append(reply)

    def read(self, timeout_s: float) -> bytes:
        if self._replies:
            return self._replies.popleft()
        time.sleep(min(timeout_s, TICK_S))
        return b""

    def close(self) -> None:
        self._closed.set()

    def _watch_lease(self) -> None:
        while not self._closed.wait(TICK_S):
            with self._device.lock:
                self._device.tick()
