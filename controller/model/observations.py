"""Readings, scaled and whitened so that their noise is white and of unit power."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays.model import ArrayModel
from ..arrays.spec import Side
from ..numeric import Complexes, Floats
from .capture import Capture


@dataclass(frozen=True, eq=False)
class Tones:
    """The tones' `offsets_hz` from the carrier. Narrowband is one tone.

    To a path, tones are like the elements of a third array, and its delay is like a cosine: it
    repeats after 2, in units of `delay_unit_s`.
    """

    offsets_hz: tuple[float, ...] = (0.0,)

    @cached_property
    def axes(self) -> int:
        """One tone tells no delay."""
        return int(len(self.offsets_hz) > 1)

    @cached_property
    def delay_unit_s(self) -> float:
        return 0.5 / float(np.diff(np.unique(self.offsets_hz)).min()) if self.axes else 0.0

    @cached_property
    def slopes(self) -> Complexes:
        """[axes, tones]: the logarithm of each tone's response to a unit of delay."""
        return -2j * np.pi * self.delay_unit_s * np.array([self.offsets_hz], complex)[: self.axes]

    def toward(self, delays: Floats) -> Complexes:
        """[..., tones], from `delays` [..., axes]."""
        return np.asarray(np.exp(delays @ self.slopes), np.complex128)

    @cached_property
    def grid(self) -> Floats:
        """[delays, axes]: four to what the band resolves, since few tones have high side lobes."""
        points = round(8 * self.delay_unit_s * np.ptp(self.offsets_hz)) or 1
        return np.linspace(-1, 1, points, endpoint=False)[:, None][:, : self.axes]

    @cached_property
    def matched_filters(self) -> Complexes:
        """[delays, tones]: what adds the tones up at each delay of the `grid`."""
        return self.toward(self.grid).conj()


NARROWBAND = Tones()


class Fitted(Protocol):
    """What a block needs of a `Fit`."""

    @property
    def seen(self) -> "Observations": ...

    @property
    def model(self) -> Complexes: ...

    @property
    def turns(self) -> Complexes | float: ...

    def through(self, **weights: Complexes) -> Complexes: ...


class Block(Protocol):
    """Unknowns besides the paths. Their `values` are already allowed for in the observations."""

    @property
    def values(self) -> Floats: ...

    def is_harmful(self, values: Floats) -> bool:
        """Whether a bench with these would be worth a warning."""
        ...

    def slopes(self, fit: Fitted) -> Complexes:
        """[unknowns, readings]: how fast each takes from the fit's residual."""
        ...

    def moved(self, seen: "Observations", step: Floats) -> "Observations":
        """`seen`, in which this block is free, after adding `step` to its values."""
        ...


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` [slots, MS chains, BS chains, tones] = ms·H·bsᵀ + noise, H in multiples of `unit`.

    `ms` and `bs` are weights, [slots, chains, elements]. An idle chain's values are zero, and
    `count` is the number of the others. A fit moves the block `free` along with its paths.
    """

    values: Complexes
    ms: Complexes
    bs: Complexes
    ms_array: ArrayModel
    bs_array: ArrayModel
    capture: Capture
    unit: float
    count: int
    tones: Tones = NARROWBAND
    free: Block | None = None

    @property
    def slots(self) -> int:
        return len(self.values)

    @cached_property
    def unknown_turns(self) -> int:
        """Each is shared by an equal run of the flattened values."""
        return self.capture.unknown_turns(self.slots, self.values.size)

    @property
    def has_phase(self) -> bool:
        """Whether any reading's phase can be set against another's."""
        return self.unknown_turns < self.count

    def array(self, side: Side) -> ArrayModel:
        return self.bs_array if side == "bs" else self.ms_array

    def as_captured(self, capture: Capture) -> "Observations":
        """As if no more phase had been kept than `capture` keeps."""
        capture = self.capture.at_most(capture)
        return replace(self, values=capture.kept(self.values), capture=capture)

    def whitened(self, chain_noise: float) -> "Observations":
        """MS beams that overlap hear the same noise; this mixes them into beams that do not.

        `chain_noise` is the part of the noise that is each chain's own.
        """
        if not self.capture.has_phase:
            return self
        shared = (1 - chain_noise) * (self.ms @ self.ms.conj().mT)
        mixer = np.linalg.inv(np.linalg.cholesky(shared + chain_noise * np.eye(self.ms.shape[1])))
        values = mixer @ self.values.reshape(*self.values.shape[:2], -1)
        return self._of(values.reshape(self.values.shape), mixer @ self.ms, self.bs, self.count)

    def after(self, earlier: "Observations") -> "Observations":
        """Both sets of slots. They must have one unit."""
        return self._of(
            np.concatenate([earlier.values, self.values]),
            np.concatenate([earlier.ms, self.ms]),
            np.concatenate([earlier.bs, self.bs]),
            earlier.count + self.count,
        )

    def only(self, slots: slice) -> "Observations":
        values = self.values[slots]
        count = self.count * len(values) // self.slots
        return self._of(values, self.ms[slots], self.bs[slots], count)

    def _of(self, values: Complexes, ms: Complexes, bs: Complexes, count: int) -> "Observations":
        arrays = self.ms_array, self.bs_array
        return Observations(values, ms, bs, *arrays, self.capture, self.unit, count, self.tones)
