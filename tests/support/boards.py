"""A board with no radio behind it, and a clock that moves only when told."""

import time

import numpy as np

from beamloop.controller import ArraySpec, Codewords
from beamloop.controller.arrays.spec import wired
from beamloop.drivers import Greeting, Reading

# For `connect`: however loaded the machine, no request is repeated and no lease runs out.
PATIENT = {"timeout_s": 200, "lease_s": 300}


class Clock:
    def __init__(self):
        self.now_s = 0.0

    def __call__(self):
        return self.now_s


class CountingBoard:
    """Numbers its captures, as the receiver of the protocol's vectors does."""

    def __init__(self, role, array=ArraySpec(4, 2), **greeting):
        self.greeting = Greeting(role=role, array=array, **greeting)
        self.in_force = None
        self.transmitting = False
        self.captures = self.settings = self.pulses = 0

    def describe(self):
        return self.greeting

    def set_codewords(self, codewords):
        codewords.check(self.greeting.array)
        self.in_force = codewords
        self.settings += 1

    def set_transmitter(self, on):
        self.transmitting = on

    def capture(self, bs_chains):
        chains = np.arange(self.greeting.array.chains)[:, None]
        values = self.captures + 1 + chains / 2 + np.arange(bs_chains) / 4
        self.captures += 1
        power = self.greeting.readback == "power"
        return Reading(values if power else values * (1 - 0.5j), clipped=self.captures == 3)

    def pulse(self, dwell_s):
        self.pulses += 1


def random_codewords(rng, spec, slots, idle=0.2):
    shape = (slots, spec.chains, spec.elements)
    on = rng.random(shape) < 0.8 if spec.can_disable else np.ones(shape, bool)
    on &= rng.random((slots, spec.chains, 1)) >= idle
    on &= wired(spec)
    if spec.beam_book:
        draws = rng.random(shape) * on
        return Codewords(np.zeros(shape, int), on & (draws == draws.max(axis=-1, keepdims=True)))
    return Codewords(rng.integers(2**spec.phase_bits, size=shape), on)


def eventually(condition, within_s=20):
    """Whether `condition()` comes true. The limit is generous because machines get loaded."""
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
