"""Runs the checks in order, and leaves the device free whatever they find."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Literal

from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import require_real
from ..device.core import Device
from ..errors import UnreachableError
from ..host.connection import DEFAULT_TIMEOUT_S
from ..protocol.greeting import Greeting
from ..protocol.messages import Command
from ..transport.endpoint import DEFAULT_BAUD, Endpoint
from ..transport.transports import open_transport
from ..transport.wires import BITS_PER_BYTE
from . import basics, connections, framing, receiver, table, transmitter
from .check import Check, Need
from .host import Host
from .tester import Tester, hello_request
from .violations import Silence, Skip, Violation

Outcome = Literal["passed", "failed", "skipped"]

_LEASE_STRETCHES = (1, 4, 16)


def _in_order(check: Check) -> tuple[bool, list[int]]:
    return not check.basic, [int(number) for number in check.section.split(".")]


CHECKS = sorted(
    (
        member
        for module in (basics, framing, connections, table, receiver, transmitter)
        for member in vars(module).values()
        if isinstance(member, Check)
    ),
    key=_in_order,
)


@dataclass(frozen=True)
class Verdict:
    """`section` is that of protocol.md. `detail` says what went wrong, or why it was skipped."""

    section: str
    rule: str
    outcome: Outcome
    detail: str = ""


@dataclass(frozen=True)
class Report:
    """`device` is None if it gave no usable greeting."""

    device: Greeting | None
    results: tuple[Verdict, ...]

    @property
    def failures(self) -> list[Verdict]:
        return [result for result in self.results if result.outcome == "failed"]


def conform(
    device: str | Endpoint | Device,
    *,
    transmit: bool = False,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_result: Callable[[Verdict], None] | None = None,
    wiring: Sequence[int] | Literal["blocks"] | None = None,
    beam_book: bool = False,
) -> Report:
    """Test one BS or MS. It is left free, with every chain idle.

    `transmit` allows the checks that switch a BS's transmitter on and pulse its trigger line.
    `timeout_s` is how long a reply may be overdue. A device that cannot be opened, or that another
    host holds, raises a `DeviceError`.
    `wiring` and `beam_book` are as in `ArraySpec`. A `Device` in this process says them itself.

    >>> from beamloop.emulator import Radio, emulate
    >>> with emulate(Radio()) as served:
    ...     conform(served.ms_url).failures
    []
    """
    require_real("timeout_s", timeout_s, 0.01, 3600)
    target = Endpoint(device) if isinstance(device, str) else device
    endpoint = target if isinstance(target, Endpoint) else None

    def described(declared: ArraySpec) -> ArraySpec:
        known = declared if isinstance(target, Endpoint) else target.greeting.array
        chains = known.wiring if wiring is None else wiring
        return replace(declared, wiring=chains, beam_book=beam_book or known.beam_book)

    with closing(open_transport(target)) as transport:
        baud = (endpoint and endpoint.baud) or DEFAULT_BAUD
        byte_s = BITS_PER_BYTE / baud if transport.wire.is_stream else 0.0
        tester = Tester(
            transport, timeout_s=timeout_s, byte_s=byte_s, endpoint=endpoint, description=described
        )
        return examine(tester, transmit=transmit, on_result=on_result)


def examine(
    tester: Tester, *, transmit: bool, on_result: Callable[[Verdict], None] | None = None
) -> Report:
    results: list[Verdict] = []
    for result in _results(tester, transmit):
        results.append(result)
        if on_result:
            on_result(result)
    return Report(getattr(tester, "device", None), tuple(results))


def _results(tester: Tester, transmit: bool) -> Iterator[Verdict]:
    halted = ""
    for check in CHECKS:
        if reason := halted or _unmet(check.needs, tester, transmit):
            yield Verdict(check.section, check.rule, "skipped", reason)
            continue
        try:
            result = _run(check, tester)
            if result.outcome == "failed":
                halted = "a basic check failed" if check.basic else _recover(tester)
        except (UnreachableError, OSError) as error:
            halted = "the device was disconnected"
            cause = error.cause if isinstance(error, UnreachableError) else f"was lost ({error})"
            result = Verdict(check.section, check.rule, "failed", f"the device {cause}")
        yield result
    if not halted:
        _leave_idle(tester)


def _unmet(needs: tuple[Need, ...], tester: Tester, transmit: bool) -> str:
    if not needs:
        return ""
    device, is_stream = tester.device, tester.transport.wire.is_stream
    conditions: dict[Need, tuple[bool, str]] = {
        "bs": (device.role == "bs", "for a BS only"),
        "ms": (device.role == "ms", "for an MS only"),
        "trigger": (device.trigger, "the device has no trigger line"),
        "serial": (is_stream, "for a serial wire only"),
        "zmq": (not is_stream and tester.endpoint is not None, "for ZMQ only"),
        "beam_book": (tester.array.beam_book, "for a beam book only"),
        "transmit": (transmit, "the transmitter stays off without --transmit"),
    }
    return next((conditions[need][1] for need in needs if not conditions[need][0]), "")


def _run(check: Check, tester: Tester) -> Verdict:
    for stretch in _LEASE_STRETCHES:
        tester.lease_stretch, tester.lease_in_doubt = stretch, False
        try:
            check.run(tester)
            tester.expect_no_reply("its last reply", "2")
            return Verdict(check.section, check.rule, "passed")
        except Skip as skip:
            return Verdict(check.section, check.rule, "skipped", str(skip))
        except Violation as violation:
            if isinstance(violation, Silence) or not tester.lease_in_doubt:
                section = violation.section or check.section
                return Verdict(section, check.rule, "failed", str(violation))
        finally:
            with suppress(UnreachableError):
                tester.release()
    return Verdict(check.section, check.rule, "skipped", "replies were too slow to keep a lease")


def _recover(tester: Tester) -> str:
    """Clear the wire of late replies. Gives the reason, if the checks cannot go on."""
    try:
        tester.insist(hello_request(), tester.timeout_s)
    except Violation:
        return "the device stopped answering"
    return ""


def _leave_idle(tester: Tester) -> None:
    with suppress(Violation, UnreachableError):
        try:
            host = Host(tester).open()
            host.call(Command.SET, host.silently())
        finally:
            tester.release()
