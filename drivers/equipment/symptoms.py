"""What IQ samples show to be wrong with the way that they were made, whatever is on the air.

Samples are [chains, samples], in any unit. Each test takes one chain.
"""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...controller.errors import BenchError
from ...controller.numeric import Bools, squared

_log = logging.getLogger(__name__)

Iq = NDArray[np.complexfloating]

_CLIPPED_FROM = 0.99
# Turning I and Q can lift a sample √2 over full scale, and a filter's overshoot a little further.
_BEYOND_FULL_SCALE = 2.0
# If a sample has a given value at most half the time, so many in a row have it once in 10⁹.
_RUN = 32


class Symptom(NamedTuple):
    """`words` go on from "The samples". If every chain has a `fatal` one, no slot is of use."""

    test: Callable[[Iq], bool]
    words: str
    fatal: bool = False


class Finding(NamedTuple):
    message: str
    symptom: Symptom | None = None  # if every chain has it


def _values(chain: Iq) -> NDArray[np.floating]:
    """I and Q alike."""
    return np.ascontiguousarray(chain).view(chain.real.dtype)


def _is_garbled(chain: Iq) -> bool:
    """Read as floats, a third of all bit patterns lie outside these limits, and small ints do."""
    sizes = np.abs(_values(chain))
    plausible = (sizes == 0) | ((sizes > 1e-25) & (sizes < 1e25))
    return bool(plausible.mean() < 0.9)


def _is_empty(chain: Iq) -> bool:
    return not chain.any()


def _is_constant(chain: Iq) -> bool:
    return bool((chain == chain[0]).all())


def _is_looped(chain: Iq) -> bool:
    """Noise never repeats. A period under `_RUN` is that of a tone, not of a buffer."""
    periods = 1 + np.flatnonzero(chain[1 : len(chain) // 2 + 1] == chain[0])
    for period in periods[:_RUN].tolist():
        if np.array_equal(chain[period:], chain[:-period]):
            return period >= _RUN
    return False


def _is_unfilled(chain: Iq) -> bool:
    filled = np.flatnonzero(chain)
    if len(filled) < _RUN:
        return False
    zeros = np.diff(filled, prepend=-1, append=len(chain)) - 1
    return bool(zeros.max() >= _RUN and zeros[zeros < _RUN].sum() < len(filled))


def _is_wrapped(chain: Iq) -> bool:
    """I and Q that each keep to both ends of an integer type, and are not just clipped there."""
    values = _values(chain)
    low, high = float(values.min()), float(values.max())
    span = 2.0 ** round(math.log2(high - low + 1))
    ends = np.array([0, span]) - (low < 0) * span / 2
    room = np.array([(p.min() - ends[0], ends[1] - p.max()) for p in (chain.real, chain.imag)])
    if span < 256 or room.min() < 0 or room.max() > span / 100:
        return False
    in_the_middle = np.abs(values - ends.mean()) < span / 4
    # Strong pilots also have two levels, but I and Q then go together.
    is_round = _flatness(chain) < 0.9
    return is_round and not in_the_middle.any() and bool(np.isin(values, (low, high)).mean() < 0.5)


def _flatness(chain: Iq) -> float:
    """1 if the samples lie on one line in the plane, and near 0 for noise, which fills it."""
    varying = chain.astype(np.complex128) - chain.mean()
    return float(abs(np.square(varying).sum()) / (squared(varying).sum() or 1))


def _is_real(chain: Iq) -> bool:
    return _flatness(chain) > 1 - 2e-5  # to within 50 dB


def _is_piled(chain: Iq) -> bool:
    """More values at the very limits than in the quarter below: a sine 1 dB too large has that."""
    values = _values(chain)
    low, high = values.min(), values.max()
    at_limits = np.count_nonzero((values == low) | (values == high))
    if at_limits < _RUN or low == high:
        return False
    sizes = np.abs(values - (low + high) / 2) / ((high - low) / 2)
    # A coarse converter, or a signal with no noise, has few levels, and so many values at each.
    is_graded = np.count_nonzero(np.histogram(sizes, 16, (0, 1))[0]) >= 12
    is_square = at_limits > 0.9 * len(values) and not _is_real(chain)
    return bool(is_square or (is_graded and 2 * at_limits > np.count_nonzero(sizes > 0.75)))


GARBLED = Symptom(
    _is_garbled,
    "are no floating-point numbers, but the bytes of another type, such as 16-bit integers. "
    "Convert them to complex floats; in GNU Radio, with IShort To Complex before the sink.",
    fatal=True,
)
EMPTY = Symptom(
    _is_empty,
    "are all zero, without even noise. Check that the SDR's channel is enabled and streaming, "
    "that its reads do not time out, and that no squelch or low gain hides the noise.",
    fatal=True,
)
UNFILLED = Symptom(
    _is_unfilled,
    "hold a run of zeros, as a read that came short leaves in its buffer. Read on until the "
    "buffer is full.",
)
LOOPED = Symptom(
    _is_looped,
    "repeat exactly, noise and all: the same buffer comes again and again. Check that the SDR "
    "still streams, and that each read fills the buffer afresh.",
    fatal=True,
)
# The first that fits is named, so each may take it that those above it do not.
SYMPTOMS = (
    GARBLED,
    EMPTY,
    Symptom(
        _is_constant,
        "are stuck at one value, without even noise. Check that the SDR is streaming, and is "
        "not driven to its limit.",
        fatal=True,
    ),
    LOOPED,
    UNFILLED,
    Symptom(
        _is_wrapped,
        "jump between the two ends of their range: signed counts are read as unsigned, or the "
        "reverse. Read them as the other type.",
        fatal=True,
    ),
    Symptom(
        _is_real,
        "are real: Q is missing, or is a copy of I. Give both I and Q, as complex numbers.",
    ),
    Symptom(_is_piled, "pile up at their limits: the receiver clips. Lower its gain."),
)


def look(samples: Iq) -> Finding | None:
    """The first thing that is wrong with `samples`, if any.

    >>> noise = np.random.default_rng(0).normal(size=(2, 256, 2)) @ [1, 1j]
    >>> look(noise) is None
    True
    >>> print(look(noise * [[1], [0]]).message)
    The samples of chain 1 are all zero, without even noise...
    """
    for symptom in SYMPTOMS:
        if chains := [str(n) for n, chain in enumerate(samples) if symptom.test(chain)]:
            everywhere = len(chains) == len(samples)
            whose = "" if everywhere else f"of chain {' and '.join(chains)} "
            return Finding(f"The samples {whose}{symptom.words}", symptom if everywhere else None)
    if len({chain.tobytes() for chain in samples}) < len(samples):
        return Finding(
            "Two chains have the very same samples, noise and all. Give each its own channel."
        )
    return None


def explain(samples: Iq, advice: str) -> str:
    """The cause of a failure, as `samples` show it. If they show none, that, and `advice`."""
    if finding := look(samples):
        return finding.message
    return f"The samples are not empty, stuck, clipped, real or of a wrong type. {advice}"


def centred(samples: Iq) -> Iq:
    """Without the offset of an unsigned converter, which is the same in I and Q."""
    if _values(samples).min() < 0 or _is_constant(samples[0]):
        return samples
    means = samples.mean(axis=1, keepdims=True)
    is_unsigned = np.allclose(means.real, means.imag, rtol=0.05, atol=0)
    return samples - means if is_unsigned and not _is_wrapped(samples[0]) else samples


class Watch:
    """Judges one receiver's samples, and gives each of its warnings once."""

    def __init__(self, full_scale: float) -> None:
        self._full_scale, self._is_believed = full_scale, True
        self._warned: set[str] = set()

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)

    def judge(self, samples: Iq, *, heard: bool) -> None:
        """Raise what makes `samples` useless, and warn of less. `heard`: they hold the signal."""
        if finding := look(samples):
            # A signal with no noise, as from a file, may well repeat.
            is_excused = heard and finding.symptom is LOOPED
            if finding.symptom and finding.symptom.fatal and not is_excused:
                raise BenchError(finding.message)
            self.warn(finding.message)

    def clipped(self, samples: Iq, sizes: NDArray[np.floating]) -> Bools:
        """Which of `sizes`, the peaks of parts of `samples`, are at the converter's limit."""
        peak = float(sizes.max())
        if self._is_believed and peak > _BEYOND_FULL_SCALE * self._full_scale:
            self._is_believed = False
            self.warn(
                f"The samples reach {peak:.4g}, so full_scale is not {self._full_scale:g}, and "
                "slight clipping will go unseen. Give the receiver its converter's limit as "
                "full_scale, such as 2048 for the counts of 12 bits."
            )
        if any(_is_piled(chain) for chain in samples):
            return np.ones(sizes.shape, np.bool_)
        return (sizes >= _CLIPPED_FROM * self._full_scale) & self._is_believed
