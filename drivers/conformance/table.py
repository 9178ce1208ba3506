"""The list of commands, the beam table and SET: sections 6, 6.1, 6.5 and 6.6."""

from ..protocol.messages import Command, ErrorCode, checksum
from ..protocol.payloads import idle_index, on_bit
from .check import check
from .host import RESERVED_COMMAND, Host
from .tester import Tester, command_name
from .violations import Skip, require


@check("6", "Reserved commands, and those of another role or feature, get UNKNOWN_COMMAND")
def unknown(tester: Tester) -> None:
    device, host = tester.device, Host(tester).open()
    present = {Command.CAPTURE} if device.role == "ms" else set[Command]()
    if device.trigger:
        present |= {Command.ARM, Command.READ} if device.role == "ms" else {Command.FIRE}
    absent = {Command.CAPTURE, Command.ARM, Command.FIRE, Command.READ} - present
    for command in (0x00, RESERVED_COMMAND, 0x7F, *sorted(absent)):
        host.refused(command, b"", ErrorCode.UNKNOWN_COMMAND, command_name(command))


@check("6.5", "LOAD fills a whole payload, reaches the last entry, and returns the checksum")
def load_checksum(tester: Tester) -> None:
    host, size = Host(tester).open(), tester.device.table_size
    fitting = min(size, tester.device.max_payload // len(host.record(0)))
    for indices in ([0], range(size - fitting, size)):
        records = b"".join(host.record(index) for index in indices)
        what = f"LOAD of entries {indices[0]} to {indices[-1]}"
        got = host.call(Command.LOAD, records, what, size=4)
        require(
            got == checksum(records),
            f"{what} got the checksum {got.hex(' ')}, not {checksum(records).hex(' ')}",
        )
        for index in (indices[0], indices[-1]):
            payload = host.silently(*[None] * (index % host.loaded_entries), index)
            host.call(Command.SET, payload, f"SET of entry {index} after {what}")


@check("6.5", "LOAD of no record, or part of one, gets BAD_LENGTH")
def load_length(tester: Tester) -> None:
    host = Host(tester).open()
    bad = host.record(0, every=0)  # the length is checked before the values
    for payload in (b"", bad[:-1], host.record(0) + b"\0"):
        if len(payload) <= tester.device.max_payload:
            what = f"LOAD of {len(payload)} bytes"
            host.refused(Command.LOAD, payload, ErrorCode.BAD_LENGTH, what)


@check("6.5", "LOAD refuses an entry that the array cannot apply")
def load_values(tester: Tester) -> None:
    device, host = tester.device, Host(tester).open()
    levels = 2**device.array.phase_bits
    records = {
        "an index of table_size": host.record(device.table_size),
        "the idle index": host.record(idle_index(device)),
        "a code without the top bit": host.record(0, last=1),
        "no element on": host.record(0, every=0),
    }
    if levels < on_bit(tester.device):
        records[f"the code {levels}"] = host.record(0, last=on_bit(tester.device) | levels)
    for what, record in records.items():
        host.refused(Command.LOAD, record, ErrorCode.BAD_VALUE, f"LOAD with {what}")


@check("6.5", "LOAD takes an element that is off only with can_disable")
def load_disabled(tester: Tester) -> None:
    host = Host(tester).open()
    if len(host.elements_on(0)) == 1:
        raise Skip("an entry has only one element on")
    record, what = host.record(0, last=0), "LOAD with the last element off"
    if tester.device.array.can_disable:
        host.call(Command.LOAD, record, what, size=4)
    else:
        host.refused(Command.LOAD, record, ErrorCode.BAD_VALUE, what)


@check("9.6", "A beam book takes one beam with code 0, and nothing else", "beam_book")
def load_beams(tester: Tester) -> None:
    host = Host(tester).open()
    records = {"a code of 1": host.record(0, last=on_bit(tester.device) | 1)}
    if tester.array.elements > 1:
        records["every beam on"] = host.record(0, every=on_bit(tester.device))
    for what, record in records.items():
        host.refused(Command.LOAD, record, ErrorCode.BAD_VALUE, f"LOAD with {what}")


@check("6.5", "A LOAD that is refused stores nothing")
def load_atomic(tester: Tester) -> None:
    host = Host(tester).open()
    records = host.record(0) + host.record(tester.device.table_size)
    if len(records) > tester.device.max_payload:
        raise Skip("a payload holds only one record")
    host.refused(Command.LOAD, records, ErrorCode.BAD_VALUE, "LOAD of a good record and a bad one")
    host.refused(
        Command.SET, host.silently(0), ErrorCode.BAD_VALUE, "SET of the refused LOAD's good record"
    )


@check("6.1", "A slot may idle any chain, and name one entry on several")
def good_slots(tester: Tester) -> None:
    host, chains = Host(tester).open().load(), tester.device.array.chains
    host.call(Command.SET, b"\0" + host.active_slot(), "SET of every chain")
    host.call(Command.SET, b"\0" + host.active_slot([chains - 1]), "SET of the last chain alone")
    host.call(Command.SET, host.silently(), "SET with every chain idle")


@check("6.1", "A slot that names an entry not loaded gets BAD_VALUE")
def bad_slots(tester: Tester) -> None:
    device, host = tester.device, Host(tester).open().load()
    idle = idle_index(device)
    loaded = range(host.loaded_entries)
    candidates = {1, device.table_size - 1, device.table_size, idle - 1}
    for index in sorted(candidates - {*loaded, idle}):
        for chain in sorted({0, device.array.chains - 1}):
            payload = host.silently(*(c % len(loaded) for c in range(chain)), index)
            what = f"SET of entry {index}, not loaded, on chain {chain}"
            host.refused(Command.SET, payload, ErrorCode.BAD_VALUE, what)


@check("6.6", "SET of the wrong length gets BAD_LENGTH")
def set_length(tester: Tester) -> None:
    host = Host(tester).open()
    payload = host.silently(0)  # not loaded, but the length is checked before the values
    for wrong in (b"", payload[:-1], payload + b"\xff", payload + host.slot()):
        host.refused(Command.SET, wrong, ErrorCode.BAD_LENGTH, f"SET of {len(wrong)} bytes")


@check("6.6", "SET with transmit 0 leaves the transmitter off", "bs")
def set_silent(tester: Tester) -> None:
    host = Host(tester).open().load()
    host.call(Command.SET, host.silently(0))
    require(not host.is_transmitting(), "the status says that the transmitter is on")


@check("6.6", "An MS refuses to transmit", "ms")
def ms_transmit(tester: Tester) -> None:
    host = Host(tester).open()
    host.refused(Command.SET, b"\x01" + host.slot(), ErrorCode.BAD_VALUE, "SET with transmit 1")
