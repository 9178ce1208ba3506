"""Links whose paths move, sharing no code with the emulator."""

import numpy as np

from beamloop.controller import ArraySpec
from support.reference import ReferenceLink, random_paths, steer


class MovingLink(ReferenceLink):
    """Call `step` between updates. Each of `aod`, `aoa`, `size` and `shade` is [paths]."""

    def __init__(self, seed, paths=None, *, speed=0.25, events=False, snr_db=10.0, **options):
        self.world = np.random.default_rng([seed, 1])
        self.aod, self.aoa, gains = map(
            np.array, zip(*paths or random_paths(self.world), strict=True)
        )
        super().__init__([], snr_db=snr_db, seed=seed, **options)
        self.size, self.shade = np.abs(gains), np.ones(len(gains))
        self.speed, self.events, self.snr_db, self.time = speed, events, snr_db, 0
        self.velocity = self.world.uniform(-speed, speed, (2, len(gains)))
        self.redraw()

    def step(self):
        self.time += 1
        self.velocity += self.world.normal(0, self.speed / 5, self.velocity.shape)
        self.velocity = self.velocity.clip(-self.speed, self.speed)
        self.aod = self.aod + self.velocity[0] * 2 / self.bs.elements
        self.aoa = self.aoa + self.velocity[1] * 2 / self.ms.elements
        if self.events and self.time % 20 == 10:
            strongest, *others = np.argsort(-self.size)
            self.shade[strongest] = 10 ** (-25 / 20)
            replaced, (aod, aoa, gain) = self.world.choice(others), random_paths(self.world)[0]
            self.aod[replaced], self.aoa[replaced], self.size[replaced] = aod, aoa, abs(gain)
        if self.events and self.time % 20 == 18:
            self.shade[:] = 1
        self.redraw()

    def redraw(self):
        """Every path takes a new phase."""
        n, m = self.bs.elements, self.ms.elements
        gains = self.size * self.shade * np.exp(2j * np.pi * self.world.random(len(self.size)))
        self.h = (steer(m, self.aoa) * gains) @ steer(n, self.aod).conj().T
        self.h *= np.sqrt(n * m * 10 ** (self.snr_db / 10))


class WalkingBook:
    """Fixed beams of uneven gain, facing one antenna, on power alone.

    The path hops by up to `hop` beams at each `step`. A weaker one stands still.
    """

    readback, noise_power = "power", 1.0

    def __init__(self, seed, beams=64, aperture=16, hop=3.0, snr_db=30.0):
        self.bs, self.ms = ArraySpec(beams, 1, beam_book=True), ArraySpec(1, 1)
        self.rng = rng = np.random.default_rng(seed)
        self.aims = (2 * np.arange(beams) + 1) / beams - 1
        gains = 10 ** ((snr_db + rng.normal(0, 0.5, beams)) / 20)
        self.weights, self.hop = (steer(aperture, self.aims) * gains).T.conj(), hop * 2 / beams
        self.cos, self.sizes = np.array([rng.uniform(-0.5, 0.3), 0.8]), np.array([1.0, 0.25])
        self.step()

    def step(self):
        self.cos[0] = np.clip(self.cos[0] + self.rng.uniform(-self.hop, self.hop), -0.9, 0.5)
        gains = self.sizes * np.exp(2j * np.pi * self.rng.random(2))
        self.heard = self.weights @ steer(self.weights.shape[1], self.cos) @ gains

    def sound(self, bs, ms):
        noise = self.rng.normal(size=(len(bs.on), 2)) @ [1, 1j] / np.sqrt(2)
        return np.abs(bs.on[:, 0] @ self.heard * ms.on[:, 0, 0] + noise)[:, None, None]

    def apply(self, bs, ms):
        self.beam = int(bs.on[0, 0].argmax())

    def loss_db(self):
        return 20 * np.log10(np.abs(self.heard).max() / abs(self.heard[self.beam]))
