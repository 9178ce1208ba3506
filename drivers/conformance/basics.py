"""The least that works. A device that fails one of these cannot be tested further."""

from ..errors import BusyError
from ..host.arrays import full_spec
from ..protocol.messages import Command, ErrorCode
from .check import check
from .host import Host
from .tester import Tester, error_code, expect, hello_request
from .violations import Silence, require


@check("4", "HELLO gets a greeting that a host can use", basic=True)
def greets(tester: Tester) -> None:
    try:
        # Opening the port may have reset the board, or brought up the last host's replies.
        tester.insist(hello_request(), 2 * tester.timeout_s)
    except Silence as silence:
        if silence.section:
            raise
        if not tester.transport.bytes_received:
            hint = "Check that the device is running, and the URL and the baud rate or the keys"
        else:
            hint = "Bytes came, but no message. Check the baud rate, and the framing (section 3)"
        raise Silence(f"{silence}. {hint}") from None
    tester.device, _ = tester.hello()
    tester.array = full_spec(tester.transport.name, tester.device.array, tester.description)


@check("6.2", "A free device accepts OPEN", basic=True)
def opens(tester: Tester) -> None:
    host = Host(tester)
    reply = host.ask(Command.OPEN, host.terms())
    if error_code(reply) == ErrorCode.BUSY:
        raise BusyError(
            tester.transport.name,
            "is busy with another host, so it was not tested. Stop that one; if it was killed, "
            "its lease ends within seconds.",
        )
    expect(reply, None, "OPEN")
    require(not reply.payload, "the reply to OPEN has a payload")


@check("6.3", "CLOSE frees the device for the next host", basic=True)
def closes(tester: Tester) -> None:
    for _ in range(2):
        Host(tester).open("OPEN after another host's CLOSE").close()


@check("6.4", "RENEW gives the status: not transmitting, not armed", basic=True)
def renews(tester: Tester) -> None:
    status = Host(tester).open().status()
    require(status == 0, f"the status after OPEN is {status:#04x}, not 0")


@check("6.5", "LOAD accepts a record", basic=True)
def loads(tester: Tester) -> None:
    Host(tester).open().load()


@check("6.6", "SET accepts an entry that was loaded", basic=True)
def sets(tester: Tester) -> None:
    host = Host(tester).open().load()
    host.call(Command.SET, host.silently(0))
