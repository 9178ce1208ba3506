"""Puts a `Device` on a wire."""

import ipaddress
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Self

from ..controller.errors import InputError
from .device.core import Device
from .errors import UnreachableError
from .protocol.messages import OVERHEAD
from .safety.suspension import Suspendable, postponed
from .transport.endpoint import DEFAULT_BAUD, host_and_port, require_baud, url_kind
from .transport.keys import read_key_pair, read_public_key
from .transport.listeners import Listener, PtyListener, SerialListener, SocketListener, ZmqListener
from .transport.transports import Transport, cannot_open
from .transport.wires import TICK_S, Wire

LOOPBACK_ZMQ = "tcp://127.0.0.1:0"
LOOPBACK_SERIAL = "socket://127.0.0.1:0" if sys.platform == "win32" else "pty"


class DeviceServer:
    """Listens from the moment it is made; `url` is then what a host connects to.

    Either call `serve_forever`, or use `with` to serve on a background thread. However it
    ends, the transmitter goes off.

    `address`: `tcp://…` or `ipc://…` for ZMQ, `socket://…`, a serial port, or "pty" for a new
    pseudo-terminal. Port 0 is any free port.
    `secret_key`, `client_keys`: for CURVE, this server's secret key file and the public key
    files of the hosts to admit. Beyond loopback, either these or `insecure` are required.
    `lock` is held while the device runs, for devices that share hardware.
    `wrap` may put something between the listener and the device, as the emulator's faults do.

    >>> import numpy as np
    >>> from beamloop.controller import ArraySpec
    >>> from beamloop.drivers import Greeting, Reading, connect
    >>> class QuietBoard:
    ...     def __init__(self, role):
    ...         self.role, self.rng = role, np.random.default_rng(0)
    ...     def describe(self):
    ...         return Greeting(role=self.role, array=ArraySpec(8, 2), serial="A1", slot_s=0.01)
    ...     def set_codewords(self, codewords): ...
    ...     def set_transmitter(self, on): ...
    ...     def capture(self, bs_chains):
    ...         return Reading(self.rng.normal(size=(2, bs_chains, 2)) @ [1, 1j])
    >>> with DeviceServer(Device(QuietBoard("ms"))) as server:
    ...     with connect(Device(QuietBoard("bs")), server.url) as link:
    ...         link.devices["ms"].serial, round(link.noise_power)
    ('A1', 2)
    """

    def __init__(
        self,
        device: Device,
        address: str = LOOPBACK_ZMQ,
        *,
        baud: int = DEFAULT_BAUD,
        secret_key: str | Path | None = None,
        client_keys: Sequence[str | Path] = (),
        insecure: bool = False,
        lock: AbstractContextManager[object] | None = None,
        wrap: Callable[[Wire], Wire] | None = None,
    ) -> None:
        require_baud(baud)
        if (secret_key is None) != (not client_keys):
            raise InputError(
                "CURVE needs both this server's secret key and at least one client's public key; "
                "without a list of clients it would admit anyone."
            )
        check_exposure(address, curve=secret_key is not None, insecure=insecure)
        self.device = device
        name = f"{device.greeting.role.upper()} server"
        max_message = device.greeting.max_payload + OVERHEAD
        try:
            listener = _listen(address, baud, max_message, secret_key, client_keys)
        except (OSError, UnicodeError) as error:
            if url_kind(address) == "serial":
                raise cannot_open(f"{name} at {address}", error) from error
            reason = getattr(error, "strerror", None) or error
            raise UnreachableError(
                f"{name} at {address}", f"cannot listen: {reason}. Choose another address."
            ) from error
        self.url = listener.url
        wire = wrap(listener) if wrap else listener
        self._transport = Transport(wire, f"{name} at {self.url}", max_message=max_message)
        self._lock = lock or nullcontext()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._serving = threading.Lock()
        self._suspendable = Suspendable(self._silenced)

    def serve_forever(self) -> None:
        """Serve on this thread until `close`, Ctrl-C or the loss of the port."""
        with self._serving:
            try:
                while not self._stopping.is_set():
                    self._serve_once()
            finally:
                self._shut_down()

    def close(self) -> None:
        self._stopping.set()
        with self._serving:
            self._shut_down()
        if self._thread:
            self._thread.join()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(
            target=self.serve_forever, name=self._transport.name, daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve_once(self) -> None:
        request = self._transport.receive(TICK_S)
        with self._suspendable.working(), self._lock:
            reply = self.device.tick() if request is None else self.device.handle(request)
        if reply:
            self._transport.send(reply)

    @contextmanager
    def _silenced(self) -> Generator[None]:
        """A suspended server could not enforce the lease."""
        if self.device.transmitting:
            with self._lock:
                self.device.end_lease()
        yield

    def _shut_down(self) -> None:
        with postponed(), self._lock:
            self.device.shut_down()
        self._transport.close()


def check_exposure(address: str, *, curve: bool, insecure: bool) -> None:
    """Refuse an address at which anyone on the network could switch a transmitter on."""
    kind = url_kind(address)
    if curve and kind != "zmq":
        raise InputError(f"CURVE keys work only with tcp:// and ipc://, not with {address}.")
    if curve or insecure or kind == "serial" or address.startswith("ipc://"):
        return
    host, _ = host_and_port(address)
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = host == "localhost"
    if not local:
        raise InputError(
            f"Anyone who can reach {address} could drive the array. Serve on 127.0.0.1, or use "
            "tcp:// with CURVE and a list of client keys (`beamloop keygen`), or pass --insecure."
        )


def _listen(
    address: str,
    baud: int,
    max_message: int,
    secret_key: str | Path | None,
    client_keys: Sequence[str | Path],
) -> Listener:
    match url_kind(address):
        case "zmq":
            return ZmqListener(
                address,
                max_message=max_message,
                secret_key=None if secret_key is None else read_key_pair(secret_key)[1],
                client_keys=[read_public_key(path) for path in client_keys],
            )
        case "socket":
            return SocketListener(address, max_message=max_message)
        case "serial":
            return PtyListener() if address == "pty" else SerialListener(address, baud=baud)
