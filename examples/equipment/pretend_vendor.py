"""Stands in for a vendor's library and a room, so that the examples run with no hardware.

One path leaves the BS at 60° and reaches the MS at 110°. Until a beamformer is opened on port
"tx", a horn transmits in its place.
"""

import numpy as np

from beamloop.drivers.pilots import pilots

_rng = np.random.default_rng(0)
_opened = {}
_buffered = np.zeros(256, complex)


class Beamformer:
    def __init__(self, port):
        if port not in ("tx", "rx"):
            raise OSError(f"no beamformer on port {port}")
        self.port, self.amplifier = port, False
        self.phases_deg, self.enabled = np.zeros(16), np.zeros(16, bool)
        _opened[port] = self

    def serial_number(self):
        return f"0042-{self.port}"

    def set_phase(self, element, degrees):
        self.phases_deg[element - 1] = degrees

    def enable(self, element, on):
        self.enabled[element - 1] = on

    def set_amplifier(self, on):
        self.amplifier = on

    def disconnect(self):
        del _opened[self.port]

    def _gain(self, angle_deg, sign):
        wave = sign * np.pi * np.arange(16) * np.cos(np.radians(angle_deg))
        return np.exp(1j * (np.radians(self.phases_deg) + wave))[self.enabled].sum()


def read_buffer(count):
    """Like many an SDR, this one hands over the buffer that it filled before the call."""
    global _buffered
    stale, _buffered = _buffered, _receive(count)
    return stale


def read_power_dbm():
    return 10 * np.log10(np.mean(np.abs(_receive(256)) ** 2)) - 20


def _receive(count):
    rx, tx = _opened["rx"], _opened.get("tx")
    sent = tx.amplifier * tx._gain(60, -1) / np.sqrt(max(tx.enabled.sum(), 1)) if tx else 4
    signal = sent * rx._gain(110, +1) * np.exp(2j * np.pi * _rng.random()) * pilots(1)[0, :count]
    noise = _rng.normal(size=(count, 2)) @ [1, 1j] * np.sqrt(rx.enabled.sum() / 2 + 0.01)
    return 1e-3 * (signal + noise)
