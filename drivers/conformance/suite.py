"""Runs the checks in order, and leaves the device free whatever they find."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Literal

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
from .check import Check, Need, Silence, Skip, Violation
from .host import Host
from .probe import Probe, hello_request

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
class Result:
    """`section` is that of protocol.md. `detail` says what went wrong, or why it was skipped."""

    section: str
    rule: str
    outcome: Outcome
    detail: str = ""


@dataclass(frozen=True)
class Report:
    """`device` is None if it gave no usable greeting."""

    device: Greeting | None
    results: tuple[Result, ...]

    @property
    def failures(self) -> list[Result]:
        return [result for result in self.results if result.outcome == "failed"]


def conform(
    device: str | Endpoint | Device,
    *,
    transmit: bool = False,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_result: Callable[[Result], None] | None = None,
) -> Report:
    """Test one BS or MS. It is left free, with every chain idle.

    `transmit` allows the checks that switch a BS's transmitter on and pulse its trigger line.
    `timeout_s` is how long a reply may be overdue. A device that cannot be opened, or that another
    host holds, raises a `DeviceError`.
    """
    require_real("timeout_s", timeout_s, 0.01, 3600)
    target = Endpoint(device) if isinstance(device, str) else device
    endpoint = target if isinstance(target, Endpoint) else None
    with closing(open_transport(target)) as transport:
        baud = (endpoint and endpoint.baud) or DEFAULT_BAUD
        byte_s = BITS_PER_BYTE / baud if transport.wire.is_stream else 0.0
        probe = Probe(transport, timeout_s=timeout_s, byte_s=byte_s, endpoint=endpoint)
        return examine(probe, transmit=transmit, on_result=on_result)


def examine(
    probe: Probe, *, transmit: bool, on_result: Callable[[Result], None] | None = None
) -> Report:
    results: list[Result] = []
    for result in _results(probe, transmit):
        results.append(result)
        if on_result:
            on_result(result)
    return Report(getattr(probe, "device", None), tuple(results))


def _results(probe: Probe, transmit: bool) -> Iterator[Result]:
    halted = ""
    for check in CHECKS:
        if reason := halted or _unmet(check.needs, probe, transmit):
            yield Result(check.section, check.rule, "skipped", reason)
            continue
        try:
            result = _run(check, probe)
            if result.outcome == "failed":
                halted = "a basic check failed" if check.basic else _recover(probe)
        except (UnreachableError, OSError) as error:
            halted = "the device was disconnected"
            cause = error.cause if isinstance(error, UnreachableError) else f"was lost ({error})"
            result = Result(check.section, check.rule, "failed", f"the device {cause}")
        yield result
    if not halted:
        _leave_idle(probe)


def _unmet(needs: tuple[Need, ...], probe: Probe, transmit: bool) -> str:
    if not needs:
        return ""
    device, is_stream = probe.device, probe.transport.wire.is_stream
    conditions: dict[Need, tuple[bool, str]] = {
        "bs": (device.role == "bs", "for a BS only"),
        "ms": (device.role == "ms", "for an MS only"),
        "trigger": (device.trigger, "the device has no trigger line"),
        "serial": (is_stream, "for a serial wire only"),
        "zmq": (not is_stream and probe.endpoint is not None, "for ZMQ only"),
        "transmit": (transmit, "the transmitter stays off without --transmit"),
    }
    return next((conditions[need][1] for need in needs if not conditions[need][0]), "")


def _run(check: Check, probe: Probe) -> Result:
    for stretch in _LEASE_STRETCHES:
        probe.lease_stretch, probe.lease_in_doubt = stretch, False
        try:
            check.run(probe)
            probe.expect_no_reply("its last reply", "2")
            return Result(check.section, check.rule, "passed")
        except Skip as skip:
            return Result(check.section, check.rule, "skipped", str(skip))
        except Violation as violation:
            if isinstance(violation, Silence) or not probe.lease_in_doubt:
                section = violation.section or check.section
                return Result(section, check.rule, "failed", str(violation))
        finally:
            with suppress(UnreachableError):
                probe.release()
    return Result(check.section, check.rule, "skipped", "replies were too slow to keep a lease")


def _recover(probe: Probe) -> str:
    """Clear the wire of late replies. Gives the reason, if the checks cannot go on."""
    try:
        probe.insist(hello_request(), probe.timeout_s)
    except Violation:
        return "the device stopped answering"
    return ""


def _leave_idle(probe: Probe) -> None:
    with suppress(Violation, UnreachableError):
        try:
            host = Host(probe).open()
            host.call(Command.SET, host.silently())
        finally:
            probe.release()
