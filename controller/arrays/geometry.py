"""Angles, steering vectors and propagation paths.

Angles are cosines from the array's axis. They wrap: −1 and +1 are one direction to an array
with half-wavelength spacing.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..numeric import Complexes, Floats

Cosine = TypeVar("Cosine", float, Floats)


def wrap(cos: Cosine) -> Cosine:
    """Into [−1, 1)."""
    return (cos + 1.0) % 2.0 - 1.0


def degrees(cos: float) -> float:
    """From the array's axis; 90° is broadside."""
    return math.degrees(math.acos(min(1.0, max(-1.0, cos))))


def steering(elements: int, cos: float | Floats) -> Complexes:
    """The paper's g(N, Ω) = exp(jπ·n·Ω) / √N, with elements on a new last axis."""
    phases = np.multiply.outer(cos, np.pi * np.arange(elements))
    return np.asarray(np.exp(1j * phases) / math.sqrt(elements), np.complex128)


def grid(points: int) -> Floats:
    """The centres of `points` equal cells of [−1, 1)."""
    return (2.0 * np.arange(points) + 1.0) / points - 1.0


@dataclass(frozen=True, kw_only=True)
class Path:
    """One path. `gain` (β) is the correlation with both arrays aimed at it, in device units.

    The standard deviations are None where a search gives no uncertainty.
    """

    aod_cos: float
    aoa_cos: float
    gain: complex
    aod_std_cos: float | None = None
    aoa_std_cos: float | None = None

    def __post_init__(self) -> None:
        if not cmath.isfinite(self.aod_cos + self.aoa_cos + self.gain):
            raise InputError(f"A path's angles and gain must be finite: {self}.")

    @property
    def aod_deg(self) -> float:
        return degrees(self.aod_cos)

    @property
    def aoa_deg(self) -> float:
        return degrees(self.aoa_cos)


def path_factors(
    paths: Sequence[Path], *, bs_elements: int, ms_elements: int
) -> tuple[Complexes, Complexes]:
    """`arriving` [paths, MS elements] and `leaving` [paths, BS elements].

    The channel of `paths` is arrivingᵀ·leaving; as factors it needs no elements × elements matrix.
    """
    gains = np.array([path.gain for path in paths], np.complex128)
    arriving = steering(ms_elements, np.array([path.aoa_cos for path in paths]))
    leaving = steering(bs_elements, -np.array([path.aod_cos for path in paths]))
    return arriving * gains[:, None], leaving


def with_gains(paths: Sequence[Path]) -> Sequence[Path]:
    """Paths from a search that gives angles only are taken to be equally strong."""
    return paths if any(path.gain for path in paths) else [replace(p, gain=1) for p in paths]


def singular_vectors(
    arriving: Complexes, leaving: Complexes, tolerance: float
) -> tuple[Complexes, Complexes]:
    """The ideal MS and BS weights [rank, elements] for the channel arrivingᵀ·leaving.

    The factors give them without an elements × elements SVD. A singular value below `tolerance`
    times the largest adds no rank.
    """
    ms_basis, ms_mix = np.linalg.qr(arriving.T)
    bs_basis, bs_mix = np.linalg.qr(leaving.T)
    left, singular, right = np.linalg.svd(ms_mix @ bs_mix.T, full_matrices=False)
    rank = max(1, int(np.count_nonzero(singular > tolerance * singular[0])))
    return (ms_basis @ left[:, :rank]).T.conj(), (right[:rank] @ bs_basis.T).conj()
