"""Which of a bench file's commands switch a generator's output, and how to undo them."""

import json
import re
from collections.abc import Container, Sequence

from .scpi_syntax import Unit, boolean, short, units

_OUTPUT = re.compile(r"(SOUR\d+:)?(OUTP\d*(:ALL|:RF)?|POW:STAT)")
_CHANNEL = re.compile(r"OUTP\d*")
_LEVEL = re.compile(r"(SOUR\d+:)?POW\d*(:LEV|:IMM|:AMPL)*")

# The header of each switch as the file spells it, by its `_name`.
Switches = dict[str, str]


class Switching:
    """`on` and `off`, with the outputs that a setup would have switched on added to both.

    `switches` are what `on` closes. They are `standard` if SCPI names them, and so has their query.
    """

    def __init__(self, on: list[str], off: list[str], held: Switches) -> None:
        self.standard = bool(_switches(on, True) or held)
        self.switches = _switches(on, True) or _makers_own(on, off)
        others = [header for name, header in held.items() if name not in self.switches]
        own = self.switches.keys()
        reclosed = own & _switches(off, True, own).keys()
        self._left_on = reclosed | (own - _switches(off, False, own).keys())
        self.is_plainly_wrong = bool(reclosed) or self._is_misdirected(on, off)
        self.is_plainly_right = bool(self.switches) and not self._left_on
        self.switches = held | self.switches
        self.on = [*(f"{header} ON" for header in others), *on]
        self.off = [*off, *(f"{header} OFF" for header in others)]
        # What switches off, whatever `off` does.
        headers = (self.switches or _switches(off, False)).values()
        self.undo = [f"{header} OFF" for header in headers]

    def channels(self) -> list[str]:
        """The numbers of the outputs, with "" for the first."""
        return sorted({re.sub(r"\D", "", name) for name in self.switches}) or [""]

    def levels(self) -> list[str]:
        """The part of `on` that sets a level."""
        found = (unit for unit in units(*self.on) if _LEVEL.fullmatch(_name(unit.header)))
        return [f"{unit.header} {unit.argument}" for unit in found]

    def hold_back(self, message: str) -> str:
        """As `hold_back`, and for a maker's own way of switching on too."""
        if not self.switches:
            on = {_meaning(unit) for unit in units(*self.on)}
            parts = units(message)
            if on & set(map(_meaning, parts)):
                return _joined([unit for unit in parts if _meaning(unit) not in on])
        return hold_back(message, self.switches)

    def advice(self) -> str:
        if not self._left_on:
            return "Look on and off up in the instrument's manual."
        return f"Set off = {json.dumps(self.undo if self.undo[1:] else self.undo[0])}."

    def _is_misdirected(self, on: list[str], off: list[str]) -> bool:
        """Both are the same, or `off` is meant for another channel."""
        names = [*self._left_on, *(_name(unit.header) for unit in units(*off))]
        is_same = [*map(_meaning, units(*on))] == [*map(_meaning, units(*off))]
        return is_same or (bool(self._left_on) and all(map(_CHANNEL.fullmatch, names)))


def switched_on_by(messages: Sequence[str]) -> Switches:
    return _switches(messages, True)


def hold_back(message: str, own: Container[str] = ()) -> str:
    """With OFF wherever it would switch on. Leaving a command out would change the next's path."""
    if not _switches([message], True, own):
        return message
    return _joined(
        [
            unit._replace(argument="OFF") if _switch(unit, True, own) else unit
            for unit in units(message)
        ]
    )


def _makers_own(on: list[str], off: list[str]) -> Switches:
    """The last such as RF ON. A 1 may be any setting's number, unless `off` makes it 0."""
    undone = set(map(_meaning, units(*off)))
    for unit in reversed(units(*on)):
        name, argument = _meaning(unit)
        if unit.argument.upper() == "ON" or (argument == "ON" and (name, "OFF") in undone):
            return {name: unit.header}
    return {}


def _switches(messages: Sequence[str], to: bool, own: Container[str] = ()) -> Switches:
    headers = (_switch(unit, to, own) for unit in units(*messages))
    return {_name(header): header for header in headers if header}


def _switch(unit: Unit, to: bool, own: Container[str]) -> str | None:
    # Lenient instruments look for a header at the root too.
    for header in (unit.header, unit.written):
        name = _name(header)
        if (name in own or _OUTPUT.fullmatch(name)) and boolean(unit.argument) is to:
            return header
    return None


def _name(header: str) -> str:
    """The same for every spelling."""
    return re.sub(r"^SOUR:|(?<!POW):STAT$", "", short(header))


def _meaning(unit: Unit) -> tuple[str, str]:
    # Without an argument, a header's last digit may be the state, as in RF1.
    name = _name(unit.header) if unit.argument else unit.header.upper()
    return name, {"1": "ON", "0": "OFF"}.get(unit.argument, unit.argument.upper())


def _joined(parts: Sequence[Unit]) -> str:
    return ";".join(f"{unit.written} {unit.argument}".strip() for unit in parts)
