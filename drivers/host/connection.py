"""From two URLs to a `WireLink`."""

from dataclasses import replace
from typing import get_args

from ...controller.errors import InputError
from ...controller.numeric import require_real
from ..device.core import Device
from ..transport.endpoint import DEFAULT_BAUD, Endpoint, require_baud, url_kind
from ..transport.transports import open_transport
from ..transport.wires import BITS_PER_BYTE
from .arrays import ArrayDescription, full_spec
from .link import Sync, WireLink
from .remote import Remote

DEFAULT_TIMEOUT_S = 2.0
DEFAULT_LEASE_S = 3.0


def connect(
    bs: str | Endpoint | Device,
    ms: str | Endpoint | Device,
    *,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    lease_s: float = DEFAULT_LEASE_S,
    sync: Sync = "auto",
    bs_spec: ArrayDescription = None,
    ms_spec: ArrayDescription = None,
) -> WireLink:
    """Take both devices and measure the noise floor.

    `baud` is for serial ports whose `Endpoint` names none.
    `timeout_s` is how long a reply may be overdue.
    `lease_s` is how long the BS goes on transmitting after it last heard from this host.
    `sync`: "auto" uses the trigger line if both devices have one and it works.
    `bs_spec`, `ms_spec`: what a greeting cannot say, such as geometry, wiring or a beam book.
    Give an `ArraySpec`, or a function that makes it from the one which the device declares.
    A `Device` in this process declares all that its board describes.

    >>> from beamloop.controller import ArraySpec
    >>> from beamloop.emulator import Radio, emulate
    >>> panel = ArraySpec(32, 4, rows=4, wiring="blocks")
    >>> with emulate(Radio(ms=panel)) as served:
    ...     with connect(served.bs_url, served.ms_url, ms_spec=panel) as link:
    ...         link.ms == panel
    True
    """
    require_baud(baud)
    require_real("timeout_s", timeout_s, 0.01, 3600)
    require_real("lease_s", lease_s, 0.05, 300)
    if sync not in get_args(Sync):
        raise InputError(f"sync must be one of {', '.join(get_args(Sync))}, not {sync!r}.")
    bs, ms = _target("BS", bs), _target("MS", ms)
    if isinstance(bs, Endpoint) and isinstance(ms, Endpoint) and bs.url == ms.url:
        raise InputError(f"The BS and the MS are both at {bs.url}. Each needs its own URL.")
    return WireLink(
        remote_for("BS", bs, baud=baud, timeout_s=timeout_s),
        remote_for("MS", ms, baud=baud, timeout_s=timeout_s),
        sync=sync,
        lease_s=lease_s,
        bs_spec=_description("BS", bs, bs_spec),
        ms_spec=_description("MS", ms, ms_spec),
        # A tone's receiver sees the noise beside the tone, so no slot has to be spent on it.
        noise_power=getattr(ms, "noise_power", None),
    )


def _description(side: str, target: Endpoint | Device, given: ArrayDescription) -> ArrayDescription:
    if isinstance(target, Device):
        return full_spec(side, target.greeting.array, given)
    return given


def remote_for(side: str, target: Endpoint | Device, *, baud: int, timeout_s: float) -> Remote:
    if isinstance(target, Device):
        name = f"{side} in this process"
        return Remote(name, lambda: open_transport(target, name), timeout_s=timeout_s)
    name = f"{side} at {target.url}"
    baud = target.baud or baud
    if url_kind(target.url) == "zmq":
        byte_s, hint = 0.0, "Check that it is running there and, if it uses CURVE, the keys."
    else:
        byte_s = BITS_PER_BYTE / baud
        hint = f"Check the port, the power and the baud rate ({baud})."
    endpoint = replace(target, baud=baud)
    return Remote(
        name, lambda: open_transport(endpoint, name), timeout_s=timeout_s, byte_s=byte_s, hint=hint
    )


def _target(side: str, given: object) -> Endpoint | Device:
    if isinstance(given, str):
        return Endpoint(given)
    if isinstance(given, Endpoint | Device):
        return given
    raise InputError(f"The {side} must be a URL, an Endpoint or a Device, not {given!r}.")
