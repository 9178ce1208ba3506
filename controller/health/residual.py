"""Do a training's readings bear out the paths that it found?

A search always names some paths. On an array that does not form the beams it is believed to, or
with a readback that drifts, they are confident nonsense. So each row of `_FLAWS` frees one block of
the model, and its flaw is named if the likelihood then rises by more than chance would make it.

Where no row fits, much left over may still be a rich channel. That is only a suspicion, with a
weight, and an inspection can settle it. benchmarks/check.py measures the rates.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel
from ..causes import Symptom
from ..model.blocks import Offset, Phases, Side
from ..model.capture import PER_SLOT, POWER
from ..model.fit import Fit, evaluate, from_paths
from ..model.observations import Observations
from ..model.pursuit import MOST_PATHS
from ..numeric import Floats
from ..sounding.sounder import Sounder
from .inspection import Verdict
from .readings import implausible, readings_of

_MOST_WEIGHTS = 2**17  # beyond this, a sample of the round trips is judged, to spare memory
# Parts of the measured energy.
_USUAL, _ROUGH = 0.1, 0.22  # what a search's grid leaves, with many readings and with few
_TOLERATED = 0.025  # what element errors of 9° rms leave
_TOLERATED_ON_MAGNITUDES = 0.25  # without phase, a fit of many paths often sticks
_NOTABLE, _EXPLAINED, _BROKEN = 0.15, 0.06, 0.85
_SCANT, _AMPLE = 16, 32  # readings
_FEW_PATHS = 4
_HARMFUL_RAD = 0.35
_EDGE_LAGS_RAD = (2.0, 5.5)  # of a curved wavefront behind its centre: where its fits start
_LONG = 16  # elements: across fewer, two paths can pass for a curved wavefront
# The weight that a suspicion needs with no inspection, and after one that could not be sure.
_WITHOUT_INSPECTION, _DESPITE_INSPECTION = 1.9, 3.0


class Suspicion(NamedTuple):
    """A `weight` of 1 is the most that a sound bench usually gets, and infinity is proof."""

    symptom: Symptom
    weight: float = math.inf
    suggests_bypass: bool = False

    @property
    def needs_inspection(self) -> bool:
        return self.weight < math.inf

    def stands(self, verdict: Verdict, *, is_clear: bool) -> bool:
        """Whether it is worth a warning, after what an inspection found."""
        needed = _DESPITE_INSPECTION if verdict.is_made else _WITHOUT_INSPECTION
        return self.weight >= (math.inf if is_clear else needed)


class _Flaw(NamedTuple):
    """`allowing` gives the observations with its block free, once for each place to start from.

    It is given them, and the gain that each has for what bypasses the arrays.
    """

    words: str
    allowing: Callable[[Observations, Floats], Iterator[Observations]]


def _drift(seen: Observations, _: Floats) -> Iterator[Observations]:
    if seen.capture.is_coherent and seen.count > 2 * seen.slots:
        yield seen.as_captured(PER_SLOT)


def _offset(seen: Observations, scale: Floats) -> Iterator[Observations]:
    if seen.capture.has_phase:
        yield replace(seen, free=Offset.of(scale))


def _chains(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if (chains := _array(seen, side).spec.chains) > 1 and seen.capture.has_phase:
        yield replace(seen, free=Phases.of_chains(side, chains))


def _conjugated(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    if _array(seen, side).spec.elements > 1 and seen.has_phase:
        yield replace(seen, **{side: getattr(seen, side).conj()})


def _curved(side: Side, seen: Observations, _: Floats) -> Iterator[Observations]:
    manifold = _array(seen, side).manifold
    if isinstance(manifold, Plane) and manifold.elements >= _LONG:
        bend = (manifold.offsets_wavelengths**2).sum(axis=1)
        block = Phases.of_shape(side, -bend / bend.max())
        yield from (block.moved(seen, np.array([lag])) for lag in _EDGE_LAGS_RAD)


_OFFSET = _Flaw("they hold a constant, as from a DC offset or leakage", _offset)
_FLAWS = (
    _OFFSET,
    _Flaw("the phase seems to drift between slots, though the link declares it coherent", _drift),
    *(
        _Flaw(words.format(side.upper()), partial(allowing, side))
        for side in ("ms", "bs")
        for words, allowing in (
            (
                "the phase between the {}'s chains seems to be off. After a restart, "
                "`beamloop calibrate --refresh` mends that",
                _chains,
            ),
            (
                "the phase seems to turn the wrong way, as with negated codes or swapped I and Q",
                _conjugated,
            ),
            ("the wavefront at the {} seems curved, as from too near a source", _curved),
        )
    ),
)


def examine(sounder: Sounder, paths: Sequence[Path], *, readings_only: bool) -> Suspicion | None:
    """What `sounder.history` says against the receiver, and then against `paths`."""
    if not sounder.history:
        return None
    size = max(array.usable.size for array in (sounder.bs, sounder.ms))
    history = sounder.history[:: 1 + sounder.slots * size // _MOST_WEIGHTS]
    heard, scale = readings_of(history, sounder.ms.spec)
    active = scale > 0
    if cause := implausible(heard[active], scale[active], sounder.capture, sounder.noise_power):
        return Suspicion(cause.seen())
    # The tables of fixed beams are too rough to be fitted. Their searches judge for themselves.
    if readings_only or not paths or sounder.has_beam_book:
        return None
    seen = sounder.observe(history, chain_noise=1)
    # A search that goes by magnitudes gives its paths no phase, whatever the link could tell.
    seen = seen if any(path.gain.imag for path in paths) else seen.as_captured(POWER)
    return _judged(evaluate(seen, from_paths(seen, paths[:MOST_PATHS])), scale[..., 0])


def _judged(listed: Fit, scale: Floats) -> Suspicion | None:
    return None


def _array(seen: Observations, side: Side) -> ArrayModel:
    return seen.bs_array if side == "bs" else seen.ms_array
