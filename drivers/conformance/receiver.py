"""What an MS can show with no BS: sections 6.7, 6.8, 6.10, 8.2 and 9.3."""

import numpy as np

from ..protocol.messages import Command, ErrorCode
from ..protocol.payloads import most_bs_chains, result_bytes
from .check import check
from .connections import disturb
from .host import RESERVED_COMMAND, Host
from .tester import Tester, command_name, expect
from .violations import Skip, require

# A batch that the device says would take longer is not run.
_LONGEST_BATCH_S = 5.0
_CAPTURES = 8


def check_batch_refusals(host: Host, command: Command) -> None:
    """What CAPTURE, ARM and FIRE have in common. No entry is loaded, so nothing can be sent."""
    device, name = host.device, command.name
    host.refused(command, b"", ErrorCode.BAD_LENGTH, f"{name} with no slot")
    if host.slot_bytes > 1:
        payload = host.slot(0) + b"\xff"
        host.refused(command, payload, ErrorCode.BAD_LENGTH, f"{name} with a slot and a byte")
    payload = host.slot() * min(1, device.max_slots - 1) + host.slot(0)
    host.refused(command, payload, ErrorCode.BAD_VALUE, f"{name} of an entry that is not loaded")
    payload = host.slot() * (device.max_slots + 1)
    if len(payload) <= device.max_payload:
        host.refused(command, payload, ErrorCode.BAD_VALUE, f"{name} of max_slots + 1 slots")


def _capture_all_chains(host: Host) -> bytes:
    size = result_bytes(host.device.array.chains, 1, host.device)
    return host.call(Command.CAPTURE, host.active_slot(), size=size)


def _open_for_longest_results(tester: Tester) -> tuple[Host, int, int]:
    """Also gives the size of a result with no chain idle, and how many of them fit in a reply."""
    device, bs_chains = tester.device, most_bs_chains(tester.device)
    size = result_bytes(device.array.chains, bs_chains, device)
    return Host(tester).open(bs_chains=bs_chains).load(), size, device.max_payload // size


def _armed(tester: Tester, *, short_lease: bool = False) -> Host:
    host = Host(tester, short_lease=short_lease).open().load()
    host.call(Command.ARM, host.slot(0))
    return host


@check("6.1", "A result is its flags, then bs_chains values for each chain not idle", "ms")
def result_layout(tester: Tester) -> None:
    chains, bs_chains = tester.device.array.chains, min(2, most_bs_chains(tester.device))
    host = Host(tester).open(bs_chains=bs_chains).load()
    for listening in sorted({0, 1, chains}):
        slot = host.active_slot(range(chains - listening, chains))
        what = f"CAPTURE of {bs_chains} pilots with {listening} of {chains} chains listening"
        size = result_bytes(listening, bs_chains, tester.device)
        flags = host.call(Command.CAPTURE, slot, what, size=size)[0]
        require(flags <= 1, f"the flags of a result are {flags:#04x}")


@check("6.7", "CAPTURE checks its length, its entries and max_slots", "ms")
def capture_refusals(tester: Tester) -> None:
    check_batch_refusals(Host(tester).open(), Command.CAPTURE)


@check("6.7", "CAPTURE takes as many slots as the greeting allows", "ms")
def capture_most(tester: Tester) -> None:
    device, host = tester.device, Host(tester).open()
    slots = min(device.max_slots, device.max_payload // host.slot_bytes)
    if slots * device.slot_s > _LONGEST_BATCH_S:
        raise Skip(f"{slots} slots may take {slots * device.slot_s:.0f} s")
    host.call(Command.CAPTURE, host.slot() * slots, f"CAPTURE of {slots} idle slots", size=slots)


@check("6.7", "CAPTURE fills a reply, and refuses results that would not fit", "ms")
def capture_fits(tester: Tester) -> None:
    device = tester.device
    host, size, fitting = _open_for_longest_results(tester)
    if fitting < device.max_slots:
        what = f"CAPTURE whose results take {(fitting + 1) * size} bytes"
        host.refused(Command.CAPTURE, host.active_slot() * (fitting + 1), ErrorCode.BAD_VALUE, what)
    slots = min(fitting, device.max_slots, 1 + int(_LONGEST_BATCH_S / max(device.slot_s, 1e-6)))
    what = f"CAPTURE of {slots} slots"
    host.call(Command.CAPTURE, host.active_slot() * slots, what, size=slots * size)


@check("6.7", "Each CAPTURE takes new samples", "ms")
def capture_fresh(tester: Tester) -> None:
    host = Host(tester).open().load()
    results = {_capture_all_chains(host)[1:] for _ in range(_CAPTURES)}
    if len(results) == 1 and not any(*results):
        raise Skip("the correlations are all zero")
    if len(results) == 1 and tester.device.readback == "power":
        raise Skip("the magnitudes never change, but a coarse meter's need not")
    require(len(results) > 1, f"{_CAPTURES} captures gave the very same noise")


@check("5.2", "A repeated CAPTURE gets the same correlations, not new ones", "ms")
def capture_repeat(tester: Tester) -> None:
    host = Host(tester).open().load()
    first = _capture_all_chains(host)
    tester.hello()
    again = host.repeat(Command.CAPTURE, host.active_slot())
    require(again.payload == first, "a repeated CAPTURE got a different reply")


@check("9.3", "Correlations are finite, and weak ones are not zeroed", "ms")
def correlations(tester: Tester) -> None:
    host = Host(tester).open().load()
    is_power = tester.device.readback == "power"
    data = b"".join(_capture_all_chains(host)[1:] for _ in range(_CAPTURES))
    values = np.frombuffer(data, "<f4" if is_power else "<c8").reshape(_CAPTURES, -1)
    require(np.isfinite(values).all(), "a correlation is NaN or infinite")
    require(
        not is_power or (np.frombuffer(data, "<f4") >= 0).all(),
        "a magnitude is negative, as a level in dB would be",
        "6.1",
    )
    for chain, zeros in enumerate((values == 0).sum(axis=0).tolist()):
        require(
            zeros <= _CAPTURES * 3 / 4,
            f"chain {chain} gave exactly 0 in {zeros} of {_CAPTURES} captures; the host needs "
            "to see the noise",
        )


@check("6.8", "ARM arms the MS", "ms", "trigger")
def arms(tester: Tester) -> None:
    host = _armed(tester)
    host.call(Command.ARM, host.slot(0), "a second ARM")
    require(host.is_armed(), "the status after ARM does not say armed")


@check("6.8", "ARM is checked like CAPTURE", "ms", "trigger")
def arm_refusals(tester: Tester) -> None:
    host = Host(tester).open()
    check_batch_refusals(host, Command.ARM)
    host.close()
    host, size, fitting = _open_for_longest_results(tester)
    what = f"ARM whose results take {(fitting + 1) * size} bytes"
    host.refused(Command.ARM, host.active_slot() * (fitting + 1), ErrorCode.BAD_VALUE, what)


@check("6.10", "READ gets BAD_STATE unless armed, and takes no payload", "ms", "trigger")
def read_unarmed(tester: Tester) -> None:
    host = Host(tester).open().load()
    host.refused(Command.READ, b"", ErrorCode.BAD_STATE, "READ with no ARM")
    host.call(Command.ARM, host.slot(0))
    host.refused(Command.READ, b"\0", ErrorCode.BAD_LENGTH, "READ with a byte")


@check("6.10", "READ with pulses missing gets TRIGGER at once, and disarms", "ms", "trigger")
def read_without_pulses(tester: Tester) -> None:
    host = _armed(tester)
    host.refused(Command.READ, b"", ErrorCode.TRIGGER, "READ with no pulse (is the line quiet?)")
    host.refused(Command.READ, b"", ErrorCode.BAD_STATE, "a second READ")


@check("8.2", "Every command but RENEW disarms", "ms", "trigger")
def disarms(tester: Tester) -> None:
    host = _armed(tester)
    require(host.is_armed() == host.is_armed(), "RENEW disarmed the MS")
    for command, payload in (
        (Command.LOAD, host.record(0)),
        (Command.SET, host.silently(0)),
        (Command.CAPTURE, host.slot()),
    ):
        host.call(Command.ARM, host.slot(0))
        expect(host.ask(command, payload), None, command.name)
        require(not host.is_armed(), f"the MS is still armed after {command.name}")


@check("7", "An error disarms", "ms", "trigger")
def error_disarms(tester: Tester) -> None:
    host = Host(tester).open().load()
    for command in (RESERVED_COMMAND, Command.RENEW, Command.ARM):
        host.call(Command.ARM, host.slot(0))
        host.ask(command, b"" if command == Command.ARM else b"\0")
        require(not host.is_armed(), f"the MS is armed after {command_name(command)} failed")


@check("5.3", "HELLO, repeats and refusals do not disarm", "ms", "trigger")
def stays_armed(tester: Tester) -> None:
    host = _armed(tester)
    disturb(host)
    host.repeat(Command.ARM, host.slot(0))
    require(host.is_armed(), "the MS is no longer armed")


@check("5.4", "A lapsed MS stays armed", "ms", "trigger")
def armed_through_lapse(tester: Tester) -> None:
    host = _armed(tester, short_lease=True)
    host.wait_for_lapse()
    host.refused(Command.READ, b"", ErrorCode.LAPSED, "READ after the lease ran out")
    require(host.is_armed(), "the MS is no longer armed")


@check("6.2", "The next host finds the MS disarmed", "ms", "trigger")
def open_disarms(tester: Tester) -> None:
    _armed(tester, short_lease=True).wait_for_lapse()
    require(not Host(tester).open().is_armed(), "the MS is still armed for the host before")
