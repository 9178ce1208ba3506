"""Connections, sequence numbers and the lease: sections 5 and 6.2 to 6.4."""

from ..protocol.greeting import MAX_SLOT_S
from ..protocol.messages import Command, ErrorCode
from ..protocol.payloads import MAX_LEASE_MS, MIN_LEASE_MS, most_bs_chains
from .check import check
from .host import LAPSE_GRACE_S, RESERVED_COMMAND, Host
from .tester import Tester, command_name, expect
from .violations import require

_MAX_DWELL_US = MAX_SLOT_S * 10**6


def disturb(host: Host) -> None:
    """Everything that must change nothing: rules 1, 2 and 6 of section 5.3, and rule 3's errors."""
    stranger = Host(host.tester, sequence=host.sequence + 1)
    for request in (
        host.request(Command.HELLO),
        host.request(Command.RENEW)._replace(version=255),
        host.request(Command.RENEW, ahead=2),
        stranger.request(Command.CLOSE),
        stranger.request(Command.OPEN),
    ):
        host.tester.ask(request)


@check("5.1", "A free device knows no connection, not even its last")
def free(tester: Tester) -> None:
    host = Host(tester).open()
    host.close()
    for command in (Command.RENEW, Command.LOAD, Command.SET, RESERVED_COMMAND):
        for connection in (host.connection, 0):
            request = host.request(command, ahead=0)._replace(connection=connection)
            what = f"{command_name(command)} to a free device"
            expect(tester.ask(request), ErrorCode.NO_CONNECTION, what)


@check("5.1", "A second host is refused with BUSY")
def busy(tester: Tester) -> None:
    host, second = Host(tester).open(), Host(tester)
    second.refused(Command.OPEN, second.terms(), ErrorCode.BUSY, "a second host's OPEN")
    host.status("the first host's RENEW")


@check("5.3", "Another connection's commands get NO_CONNECTION")
def strangers(tester: Tester) -> None:
    host = Host(tester).open()
    for flipped in (0x01, 0x80000000):
        for command in (Command.RENEW, Command.CLOSE):
            request = host.request(command)._replace(connection=host.connection ^ flipped)
            what = f"{command.name} with one bit of the connection changed"
            expect(tester.ask(request), ErrorCode.NO_CONNECTION, what)


@check("5.2", "Sequence numbers wrap from 65535 to 0")
def wrap(tester: Tester) -> None:
    host = Host(tester, sequence=65534).open()
    for sequence in (65535, 0, 1):
        host.status(f"RENEW with sequence {sequence}")


@check("5.2", "A repeated request gets the last reply again, and is not run again")
def repeats(tester: Tester) -> None:
    host = Host(tester)
    for command, payload in (
        (Command.OPEN, host.terms()),
        (Command.RENEW, b""),
        (RESERVED_COMMAND, b""),
        (Command.LOAD, host.record(0)),
    ):
        first = host.ask(command, payload)
        for _ in range(2):
            again = host.repeat(command, payload)
            require(again == first, f"a repeated {command_name(command)} got a different reply")
    # Running it again would give the same reply, unless the payload were different.
    last = host.ask(Command.LOAD, host.record(0))
    again = host.repeat(Command.LOAD, host.record(0)[:-1])
    require(again == last, "a LOAD with the last sequence number was run")


@check("5.3", "A sequence number out of turn gets STALE")
def stale(tester: Tester) -> None:
    host = Host(tester).open()
    for ahead in (2, -1, 256, 257, 32768):
        request = host.request(Command.RENEW, ahead=ahead)
        expect(tester.ask(request), ErrorCode.STALE, f"RENEW with the last sequence {ahead:+}")
    host.status("RENEW in turn, after those out of turn")


@check("5.3", "HELLO and refusals leave the last reply and sequence number alone")
def undisturbed(tester: Tester) -> None:
    host = Host(tester).open()
    last = host.ask(Command.LOAD, host.record(0))
    disturb(host)
    again = host.repeat(Command.LOAD, host.record(0))
    require(again == last, "after HELLO and refusals, a repeated LOAD got a different reply")
    host.call(Command.SET, host.silently(0), "SET after HELLO and refusals")


@check("5.3", "OPEN on an open connection gets BAD_STATE, which leaves it open")
def open_twice(tester: Tester) -> None:
    host = Host(tester).open().load()
    host.refused(Command.OPEN, host.terms(), ErrorCode.BAD_STATE, "a second OPEN")
    host.refused(Command.OPEN, b"", ErrorCode.BAD_STATE, "a second OPEN, of the wrong length,")
    host.call(Command.SET, host.silently(0), "SET after that")


@check("5.4", "The lease runs out; RENEW restores the connection and its table")
def lapse(tester: Tester) -> None:
    host = Host(tester, short_lease=True).open().load()
    host.wait_for_lapse()
    host.refused(Command.SET, host.silently(0), ErrorCode.LAPSED, "SET after the lease ran out")
    refusal = host.ask(Command.SET, host.silently(0))
    expect(refusal, ErrorCode.LAPSED, "a second SET after the lease ran out")
    again = host.repeat(Command.SET, host.silently(0))
    require(again == refusal, "a repeat of a request refused as LAPSED got another reply", "5.3")
    host.ask(Command.RENEW, b"\0")
    reply = host.ask(Command.SET, host.silently(0))
    expect(reply, ErrorCode.LAPSED, "SET after a lapse and a RENEW that was refused", "6.4")
    host.renewed_s = tester.clock()
    host.status("RENEW after the lease ran out")
    host.call(Command.SET, host.silently(0), "SET after a lapse and RENEW")


@check("5.4", "Each request that is run, or fails, starts the lease again")
def lease_restarts(tester: Tester) -> None:
    host = Host(tester, short_lease=True).open()
    for command, payload, error in (
        (Command.LOAD, host.record(0), None),
        (RESERVED_COMMAND, b"", ErrorCode.UNKNOWN_COMMAND),
        (Command.SET, host.silently(), None),
        (Command.RENEW, b"", None),
        (Command.LOAD, host.record(0), None),
    ):
        tester.sleep(0.55 * host.lease_s)
        expect(host.ask(command, payload), error, f"{command_name(command)} within the lease")


@check("5.3", "HELLO, repeats and refusals do not prolong the lease")
def lease_not_prolonged(tester: Tester) -> None:
    host = Host(tester, short_lease=True).open().load()
    end_s = tester.clock() + 1.1 * host.lease_s + LAPSE_GRACE_S
    host.renewed_s = None
    while tester.clock() < end_s:
        tester.sleep(host.lease_s / 4)
        disturb(host)
        host.repeat(Command.LOAD, host.record(0))
    host.refused(Command.SET, host.silently(), ErrorCode.LAPSED, "SET after a lease of only these")


@check("5.1", "Once the lease has run out, another host may open")
def takeover(tester: Tester) -> None:
    first = Host(tester, short_lease=True).open()
    first.wait_for_lapse()
    Host(tester).open("a second host's OPEN after the lease ran out")
    first.refused(Command.RENEW, b"", ErrorCode.NO_CONNECTION, "the first host's RENEW")


@check("6.2", "OPEN checks BUSY, then its length, its ticket and its values")
def open_order(tester: Tester) -> None:
    host = Host(tester)
    old = (tester.hello()[1] - 1) % 2**32
    all_wrong = host.terms(ticket=old, lease_ms=0)
    for payload in (b"", all_wrong[:-1], all_wrong + b"\0"):
        host.refused(Command.OPEN, payload, ErrorCode.BAD_LENGTH, f"OPEN of {len(payload)} bytes")
    host.refused(Command.OPEN, host.terms(ticket=old), ErrorCode.STALE, "OPEN with an old ticket")
    host.refused(Command.OPEN, all_wrong, ErrorCode.STALE, "OPEN with an old ticket and no lease")
    host.open()
    Host(tester).refused(Command.OPEN, b"", ErrorCode.BUSY, "a second host's empty OPEN")


@check("6.2", "OPEN takes each value up to its limits, and none beyond")
def open_values(tester: Tester) -> None:
    most_chains = most_bs_chains(tester.device)
    for name, limit, beyond in (
        ("lease_ms", MIN_LEASE_MS, MIN_LEASE_MS - 1),
        ("lease_ms", MAX_LEASE_MS, MAX_LEASE_MS + 1),
        ("dwell_us", _MAX_DWELL_US, _MAX_DWELL_US + 1),
        ("bs_chains", 1, 0),
        ("bs_chains", most_chains, most_chains + 1),
    ):
        host = Host(tester)
        terms = host.terms(**{name: beyond})
        host.refused(Command.OPEN, terms, ErrorCode.BAD_VALUE, f"OPEN with {name} {beyond}")
        host.open(f"OPEN with {name} {limit}", **{name: limit}).close()


@check("6.2", "OPEN marks every entry as not loaded")
def open_clears_table(tester: Tester) -> None:
    last = tester.device.table_size - 1
    first = Host(tester).open().load()
    first.call(Command.LOAD, first.record(last), size=4)
    first.close()
    host = Host(tester).open()
    for index in (0, last):
        what = f"SET of entry {index}, which the host before loaded,"
        host.refused(Command.SET, host.silently(index), ErrorCode.BAD_VALUE, what)


@check("6.3", "CLOSE works with any sequence number and payload, and only once")
def close_always(tester: Tester) -> None:
    expect(Host(tester).open().repeat(Command.CLOSE), None, "CLOSE with the last sequence number")
    for what, ahead, payload in (("out of sequence", 9, b""), ("with a payload", 1, b"any")):
        request = Host(tester).open().request(Command.CLOSE, payload, ahead=ahead)
        expect(tester.ask(request), None, f"CLOSE {what}")
        expect(tester.ask(request), ErrorCode.NO_CONNECTION, "a repeated CLOSE")


@check("6.3", "CLOSE works after the lease has run out")
def close_lapsed(tester: Tester) -> None:
    host = Host(tester, short_lease=True).open()
    host.wait_for_lapse()
    host.close()
    host.refused(Command.RENEW, b"", ErrorCode.NO_CONNECTION, "RENEW after CLOSE")


@check("6.4", "RENEW with a payload gets BAD_LENGTH")
def renew_length(tester: Tester) -> None:
    Host(tester).open().refused(Command.RENEW, b"\0", ErrorCode.BAD_LENGTH, "RENEW with a byte")
