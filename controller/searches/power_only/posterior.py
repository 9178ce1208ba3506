"""Where one path could be, given some readings of a book whose patterns are known.

A path from direction d, of gain g, would give beam b the magnitude g·pattern[d, b]. Real books
stray from their tables, so a reading is taken to scatter about that, with heavy tails, by

    variance = g²·((gain error·pattern)² + (pointing error·slope)² + lobe error²/2) + noise/2.

The posterior is kept over d, g and the size of those errors, so a poor table is trusted less. One
path explains a reflection as well as it does the line of sight. So some of the odds go to a
*rival*: a stronger path, wherever no reading has yet been too quiet for it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.scan import Map
from ...numeric import Floats, Ints
from .beam_sets import BeamSet, Readings

# For a good, a fair and a poor table. Lobe errors are against the rms of all beams; element phases
# that are 20° off make them 0.35.
_GAIN_ERRORS = np.array([0.08, 0.13, 0.2])
_POINTING_ERRORS = np.array([0.03, 0.07, 0.12])  # in beam widths
_LOBE_ERRORS = np.array([0.12, 0.32, 0.8])
_FAIR = 1
_TAIL_FREEDOM = 4.0  # of Student's t
_GAIN_STEP = 0.14  # in nepers: 1.2 dB
_RIVAL_ODDS = 4.0  # before readings rule any out. From 4 to 20, simulated books do equally well.


class Draws(NamedTuple):
    """For each draw: its `places` among the book's directions, and every beam's magnitude.

    `means` and `variances` [draws, beams] are against `unit`, and free of noise. `misfit` is the
    share of the power read that the likeliest path leaves unexplained.
    """

    places: Ints
    means: Map
    variances: Map
    unit: float
    misfit: float


def draw(readings: Readings, book: BeamSet, quantiles: Floats) -> Draws:
    """One draw for each of `quantiles`, which should be spread evenly over [0, 1)."""
    means, variances, prior = _expectations(book)
    counts = readings.counts.ravel()
    read = np.flatnonzero(counts)
    heard, noise_power = np.sqrt(readings.power.ravel()[read]), readings.sounder.noise_power
    unit = max(float(heard.max(initial=0)), math.sqrt(noise_power))
    # From the loudest reading being a peak, to its being a side lobe.
    gains = np.exp(np.arange(-math.log(1.5 * means.max()), math.log(4), _GAIN_STEP), dtype="f4")
    floor = noise_power / unit**2
    fit = np.zeros((*means.shape[:2], len(gains)), np.float32) + prior[:, None]
    strongest = means[_FAIR].max(axis=1)[:, None] * gains
    rival = np.exp(fit[_FAIR]) * (strongest > 1) / np.sqrt(strongest)
    rival *= _RIVAL_ODDS / rival.sum()
    for beam, value in zip(read, (heard / unit).tolist(), strict=True):
        off = np.sqrt((means[..., beam, None] * gains) ** 2 + floor) - value
        variance = variances[..., beam, None] * gains**2 + floor / 2 / float(counts[beam])
        surprise = (_TAIL_FREEDOM + 1) / 2 * np.log(1 + off**2 / (variance * _TAIL_FREEDOM))
        fit -= np.log(variance) / 2 + surprise
        # Other paths could have made a reading louder than the rival alone would.
        rival *= np.exp(-surprise[_FAIR] * (off[_FAIR] > 0))
    odds = np.exp(fit - fit.max(), dtype=np.float64)
    odds /= odds.sum()
    odds[_FAIR] += rival
    drawn: Ints = odds.cumsum().searchsorted(quantiles * float(odds.sum()) * (1 - 1e-9))
    errors, places, levels = np.unravel_index(drawn, fit.shape)

    _, place, level = np.unravel_index(fit.argmax(), fit.shape)
    left = heard / unit - np.sqrt((means[0, place, read] * gains[level]) ** 2 + floor)
    return Draws(
        places,
        gains[levels, None] * means[errors, places],
        gains[levels, None] ** 2 * variances[errors, places],
        unit,
        misfit=float(left @ left - 2 * floor * len(read)) * unit**2 / float(heard @ heard + 1e-300),
    )


@lru_cache(maxsize=4)
def _expectations(book: BeamSet) -> tuple[Map, Map, Map]:
    """At unit gain: magnitudes and variances [errors, directions, beams], and the prior on d."""
    manifold = book.array.manifold

    def pattern(directions: Floats) -> Floats:
        return math.sqrt(book.count) * np.abs(manifold.response(directions))

    steps = 0.1 * np.diag(manifold.beam_widths)[:, None]
    slopes = (pattern(book.directions + steps) - pattern(book.directions - steps)) / 0.2
    gain, pointing, lobes = (
        errors[:, None, None] ** 2 for errors in (_GAIN_ERRORS, _POINTING_ERRORS, _LOBE_ERRORS)
    )
    power = pattern(book.directions) ** 2
    variances = gain * power + pointing * (slopes**2).sum(axis=0) + lobes / 2
    # A book is made to serve the directions that paths come from.
    prior = 2 * np.log(book.gains.max(axis=1) + 0.03)
    return np.sqrt(power + lobes / 2).astype("f4"), variances.astype("f4"), prior.astype("f4")
