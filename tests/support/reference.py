"""A link and a rate written straight from the conventions, sharing no maths with the product."""

import numpy as np

from beamloop.controller import ArraySpec


def steer(elements, cos):
    return np.array([np.exp(1j * np.pi * n * cos) for n in range(elements)]) / np.sqrt(elements)


def weights(codewords, spec):
    count = np.maximum(codewords.on.sum(axis=-1, keepdims=True), 1)
    return codewords.on * np.exp(2j * np.pi * codewords.codes / 2**spec.phase_bits) / count**0.5


def random_paths(rng, count=4):
    """(aod_cos, aoa_cos, gain) for each path of the paper's model."""
    gains = (rng.normal(size=count) + 1j * rng.normal(size=count)) / np.sqrt(2 * count)
    return list(zip(*np.cos(rng.uniform(0, 2 * np.pi, (2, count))), gains, strict=True))


class ReferenceLink:
    """Has only what the `Link` protocol asks for, plus the truth for the test to read."""

    def __init__(
        self, paths, bs=None, ms=None, snr_db=10.0, readback="coherent", seed=0, scale=1.0
    ):
        self.bs, self.ms = bs or ArraySpec(), ms or ArraySpec()
        self.readback, self.noise_power = readback, scale**2
        self.scale, self.rng = scale, np.random.default_rng(seed)
        n, m = self.bs.elements, self.ms.elements
        self.h = np.zeros((m, n), complex)
        for aod, aoa, gain in paths:
            self.h += gain * np.outer(steer(m, aoa), steer(n, aod).conj())
        self.h *= np.sqrt(n * m * 10 ** (snr_db / 10))
        self.slots, self.calls, self.applied = 0, 0, None

    def sound(self, bs, ms):
        for codewords, spec in ((bs, self.bs), (ms, self.ms)):
            assert codewords.codes.shape == (len(bs.codes), spec.chains, spec.elements)
            assert codewords.codes.min() >= 0 and codewords.codes.max() < 2**spec.phase_bits
            assert spec.can_disable or (codewords.on.all(-1) == codewords.on.any(-1)).all()
        slots = []
        for f, r in zip(weights(bs, self.bs), weights(ms, self.ms), strict=True):
            noise = self.rng.normal(size=(2, self.ms.elements, self.bs.chains)) / np.sqrt(2)
            y = r @ (self.h @ f.T + noise[0] + 1j * noise[1])
            if self.readback == "per-slot":
                y = y * np.exp(2j * np.pi * self.rng.random())
            slots.append(np.abs(y) if self.readback == "power" else y)
        self.slots += len(slots)
        self.calls += 1
        return self.scale * np.array(slots)

    def apply(self, bs, ms):
        self.applied = (bs, ms)

    def radiated(self, result):
        return weights(result.bs, self.bs)[0].T @ result.f_bb @ np.diag(np.sqrt(result.power))

    def combined(self, result):
        return result.w_bb.conj().T @ weights(result.ms, self.ms)[0]

    def rate(self, result, data_to_pilot_db=0.0):
        combined = self.combined(result)
        gain = combined @ self.h @ self.radiated(result) * 10 ** (data_to_pilot_db / 20)
        snr = np.linalg.solve(combined @ combined.conj().T, gain @ gain.conj().T)
        return float(np.log2(np.linalg.det(np.eye(len(snr)) + snr).real))

    def bound(self, streams, data_to_pilot_db=0.0):
        """Water-filling by bisection on the level."""
        gains = np.linalg.svd(self.h, compute_uv=False)[:streams] ** 2
        gains = np.maximum(gains * 10 ** (data_to_pilot_db / 10), 1e-30)
        low, high = 0.0, 1 + 1 / gains[0]
        for _ in range(80):
            level = (low + high) / 2
            low, high = (
                (level, high) if np.maximum(level - 1 / gains, 0).sum() < 1 else (low, level)
            )
        return float(np.log2(np.maximum(high * gains, 1)).sum())
