"""The wire protocol for hosts and devices, its transports, and the `Link` made of two devices."""

from .board import Board, Reading
from .connection import connect
from .device import Device
from .endpoint import Endpoint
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
from .greeting import Greeting
from .link import WireLink
from .server import DeviceServer

__all__ = [
    "Board",
    "BusyError",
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
