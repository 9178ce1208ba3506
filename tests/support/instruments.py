"""A horn and a panel as a user's classes would give them, with a receiver that can misreport."""

import numpy as np

from beamloop.controller import ArraySpec
from beamloop.controller.sounding.background import listen

AOA_COS = -0.42


class PanelLink:
    """One path. `report` turns each capture, a power or a correlation, into the instrument's."""

    def __init__(self, readback, report, *, seed, elements=16, amplitude=10, averages=1, phases=0):
        self.bs, self.ms, self.readback = ArraySpec(1, 1), ArraySpec(elements, 1), readback
        self.report, self.rng, self.averages = report, np.random.default_rng(seed), averages
        self.wave = amplitude * np.exp(1j * (np.pi * AOA_COS * np.arange(elements) + phases))
        self.noise_power = listen(self.sound, bs=self.bs, ms=self.ms, readback=readback).noise_power

    def weights(self, codes, on):
        return on * np.exp(2j * np.pi * codes / 64)

    def sound(self, bs, ms):
        readings = []
        for sending, codes, on in zip(bs.on[:, 0, 0], ms.codes[:, 0], ms.on[:, 0], strict=True):
            noise = self.rng.normal(size=(self.averages, len(on), 2)) @ [1, 1j] / np.sqrt(2)
            heard = (sending * self.wave + noise) @ self.weights(codes, on)
            if self.readback == "power":
                reading = np.sqrt(self.report(np.mean(abs(heard) ** 2)))
            else:
                reading = self.report(heard[0])
            readings.append(reading / np.sqrt(max(on.sum(), 1)))
        return np.array(readings).reshape(-1, 1, 1)

    def apply(self, bs, ms):
        pass
