"""Raw I/O at a device's end. Each listener is a `Wire` that writes to whoever it last read."""

import errno
import os
import select
import socket
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import zmq
from zmq.utils import z85

from ..protocol.framing import Deframer, frame
from .endpoint import host_and_port
from .wires import (
    CURVE_BYTES,
    TICK_S,
    SerialWire,
    SocketWire,
    Wire,
    closer,
    milliseconds,
    read_descriptor,
    require_zmq_scheme,
    write_descriptor,
)


class Listener(Wire, Protocol):
    @property
    def url(self) -> str:
        """What a host connects to."""
        ...


class SerialListener(SerialWire):
    def __init__(self, url: str, *, baud: int) -> None:
        super().__init__(url, baud=baud)
        self.url = url


class PtyListener:
    """A new pseudo-terminal, which a host opens like any serial port. POSIX only."""

    is_stream = True

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pty; use socket://127.0.0.1:0")
        import tty

        # Holding the host's end open too lets hosts come and go without a hang-up.
        self._fds = self._ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(self._ours, False)
        self.url = os.ttyname(theirs)

    def write(self, data: bytes) -> None:
        # What nobody reads is lost, as on a real line, rather than holding up the lease.
        write_descriptor(self._ours, data, 10 * TICK_S)

    def read(self, timeout_s: float) -> bytes:
        return read_descriptor(self._ours, timeout_s)

    def close(self) -> None:
        fds, self._fds = self._fds, ()
        for fd in fds:
            os.close(fd)


class SocketListener:
    """`socket://`. It takes several clients, so that a second host can be told that it is busy."""

    is_stream = True
    _MAX_CLIENTS = 8

    def __init__(self, url: str, *, max_message: int) -> None:
        host, port = host_and_port(url)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._server = socket.create_server(("" if host == "*" else host, port), family=family)
        self._server.setblocking(False)
        self._max_message = max_message
        # From the client heard longest ago to the latest.
        self._clients: dict[SocketWire, Deframer] = {}
        self._asker: SocketWire | None = None
        self.url = f"{url.rpartition(':')[0]}:{self._server.getsockname()[1]}"

    def write(self, data: bytes) -> None:
        if self._asker is not None and self._asker in self._clients:
            try:
                self._asker.write(data)
            except OSError:
                self._drop(self._asker)

    def read(self, timeout_s: float) -> bytes:
        ready, _, _ = select.select([self._server, *self._clients], [], [], min(timeout_s, TICK_S))
        if not ready:
            return b""
        client = ready[0]
        if not isinstance(client, SocketWire):
            self._accept()
            return b""
        try:
            data = client.read(0)
        except OSError:
            self._drop(client)
            return b""
        self._asker = client
        deframer = self._clients[client] = self._clients.pop(client)
        # Only whole frames are passed on, so that two clients' bytes never interleave.
        return b"".join(map(frame, deframer.feed(data)))

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._server.close()

    def _accept(self) -> None:
        with suppress(OSError):  # The client may already have left.
            self._clients[SocketWire(self._server.accept()[0])] = Deframer(self._max_message)
        if len(self._clients) > self._MAX_CLIENTS:
            self._drop(next(iter(self._clients)))

    def _drop(self, client: SocketWire) -> None:
        del self._clients[client]
        client.close()


class ZmqListener:
    """A ROUTER. With a `secret_key` it speaks CURVE, and admits only `client_keys`."""

    is_stream = False
    _QUEUED_MESSAGES = 64

    def __init__(
        self,
        url: str,
        *,
        max_message: int,
        secret_key: bytes | None,
        client_keys: Collection[bytes],
    ) -> None:
        require_zmq_scheme(url)
        if url.startswith("ipc://"):
            _require_vacant(Path(url.removeprefix("ipc://")))
        # A context has one authenticator, so each listener has a context of its own.
        context: zmq.SyncContext = zmq.Context()
        self._socket = router = context.socket(zmq.ROUTER)
        router.maxmsgsize = max_message + (CURVE_BYTES if secret_key else 0)
        router.rcvhwm = router.sndhwm = self._QUEUED_MESSAGES
        router.ipv6 = "[" in url
        self._asker = b""
        self._timeout_ms = -1
        self._admitted = {z85.decode(key) for key in client_keys}
        self._authenticator = context.socket(zmq.REP) if secret_key else None
        self._close = closer(self, context, [router, self._authenticator])
        try:
            if secret_key and self._authenticator:
                self._authenticator.bind("inproc://zeromq.zap.01")
                router.curve_secretkey = secret_key
                router.curve_server = True
            router.bind(url.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.errno, zmq.strerror(error.errno or 0)) from error
        self.url = router.getsockopt_string(zmq.LAST_ENDPOINT)

    def write(self, data: bytes) -> None:
        self._socket.send(self._asker, zmq.SNDMORE)
        self._socket.send(data)

    def read(self, timeout_s: float) -> bytes:
        if self._authenticator and self._authenticator.poll(0):
            self._authenticate(self._authenticator)
        timeout_ms = milliseconds(timeout_s)
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            asker = self._socket.recv()
        except zmq.Again:
            return b""
        first = part = self._socket.recv(copy=False)
        while part.more:
            part = self._socket.recv(copy=False)
        if part is not first:
            return b""
        self._asker = asker
        return first.bytes

    def close(self) -> None:
        self._close()

    def _authenticate(self, requests: zmq.SyncSocket) -> None:
        """Answer one request of the ZMQ authentication protocol (ZAP, RFC 27)."""
        version, request_id, _, _, _, mechanism, *credentials = requests.recv_multipart()
        admitted = mechanism == b"CURVE" and credentials[0] in self._admitted
        status = (b"200", b"OK") if admitted else (b"400", b"Unknown key")
        requests.send_multipart([version, request_id, *status, b"", b""])


def _require_vacant(path: Path) -> None:
    """ZMQ deletes whatever is at an ipc path, be it another server's socket or someone's file."""
    if sys.platform == "win32" or not path.exists():
        return
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(TICK_S)
        if not path.is_socket() or probe.connect_ex(str(path)) != errno.ECONNREFUSED:
            raise OSError(errno.EADDRINUSE, "that path is in use")
