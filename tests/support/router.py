"""A router as a chamber and a signal-strength register show it. No beamloop maths."""

import numpy as np

from beamloop.controller import ArraySpec, Patterns

from .arrays import HORN, Irregular, best_gain


class Router:
    """32 irregular elements with 2 bits, or `sectors` fixed beams made of them.

    Its table has gaps, repeated and stray rows, and errors `error_db` below the patterns. A table
    of sectors is in whole decibels, and stops 19 dB below its peak.
    """

    def __init__(self, seed, *, sectors=0, error_db=-15, step_deg=3.0):
        self.array, self.error = Irregular(seed), 10 ** (error_db / 20)
        rng, self.sectors = np.random.default_rng([seed, 1]), None
        if sectors:
            aims = self.array.responses(np.sin(np.radians(rng.uniform(-80, 80, sectors))))
            weights = 1j ** np.round(-np.angle(aims) / (np.pi / 2)) * (rng.random(aims.shape) < 0.6)
            self.sectors = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        degrees = np.arange(-90, 90.01, step_deg)
        degrees = np.append(degrees, rng.choice(degrees, 5))
        degrees = degrees[
            (rng.random(len(degrees)) > 0.1) & (abs(degrees - rng.uniform(-70, 70)) > 4)
        ]
        rows = self.responses(rng, np.sin(np.radians(degrees)))
        if sectors:
            levels_db = np.round(20 * np.log10(abs(rows) / abs(rows).max()))
            rows = 10 ** (np.maximum(levels_db, -19) / 20)
        else:
            rows = rows * np.exp(7j * rng.random((len(rows), 1))) * (rng.random(rows.shape) > 0.02)
            stray = rng.random(len(rows)) < 0.03
            rows[stray] *= np.exp(7j * rng.random(rows[stray].shape))
        table = Patterns(np.sin(np.radians(degrees)), rows)
        self.spec = ArraySpec(rows.shape[1], 1, 2, beam_book=bool(sectors), patterns=table)

    def responses(self, rng, cos):
        """[directions, elements or sectors], with new errors each time."""
        rows = self.array.responses(cos)
        scatter = rng.normal(size=(*rows.shape, 2)) @ [1, 1j] / 2**0.5
        rows = rows + self.error * scatter * np.sqrt(np.mean(abs(rows) ** 2))
        return rows if self.sectors is None else rows @ self.sectors.T


class RouterLink:
    """The router sends to a horn. Each reading is off by `jitter_db` rms, then rounded."""

    readback, ms = "power", HORN

    def __init__(self, router, seed, *, snr_db=20, jitter_db=0.5, step_db=1.0, paths=1):
        self.bs, self.rng = router.spec, np.random.default_rng(seed)
        self.jitter_db, self.step_db, self.noise_power = jitter_db, step_db, 10 ** (-snr_db / 10)
        cos = np.sin(np.radians(self.rng.uniform(-75, 75, paths)))
        truth = self.rng.normal(size=(paths, 2)) @ [1, 1j] @ router.responses(self.rng, cos)
        self.truth = truth / np.sqrt(np.mean(abs(truth) ** 2))

    def gains(self, codewords):
        weights = codewords.on[:, 0] * 1j ** codewords.codes[:, 0].astype(int)
        return weights @ self.truth / np.maximum(np.linalg.norm(weights, axis=1), 1)

    def sound(self, bs, ms):
        noise = self.rng.normal(size=(bs.slots, 2)) @ [1, 1j] * np.sqrt(self.noise_power / 2)
        level_db = 20 * np.log10(abs(self.gains(bs) + noise))
        level_db += self.rng.normal(0, self.jitter_db, bs.slots)
        return 10 ** (np.round(level_db / self.step_db) * self.step_db / 20)[:, None, None]

    def apply(self, bs, ms):
        best = abs(self.truth).max() ** 2 if self.bs.beam_book else best_gain(self.truth, 2)
        self.loss_db = 10 * np.log10(best / (abs(self.gains(bs)[0]) ** 2 + 1e-9))
