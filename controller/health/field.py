"""The close look: each element's amplitude and phase, which takes up to five slots for each."""

from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Path
from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel
from ..arrays.spec import element_positions
from ..model.shares import fewest_slots, measure_shares
from ..model.waves import LEAST_FIELD, fit_waves, wrong_phases
from ..numeric import squared
from ..sounding.sounder import Sounder
from .focus import LEAK, Focus, far_pencil

_LEAST_SLOTS, _LARGEST_FIELD = 32, 64
# On a sound bench an element adds to a beam all the power that it reads alone. This is the least
# share that is accepted.
_LEAST_ADDED = 0.3
# If so many waves leave this share of a field, a rich channel cannot be told from a flaw.
_FEW_WAVES, _MOST_MISFIT = 3, 0.6
# Leakage makes single elements louder all alike, and noise after the combiner does so unevenly.
_MOST_UNEVEN = 0.06


class Verdict(NamedTuple):
    """What is wrong with an array, if anything; and whether that could be told."""

    symptom: str | None
    is_sure: bool = True


def judge_field(sounder: Sounder, focus: Focus, path: Path) -> Verdict:
    """Measure each element of the array that gave `focus` on `path`, and judge their phases."""
    array = _middle_of(focus.array)
    held, far_chain = far_pencil(sounder, array, path)
    shares = measure_shares(
        sounder,
        array,
        held=held,
        rng=np.random.default_rng(0),
        slots=max(fewest_slots(array, sounder.readback), _LEAST_SLOTS),
        reference=array.aim(array.directions_of([path])).repeat(array.spec.chains, axis=0),
    )
    # Sub-arrays make up one field, where the readback has the phase between them.
    joined = array.spec.wiring and sounder.readback != "power"
    chains = array.live_chains if joined else [array.usable.sum(axis=1).argmax()]
    field = (shares.values[:, far_chain] * array.usable)[chains].sum(axis=0)
    live = np.asarray(array.usable[chains].any(axis=0))
    # The focus counts in the whole array's unit response, which is 1 / √elements at each.
    added = squared(shares.values[:, far_chain][array.usable]).mean() * array.spec.elements
    if added < _LEAST_ADDED * focus.power and focus.uneven < _MOST_UNEVEN:
        return Verdict(
            f"the {array.name}'s elements read more alone than they add to a beam, {LEAK}"
        )
    variance = shares.variance[chains, far_chain].mean() / squared(field[live]).mean()
    if wrong_phases(array, field, live, float(variance)) > 1:
        return Verdict(
            f"the phases at the {array.name}'s elements look wrong. The array may need "
            "calibration, or its elements may be out of order"
        )
    if live.sum() < LEAST_FIELD:
        return Verdict(None, is_sure=False)
    return Verdict(None, fit_waves(array, field, live, _FEW_WAVES).misfit < _MOST_MISFIT)


def _middle_of(array: ArrayModel) -> ArrayModel:
    """A large array as if all but its middle were dead, to spare slots."""
    spec, manifold = array.spec, array.manifold
    if spec.elements <= _LARGEST_FIELD or not isinstance(manifold, Plane):
        return array
    rank = np.linalg.norm(manifold.offsets_wavelengths, axis=1).argsort().argsort()
    kept = np.tile(rank[element_positions(spec)] < _LARGEST_FIELD, (spec.chains, 1)) + 0j
    response = kept if array.response is None else kept * array.response
    return ArrayModel(spec, response, transmits=array.transmits)
