"""Readings that no receiver of the declared kind could give, whatever the channel."""

import numpy as np

from ..numeric import Complexes
from ..sounding.link import Readback

# Fewer readings than this can have any of these looks by chance.
_ENOUGH = 6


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
    if abs((heard**2).sum()) > (1 - 1e-9) * np.vdot(heard, heard).real:
        return (
            "The readings are real numbers, though the link declares that they have a phase.",
            "Give both I and Q, or declare the readback as power.",
        )
    return None
