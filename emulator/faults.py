"""What can go wrong on a wire, and a parser for naming it in text."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ..controller.errors import InputError
from ..controller.numeric import require_int, require_real
from .setting_lists import field_types, nearest, read_value, split_settings

MESSAGE_FAULTS = ("lost", "repeated", "corrupted", "split", "late")
_EVENTS = ("reboot", "unplug", "stall")

# What a name given with no value means. Request 20 falls inside a default training.
_IMPLIED = {
    **dict.fromkeys((*MESSAGE_FAULTS, "messages", "missed_trigger"), "0.05"),
    **dict.fromkeys(_EVENTS, "20"),
}


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Faults of the emulator's wires and devices.

    `lost`, `repeated`, `corrupted`, `split`, `late`: the chance of each, for every message in
    either direction. A late message takes `late_s`, and others overtake it.
    `missed_trigger`: the chance that one pulse of a batch is lost.
    `banner`: a device prints text, and misses a request, whenever it boots.
    `reboot`, `unplug`, `stall`: the request, counted from 0 for each device, on whose arrival it
    happens. A stalled device wakes after `stall_s` and finds every request waiting.
    `only`: the one device to afflict; by default both.

    >>> from beamloop.controller import train
    >>> from beamloop.drivers import connect
    >>> from beamloop.emulator import Radio, emulate
    >>> with emulate(Radio(seed=1), faults=Faults(repeated=0.2)) as served:
    ...     with connect(served.bs_url, served.ms_url) as link:
    ...         train(link).streams
    3
    """

    lost: float = 0.0
    repeated: float = 0.0
    corrupted: float = 0.0
    split: float = 0.0
    late: float = 0.0
    late_s: float = 0.15
    missed_trigger: float = 0.0
    banner: bool = False
    reboot: int | None = None
    unplug: int | None = None
    stall: int | None = None
    stall_s: float = math.inf
    only: Literal["bs", "ms"] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name in (*MESSAGE_FAULTS, "missed_trigger"):
            require_real(f"The chance of {name}", getattr(self, name), 0, 1)
        if (total := sum(getattr(self, name) for name in MESSAGE_FAULTS)) > 1 + 1e-9:
            raise InputError(
                f"A message suffers one fault at most, but the chances add up to {total:g}. "
                "Lower them."
            )
        for name in _EVENTS:
            if getattr(self, name) is not None:
                require_int(name, getattr(self, name), 0)
        require_real("late_s", self.late_s, 0, 3600)
        require_real("stall_s", self.stall_s, 0, math.inf)
        require_int("seed", self.seed, 0)
        if self.only not in (None, "bs", "ms"):
            raise InputError(f"only must be bs or ms, not {self.only!r}.")


def parse_faults(text: str) -> Faults:
    """From text such as "lost=0.05,banner" or "reboot=30,only=ms".

    `messages=P` shares the chance P among the five faults of a message.
    """
    types = {"messages": float, **field_types(Faults)}
    given: dict[str, Any] = {}
    for name, value in split_settings(text):
        if (name, value) == ("none", ""):
            continue
        if name not in types:
            raise InputError(
                f"There is no fault named {name!r}. Did you mean {nearest(name, types)}? "
                f"The faults are {', '.join(types)}."
            )
        if name in given:
            raise InputError(f"The fault {name} is given twice. Keep one.")
        given[name] = read_value(name, value or _IMPLIED.get(name, ""), types[name])
    shared = given.pop("messages", 0.0)
    require_real("The chance of messages", shared, 0, 1)
    for name in MESSAGE_FAULTS:
        given.setdefault(name, shared / len(MESSAGE_FAULTS))
    return Faults(**given)
