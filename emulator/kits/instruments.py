"""SCPI instruments: a generator that is a meter too, and four families of network analyser."""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import contextmanager
from io import BufferedIOBase
from typing import NamedTuple

import numpy as np

from ...controller.numeric import Complexes, complex_normal
from ...drivers.equipment.kits.scpi_syntax import boolean, short, units
from .air import Air
from .serving import HOST, serving

# One element's noise, as the instrument reads it: −70 dBm.
_NOISE_W = 1e-10
_NOT_A_NUMBER = "9.91E+37"
_QUEUE_LENGTH = 20
_UNDEFINED, _ILLEGAL = '-113,"Undefined header"', '-224,"Illegal parameter value"'
_FACTORS = {"": 1.0, "DBM": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
# Settings that are accepted and change nothing here.
_SETTINGS = re.compile(
    r"(SENS:|SOUR:)?(FREQ|POW|BAND|BWID|SWE|AVER)(:\w+)*|FORM(:DATA)?|INIT:CONT|"
    r"CALC:MARK\d*(:\w+)*|OUTP:MOD(:STAT)?"
)
_OUTPUT = re.compile(r"OUTP(2?)(?::STAT)?(\??)")
_TONE = re.compile(r"(?:SOUR(2?):)?(FREQ|POW)(?::CW|:FIX|:LEV|:IMM|:AMPL)*(\??)")


class _Refused(Exception):
    """With the entry for the error queue."""


class Instrument:
    """A generator with two channels. Given an `air`, it hears chain 0 as a meter or a marker would.

    `output` is channel 1's switch, left on. `INIT` starts a measurement, which takes `sweep_s`.
    Until it ends, a marker or a trace still shows the one before, as on a real analyser; `*OPC?`
    and `*WAI` wait for it. `log` holds the latest messages.
    """

    def __init__(
        self,
        air: Air | None,
        rng: np.random.Generator,
        *,
        serial: str = "0",
        sweep_s: float = 0.002,
    ) -> None:
        self.sweep_s = sweep_s
        self.log: deque[str] = deque(maxlen=10_000)
        self._air, self._rng, self._serial = air, rng, serial
        self._errors: deque[str] = deque(maxlen=_QUEUE_LENGTH)
        self._shown: Complexes | None = None
        self._sweep: tuple[float, Complexes] | None = None  # its end, and what it will show
        self._lock = threading.Lock()
        self._reset()
        self.outputs[""] = True

    @property
    def output(self) -> bool:
        return self.outputs[""]

    @contextmanager
    def serve(self, port: int = 0) -> Generator[str]:
        """Gives the VISA resource."""
        with serving(self._converse, port) as bound:
            yield f"TCPIP::{HOST}::{bound}::SOCKET"

    def run(self, header: str, argument: str) -> str | None:
        """One command, with its `header` in short form. Gives a query's reply."""
        match header:
            case "*IDN?":
                return f"beamloop,emulated instrument,{self._serial},1"
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self._reset()
            case "*OPC?" | "*WAI":
                self._wait()
                return "1" if header == "*OPC?" else None
            case "SYST:ERR?" | "SYST:ERR:NEXT?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case _:
                try:
                    return self._run_own(header, argument)
                except _Refused as refusal:
                    self._errors.append(str(refusal))
        return None

    def _reset(self) -> None:
        self.outputs = {"": False, "2": False}
        self._numbers = {"FREQ": 28e9, "POW": -20.0, "FREQ2": 28e9, "POW2": -20.0}
        self._in_watts = False

    def _run_own(self, header: str, argument: str) -> str | None:
        if found := _OUTPUT.fullmatch(header):
            return self._switch(found[1], argument, asked=bool(found[2]))
        if found := _TONE.fullmatch(header):
            return self._number(found[2] + (found[1] or ""), argument, asked=bool(found[3]))
        match header:
            case "UNIT:POW" if argument in ("W", "DBM"):
                self._in_watts = argument == "W"
            case "INIT" | "INIT:IMM" if self._air:
                self._start(self.sweep_s)
            case "READ?" | "MEAS?" if self._air:
                self._start(self.sweep_s)
                self._wait()
                return self._power()
            case "FETC?" if self._air:
                self._wait()
                return self._power()
            case "CALC:MARK:Y?" if self._air:
                return self._power()
            case "CALC:DATA?" if self._air and argument.startswith("SDAT"):
                return self._trace()
            case _ if not _SETTINGS.fullmatch(header):
                raise _Refused(_UNDEFINED)
            case _:
                pass
        return None

    def _switch(self, channel: str, argument: str, *, asked: bool) -> str | None:
        if asked:
            return str(int(self.outputs[channel]))
        self.outputs[channel] = _boolean(argument)
        return None

    def _number(self, name: str, argument: str, *, asked: bool) -> str | None:
        if asked:
            return f"{self._numbers[name]:+.11E}"
        digits, unit = re.split(r"\s*(?=[A-Z]*$)", argument, maxsplit=1)
        try:
            self._numbers[name] = float(digits) * _FACTORS[unit]
        except (ValueError, KeyError):
            raise _Refused(_ILLEGAL) from None
        return None

    def _start(self, takes_s: float, points: int = 1, *, hears: bool = True) -> None:
        assert self._air
        self._latest()
        noise = complex_normal(self._rng, (points,)) * math.sqrt(self._air.noise_power()[0] + 0.01)
        heard = math.sqrt(_NOISE_W) * (hears * self._air.signal()[0] + noise)
        self._sweep = time.monotonic() + takes_s, heard

    def _wait(self) -> None:
        if self._sweep:
            time.sleep(max(self._sweep[0] - time.monotonic(), 0))
            self._shown, self._sweep = self._sweep[1], None

    def _latest(self) -> Complexes | None:
        if self._sweep and self._sweep[0] <= time.monotonic():
            self._shown, self._sweep = self._sweep[1], None
        return self._shown

    def _power(self) -> str:
        if (shown := self._latest()) is None:
            return _NOT_A_NUMBER
        watts = abs(shown[0]) ** 2
        return f"{watts if self._in_watts else 10 * math.log10(1e3 * watts):+.8E}"

    def _trace(self) -> str:
        if (shown := self._latest()) is None:
            return _NOT_A_NUMBER
        return ",".join(f"{point.real:+.8E},{point.imag:+.8E}" for point in shown)

    def _converse(self, stream: BufferedIOBase, send: Callable[[bytes], object]) -> None:
        while line := stream.readline(4096).decode(errors="replace"):
            with self._lock:
                self.log.append(line.strip())
                replies = [self.run(short(u.header), u.argument.upper()) for u in units(line)]
            if any(replies):
                send(";".join(filter(None, replies)).encode() + b"\n")


class Family(NamedTuple):
    """A dialect. Its patterns match a header in short form, a space, and the argument."""

    defines: str  # a trace, by its `parameter` and perhaps a `name`
    data: str
    sweep_types: tuple[str, ...]
    trigger_sources: tuple[str, ...]  # the first is the default
    least_points: int
    has_switch: bool = True
    has_sweep_mode: bool = False


_NUMBERED = r"CALC:PAR:DEF (?P<parameter>S\d\d)"
_SELECTED_DATA = r"CALC(:SEL)?:DATA:SDAT\? "
_NAME = r"""['"](?P<name>\w+)['"], *"""
FAMILIES = {
    "ena": Family(
        _NUMBERED, _SELECTED_DATA, ("LIN", "LOG", "SEGM", "POW"), ("INT", "EXT", "MAN", "BUS"), 2
    ),
    "fieldfox": Family(_NUMBERED, _SELECTED_DATA, (), (), 2, has_switch=False),
    "pna": Family(
        rf"""CALC:PAR(:DEF|:EXT|:DEF:EXT) {_NAME}['"]?(?P<parameter>S\d\d)['"]?""",
        r"CALC:DATA\? SDATA",
        ("LIN", "LOG", "SEGM", "POW", "CW"),
        ("IMM", "EXT", "MAN"),
        1,
        has_sweep_mode=True,
    ),
    "znb": Family(
        rf"""CALC:PAR:SDEF {_NAME}['"](?P<parameter>S\d\d)['"]""",
        r"CALC:DATA\? SDATA?",
        ("LIN", "LOG", "SEGM", "POW", "CW", "POIN"),
        ("IMM", "EXT", "MAN"),
        1,
    ),
}
# A sweep that `*OPC?` does not wait for outlasts the queries that follow it.
_UNAWAITED_S = 0.1


class NetworkAnalyser(Instrument):
    """One of `FAMILIES`, with port 1 as the source. It starts as after a preset: on, and sweeping
    S11 over its whole band. Only S21 at one frequency hears the array.
    """

    def __init__(
        self, family: str, air: Air, rng: np.random.Generator, *, serial: str = "0"
    ) -> None:
        self._family = FAMILIES[family]
        self._is_named = "<name>" in self._family.defines
        super().__init__(air, rng, serial=serial)

    def _reset(self) -> None:
        self.outputs = {"": True}
        self._numbers = {"POW": 0.0, "CW": 1e9, "CENT": 10e9, "SPAN": 19e9, "POIN": 201}
        self._traces, self._selected = {"": "S11"}, ""
        self._type, self._source = "LIN", (*self._family.trigger_sources, "INT")[0]
        self._is_continuous, self._is_armed, self._is_awaited = True, False, True

    def _run_own(self, header: str, argument: str) -> str | None:
        family, asked = self._family, header.endswith("?")
        if found := re.fullmatch(family.defines, f"{header} {argument}"):
            return self._define(found.groupdict().get("name", ""), found["parameter"])
        if re.fullmatch(family.data, f"{header} {argument}"):
            return self._data()
        match header.removesuffix("?").replace("TRIG:SEQ", "TRIG"):
            case "OUTP" | "OUTP:STAT" if family.has_switch:
                return self._switch("", argument, asked=asked)
            case "SOUR:POW" | "SENS:FREQ:CENT" | "SENS:FREQ:SPAN" | "SENS:SWE:POIN" as setting:
                return self._number(setting.rpartition(":")[2], argument, asked=asked)
            case "SENS:FREQ:CW" if family.sweep_types:
                return self._number("CW", argument, asked=asked)
            case setting if not asked:
                return self._set(setting, argument)
            case _:
                raise _Refused(_UNDEFINED)

    def _set(self, header: str, argument: str) -> None:
        family = self._family
        has_bus = "BUS" in family.trigger_sources
        match header:
            case "SENS:SWE:TYPE" if family.sweep_types:
                self._type = _one_of(family.sweep_types, argument)
            case "TRIG:SOUR" if family.trigger_sources:
                self._source = _one_of(family.trigger_sources, argument)
            case "INIT:CONT":
                self._is_continuous = _boolean(argument)
            case "INIT" | "INIT:IMM":
                if self._is_continuous:
                    raise _Refused('-213,"Init ignored"')
                self._is_armed = self._source == "EXT" or (has_bus and self._source != "INT")
                if not self._is_armed:
                    self._begin(awaited=not has_bus)
            case "TRIG:SING" | "TRIG" | "*TRG" if has_bus:
                if self._source != "BUS" or not (self._is_continuous or self._is_armed):
                    raise _Refused('-211,"Trigger ignored"')
                self._is_armed = False
                self._begin(awaited=header == "TRIG:SING")
            case "SENS:SWE:MODE" if family.has_sweep_mode:
                mode = _one_of(("HOLD", "CONT", "SING"), argument)
                self._is_continuous = mode == "CONT"
                if mode == "SING" and self._source == "IMM":
                    self._begin(awaited=True)
            case "CALC:PAR:SEL":
                self._selected = _one_of(tuple(self._traces), argument.strip("'\""), str)
            case "CALC:PAR:DEL:ALL" if self._is_named:
                self._traces.clear()
            case "CALC:PAR:COUN" if not self._is_named:
                pass
            case "INST" | "INST:SEL" if not family.has_switch:
                _one_of(("NA",), argument.strip("'\""))
            case "FORM" | "FORM:DATA":
                _one_of(("ASC",), argument.removesuffix(",0"))
            case "SENS:AVER" | "SENS:AVER:STAT" | "SENS:AVER:COUN" | "SENS:BWID" | "SENS:BAND":
                pass
            case _:
                raise _Refused(_UNDEFINED)

    def _define(self, name: str, parameter: str) -> None:
        if name and name in self._traces:
            raise _Refused('-221,"Settings conflict; duplicate trace name"')
        self._traces[name] = parameter

    def _begin(self, *, awaited: bool) -> None:
        is_fixed = self._type in ("CW", "POIN", "POW") or self._numbers["SPAN"] == 0
        self._is_awaited = awaited
        self._start(
            self.sweep_s if awaited else _UNAWAITED_S,
            max(round(self._numbers["POIN"]), self._family.least_points),
            hears=is_fixed and self._traces.get(self._selected) == "S21",
        )

    def _wait(self) -> None:
        if self._is_awaited:
            super()._wait()

    def _data(self) -> str:
        if self._selected not in self._traces:
            raise _Refused('-221,"Settings conflict; no trace is selected"')
        trace = self._trace()
        if self._is_continuous and self._source in ("INT", "IMM") and not self._sweep:
            self._begin(awaited=False)
        return trace


def _boolean(argument: str) -> bool:
    if (state := boolean(argument)) is None:
        raise _Refused(_ILLEGAL)
    return state


def _one_of(choices: tuple[str, ...], argument: str, spell: Callable[[str], str] = short) -> str:
    if spell(argument) not in choices:
        raise _Refused(_ILLEGAL)
    return spell(argument)
