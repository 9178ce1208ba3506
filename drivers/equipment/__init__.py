"""Your own arrays and receivers, driven from Python, as a side of a `Link`."""

from .device import EquipmentDevice
from .gnuradio.receiver import GnuRadioReceiver
from .interfaces import Array, Horn, Receiver
from .protocol_array import ProtocolArray

__all__ = ["Array", "EquipmentDevice", "GnuRadioReceiver", "Horn", "ProtocolArray", "Receiver"]
