"""Readings that no receiver of the declared kind could give, whatever the channel."""

import numpy as np

from ..numeric import Complexes, squared
from ..sounding.link import Readback
from ..sounding.sounder import NOISELESS

# Fewer readings than this can have any of these looks by chance.
_ENOUGH = 8


def implausible(heard: Complexes, readback: Readback, noise_power: float) -> tuple[str, str] | None:
    """`impossible`, or else what a training can suspect and only `check` can confirm."""
    if fault := impossible(heard, readback):
        return fault
    power = squared(heard) / noise_power
    if power.max(initial=0) > 0.5 / NOISELESS:
        return (
            "The noise floor reads as zero, so the SNRs and the rate mean nothing.",
            "Raise the receiver's gain or resolution until its noise shows.",
        )
    # Noise alone scatters a power by as much as its mean, and beams scatter it more.
    level = readback == "power" and heard.size >= _ENOUGH and power.max() < 5
    if level and power.std() < 0.25 * power.mean():
        return (
            "The readings hardly vary. Unless the meter averages, they are decibels.",
            "Give linear power: convert with 10 ** (db / 10).",
        )
    return None


def impossible(heard: Complexes, readback: Readback) -> tuple[str, str] | None:
    """What is wrong with the readings of several different beams, and what to do about it."""
    if readback == "power" and (heard.real < 0).any():
        return (
            "Some readings are negative, which no power is: they may be in decibels.",
            "Give linear units: convert dBm with 10 ** (dbm / 10).",
        )
    if heard.size < _ENOUGH or not heard.any():
        return None
    if (heard == heard.flat[0]).all():
        return (
            "Every reading is the same constant, whatever the beams.",
            "Check that the instrument measures afresh, and is neither saturated nor out of range.",
        )
    if readback == "power":
        return None
    # The squares of real numbers, turned by any one angle, all point the same way.
    if abs(heard @ heard) > (1 - 1e-9) * np.vdot(heard, heard).real and len(set(heard)) >= _ENOUGH:
        return (
            "The readings are real numbers, though the link declares that they have a phase.",
            "Give both I and Q, or declare the readback as power.",
        )
    return None
