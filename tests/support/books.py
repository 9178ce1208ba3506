"""Beam books that stray from their tables as real ones do, facing a horn. No beamloop maths."""

import numpy as np

from beamloop.controller import ArraySpec, Patterns

from .arrays import HORN

# Of elements: dB and degrees. Of beams: dB and beam widths. Then, against the best beam, a
# reflection and the floor in dB, and the step of the readings in dB.
FLAWS = {
    "exact": (0, 0, 0, 0, -99, -40, 0.01),
    "typical": (1, 15, 0.5, 0.05, -20, -30, 0.25),
    "poor": (2, 25, 1, 0.1, -12, -23, 1),
}


class Book:
    """Pencil beams over ±45°, then beams of random 2-bit phases."""

    def __init__(self, pencils=64, scrambled=36, elements=36):
        self.elements, self.aims = elements, np.sin(np.radians(np.linspace(-45, 45, pencils)))
        codes = np.random.default_rng(0).integers(4, size=(scrambled, elements))
        self.weights = np.vstack([self.waves(-self.aims), 1j**codes])

    def waves(self, cos):
        return np.exp(1j * np.pi * np.outer(cos, np.arange(self.elements) - self.elements / 2))

    def spec(self, chains=1, patterns=True, **more):
        cos = np.sin(np.radians(np.arange(-90, 90.1, 0.25)))
        table = Patterns(cos, self.waves(cos) @ self.weights.T) if patterns else None
        return ArraySpec(len(self.weights), chains, beam_book=True, patterns=table, **more)

    def magnitudes(self, rng, flaws):
        """What each beam truly hears of a path in its sector; the best is 1."""
        element_db, element_deg, beam_db, pointing, reflection_db = FLAWS[flaws][:5]
        errors = 10 ** (rng.normal(0, element_db, self.elements) / 20)
        errors = errors * np.exp(1j * np.radians(rng.normal(0, element_deg, self.elements)))
        squints = self.waves(rng.normal(0, pointing * 2 / self.elements, len(self.weights)))
        paths = self.waves(np.sin(np.radians(rng.uniform([-45, -80], [45, 80]))))
        arriving = paths[0] + paths[1] * 10 ** (reflection_db / 20) * np.exp(7j * rng.random())
        heard = abs((self.weights * squints) @ (errors * arriving))
        heard *= 10 ** (rng.normal(0, beam_db, len(heard)) / 20)
        return heard / heard.max()


class BookLink:
    """A receiving book and a meter that reads signal plus noise power, in steps of decibels."""

    readback, bs = "power", HORN

    def __init__(self, book, spec, flaws, seed):
        self.ms, self.rng, self.slots = spec, np.random.default_rng(seed), 0
        self.truth = book.magnitudes(self.rng, flaws)
        self.noise_power, self.step_db = 10 ** (FLAWS[flaws][5] / 10), FLAWS[flaws][6]

    def sound(self, bs, ms):
        assert ms.on.sum(axis=2).max() == 1 and not ms.codes.any()
        self.slots += len(ms.on)
        signal = ms.on @ self.truth
        noise = self.rng.normal(size=(2, *signal.shape, 16)) * np.sqrt(self.noise_power / 2)
        power_db = 10 * np.log10(((signal[..., None] + noise[0]) ** 2 + noise[1] ** 2).mean(-1))
        return 10 ** (np.round(power_db / self.step_db) * self.step_db / 20)[..., None]

    def apply(self, bs, ms):
        self.loss_db = -20 * np.log10((ms.on[0] @ self.truth).max() + 1e-9)
