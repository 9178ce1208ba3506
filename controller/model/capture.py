"""The capture block: which phases a link's readback loses, and how a fit gets them back.

`within` names the axes of an array of readings that lie within one slot. The default suits
[..., slots, MS chains, BS chains, tones].
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..numeric import Complexes, phasors

Readback = Literal["coherent", "per-slot", "power"]
_Axes = tuple[int, ...]
_ONE_SLOT = (-3, -2, -1)


@dataclass(frozen=True)
class Capture:
    """`has_phase`: one slot's readings share a phase. `is_coherent`: so do all slots'."""

    readback: Readback
    has_phase: bool
    is_coherent: bool

    def unknown_turns(self, slots: int, readings: int) -> int:
        """None, one for each slot, or one for each reading."""
        return 0 if self.is_coherent else slots if self.has_phase else readings

    def numbers_per_slot(self, readings: int) -> int:
        """The real numbers that a slot of so many readings tells, once its turns are spent."""
        return 2 * readings - self.unknown_turns(1, readings)

    def is_blind(self, readings: int) -> bool:
        """Whether such a slot tells only magnitudes."""
        return self.numbers_per_slot(readings) == readings

    def kept(self, heard: Complexes) -> Complexes:
        """What the readback keeps of `heard`."""
        return heard if self.has_phase else np.abs(heard) + 0j

    def pooled(self, values: Complexes, within: _Axes = _ONE_SLOT) -> Complexes:
        """Sums over the readings of a slot that share a turn."""
        return values.sum(axis=within, keepdims=True) if self.has_phase else values

    def turns(
        self, heard: Complexes, expected: Complexes, within: _Axes = _ONE_SLOT
    ) -> Complexes | float:
        """The likeliest turns: `heard` times these comes nearest to `expected`."""
        return 1.0 if self.is_coherent else phasors(self.pooled(expected * heard.conj(), within))

    def aligned(
        self, heard: Complexes, expected: Complexes, within: _Axes = _ONE_SLOT
    ) -> Complexes:
        """`heard`, with the lost phases put back as `expected` has them."""
        return heard if self.is_coherent else heard * self.turns(heard, expected, within)

    def softly_aligned(
        self, heard: Complexes, expected: Complexes, noise_power: float, within: _Axes = _ONE_SLOT
    ) -> Complexes:
        """Likewise, but shrunk where noise leaves a turn in doubt: its mean, not its mode."""
        if self.is_coherent:
            return heard
        agreement = self.pooled(expected * heard.conj(), within)
        # The mean of a von Mises phasor, I₁/I₀ at 2·|agreement| / noise, by Amos's bound.
        doubt = 0.25 * noise_power + 1e-150
        size = np.sqrt(agreement.real**2 + agreement.imag**2 + 9 * doubt**2)
        return heard * (agreement * (1 / (doubt + size)))

    def best_sum(self, values: Complexes, within: _Axes = _ONE_SLOT) -> Complexes:
        """Sums over all slots, the axis before those `within` one, with each turn at its best."""
        everything = (min(within) - 1, *within)
        if self.is_coherent:
            return values.sum(axis=everything)
        return np.abs(self.pooled(values, within)).sum(axis=everything) + 0j

    def at_most(self, other: "Capture") -> "Capture":
        """Whichever keeps less."""
        return min(self, other, key=lambda each: each.has_phase + each.is_coherent)


COHERENT = Capture("coherent", has_phase=True, is_coherent=True)
PER_SLOT = Capture("per-slot", has_phase=True, is_coherent=False)
POWER = Capture("power", has_phase=False, is_coherent=False)


def capture_of(readback: Readback) -> Capture:
    known = {each.readback: each for each in (COHERENT, PER_SLOT, POWER)}
    if readback not in tuple(known):
        raise InputError(f"A link's readback is one of {tuple(known)}, not {readback!r}.")
    return known[readback]
