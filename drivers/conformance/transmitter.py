"""When a BS transmits, going by RENEW's status. Only these checks ask it to, or send FIRE."""

from ..protocol.greeting import MAX_SLOT_S
from ..protocol.messages import Command, ErrorCode
from .check import check
from .connections import disturb
from .host import CLOCK_TOLERANCE, RESERVED_COMMAND, Host
from .receiver import check_batch_refusals
from .tester import Tester, command_name, expect
from .violations import Skip, require


def _switch_on(host: Host) -> Host:
    host.call(Command.SET, b"\x01" + host.slot(0), "SET with transmit 1")
    return host


def _transmitting(tester: Tester, *, short_lease: bool = False) -> Host:
    return _switch_on(Host(tester, short_lease=short_lease).open().load())


def _require_off(host: Host, after: str) -> None:
    require(not host.is_transmitting(), f"the transmitter is on after {after}")


@check("6.6", "SET transmits only with transmit 1 and a chain not idle", "bs", "transmit")
def switches(tester: Tester) -> None:
    host = _transmitting(tester)
    require(host.is_transmitting(), "the transmitter is off after SET with transmit 1")
    host.call(Command.SET, host.silently(0))
    _require_off(host, "SET with transmit 0")
    _switch_on(host).call(Command.SET, b"\x01" + host.slot())
    _require_off(host, "SET with every chain idle")
    host.refused(Command.SET, b"\x02" + host.slot(0), ErrorCode.BAD_VALUE, "SET with transmit 2")


@check("5.3", "HELLO, refusals and LOAD leave the transmitter on", "bs", "transmit")
def stays_on(tester: Tester) -> None:
    host = _transmitting(tester)
    disturb(host)
    require(host.is_transmitting(), "the transmitter is off after HELLO and refusals")
    require(host.load().is_transmitting(), "the transmitter is off after LOAD", "6.5")


@check("7", "Any error switches the transmitter off", "bs", "transmit")
def off_on_error(tester: Tester) -> None:
    host = Host(tester).open().load()
    for command, payload in (
        (RESERVED_COMMAND, b""),
        (Command.LOAD, host.record(0, every=0)),
        (Command.SET, b""),
        (Command.OPEN, host.terms()),
    ):
        _switch_on(host).ask(command, payload)
        _require_off(host, f"{command_name(command)} failed")


@check("5.4", "The transmitter goes off when the lease runs out, and stays off", "bs", "transmit")
def off_on_lapse(tester: Tester) -> None:
    host = _transmitting(tester, short_lease=True)
    host.wait_for_lapse()
    host.repeat(Command.SET, b"\x01" + host.slot(0))
    host.ask(Command.SET, b"\x01" + host.slot(0))
    _require_off(host, "the lease ran out")


@check("6.3", "The next host finds the transmitter off", "bs", "transmit")
def off_on_close(tester: Tester) -> None:
    _transmitting(tester).close()
    _require_off(Host(tester).open(), "CLOSE and another host's OPEN")


@check("6.9", "FIRE checks its length, its entries and max_slots", "bs", "trigger", "transmit")
def fire_refusals(tester: Tester) -> None:
    check_batch_refusals(Host(tester).open(), Command.FIRE)


@check("6.9", "A FIRE longer than the lease gets BAD_VALUE", "bs", "trigger", "transmit")
def fire_too_long(tester: Tester) -> None:
    host, slots = Host(tester, short_lease=True), min(2, tester.device.max_slots)
    dwell_s = 1.05 * host.lease_s / slots
    if dwell_s > MAX_SLOT_S:
        raise Skip("the device's slots are too long")
    host.open(dwell_us=round(1e6 * dwell_s))
    reply = host.ask(Command.FIRE, host.slot() * slots, dwell_s=dwell_s)
    expect(reply, ErrorCode.BAD_VALUE, "FIRE whose dwells add up to more than the lease")


@check("6.9", "FIRE dwells on every slot, then switches off", "bs", "trigger", "transmit")
def fires(tester: Tester) -> None:
    dwell_s = 0.05
    host = Host(tester).open(dwell_us=round(1e6 * dwell_s)).load()
    slots = [host.slot(), host.slot(0)][-tester.device.max_slots :]
    start_s = tester.clock()
    expect(host.ask(Command.FIRE, b"".join(slots), dwell_s=dwell_s), None, "FIRE")
    took_s = tester.clock() - start_s
    require(
        took_s >= len(slots) * dwell_s * (1 - CLOCK_TOLERANCE),
        f"FIRE of {len(slots)} slots with a dwell of 50 ms took only {1e3 * took_s:.0f} ms",
    )
    _require_off(host, "FIRE")


@check("5.4", "The lease starts again when FIRE ends", "bs", "trigger", "transmit")
def lease_after_fire(tester: Tester) -> None:
    host = Host(tester, short_lease=True)
    dwell_s = min(0.6 * (host.lease_s - tester.device.slot_s), MAX_SLOT_S)
    host.open(dwell_us=round(1e6 * dwell_s))
    expect(host.ask(Command.FIRE, host.slot(), dwell_s=dwell_s), None, "FIRE", "6.9")
    tester.sleep(0.55 * host.lease_s)
    host.call(Command.SET, host.silently(), "SET about half a lease after FIRE's reply")
