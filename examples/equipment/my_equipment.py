"""Classes to copy. Put your vendor's library in the place of `pretend_vendor`."""

import numpy as np
import pretend_vendor

from beamloop.controller import ArraySpec
from beamloop.drivers.pilots import correlate


class MyArray:
    slot_s = 0.01  # The longest that a call takes.

    def __init__(self, port):
        self.box = pretend_vendor.Beamformer(port)
        self.serial = self.box.serial_number()  # Calibration files are tied to it.

    def describe(self):
        return ArraySpec(elements=16, chains=1, phase_bits=6, can_disable=True)

    def set_codes(self, codes, on):
        # Both are [chains, elements]. A larger code advances the phase; this vendor counts from 1.
        for element in range(16):
            self.box.set_phase(element + 1, degrees=codes[0, element] * 360 / 64)
            self.box.enable(element + 1, bool(on[0, element]))

    def set_transmitter(self, on):  # Only a BS needs this.
        self.box.set_amplifier(on)

    def close(self):
        self.box.disconnect()


class MyPowerMeter:
    readback = "power"

    def capture(self, bs_chains):
        return 10 ** (pretend_vendor.read_power_dbm() / 10)  # Linear, in any unit.


class MySdr:
    """A receiver triggered by the BS, so that each buffer begins at chip 0 of the pilots."""

    readback = "per-slot"  # The two oscillators run free.
    slot_s = 0.01

    def capture(self, bs_chains):
        samples = pretend_vendor.read_buffer(256)
        self.clipped = np.abs(samples).max() >= 1
        return correlate(samples[None], bs_chains)
