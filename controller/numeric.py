"""Array types, constants and argument checks shared by all numerical code."""

import math
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

LIGHT_M_S = 299_792_458
# The noise that a link with none is taken to have, beside its loudest reading: −120 dB.
NOISELESS = 1e-12


def require_int(name: str, value: object, low: int, high: int | None = None) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or not low <= cast(int, value) <= (math.inf if high is None else high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def require_real(name: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a number from `low` to `high`; NaN is never in range."""
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(power_ratio) if power_ratio > 0 else -math.inf


def squared(values: Complexes) -> Floats:
    """|values|², without the square root that `abs` would take."""
    return values.real**2 + values.imag**2


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Unit-variance circular noise. Splitting a draw along its first axis changes no value."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def phasors(values: Complexes) -> Complexes:
    """Each value's phase at unit magnitude; 1 for a zero."""
    return np.exp(1j * np.arctan2(values.imag, values.real))
