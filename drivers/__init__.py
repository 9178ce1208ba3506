"""The wire protocol for hosts and devices, its transports, and the `Link` made of two devices."""

from .device.board import Board, Reading
from .device.core import Device
from .errors import (
    BusyError,
    DeviceError,
    HardwareError,
    LeaseError,
    NoReplyError,
    ProtocolError,
    ResetError,
    TriggerError,
    UnreachableError,
)
from .host.connection import connect
from .host.cost import Cost
from .host.link import WireLink
from .protocol.greeting import Greeting
from .server import DeviceServer
from .transport.endpoint import Endpoint

__all__ = [
    "Board",
    "BusyError",
    "Cost",
    "Device",
    "DeviceError",
    "DeviceServer",
    "Endpoint",
    "Greeting",
    "HardwareError",
    "LeaseError",
    "NoReplyError",
    "ProtocolError",
    "Reading",
    "ResetError",
    "TriggerError",
    "UnreachableError",
    "WireLink",
    "connect",
]
