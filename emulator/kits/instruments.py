"""A SCPI instrument that is at once a power meter, both kinds of analyser, and a generator."""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import contextmanager
from io import BufferedIOBase

import numpy as np

from ...controller.numeric import complex_normal
from .air import Air
from .serving import HOST, serving

# One element's noise, as the instrument reads it: −70 dBm.
_NOISE_W = 1e-10
_NOT_A_NUMBER = "9.91E+37"
_QUEUE_LENGTH = 20
# Settings that are accepted and change nothing here.
_SETTINGS = re.compile(
    r"(SENS:|SOUR:)?(FREQ|POW|BAND|BWID|SWE|AVER)(:\w+)*|FORM(:DATA)?|INIT:CONT|"
    r"CALC:(MARK|PAR)(:\w+)*"
)


class Instrument:
    """Hears chain 0 of `air`, if it is given one. `output` is the generator's switch, left on.

    `INIT` starts a measurement, which takes `sweep_s`. Until it ends, a marker or a trace still
    shows the one before, as on a real analyser; `*OPC?` and `*WAI` wait for it.
    `log` holds the latest messages.
    """

    def __init__(
        self,
        air: Air | None,
        rng: np.random.Generator,
        *,
        serial: str = "0",
        sweep_s: float = 0.002,
    ) -> None:
        self.output, self.sweep_s = True, sweep_s
        self.log: deque[str] = deque(maxlen=10_000)
        self._air, self._rng, self._serial = air, rng, serial
        self._errors: deque[str] = deque(maxlen=_QUEUE_LENGTH)
        self._in_watts = False
        self._shown: complex | None = None
        self._ends_s: float | None = None
        self._lock = threading.Lock()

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
                self.output = self._in_watts = False
            case "*OPC?" | "*WAI":
                self._finish(waiting=True)
                return "1" if header == "*OPC?" else None
            case "SYST:ERR?" | "SYST:ERR:NEXT?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "OUTP" | "OUTP:STAT" if argument in ("ON", "1", "OFF", "0"):
                self.output = argument in ("ON", "1")
            case "UNIT:POW" if argument in ("W", "DBM"):
                self._in_watts = argument == "W"
            case "INIT" | "INIT:IMM" if self._air:
                self._ends_s = time.monotonic() + self.sweep_s
            case "READ?" | "MEAS?" if self._air:
                self._ends_s = time.monotonic() + self.sweep_s
                self._finish(waiting=True)
                return self._power()
            case "FETC?" | "CALC:MARK:Y?" if self._air:
                self._finish(waiting=header == "FETC?")
                return self._power()
            case "CALC:DATA?" if self._air and argument.startswith("SDAT"):
                self._finish(waiting=False)
                parts = (self._shown.real, self._shown.imag) if self._shown else ()
                return ",".join(f"{part:+.8E}" for part in parts) or _NOT_A_NUMBER
            case _ if not _SETTINGS.fullmatch(header):
                self._errors.append('-113,"Undefined header"')
            case _:
                pass
        return None

    def _finish(self, *, waiting: bool) -> None:
        if self._ends_s is None or self._air is None:
            return
        left_s = self._ends_s - time.monotonic()
        if left_s > 0 and not waiting:
            return
        time.sleep(max(left_s, 0))
        noise = complex_normal(self._rng, (1,))[0] * math.sqrt(self._air.noise_power()[0] + 0.01)
        self._shown, self._ends_s = math.sqrt(_NOISE_W) * (self._air.signal()[0] + noise), None

    def _power(self) -> str:
        if self._shown is None:
            return _NOT_A_NUMBER
        watts = abs(self._shown) ** 2
        return f"{watts if self._in_watts else 10 * math.log10(1e3 * watts):+.8E}"

    def _converse(self, stream: BufferedIOBase, send: Callable[[bytes], object]) -> None:
        while line := stream.readline(4096).decode(errors="replace"):
            with self._lock:
                self.log.append(line.strip())
                units = (unit.strip().upper().partition(" ") for unit in line.split(";"))
                replies = [self.run(_short(head), rest.strip()) for head, _, rest in units if head]
            if any(replies):
                send(";".join(filter(None, replies)).encode() + b"\n")


def _short(header: str) -> str:
    """SCPI's short form: four letters of each word, or three if the fourth is a vowel."""

    def shorten(match: re.Match[str]) -> str:
        word = match[1]
        return word if len(word) <= 4 else word[: 3 if word[3] in "AEIOU" else 4]

    return re.sub(r"([A-Z]+)\d*", shorten, header.lstrip(":"))
