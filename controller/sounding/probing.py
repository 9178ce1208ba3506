"""Beams that show what each element contributes, and the slots that measure it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import ArraySpec, element_positions
from ..model.capture import Capture
from ..model.contributions import Contributions, fewest_slots, fit_contributions
from ..numeric import Complexes, Floats, Ints, phasors, squared
from .sounder import Sounder

_BATCH_WEIGHTS = 2**19  # of one side in one round trip: 8 MB


def batches(sounder: Sounder, slots: int) -> Iterator[slice]:
    """So many slots as round trips: one, unless the arrays are large."""
    size = _BATCH_WEIGHTS // max(sounder.bs.usable.size, sounder.ms.usable.size)
    return (slice(first, min(first + size, slots)) for first in range(0, slots, size))


@dataclass(frozen=True, eq=False)
class Probes:
    """Slots in which every chain adds one cycle of phase codes to its own beam in `base`.

    The cycle is `patterns` [slots, columns], and `columns` [chains, elements] says which each
    element follows. A chain runs `lags` [chains] slots ahead, so that no two send alike. It is also
    turned as a whole by `turns` [slots, chains], so that any ripple over the codes averages out.
    Kept in this form, many chains take no more memory than one, and hardly longer to fit.
    """

    array: ArrayModel
    base: Beams
    columns: Ints
    patterns: Ints
    turns: Ints
    lags: Ints

    @classmethod
    def scrambled(
        cls,
        rng: np.random.Generator,
        array: ArrayModel,
        reference: Complexes,
        fractions: Floats,
        most_columns: int | None = None,
    ) -> Self:
        """`reference` [chains, elements], with each slot's fraction of its phases at random.

        For when phase is not kept: against the others, those show in the magnitude. Beyond
        `most_columns`, neighbouring elements turn together.
        """
        columns = _columns(array)
        if most_columns and columns.max() >= most_columns:
            columns = columns * most_columns // (columns.max() + 1)
        codes = rng.integers(_levels(array.spec), size=(len(fractions), columns.max() + 1))
        codes *= rng.random(codes.shape) < fractions[:, None]
        return cls._of(rng, array, reference, columns, codes)

    @classmethod
    def suited(
        cls,
        rng: np.random.Generator,
        array: ArrayModel,
        capture: Capture,
        reference: Complexes,
        slots: int,
    ) -> Self:
        """Orthogonal patterns if the `capture` keeps phase from slot to slot, or else scrambled."""
        if not capture.is_coherent:
            return cls.scrambled(rng, array, reference, np.full(slots, 0.6))
        columns, levels = _columns(array), _levels(array.spec)
        cycles = _orthogonal(array.spec, np.arange(slots)[:, None], np.unique(columns))
        codes = np.rint(cycles * levels).astype(np.int64) % levels
        return cls._of(rng, array, random_beams(rng, array.spec, 1)[0], columns, codes)

    @classmethod
    def _of(
        cls,
        rng: np.random.Generator,
        array: ArrayModel,
        base: Complexes,
        columns: Ints,
        codes: Ints,
    ) -> Self:
        slots, chains = len(codes), array.spec.chains
        turns = rng.integers(_levels(array.spec), size=(slots, chains))
        lags = np.arange(chains) * slots // chains
        return cls(array, array.realize(phasors(base)[None]), columns, codes, turns, lags)

    @property
    def slots(self) -> int:
        return len(self.patterns)

    def __getitem__(self, slots: slice | Ints) -> Codewords:
        spec, base = self.array.spec, self.base.codewords
        rows = np.add.outer(np.arange(self.slots)[slots], self.lags) % self.slots
        columns = self.columns[:, element_positions(spec)]
        places = np.asarray(rows[..., None] * self.patterns.shape[1] + columns, np.int64)
        added = self.patterns.take(places) + self.turns[slots, :, None]
        codes = np.asarray(
            base.codes - added if spec.negate_codes else base.codes + added, np.int64
        )
        codes &= base.on * (2**spec.phase_bits - 1)
        return Codewords(codes, np.broadcast_to(base.on, codes.shape))

    def column_weights(self, chain: int) -> Complexes:
        """[slots, columns]: what multiplies one chain's beam."""
        codes = np.roll(self.patterns, -self.lags[chain], axis=0) + self.turns[:, chain, None]
        return self._phasors(codes)

    def gains(self, values: Complexes) -> Complexes:
        """[slots, chains]: the readings that the contributions `values` [chains, elements] give."""
        chains = np.arange(len(values))
        by_column = np.zeros((self.patterns.shape[1], len(values)), np.complex128)
        np.add.at(by_column, (self.columns, chains[:, None]), values * self.base.weights[0])
        rows = np.add.outer(np.arange(self.slots), self.lags) % self.slots
        return (self._phasors(self.patterns) @ by_column)[rows, chains] * self._phasors(self.turns)

    def fit(
        self,
        heard: Complexes,
        capture: Capture,
        rng: np.random.Generator,
        *,
        noise_power: float = 0.0,
        ceiling: float = math.inf,
    ) -> Contributions:
        """Of the elements, from `heard` [slots, chains, far chains]. As `fit_contributions`."""
        usable, is_active = self.array.usable, self.base.codewords.active[0]
        unturned = heard * (self._phasors(self.turns).conj() * is_active)[..., None]
        found = fit_contributions(
            self._phasors(self.patterns)[:, None],
            capture.kept(unturned),
            capture,
            rng=rng,
            noise_power=noise_power,
            start=np.ones((1, 1, self.patterns.shape[1]), np.complex128),
            ceiling=ceiling,
            lags=self.lags,
        )
        undone = np.asarray(usable / np.where(usable, self.base.weights[0], 1), np.complex128)
        values = np.take_along_axis(found.values, self.columns[:, None], axis=2) * undone[:, None]
        scale = squared(undone).sum(axis=1) / np.maximum(usable.sum(axis=1), 1)
        return Contributions(values, found.variance * scale[:, None], found.misfit)

    def sent(self, sounder: Sounder, held: Beams) -> Iterator[Complexes]:
        """Each round trip's [slots, chains, far chains], while the far side holds one slot."""
        for codewords in (self[part] for part in batches(sounder, self.slots)):
            varied = Beams(codewords, self.array.weights(codewords))
            yield sounder.sound_against(self.array, varied, held)

    def _phasors(self, codes: Ints) -> Complexes:
        return _phasors(self.array.spec).take(codes, mode="wrap")


def measure_contributions(
    sounder: Sounder,
    array: ArrayModel,
    *,
    held: Beams,
    rng: np.random.Generator,
    slots: int | None = None,
    reference: Complexes | None = None,
) -> Contributions:
    """Probe `array`, one of the sounder's two, while the other holds one slot.

    Without phase it helps to give the best beams so far as `reference` [chains, elements].
    """
    slots = slots or fewest_slots(array, sounder.capture)
    best: Complexes = random_beams(rng, array.spec, 1)[0] if reference is None else reference
    probes = Probes.suited(rng, array, sounder.capture, best, slots)
    heard = np.concatenate(list(probes.sent(sounder, held)))
    return probes.fit(heard, sounder.capture, rng, noise_power=sounder.noise_power)


def random_beams(rng: np.random.Generator, spec: ArraySpec, slots: int) -> Complexes:
    """[slots, chains, elements]. Their mean gain is 1 in every direction, whatever the errors."""
    return _random_phasors(rng, spec, (slots, spec.chains, spec.elements))


def orthogonal_beams(
    rng: np.random.Generator, array: ArrayModel, *, first: int, slots: int
) -> Complexes:
    """Hadamard or Fourier patterns, continuing from row `first`: best if phase is kept."""
    spec, rows = array.spec, (first + np.arange(slots))[:, None, None]
    patterns = np.exp(2j * np.pi * _orthogonal(spec, rows, _columns(array)))
    # A fixed random mask keeps any one row from focusing on a path, which could clip.
    mask = random_beams(np.random.default_rng(0), spec, 1)
    return patterns * mask * _random_phasors(rng, spec, (slots, spec.chains, 1))


def scrambled_beams(
    rng: np.random.Generator, spec: ArraySpec, reference: Complexes, slots: int, fraction: float
) -> Complexes:
    """`reference` [chains, elements] at any common phase, with a `fraction` of it at random."""
    kept = phasors(reference) * np.exp(2j * np.pi * rng.random((slots, spec.chains, 1)))
    return np.where(rng.random(kept.shape) < fraction, random_beams(rng, spec, slots), kept)


def _columns(array: ArrayModel) -> Ints:
    """[chains, elements]: each chain's usable elements, counted from 0."""
    return np.maximum(array.usable.cumsum(axis=1) - 1, 0)


def _orthogonal(spec: ArraySpec, rows: Ints, columns: Ints) -> Floats:
    """Phases, in cycles."""
    elements = int(columns.max()) + 1
    if elements.bit_count() == 1 or spec.phase_bits == 1:
        return np.bitwise_count(rows & columns) % 2 / 2
    return rows * columns / elements  # a Fourier basis is whole at any size


def _levels(spec: ArraySpec) -> int:
    """A lone antenna, such as a horn, may have no phase shifter."""
    return 2**spec.phase_bits if spec.elements > 1 else 1


def _random_phasors(rng: np.random.Generator, spec: ArraySpec, shape: tuple[int, ...]) -> Complexes:
    return _phasors(spec)[rng.integers(2**spec.phase_bits, size=shape)]


def _phasors(spec: ArraySpec) -> Complexes:
    """[codes]"""
    return np.exp(2j * np.pi * np.linspace(0, 1, 1 << spec.phase_bits, endpoint=False))
