"""Building the equipment that a bench file names. This runs the user's code."""

import inspect
from collections.abc import Generator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from ...controller.errors import InputError
from ...drivers import equipment as ours
from ...drivers.equipment import EquipmentDevice, ProtocolArray
from ...drivers.equipment.device import close_quietly
from ...drivers.protocol.greeting import ROLES, Role
from ...drivers.safety.endings import guarding
from ..settings import SideSettings
from .arrays import agreed_array
from .classes import build, find_class

_ARRAYS: dict[str, dict[str, type]] = {
    "bs": {"horn": ours.Horn, "phaser": ours.PhaserOutput, "scpi": ours.ScpiSource},
    "ms": {"horn": ours.Horn, "phaser": ours.Phaser},
}
_RECEIVERS: dict[str, type] = {
    "gnuradio": ours.GnuRadioReceiver,
    "gnuradio-tone": ours.GnuRadioToneReceiver,
    "pluto": ours.Ad936xReceiver,
    "ad936x": ours.Ad936xReceiver,
    "scpi": ours.ScpiReceiver,
}
# A BS's constructor is given the MS's parts if it has parameters of these names.
_MS_PARTS: tuple[str, ...] = ("ms_array", "ms_receiver")

_Parts = tuple[Any, Any]  # an array, and a receiver or None


@contextmanager
def open_sides(sides: Mapping[Role, SideSettings]) -> Generator[dict[Role, EquipmentDevice]]:
    """On leaving, even by a signal, the transmitter goes off and the equipment is closed."""
    for role, side in sides.items():
        _check_keys(role, side)
    devices: dict[Role, EquipmentDevice] = {}
    with guarding(), ExitStack() as stack, ExitStack() as unowned:
        ms: _Parts | None = None
        wanted = _ms_parts_wanted(sides["bs"]) if len(sides) == len(ROLES) else []
        if wanted:
            ms = _build_side("ms", sides["ms"], {})
            for part in {id(part): part for part in ms}.values():
                unowned.callback(close_quietly, part)
        for role in ROLES:
            if role not in sides:
                continue
            side = sides[role]
            if role == "ms":
                unowned.pop_all()
                parts = ms or _build_side(role, side, {})
            else:
                shared = dict(zip(_MS_PARTS, ms or (), strict=False))
                parts = _build_side(role, side, {name: shared[name] for name in wanted})
            device = EquipmentDevice(
                *parts,
                settle_s=side.settle_s,
                discard=side.discard,
                bs=devices.get("bs"),
                full_spec=partial(agreed_array, role, side),
            )
            devices[role] = stack.enter_context(device)
        yield devices


@contextmanager
def open_side(role: Role, side: SideSettings) -> Generator[EquipmentDevice]:
    with open_sides({role: side}) as devices:
        yield devices[role]


def _ms_parts_wanted(bs: SideSettings) -> list[str]:
    kind = find_class("bs.array", bs.array or "", _ARRAYS["bs"])
    with suppress(ValueError):  # Compiled classes may have no signature.
        parameters = inspect.signature(kind).parameters
        return [name for name in _MS_PARTS if name in parameters and name not in bs.array_options]
    return []


def _build_side(role: Role, side: SideSettings, shared: dict[str, Any]) -> _Parts:
    array_class = find_class(f"{role}.array", side.array, _ARRAYS[role]) if side.array else None
    receiver_class = find_class("ms.receiver", side.receiver, _RECEIVERS) if side.receiver else None
    if role == "ms" and receiver_class is None and not hasattr(array_class, "capture"):
        raise InputError(
            f'[ms] needs a receiver: {", ".join(_RECEIVERS)} or "file.py:Class", unless the class '
            "of its array has a capture method too."
        )
    if array_class:
        array = build(array_class, side.array_options | shared, f"{role}.array_options")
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
