"""What each element contributes, from magnitudes alone.

Nothing here trusts the link's phase, the arrays' calibration or their switches, since those are
what is in doubt. One side holds a beam while the other scrambles its own, element by element.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.codewords import Codewords
from ..numeric import Complexes, Floats, Ints, complex_normal, squared
from .probe import Probe, all_on, only_chain
from .report import Side

# An element this far below the others, 12 dB, is dead or in a fade.
QUIET_AMPLITUDE = 0.25

_PATTERNS_PER_ELEMENT = 6
_LEAST_LINEAR = 0.7
_STARTS = 4
_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Field:
    """`values` [chains, elements], in the device's order: what each element adds at code 0.

    `variance` [chains] is each value's error. The chains share one phase reference if the link's
    correlations have one within a slot and nothing clips. `swing` is how far the patterns moved
    the strongest chain's magnitude, relative to its mean.
    """

    values: Complexes
    variance: Floats
    swing: float

    @property
    def relative_variance(self) -> Floats:
        return self.variance / np.maximum(squared(self.values).mean(axis=1), 1e-300)

    @property
    def amplitude(self) -> Floats:
        """[chains, elements], 1 for a typical element."""
        return np.abs(self.values) / typical_amplitude(self.values)

    @property
    def unevenness(self) -> float:
        """The relative spread of the amplitudes that are not quiet, over the chains' mean."""
        size = np.sqrt(squared(self.values).mean(axis=0)) + 1e-300
        size = size[size >= QUIET_AMPLITUDE * typical_amplitude(size)]
        return float(size.std() / size.mean())


def typical_amplitude(values: Complexes | Floats) -> Floats:
    """Along the last axis. Not the median: half of an array is dead if one of its two chips is."""
    return np.maximum(np.quantile(np.abs(values), 0.7, axis=-1, keepdims=True), 1e-300)


def measure_field(
    probe: Probe,
    side: Side,
    beam: Ints,
    far: Codewords,
    effort: float = 1,
    ceiling: float = math.inf,
) -> Field:
    """Scramble `beam` [1, chains, elements] while the other side holds one chain, `far`."""
    elements, levels = probe.specs[side].elements, probe.levels(side)
    # Two phases tell less than four, and leave the field's conjugate just as likely.
    coarse = 2 if levels == 2 else 1
    slots = round(effort * coarse * max(_PATTERNS_PER_ELEMENT * elements, 48))
    # The elements that stay on the beam give a reference against which the others' phases show.
    staying = min(0.4, (2 if ceiling == math.inf else 1) / math.sqrt(elements)) / coarse
    steps = probe.rng.integers(levels, size=(slots, elements))
    steps *= probe.rng.random(steps.shape) >= staying
    codes = (beam + steps[:, None]) % levels
    if side == "bs" and ceiling < math.inf:
        # Pilots sent together add up in the converter, and clip long before any one would.
        singly = (only_chain(codes, chain) for chain in range(beam.shape[1]))
        heard = np.stack(
            [probe.sound(bs=near, ms=far)[..., chain] for chain, near in enumerate(singly)], axis=1
        )
    else:
        heard = probe.sound_from(side, near=all_on(codes), far=far)
    heard = heard[:, :, far.on[0, :, 0].argmax()]

    patterns, magnitudes = phasors(steps, levels), np.abs(heard)
    values, misfit = _retrieve(patterns, magnitudes, ceiling, probe.rng)
    strongest = int(magnitudes.sum(axis=0).argmax())
    phases = heard * (patterns @ values.T).conj()
    values *= np.exp(1j * np.angle(phases.T @ phases[:, strongest].conj()))[:, None]
    linear = (magnitudes < ceiling).sum(axis=0)
    level = float(magnitudes[:, strongest].mean())
    spare = np.where(linear > _LEAST_LINEAR * slots, linear - 2 * elements, 1e-3)
    return Field(
        values=values * phasors(beam[0], levels).conj(),
        variance=4 * coarse * misfit / spare**2 / (1 - staying**2),
        swing=float(magnitudes[:, strongest].std()) / level if level else math.inf,
    )


def _retrieve(
    patterns: Complexes, magnitudes: Floats, ceiling: float, rng: np.random.Generator
) -> tuple[Complexes, Floats]:
    """x [chains, elements] with |patterns·x| ≈ magnitudes, and the squared misfit [chains].

    Gerchberg–Saxton from a few starts. A magnitude above `ceiling` is only a lower bound.
    """
    chains, elements = magnitudes.shape[1], patterns.shape[1]
    gram = patterns.conj().T @ patterns + 1e-9 * np.eye(elements)
    inverse = np.linalg.solve(gram, patterns.conj().T)
    power = magnitudes**2
    # To first order, an element's pattern moves the power in proportion to its value.
    guess = (patterns - patterns.mean(axis=0)).conj().T @ (power - power.mean(axis=0))
    guess /= np.maximum(np.sqrt(squared(guess).mean(axis=0)), 1e-300)
    shake = np.tile(np.geomspace(0.2, 3, _STARTS), chains)
    values = guess.repeat(_STARTS, axis=1) + shake * complex_normal(rng, (elements, len(shake)))

    measured = magnitudes.repeat(_STARTS, axis=1)
    clipped = measured >= ceiling

    def compare(values: Complexes) -> tuple[Complexes, Floats, Floats]:
        predicted = patterns @ values
        size = np.maximum(np.abs(predicted), 1e-300)
        return predicted, size, np.where(clipped, np.maximum(size, measured), measured)

    values *= np.sqrt((measured**2).mean(axis=0) / squared(patterns @ values).mean(axis=0))
    previous = values
    for _ in range(_ITERATIONS):
        predicted, size, wanted = compare(values + 0.6 * (values - previous))
        previous, values = values, inverse @ (predicted / size * wanted)
    _, size, wanted = compare(values)
    misfit = ((size - wanted) ** 2).sum(axis=0)
    best = np.arange(0, len(misfit), _STARTS) + np.argmin(misfit.reshape(chains, _STARTS), axis=1)
    return values.T[best], misfit[best]


def phasors(codes: Ints, levels: int) -> Complexes:
    return np.exp(2j * np.pi * codes / levels)
