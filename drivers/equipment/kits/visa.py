"""One SCPI instrument through PyVISA: completion, the error queue and special values."""

import math
import re
import socket
import threading
from collections.abc import Generator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ....controller.errors import BenchError, InputError
from ....controller.numeric import require_real
from .scpi_syntax import messages

# SCPI sends these numbers for infinity and for "not a number".
_INFINITY, _NAN = 9.9e37, 9.91e37
# More than any queue holds, so that an instrument that never reports 0 cannot hang us.
_MOST_ERRORS = 100
_ASKING_WHY_S = 0.5
# The code 0, or the words alone.
_NO_ERROR = re.compile(r"""[-+]?0+([\s,;:].*)?|["']?no errors?\.?["']?""", re.IGNORECASE)


@dataclass(frozen=True)
class Common:
    """What nearly every instrument understands. Each but the terminator may be "", for none."""

    clear: str = "*CLS"
    identity_query: str = "*IDN?"
    complete_query: str = "*OPC?"
    error_query: str = "SYST:ERR?"
    terminator: str = "\n"

    def __post_init__(self) -> None:
        given: dict[str, object] = vars(self)
        for key, text in given.items():
            if key == "terminator":
                if not (isinstance(text, str) and re.fullmatch(r"[\x00-\x1f;]+", text)):
                    raise InputError(
                        'terminator must be such as "\\n", "\\r\\n" or "\\r", in double quotes, '
                        f"not {text!r}."
                    )
            elif not isinstance(text, str):
                raise InputError(f'{key} must be one message, or "" for none, not {text!r}.')
            else:
                messages(key, text, are_queries=key != "clear")


class Instrument:
    """After any failure the session is opened anew, so that a late reply answers no later query.

    `visa` is PyVISA's name for a VISA library: "@py", say. By default PyVISA chooses.
    """

    def __init__(self, resource: str, *, timeout_s: float, visa: str, common: Common) -> None:
        if len([*filter(None, str(resource).split("::"))]) < 2:
            raise InputError(
                'resource must name one instrument, such as "TCPIP::192.168.1.20::5025::SOCKET", '
                f"not {resource!r}. beamloop never guesses or scans for one."
            )
        require_real("timeout_s", timeout_s, 0.05, 50)
        self.resource, self._timeout_s, self.common = resource, timeout_s, common
        self._session: Any = None
        self._awaited = ""
        # A source's lease runs out on another thread, and one instrument may be both sides.
        self._lock = threading.RLock()
        try:
            self._pyvisa: Any = import_module("pyvisa")
            self._manager: Any = self._pyvisa.ResourceManager(visa)
        except (ImportError, ValueError, OSError) as error:
            raise InputError(
                f"SCPI needs PyVISA and a VISA library ({error}). Install both: "
                "pip install 'beamloop[scpi]'"
            ) from None
        with self._exchange(common.clear or common.error_query) as session:
            if common.clear:
                session.write(common.clear)
            else:
                self._errors()  # Older ones would be blamed on our first command.
        with self._exchange(common.identity_query):
            identity = self._query(common.identity_query) if common.identity_query else ""
        self.identity = [field.strip() for field in f"{identity},,,".split(",")]

    def is_at(self, resource: str) -> bool:
        """VISA ignores case, and takes board 0 if none is named."""
        names = (str(each).upper() for each in (resource, self.resource))
        return len({re.sub(r"^([A-Z]+)0::", r"\1::", name) for name in names}) == 1

    def command(self, text: str) -> None:
        """Return once the instrument has carried it out."""
        with self._exchange(text) as session:
            session.write(text)
            if self.common.complete_query:
                self._query(self.common.complete_query)
            self._raise_errors(text)

    def ask(self, query: str) -> str:
        with self._exchange(query):
            reply = self._query(query)
            self._raise_errors(query)
        return reply

    def numbers(self, query: str) -> list[float]:
        """The reply's numbers, with SCPI's special values as infinity and NaN."""
        reply = self.ask(query)
        try:
            return [number(field) for field in reply.split(",")]
        except ValueError:
            raise BenchError(self._not_numbers(query, reply)) from None

    def close(self) -> None:
        with self._lock:
            session, self._session = self._session, None
            if session is not None:
                with suppress(self._pyvisa.Error, OSError):
                    session.close()

    @contextmanager
    def _exchange(self, text: str) -> Generator[Any]:
        with self._lock:
            try:
                self._awaited = ""
                self._session = self._session or self._open()
                yield self._session
            except BaseException as error:
                self.close()
                if isinstance(error, UnicodeError):
                    raise BenchError(self._not_numbers(text, "binary data")) from None
                if isinstance(error, OSError):
                    raise BenchError(self._unreachable(error.strerror or error)) from None
                if isinstance(error, self._pyvisa.VisaIOError):
                    raise BenchError(self._failed(text, error)) from None
                raise

    def _open(self) -> Any:
        timeout_ms = round(1e3 * self._timeout_s)
        try:
            session = self._manager.open_resource(self.resource, open_timeout=timeout_ms)
        except Exception as error:  # pyvisa-py raises the base class itself
            raise BenchError(self._unreachable(error)) from None
        session.timeout = timeout_ms
        # Some answer "\r\n" with a bare "\n". What comes before the last character is stripped.
        session.write_termination = self.common.terminator
        session.read_termination = self.common.terminator[-1]
        if self.resource.upper().endswith("SOCKET"):
            # pyvisa-py leaves Nagle's algorithm on, which adds 40 ms to each command, and
            # cannot set VISA's attribute for it.
            with suppress(AttributeError, KeyError, OSError):
                connection = session.visalib.sessions[session.session].interface
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:  # A reply outlives its session on these buses; a device clear drops it.
            with suppress(self._pyvisa.Error, NotImplementedError):
                session.clear()
        return session

    def _query(self, query: str) -> str:
        self._awaited = query
        return self._session.query(query).strip()

    def _raise_errors(self, text: str) -> None:
        if errors := self._errors():
            raise BenchError(
                f"{self.resource} reports {errors} after {text!r}. Look the command up in the "
                "instrument's manual."
            )

    def _errors(self) -> str:
        """Empty the error queue."""
        entries: list[str] = []
        for _ in range(_MOST_ERRORS if self.common.error_query else 0):
            entry = self._query(self.common.error_query)
            if _NO_ERROR.fullmatch(entry):
                break
            entries.append(entry[:80])
        return "; ".join(entries[:3])

    def _failed(self, text: str, error: Any) -> str:
        if error.error_code != self._pyvisa.constants.StatusCode.error_timeout:
            return self._unreachable(error)
        errors, awaited = "", self._awaited or text
        with suppress(Exception):  # An unknown query gets no reply, only an entry in the queue.
            self._session = self._open()
            self._session.timeout = round(1e3 * min(_ASKING_WHY_S, self._timeout_s))
            errors = self._errors()
        self.close()
        silence = f"{self.resource} timed out: no answer to {awaited!r}"
        silence += f" after {text!r}" * (awaited != text) + f" within {self._timeout_s:g} s"
        keys = [key for key, query in vars(self.common).items() if query == awaited]
        change = f' If it lacks that query, set {keys[0]} to its own, or to "".' if keys else ""
        if errors:
            return f"{silence}, and it reports {errors}. Look the command up in its manual.{change}"
        return (
            f"{silence}. Raise timeout_s if it is slow, or check terminator, and that it is not "
            f"waiting for a trigger or talking to another program.{change}"
        )

    def _unreachable(self, cause: object) -> str:
        return (
            f"Cannot reach {self.resource}: {str(cause).rstrip('.')}. Check resource, and that "
            "the instrument is on with remote control enabled."
        )

    def _not_numbers(self, query: str, reply: str) -> str:
        return (
            f"{self.resource} answered {query!r} with {reply!r:.60}, not with numbers. Check the "
            'query, and that the data format is text: "FORM ASC" in setup.'
        )


def number(field: str) -> float:
    value = -math.inf if field.strip().upper() == "NINF" else float(field)
    if math.isclose(abs(value), _NAN, rel_tol=1e-4):
        return math.nan
    return math.copysign(math.inf, value) if abs(value) >= 0.9999 * _INFINITY else value
