"""Why pilots that are in the samples cannot be locked to, or followed.

A cause is named only once the pilots themselves have been found, so silence and other
transmitters get none.
"""

import math
from itertools import pairwise

import numpy as np

from ....controller.numeric import squared
from ...pilots import PILOT_LENGTH
from .framing import Samples
from .pilot_lock import (
    CHIP_CLOCK_TOLERANCE,
    GROUP,
    Lock,
    acquire,
    acquire_anywhere,
    max_offset,
    wrap_lag,
)
from .sinks import lost

# The chance that noise seems to repeat, which costs only a search.
_FALSE_ALARM = 1e-4
# From 4 chips a sample to 16 samples a chip.
_SHORTEST_PERIOD, _LONGEST_PERIOD = PILOT_LENGTH // 4, PILOT_LENGTH * 16
# Each lag is good to half a sample at worst, so two steps differ by at most this much.
_JUMP = 2.0
# Fewer equal steps than this may be chance.
_STEPS = 4


def out_of_reach(samples: Samples, bs_chains: int, rate_hz: float) -> str | None:
    """Pilots at another rate than one sample a chip, or at an offset that is not searched."""
    for chain in samples:
        if (period := _period(chain)) is None:
            continue
        per_chip = period / PILOT_LENGTH
        if (lock := acquire_anywhere(_resampled(chain, per_chip)[None], bs_chains)) is None:
            continue
        # Lost samples may blur the period a little, and it then fits no better than the right one.
        as_it_is = acquire_anywhere(_resampled(chain, 1)[None], bs_chains)
        if abs(per_chip - 1) > 0.02 or lock.snr > 1.5 * (as_it_is or Lock()).snr:
            return _other_rate(per_chip)
        if abs(lock.offset) > (reach := max_offset(bs_chains)):
            offset_hz, reach_hz = ((lock.offset + 0.5) % 1 - 0.5) * rate_hz, reach * rate_hz
            doubt = f" Several chains' pilots look much alike every {4 * reach_hz:.0f} Hz."
            return (
                f"The pilots are there, but at a carrier offset of about {offset_hz:.0f} Hz, "
                f"beyond the ±{reach_hz:.0f} Hz that are searched. Tune the SDR by that much, or "
                f"take the offset out in the flowgraph.{doubt * (bs_chains > 1)}"
            )
        break
    return None


def slipping(samples: Samples, bs_chains: int) -> str | None:
    """Pilots whose timing moves between groups: by equal steps if two clocks differ."""
    for chain in samples:
        groups = chain[: len(chain) // GROUP * GROUP].reshape(-1, 1, GROUP)
        locks = [acquire(group, bs_chains) for group in groups]
        steps = np.array([wrap_lag(b.lag - a.lag) for a, b in pairwise(locks) if a and b])
        # A drift also smears each lag, over as much as one step.
        if steps.size and np.ptp(steps) > _JUMP + 2 * abs(np.median(steps)):
            jumps = np.count_nonzero(np.abs(steps) > _JUMP / 2)
            return lost(f"the pilots' timing jumps in {jumps} of {len(steps)} stretches")
        beyond = 2 * CHIP_CLOCK_TOLERANCE * GROUP
        if steps.size >= _STEPS and (steps.min() > beyond or steps.max() < -beyond):
            return _other_rate(1 + float(steps.mean()) / GROUP)
    return None


def _other_rate(per_chip: float) -> str:
    floats = " A sink of floats, not complex samples, looks the same." * (round(per_chip, 2) == 0.5)
    return (
        f"The pilots are there, but at {per_chip:.6g} samples a chip, not 1. Give the BS and the "
        "SDR the same sample rate, or resample in the flowgraph; sample_rate_hz is the rate at "
        f"the sinks.{floats}"
    )


def _period(chain: Samples) -> float | None:
    """After how many samples `chain` resembles itself, whatever its carrier offset."""
    varying = chain.astype(np.complex128) - chain.mean()
    power = squared(np.fft.fft(varying / (varying.std() or 1), 2 * len(chain)))
    likeness = squared(np.fft.ifft(power))[: len(chain) // 2]
    likeness /= (len(chain) - np.arange(len(likeness))) ** 2
    near = likeness[_SHORTEST_PERIOD : _LONGEST_PERIOD + 2]
    # A tone is as like itself at every lag, and so lifts the median.
    if not near.size or not near.max() > np.median(near) * math.log2(near.size / _FALSE_ALARM):
        return None
    # The first of the peaks. One that falls between two samples keeps 0.4 of its height.
    first = _SHORTEST_PERIOD + int((near > 0.3 * near.max()).argmax())
    period = float(first + likeness[first : first + first // PILOT_LENGTH + 2].argmax())
    multiple = 1
    while (centre := round(2 * multiple * period)) + 3 < len(likeness):
        multiple *= 2
        lags = np.arange(centre - 2, centre + 3)
        heights = likeness[lags] ** 2  # squared again, so that the noise has little weight
        period = float(lags @ heights / heights.sum()) / multiple
    return period


def _resampled(chain: Samples, per_chip: float) -> Samples:
    """One group at one sample a chip, filled up with zeros."""
    nearest = np.round(np.arange(GROUP) * per_chip).astype(np.int64)
    return np.append(chain, np.complex64(0))[np.minimum(nearest, len(chain))]
