"""SCPI instruments: a meter or an analyser as the receiver, and a generator as the source."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress

from ....controller.errors import BenchError, InputError
from ....controller.numeric import require_int, require_real
from ....controller.sounding.link import Readback
from ...safety.outputs import alarm
from ..interfaces import Horn
from .scpi_switches import Switching, hold_back, switched_on_by
from .scpi_syntax import boolean, messages, short, units
from .visa import Common, Instrument, number

_log = logging.getLogger(__name__)

_UNITS = {"dbm": 1, "w": 1, "complex": 2}  # with the numbers in one reading
# Above this a reading is a mistake rather than a level: 10 GW.
_MOST_DBM = 130
# What may follow the number in a reply, with its factor.
_DBM = {"": 1.0, "DBM": 1.0}
_HZ = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}


class ScpiReceiver:
    """Reads `query` from the instrument at `resource`, in the `unit` "dBm", "W" or "complex".

    `setup` is sent once. `trigger`, if the query does not start a measurement of its own, is
    sent before each reading and waited for. A list of queries gives one for each MS chain.
    A reply has `points` points at one frequency, which are averaged.
    `clear` and the keys after it replace the common messages, and "" drops one.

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
        points: int = 1,
        clear: str = Common.clear,
        identity_query: str = Common.identity_query,
        complete_query: str = Common.complete_query,
        error_query: str = Common.error_query,
        terminator: str = Common.terminator,
    ) -> None:
        self._unit = str(unit).lower()
        if self._unit not in _UNITS:
            raise InputError(f'unit must be "dBm", "W" or "complex", not {unit!r}.')
        require_int("points", points, 1)
        self._queries, self._points = messages("query", query, are_queries=True), points
        if not self._queries:
            raise InputError('query must be a SCPI query, such as "READ?".')
        self._trigger, self.setup = messages("trigger", trigger), messages("setup", setup)
        self.readback: Readback = "coherent" if self._unit == "complex" else "power"
        common = Common(clear, identity_query, complete_query, error_query, terminator)
        self.instrument = Instrument(resource, timeout_s=timeout_s, visa=visa, common=common)
        self.slot_s = timeout_s
        # These wait for the first reading, unless a `ScpiSource` takes the output over.
        self.held = switched_on_by(self.setup)
        for command in self.setup:
            self.instrument.command(hold_back(command))

    def capture(self, bs_chains: int, /) -> list[list[complex | float]]:
        if bs_chains != 1:
            raise InputError(
                f"An instrument cannot tell the BS's {bs_chains} chains apart. Give the BS 1 chain."
            )
        while self.held:
            self.instrument.command(f"{self.held.popitem()[1]} ON")
        for command in self._trigger:
            self.instrument.command(command)
        return [[self._reading(query)] for query in self._queries]

    def close(self) -> None:
        self.instrument.close()

    def _reading(self, query: str) -> complex | float:
        numbers = self.instrument.numbers(query)
        answered = f"{self.instrument.resource} answered {query!r} with"
        size = _UNITS[self._unit]
        if len(numbers) != size * self._points:
            raise BenchError(
                f"{answered} {len(numbers)} numbers, not {size * self._points}: a point is one "
                "power, or a real and an imaginary part. Check unit, and ask for one point or a "
                "marker. If they are all at one frequency, set points to their count."
            )
        points = (numbers[at : at + size] for at in range(0, len(numbers), size))
        return sum(self._point(point, answered) for point in points) / self._points

    def _point(self, numbers: list[float], answered: str) -> complex | float:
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

    The frequency and the level are read back and logged before the first `on`, and a level above
    `max_level_dbm` is refused. The output's state is read back after each `off`. Unless they are
    given, those three queries are SCPI's own for the outputs that `on` names. "" drops one.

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
        on: str | Sequence[str] = "OUTP ON",
        off: str | Sequence[str] = "OUTP OFF",
        timeout_s: float = 5.0,
        visa: str = "",
        ms_receiver: object = None,
        max_level_dbm: float | None = None,
        state_query: str | Sequence[str] | None = None,
        level_query: str | Sequence[str] | None = None,
        frequency_query: str | Sequence[str] | None = None,
        clear: str = Common.clear,
        identity_query: str = Common.identity_query,
        complete_query: str = Common.complete_query,
        error_query: str = Common.error_query,
        terminator: str = Common.terminator,
    ) -> None:
        on, off, setup = messages("on", on), messages("off", off), messages("setup", setup)
        if not (on and off):
            raise InputError("on and off must each be a command.")
        if max_level_dbm is not None:
            require_real("max_level_dbm", max_level_dbm, -200, _MOST_DBM)
        common = Common(clear, identity_query, complete_query, error_query, terminator)
        shared = ms_receiver if isinstance(ms_receiver, ScpiReceiver) else None
        if shared and not shared.instrument.is_at(resource):
            shared = None
        whole_setup = [*shared.setup, *setup] if shared else setup
        self._switching = switching = Switching(on, off, switched_on_by(whole_setup))
        self._states = _queries(
            "state_query", state_query, [f"{header}?" for header in switching.switches.values()]
        )
        levels, frequencies = _default_queries(switching.channels(), is_analyser=bool(shared))
        levels = _queries("level_query", level_query, levels)
        frequencies = _queries("frequency_query", frequency_query, frequencies)
        self._is_proven = self._has_been_on = False

        if shared:
            if common not in (Common(), shared.instrument.common):
                raise InputError(
                    "Both sides are one instrument, so give its terminator and its common "
                    "queries under [ms.receiver_options] alone."
                )
            self.instrument, shared.held = shared.instrument, {}
        else:
            self.instrument = Instrument(resource, timeout_s=timeout_s, visa=visa, common=common)
        self.vendor, self.model, self.serial, self.firmware = self.instrument.identity[:4]
        self.slot_s = timeout_s
        try:
            if state_query is None and not switching.standard:
                self._states = [each for each in self._states if self._answers(each)]
            if switching.is_plainly_wrong:
                fault = f"off ({_quoted(off)}) does not undo on ({_quoted(on)})."
                raise InputError(self._after_undoing(fault))
            self._set_up([*map(switching.hold_back, setup)])
            self._check_level(levels, frequencies, max_level_dbm, _level_unit(whole_setup))
        except BaseException:
            self.instrument.close()
            raise

    def set_transmitter(self, on: bool, /) -> None:
        """Switching off raises unless the output then reads as off, or no query can tell."""
        if not on:
            self._switch_off()
            return
        self._switch_on()
        if self._states and not self._is_proven:
            self._prove()

    def close(self) -> None:
        self.instrument.close()
        if self._has_been_on and not self._states:
            self._has_been_on = False
            alarm(
                f"Unsure that the generator at {self.instrument.resource} is off, since no query "
                "reads its output back. Check it by hand, and set state_query if it has one."
            )

    def _set_up(self, commands: list[str]) -> None:
        self._switch_off()
        for message in filter(None, commands):
            # A reset may switch on, as on a network analyser, so no level may follow it at once.
            for command in filter(None, re.split(r"(?i)(?<=\*RST)\s*;\s*", message)):
                try:
                    self.instrument.command(command)
                finally:
                    self._switch_off()

    def _check_level(
        self, levels: list[str], frequencies: list[str], most_dbm: float | None, unit: str
    ) -> None:
        name, tones = f"The generator at {self.instrument.resource}", "an unknown frequency"
        with suppress(BenchError):
            tones = _listed([self._read(each, _HZ) / 1e9 for each in frequencies], "GHz") or tones
        try:
            if unit != "DBM":
                raise BenchError(f"setup makes the level's unit {unit}. Make it DBM.")
            levels_dbm: list[float] = []
            for command in self._switching.levels():
                if not self._switching.switches:
                    raise BenchError('on sets it, and has no switch such as "OUTP ON". Add one.')
                self.instrument.command(command)
                levels_dbm += [self._read(each, _DBM) for each in levels]  # Each may be sent.
            if not levels:
                raise BenchError("Set level_query to a query of it.")
            levels_dbm = levels_dbm or [self._read(each, _DBM) for each in levels]
        except BenchError as error:
            unknown = f"{name} is set to {tones}, at an unknown level. {error}"
            if most_dbm is None:
                _log.warning("Warning: %s Until then, check the level by hand.", unknown)
                return
            raise InputError(
                f"{unknown} Or remove max_level_dbm and check the level by hand."
            ) from None
        state = f"{name} is set to {tones} and {_listed(levels_dbm, 'dBm')}"
        if most_dbm is not None and max(levels_dbm) > most_dbm:
            raise InputError(
                f"{state}, which is above max_level_dbm = {most_dbm:g}, so it was not switched "
                "on. Lower the level in setup, where a minus sign may be lost, or raise the limit."
            )
        if most_dbm is None and max(levels_dbm) > 0:
            _log.warning(
                "Warning: %s, which is above 0 dBm. If that is meant, set max_level_dbm.", state
            )
        else:
            _log.warning("%s.", state)  # Only warnings are shown unasked.

    def _read(self, query: str, factors: dict[str, float]) -> float:
        advice = "Set level_query to a query that it answers in dBm."
        try:
            reply = self.instrument.ask(query)
        except BenchError as error:
            raise BenchError(f"{error} {advice}") from None
        digits, unit = re.split(r"\s*(?=[A-Z]*$)", reply.upper(), maxsplit=1)
        with suppress(ValueError, KeyError):
            if math.isfinite(value := number(digits) * factors[unit]):
                return value
        raise BenchError(f"It answered {query!r} with {reply!r:.60}. {advice}")

    def _prove(self) -> None:
        """A query that never reads on proves nothing. A doubtful `off` is tried at once."""
        if blind := [query for query in self._states if not self._is_on(query)]:
            self._states = []
            self._send_off()
            raise BenchError(
                f"{self.instrument.resource} answers {blind[0]!r} with off after "
                f"{_quoted(self._switching.on)}. Check on and state_query, and any interlock."
            )
        if not self._switching.is_plainly_right:
            self._switch_off()
            self._switch_on()
        self._is_proven = True

    def _switch_on(self) -> None:
        self._has_been_on = True
        for command in self._switching.on:
            self.instrument.command(command)

    def _switch_off(self) -> None:
        try:
            self._send_off()
            self._require_off(self._switching.off)
        except BenchError as error:
            if self._switching.is_plainly_right and self._switching.off == self._switching.undo:
                raise BenchError(f"The generator may be on. {error}") from None
            raise BenchError(self._after_undoing(str(error))) from None

    def _send_off(self) -> None:
        switching = self._switching
        is_trusted = self._states or switching.is_plainly_right
        self._send_all(switching.off if is_trusted else [*switching.off, *switching.undo])

    def _send_all(self, commands: list[str]) -> None:
        """One that fails must not keep the next from switching off."""
        errors: list[BenchError] = []
        for command in commands:
            try:
                self.instrument.command(command)
            except BenchError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _after_undoing(self, fault: str) -> str:
        """Switch off without the file's `off`, and say how that went."""
        undo, advice = self._switching.undo, self._switching.advice()
        with suppress(BenchError):
            self._send_all(undo)
            if undo and self._states:
                self._require_off(undo)
                return f"{fault} {_quoted(undo)} has switched the generator off. {advice}"
        return f"The generator may be on. {fault} {advice}"

    def _require_off(self, commands: list[str]) -> None:
        for query in self._states:
            if self._is_on(query):
                raise BenchError(
                    f"{self.instrument.resource} still answers {query!r} with on after "
                    f"{_quoted(commands)}."
                )

    def _is_on(self, query: str) -> bool:
        advice = 'Set state_query to a query that it answers with 0 or 1, or to "" if it has none.'
        try:
            reply = self.instrument.ask(query)
        except BenchError as error:
            # One that has been answered before is not at fault.
            raise BenchError(str(error) if self._is_proven else f"{error} {advice}") from None
        if (state := boolean(reply)) is None:
            raise BenchError(
                f"{self.instrument.resource} answered {query!r} with {reply!r:.60}. {advice}"
            )
        return state

    def _answers(self, query: str) -> bool:
        try:
            self._is_on(query)
        except BenchError:
            return False
        return True


def _queries(key: str, given: object, default: list[str]) -> list[str]:
    return default if given is None else messages(key, given, are_queries=True)


def _default_queries(channels: list[str], *, is_analyser: bool) -> tuple[list[str], list[str]]:
    """Those of the level, and those of the frequency."""
    if is_analyser:
        return ["SOUR:POW?"], ["SENS:FREQ:CW?"]
    roots = [f"SOUR{channel}:" if channel else "" for channel in channels]
    return [f"{root}POW?" for root in roots], [f"{root}FREQ?" for root in roots]


def _level_unit(setup: list[str]) -> str:
    named = [
        unit.argument for unit in units(*setup) if re.fullmatch(r"UNIT\d*:POW", short(unit.header))
    ]
    return named[-1].upper() if named else "DBM"


def _quoted(commands: list[str]) -> str:
    return ", ".join(map(repr, commands))


def _listed(values: list[float], unit: str) -> str:
    return ", ".join(f"{value:.10g} {unit}" for value in values)
