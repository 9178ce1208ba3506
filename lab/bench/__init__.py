"""A bench as its settings describe it, and opening one."""

from ..results.devices import DeviceInfo
from .opening import open_bench

__all__ = ["DeviceInfo", "open_bench"]
