"""Arrays and receivers driven from Python, ours or your own, as a side of a `Link`."""

from .device import EquipmentDevice
from .gnuradio.receiver import GnuRadioReceiver
from .gnuradio.tone import GnuRadioToneReceiver
from .interfaces import Array, BeamBook, Horn, Receiver
from .kits.ad936x import Ad936xReceiver
from .kits.adar1000 import Adar1000
from .kits.phaser import Phaser, PhaserOutput
from .kits.scpi import ScpiReceiver, ScpiSource
from .protocol_array import ProtocolArray
from .tone import ToneReceiver

__all__ = [
    "Ad936xReceiver",
    "Adar1000",
    "Array",
    "BeamBook",
    "EquipmentDevice",
    "GnuRadioReceiver",
    "GnuRadioToneReceiver",
    "Horn",
    "Phaser",
    "PhaserOutput",
    "ProtocolArray",
    "Receiver",
    "ScpiReceiver",
    "ScpiSource",
    "ToneReceiver",
]
