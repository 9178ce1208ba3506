"""Building the equipment that one side of a bench file names. This runs the user's code."""

import sys
from collections.abc import Generator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ...controller.errors import InputError
from ...drivers.equipment import EquipmentDevice, GnuRadioReceiver, Horn, ProtocolArray
from ...drivers.equipment.device import close_quietly
from ..settings import SideSettings
from ..system.signals import ending_as_ctrl_c
from .classes import build, find_class

_ARRAYS: dict[str, type] = {"horn": Horn}
_RECEIVERS: dict[str, type] = {"gnuradio": GnuRadioReceiver}


@contextmanager
def open_side(role: str, side: SideSettings) -> Generator[EquipmentDevice]:
    """On leaving, even by SIGTERM, the transmitter goes off and the equipment is closed."""
    _check_keys(role, side)
    # No firmware's lease stands behind a Python class, so `kill` must act as Ctrl-C does.
    with ending_as_ctrl_c():
        with redirect_stdout(sys.stderr):  # A vendor's banner must not spoil `--json`.
            array, receiver = _build_side(role, side)
            device = EquipmentDevice(array, receiver, settle_s=side.settle_s, discard=side.discard)
        with device:
            yield device


def _build_side(role: str, side: SideSettings) -> tuple[Any, Any]:
    array_class = find_class(f"{role}.array", side.array, _ARRAYS) if side.array else None
    receiver_class = find_class("ms.receiver", side.receiver, _RECEIVERS) if side.receiver else None
    if role == "ms" and receiver_class is None and not hasattr(array_class, "capture"):
        raise InputError(
            '[ms] needs a receiver: "gnuradio" or "file.py:Class", unless the class of its array '
            "has a capture method too."
        )
    if array_class:
        array = build(array_class, side.array_options, f"{role}.array_options")
    else:
        array = ProtocolArray(side.endpoint)
    if receiver_class is None:
        return array, array if role == "ms" else None
    try:
        return array, build(receiver_class, side.receiver_options, "ms.receiver_options")
    except BaseException:
        close_quietly(array)
        raise


def _check_keys(role: str, side: SideSettings) -> None:
    if side.url and side.array:
        raise InputError(f"[{role}] has both a url and an array. Keep one.")
    if role == "bs" and side.receiver:
        raise InputError("The BS only transmits. Move receiver under [ms].")
    if not side.array and not (side.url and side.receiver):
        raise InputError(f'[{role}] names no equipment. Add array = "file.py:Class".')
    for key in ("array", "receiver"):
        if getattr(side, f"{key}_options") and not getattr(side, key):
            raise InputError(f"[{role}] has {key}_options but no {key}.")
