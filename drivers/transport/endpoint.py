"""Where a device is."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from ...controller.errors import InputError
from ...controller.numeric import require_int

DEFAULT_BAUD = 115_200

Kind = Literal["zmq", "socket", "serial"]
_KINDS: dict[str, Kind] = {"tcp": "zmq", "ipc": "zmq", "socket": "socket", "rfc2217": "serial"}


@dataclass(frozen=True)
class Endpoint:
    """A serial port (`/dev/ttyUSB0`, `COM12`, `socket://…`, `rfc2217://…`) or a ZMQ endpoint.

    `baud`: None leaves it to `connect`.
    `dtr`: raise DTR, which some USB boards wait for and others take as a reset.
    `server_key`, `client_key`: for CURVE, the device's public key file and this host's secret one.

    >>> Endpoint("COM12", baud=3_000_000, dtr=True).url
    'COM12'
    """

    url: str
    baud: int | None = field(default=None, kw_only=True)
    dtr: bool = field(default=False, kw_only=True)
    server_key: str | Path | None = field(default=None, kw_only=True)
    client_key: str | Path | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        kind = url_kind(self.url)
        if self.baud is not None:
            require_baud(self.baud)
        if (self.server_key is None) != (self.client_key is None):
            raise InputError(
                f"CURVE for {self.url} needs both server_key (the device's public key file) and "
                "client_key (this host's secret key file)."
            )
        if self.server_key is not None and kind != "zmq":
            raise InputError(f"CURVE keys work only with tcp:// and ipc://, not with {self.url}.")


def require_baud(baud: int) -> None:
    require_int("baud", baud, 300, 100_000_000)


def url_kind(url: str) -> Kind:
    scheme, separator, rest = url.partition("://")
    if re.fullmatch(r"[\w.-]+:\d+", url):
        raise InputError(
            f"{url} needs a scheme: tcp://{url} for ZMQ, or socket://{url} for a serial port "
            "that is served over the network."
        )
    if url.strip() and url.isprintable() and not separator:
        return "serial"
    if scheme not in _KINDS or not rest or not url.isprintable():
        raise InputError(
            f"{url!r} is not a device URL. Give a serial port (/dev/ttyUSB0, COM12, "
            "socket://HOST:PORT, rfc2217://HOST:PORT) or a ZMQ endpoint (tcp://HOST:PORT, "
            "ipc://PATH)."
        )
    if scheme != "ipc":
        host_and_port(url)
    return _KINDS[scheme]


def host_and_port(url: str) -> tuple[str, int]:
    """ZMQ's `*` for a port is 0: any free one."""
    try:
        parts = urlsplit(url[:-1] + "0" if url.endswith(":*") else url)
        if parts.hostname and parts.port is not None:
            return parts.hostname, parts.port
    except ValueError:
        pass
    scheme = url.partition("://")[0]
    raise InputError(f"{url} needs a host and a port up to 65535, as in {scheme}://127.0.0.1:5555.")
