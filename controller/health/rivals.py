"""A training's measurements, as they would be read on a bench with one flaw.

Each flaw has few unknowns, so paths that fit only under it are evidence for it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays.manifold import Plane
from ..model.fit import Fit
from ..model.observations import Observations
from ..numeric import Complexes, phasors

_EDGE_LAGS = (2.0, 3.5, 5.5, 8.0)  # radians, of a curved wavefront behind its centre
_HARMFUL_TURN = 0.35  # radians
_LONG = 16  # elements: across fewer, two paths can pass for a curved wavefront


def rivals(fit: Fit, *, curved: bool) -> Iterator[tuple[str, Observations]]:
    """What to tell the user, and the observations with that flaw allowed for.

    `curved` adds wavefronts that are not flat.
    """
    seen = fit.seen
    if seen.readback == "coherent" and seen.count > 2 * seen.slots:
        yield (
            "the phase seems to drift between slots, though the link declares it coherent",
            replace(seen, readback="per-slot"),
        )
    yield from restarts(fit)
    for side, array in (("ms", seen.ms_array), ("bs", seen.bs_array)):
        weights = getattr(seen, side)
        if array.spec.elements > 1 and seen.phases < seen.count:
            yield (
                "the phase seems to turn the wrong way, as with negated codes or swapped I and Q",
                replace(seen, **{side: weights.conj()}),
            )
        if curved and isinstance(array.manifold, Plane) and array.spec.elements >= _LONG:
            bend = (array.manifold.offsets_wavelengths**2).sum(axis=1)
            for lag in _EDGE_LAGS:
                yield (
                    f"the wavefront at the {array.name} seems curved, as from too near a source",
                    replace(seen, **{side: weights * np.exp(-1j * lag * bend / bend.max())}),
                )


def restarts(fit: Fit) -> Iterator[tuple[str, Observations]]:
    """Those of the `rivals` in which one side's chains differ in phase."""
    seen = fit.seen
    agreement = ((fit.model + fit.residual) * fit.model.conj()).reshape(seen.values.shape)
    for side, turns in chain_turns(agreement).items():
        yield (
            f"the phase between the {side.upper()}'s chains seems to be off. After a restart, "
            "`beamloop calibrate --refresh` mends that",
            replace(seen, **{side: getattr(seen, side) * turns[:, None]}),
        )


def chain_turns(agreement: Complexes) -> dict[str, Complexes]:
    """Each chain's turn, for the sides on which they differ enough to do harm.

    `agreement` [slots, MS chains, BS chains] is what was heard, times the model's conjugate.
    """
    pairs = agreement.sum(axis=0)
    sums = {"ms": pairs.sum(axis=1), "bs": pairs.sum(axis=0)}
    return {
        side: phasors(each * pairs.sum().conj())
        for side, each in sums.items()
        if np.angle(each[:, None] * each.conj()).max() > _HARMFUL_TURN
    }
