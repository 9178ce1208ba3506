"""The least that works. A device that fails one of these cannot be tested further."""

from ..errors import BusyError
from ..protocol.messages import Command, ErrorCode
from .check import Silence, check, require
from .host import Host
from .probe import Probe, error_code, expect, hello_request


@check("4", "HELLO gets a greeting that a host can use", basic=True)
def greets(probe: Probe) -> None:
    try:
        # Opening the port may have reset the board, or brought up the last host's replies.
        probe.insist(hello_request(), 2 * probe.timeout_s)
    except Silence as silence:
        if silence.section:
            raise
        if not probe.transport.bytes_received:
            hint = "Check that the device is running, and the URL and the baud rate or the keys"
        else:
            hint = "Bytes came, but no message. Check the baud rate, and the framing (section 3)"
        raise Silence(f"{silence}. {hint}") from None
    probe.device, _ = probe.hello()


@check("6.2", "A free device accepts OPEN", basic=True)
def opens(probe: Probe) -> None:
    host = Host(probe)
    reply = host.ask(Command.OPEN, host.terms())
    if error_code(reply) == ErrorCode.BUSY:
        raise BusyError(
            probe.transport.name,
            "is busy with another host, so it was not tested. Stop that one; if it was killed, "
            "its lease ends within seconds.",
        )
    expect(reply, None, "OPEN")
    require(not reply.payload, "the reply to OPEN has a payload")


@check("6.3", "CLOSE frees the device for the next host", basic=True)
def closes(probe: Probe) -> None:
    for _ in range(2):
        Host(probe).open("OPEN after another host's CLOSE").close()


@check("6.4", "RENEW gives the status: not transmitting, not armed", basic=True)
def renews(probe: Probe) -> None:
    status = Host(probe).open().status()
    require(status == 0, f"the status after OPEN is {status:#04x}, not 0")


@check("6.5", "LOAD accepts a record", basic=True)
def loads(probe: Probe) -> None:
    Host(probe).open().load()


@check("6.6", "SET accepts an entry that was loaded", basic=True)
def sets(probe: Probe) -> None:
    host = Host(probe).open().load()
    host.call(Command.SET, host.silently(0))
