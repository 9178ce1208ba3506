"""Arrays of every kind, and an irregular one whose true responses share no code with beamloop."""

import numpy as np

from beamloop.controller import ArraySpec, Patterns

HORN = ArraySpec(1, 1)


class Irregular:
    """Scattered elements whose patterns are smooth but unequal, with deep nulls."""

    def __init__(self, seed, elements=32):
        self.rng = rng = np.random.default_rng(seed)
        self.positions = rng.uniform(-1.6, 1.6, (elements, 2))
        self.gains = 10 ** (rng.normal(0, 4, elements) / 20) * np.exp(7j * rng.random(elements))
        # Each element radiates from three nearby points, which cancel in some directions.
        self.echoes = rng.normal(0, 0.45, (3, elements, 2))
        self.strengths = rng.normal(0, 1, (3, elements)) + 1j * rng.normal(0, 1, (3, elements))

    def responses(self, cos, cross_cos=None):
        """[directions, elements]"""
        toward = np.column_stack([cos, np.zeros(len(cos)) if cross_cos is None else cross_cos])
        waves = np.exp(2j * np.pi * (self.positions + self.echoes) @ toward.T)
        taper = (1.05 - (toward**2).sum(axis=1)) ** 0.25
        return (waves * self.strengths[..., None]).sum(axis=0).T * self.gains * taper[:, None]

    def patterns(self, step_deg=3.0, *, plane=False):
        """As a chamber would give them: any phase in each direction, and any scale."""
        azimuth, cross_cos = np.radians(np.arange(-90, 90.01, step_deg)), None
        cos = np.sin(azimuth)
        if plane:
            azimuth, elevation = (each.ravel() for each in np.meshgrid(azimuth, azimuth))
            cos, cross_cos = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        turns = 40 * np.exp(2j * np.pi * self.rng.random((len(cos), 1)))
        return Patterns(cos, self.responses(cos, cross_cos) * turns, cross_cos)

    def spec(self, chains=1, phase_bits=2, **table):
        return ArraySpec(len(self.gains), chains, phase_bits, patterns=self.patterns(**table))


def best_gain(channel, phase_bits):
    """The power gain of the best codeword for `channel` [elements], switches included."""
    step, best = 2 * np.pi / 2**phase_bits, 0.0
    for turn in np.linspace(0, step, 256, endpoint=False):
        turned = channel * np.exp(1j * turn)
        terms = turned * np.exp(-1j * step * np.round(np.angle(turned) / step))
        sums = terms[np.argsort(-terms.real)].cumsum()
        best = max(best, (np.abs(sums) ** 2 / np.arange(1, len(sums) + 1)).max())
    return best


def pencil_book(beams=24, aperture=12):
    """A book known by the magnitudes of its beams."""
    cos = np.linspace(-1, 1, 181)
    offsets = cos[:, None] - np.linspace(-0.9, 0.9, beams)
    gains = np.exp(1j * np.pi * offsets[..., None] * np.arange(aperture)).sum(axis=-1)
    return ArraySpec(beams, 1, beam_book=True, patterns=Patterns(cos, np.abs(gains)))


_SCATTERED = np.random.default_rng(0).uniform(0, 2.5, (16, 2))
KINDS = {
    "line": ArraySpec(16, 2),
    "mapped": ArraySpec(8, 2, spacing_wavelengths=0.4, element_map=(7, 6, 5, 4, 0, 1, 2, 3)),
    "planar": ArraySpec(16, 2, rows=4),
    "positions": ArraySpec(16, 2, positions_wavelengths=_SCATTERED),
    "sub-connected": ArraySpec(16, 2, wiring="blocks"),
    "interleaved": ArraySpec(8, 2, 3, False, wiring=(0, 1) * 4),
    "planar sub-connected": ArraySpec(32, 4, rows=4, wiring="blocks"),
    "measured": Irregular(0, 16).spec(),
    "measured plane": Irregular(0, 16).spec(step_deg=6, plane=True),
    "book": ArraySpec(16, 1, beam_book=True),
    "book with patterns": pencil_book(),
}
