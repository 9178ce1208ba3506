"""A file's channels, made as they are asked for, and the one scale that all are brought to."""

import math
from collections.abc import Callable, Sequence
from typing import overload

import numpy as np

from ...controller.numeric import Complexes, Floats, Ints
from ...emulator.channels import Channel, Matrix
from ...emulator.orientation import rays_between


class Steps(Sequence[Channel]):
    """A million small objects would take many times the memory of their numbers."""

    def __init__(self, count: int, make: Callable[[int], Channel]) -> None:
        self._numbers, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._numbers)

    def __reduce__(self) -> tuple[type, tuple[list[Channel]]]:
        return list, (self[:],)  # so that it can be sent to another process

    @overload
    def __getitem__(self, index: int) -> Channel: ...
    @overload
    def __getitem__(self, index: slice) -> list[Channel]: ...
    def __getitem__(self, index: int | slice) -> Channel | list[Channel]:
        if isinstance(index, slice):
            return [self._make(step) for step in self._numbers[index]]
        return self._make(self._numbers[index])


def ray_steps(
    counts: Ints, departures: Floats, arrivals: Floats, *, gain_db: Floats, phase_rad: Floats
) -> Steps:
    """The rays of all steps lie end to end, `counts` [steps] to each. Powers will sum to 1."""
    ends = np.cumsum(counts)

    def make(step: int) -> Channel:
        own = slice(ends[step] - counts[step], ends[step])
        levels = gain_db[own]
        amplitudes = np.zeros(len(levels))
        if np.isfinite(levels).any():
            amplitudes = 10 ** ((levels - levels.max()) / 20)
            amplitudes /= np.linalg.norm(amplitudes)
        gains = np.asarray(amplitudes * np.exp(1j * phase_rad[own]), np.complex128)
        return rays_between(departures[:, own], arrivals[:, own], gains)

    return Steps(len(counts), make)


def matrix_steps(values: Complexes) -> Steps:
    """From [steps, MS, BS]. Each pair of elements gets a mean power of 1, as in the paper."""

    def make(step: int) -> Channel:
        matrix = np.array(values[step], np.complex128, order="C")
        parts = matrix.view(np.float64)
        if parts.any():
            parts /= np.abs(parts).max()  # so that no square overflows or vanishes
            parts *= math.sqrt(matrix.size) / np.linalg.norm(parts)
        return Matrix(matrix)

    return Steps(len(values), make)
