"""The independent link with hidden element errors, and measures of what was found on it."""

import numpy as np

from .reference import ReferenceLink, weights


def wild_response(rng, spec, gain_error_db=1.0, dead=()):
    shape = (spec.chains, spec.elements)
    response = 10 ** (rng.normal(0, gain_error_db, shape) / 20)
    response = response * np.exp(2j * np.pi * rng.random(shape))
    response[:, list(dead)] = 0
    return response


class FlawedLink(ReferenceLink):
    """Each weight is multiplied by a response, [chains, elements] in the device's order."""

    def __init__(self, paths, bs_response, ms_response, **options):
        super().__init__([], **options)
        self.bs_response, self.ms_response = bs_response, ms_response
        for aod, aoa, gain in paths:
            arriving, leaving = _phases(self.ms, aoa), _phases(self.bs, aod).conj()
            self.h += gain * np.outer(arriving, leaving) * 10 ** (options.get("snr_db", 10) / 20)

    def sound(self, bs, ms):
        bs.check(self.bs)
        ms.check(self.ms)
        f, r = weights(bs, self.bs) * self.bs_response, weights(ms, self.ms) * self.ms_response
        noise = self.rng.normal(size=(2, len(f), self.ms.elements, self.bs.chains)) / np.sqrt(2)
        y = r @ (self.h @ f.mT + noise[0] + 1j * noise[1])
        if self.readback == "per-slot":
            y = y * np.exp(2j * np.pi * self.rng.random((len(y), 1, 1)))
        self.slots += len(y)
        self.calls += 1
        return self.scale * (np.abs(y) if self.readback == "power" else y)

    def radiated(self, result):
        applied = weights(result.bs, self.bs)[0] * self.bs_response
        radiated = applied.T @ result.f_bb @ np.diag(np.sqrt(result.power))
        return radiated / np.linalg.norm(radiated)

    def combined(self, result):
        return result.w_bb.conj().T @ (weights(result.ms, self.ms)[0] * self.ms_response)


def _phases(spec, cos):
    positions = np.array(spec.element_map or range(spec.elements))
    return np.exp(2j * np.pi * spec.spacing_wavelengths * positions * cos)


def phase_error_deg(found, true, each_chain=False):
    """rms over the live elements, less one common phase for the array or for each chain."""
    ratio = found * true.conj()
    ratio = ratio * ratio.sum(axis=1 if each_chain else None, keepdims=True).conj()
    errors = np.where(found == 0, np.pi / 2, np.angle(ratio))[true != 0]
    return float(np.degrees(np.sqrt(np.mean(errors**2))))


def beam_loss_db(link, result):
    """How far the beam pair left in force falls short of the best pair of steering vectors."""
    m, n = link.h.shape
    best = np.abs(np.fft.fft2(link.h, (16 * m, 16 * n))).max() / np.sqrt(m * n)
    if not result.streams:
        return np.inf
    combiner, precoder = link.combined(result)[0], link.radiated(result)[:, 0]
    gain = abs(combiner @ link.h @ precoder) / np.linalg.norm(combiner)
    return float(20 * np.log10(best / gain))
