"""SCPI instruments: a meter or an analyser as the receiver, and a generator as the source."""

import math
from collections.abc import Sequence
from typing import cast

from ....controller.errors import BenchError, InputError
from ....controller.sounding.link import Readback
from ..interfaces import Horn
from .visa import Instrument

_UNITS = {"dbm": 1, "w": 1, "complex": 2}  # with the numbers in one reading
# Above this a reading is a mistake rather than a level: 10 GW.
_MOST_DBM = 130


class ScpiReceiver:
    """Reads `query` from the instrument at `resource`, in the `unit` "dBm", "W" or "complex".

    `setup` is sent once. `trigger`, if the query does not start a measurement of its own, is
    sent before each reading and waited for. A list of queries gives one for each MS chain.

    >>> ScpiReceiver("TCPIP::192.168.1.20::5025::SOCKET", "READ?", "dBm")  # doctest: +SKIP
    """

    def __init__(
        self,
        resource: str,
        query: str | Sequence[str],
        unit: str,
        *,
        setup: str | Sequence[str] = (),
        trigger: str | Sequence[str] = (),
        timeout_s: float = 5.0,
        visa: str = "",
    ) -> None:
        self._unit = str(unit).lower()
        if self._unit not in _UNITS:
            raise InputError(f'unit must be "dBm", "W" or "complex", not {unit!r}.')
        self._queries = _messages("query", query, are_queries=True)
        self._trigger, setup = _messages("trigger", trigger), _messages("setup", setup)
        self.readback: Readback = "coherent" if self._unit == "complex" else "power"
        self.instrument = Instrument(resource, timeout_s=timeout_s, visa=visa)
        self.slot_s = timeout_s
        for command in setup:
            self.instrument.command(command)

    def capture(self, bs_chains: int, /) -> list[list[complex | float]]:
        if bs_chains != 1:
            raise InputError(
                f"An instrument cannot tell the BS's {bs_chains} chains apart. Give the BS 1 chain."
            )
        for command in self._trigger:
            self.instrument.command(command)
        return [[self._reading(query)] for query in self._queries]

    def close(self) -> None:
        self.instrument.close()

    def _reading(self, query: str) -> complex | float:
        numbers = self.instrument.numbers(query)
        answered = f"{self.instrument.resource} answered {query!r} with"
        if len(numbers) != _UNITS[self._unit]:
            raise BenchError(
                f"{answered} {len(numbers)} numbers, but a reading is one power, or a real and an "
                "imaginary part. Check unit, and ask for one point or a marker."
            )
        if any(map(math.isnan, numbers)):
            raise BenchError(
                f"{answered} 9.91E37, SCPI's 'not a number': it has no valid measurement. Check "
                "its sensor, its marker and its trigger."
            )
        if numbers == [-math.inf]:  # under the range
            return 0.0
        if any(map(math.isinf, numbers)):
            raise BenchError(
                f"{answered} 9.9E37, SCPI's infinity: it is overloaded. Lower the power, or raise "
                "its range."
            )
        if self._unit == "complex":
            return complex(*numbers)
        (level,) = numbers
        # A zeroed sensor scatters about 0 W, but never by a milliwatt.
        if level > _MOST_DBM or (self._unit == "w" and level < -1e-3):
            raise BenchError(f"{answered} {level:g}, which is no such power. Check query and unit.")
        return 1e-3 * 10 ** (level / 10) if self._unit == "dbm" else max(level, 0.0)


class ScpiSource(Horn):
    """A signal generator on a fixed antenna as the BS, which is on only while it is needed.

    `setup` is sent once, with the output off. If the MS's receiver is the same instrument, as a
    network analyser may be, the two share its session.

    >>> import numpy as np
    >>> from beamloop.emulator.kits.instruments import Instrument
    >>> generator = Instrument(None, np.random.default_rng(0))
    >>> with generator.serve() as resource:  # such as "TCPIP::192.168.1.21::5025::SOCKET"
    ...     ScpiSource(resource, setup="FREQ 28 GHz").set_transmitter(True)
    >>> generator.output
    True
    """

    def __init__(
        self,
        resource: str,
        *,
        setup: str | Sequence[str] = (),
        on: str = "OUTP ON",
        off: str = "OUTP OFF",
        timeout_s: float = 5.0,
        visa: str = "",
        ms_receiver: object = None,
    ) -> None:
        self._on, self._off = _messages("on", on), _messages("off", off)
        setup = _messages("setup", setup)
        if not (self._on and self._off):
            raise InputError("on and off must each be a command.")
        if isinstance(ms_receiver, ScpiReceiver) and ms_receiver.instrument.resource == resource:
            self.instrument = ms_receiver.instrument
        else:
            self.instrument = Instrument(resource, timeout_s=timeout_s, visa=visa)
        self.vendor, self.model, self.serial, self.firmware = self.instrument.identity[:4]
        self.slot_s = timeout_s
        self.set_transmitter(False)
        try:
            for command in setup:
                self.instrument.command(command)
        finally:
            self.set_transmitter(False)  # whatever the setup did

    def set_transmitter(self, on: bool, /) -> None:
        for command in self._on if on else self._off:
            self.instrument.command(command)

    def close(self) -> None:
        self.instrument.close()


def _messages(key: str, given: object, *, are_queries: bool = False) -> list[str]:
    """A query's reply that nobody reads would answer the next one, so the two are kept apart."""
    listed = cast(Sequence[object], given if isinstance(given, list | tuple) else [given])
    messages = [
        text.strip()
        for text in listed
        if isinstance(text, str)
        and text.strip()
        and text.isascii()
        and text.isprintable()
        and text.count("?") == are_queries
    ]
    if len(messages) != len(listed) or (are_queries and not messages):
        kind = "query, with one ?" if are_queries else "command, with no ?"
        raise InputError(f"{key} must be a SCPI {kind}, or a list of them, not {given!r}.")
    return messages
