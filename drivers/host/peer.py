"""A device that has greeted this host, and the exchanges that every host has with one."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

from ...controller.errors import InputError
from ..errors import ResetError
from ..protocol.greeting import Greeting, Role, decode_greeting
from ..protocol.messages import MIN_PAYLOAD_LIMIT, Command, Malformed, checksum
from ..protocol.payloads import OPEN, Slot
from .remote import Remote, Request
from .table import BeamTable


class Peer:
    """Lasts for one connection, since OPEN empties the device's table."""

    def __init__(self, remote: Remote, greeting: Greeting, ticket: int) -> None:
        self.remote, self.greeting = remote, greeting
        self.table = BeamTable(greeting)
        self._ticket = ticket

    def require_same(self, before: Greeting) -> None:
        if self.greeting != before:
            raise ResetError(self.remote.name, "is not the device that it was. Connect again.")

    def open_request(self, *, lease_s: float, dwell_s: float, bs_chains: int) -> Request:
        terms = OPEN.pack(self._ticket, round(1e3 * lease_s), round(1e6 * dwell_s), bs_chains)
        return Request(Command.OPEN, terms, self.greeting.slot_s)

    def set_request(self, slot: Slot, *, transmit: bool) -> Request:
        """`slot` must be staged."""
        payload = bytes([transmit]) + self.table.indices([slot])
        return Request(Command.SET, payload, self.greeting.slot_s)


def call_together(requests: Mapping[Remote, Request]) -> list[bytes]:
    """Have a request in flight to each device at once."""
    for remote, request in requests.items():
        remote.start(request)
    return [remote.finish() for remote in requests]


def greet(remotes: Mapping[Role, Remote]) -> list[Peer]:
    """Begin a new session with each device, and refuse one that is in the wrong role."""
    for remote in remotes.values():
        remote.new_session()
    hello = Request(Command.HELLO, reply_bytes=MIN_PAYLOAD_LIMIT)
    replies = call_together(dict.fromkeys(remotes.values(), hello))
    peers: list[Peer] = []
    for (role, remote), reply in zip(remotes.items(), replies, strict=True):
        try:
            greeting, ticket = decode_greeting(reply)
        except Malformed as error:
            raise remote.misbehaved(str(error)) from None
        if greeting.role != role:
            raise InputError(
                f"The {remote.name} says that it is the {greeting.role.upper()}. "
                "Are the two devices swapped?"
            )
        peers.append(Peer(remote, greeting, ticket))
    return peers


def stage(slots: Mapping[Peer, Sequence[Slot]]) -> None:
    """Load whatever each device's table lacks of its slots."""
    for payloads in zip_longest(*(peer.table.stage(own) for peer, own in slots.items())):
        loads = {
            peer.remote: Request(Command.LOAD, payload, reply_bytes=4)
            for peer, payload in zip(slots, payloads, strict=True)
            if payload
        }
        for (remote, load), reply in zip(loads.items(), call_together(loads), strict=True):
            if reply != checksum(load.payload):
                raise remote.misbehaved("its beam table does not hold what was loaded")
