"""An MS that speaks the protocol, used only for its phase shifters."""

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Bools, Ints
from ..host.connection import DEFAULT_LEASE_S, DEFAULT_TIMEOUT_S, remote_for
from ..host.peer import Peer, greet, stage
from ..protocol.payloads import to_slots
from ..transport.endpoint import DEFAULT_BAUD, Endpoint

_WIRE_S = 0.05


class ProtocolArray:
    """An `Array` made of the MS at `endpoint`, for use with a receiver other than its own.

    >>> from contextlib import closing
    >>> from beamloop.emulator import Radio, emulate
    >>> with emulate(Radio()) as served, closing(ProtocolArray(served.ms_url)) as array:
    ...     array.describe().elements
    32
    """

    def __init__(self, endpoint: str | Endpoint, *, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        target = Endpoint(endpoint) if isinstance(endpoint, str) else endpoint
        self._remote = remote_for("MS's array", target, baud=DEFAULT_BAUD, timeout_s=timeout_s)
        self._peer: Peer | None = None
        try:
            self._device = device = greet({"ms": self._remote})[0].greeting
        except BaseException:
            self.close()
            raise
        self.vendor, self.model = device.vendor, device.model
        self.serial, self.firmware = device.serial, device.firmware
        self.slot_s = device.slot_s + _WIRE_S

    def describe(self) -> ArraySpec:
        return self._device.array

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        (slot,) = to_slots(Codewords(codes[None], on[None]), self._device)
        # After any failure the table is unknown, and the next call opens the device anew.
        peer, self._peer = self._peer, None
        peer = peer or self._open()
        stage({peer: [slot]})
        self._remote.call(peer.set_request(slot, transmit=False))
        self._peer = peer

    def close(self) -> None:
        self._peer = None
        self._remote.release()
        self._remote.disconnect()

    def _open(self) -> Peer:
        (peer,) = greet({"ms": self._remote})
        peer.require_same(self._device)
        self._remote.call(peer.open_request(lease_s=DEFAULT_LEASE_S, dwell_s=0, bs_chains=1))
        return peer
