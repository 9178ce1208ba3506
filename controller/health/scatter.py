"""An array that does not focus passes for a rich channel: one source is fitted as many paths.

They lie at one angle on the far side, and they add up to a field of even amplitude, whereas true
paths disturb the amplitude along an array as much as the phase.
"""

import numpy as np

from ..arrays.manifold import Plane
from ..arrays.model import ArrayModel
from ..model.fit import Fit
from ..numeric import squared

# Of the source's power, in the best beam.
_FOCUSED, _BLURRED = 0.9, 0.45
_EVEN = 0.27  # relative variance of the amplitudes over the share missed; paths give 0.5
_LEAST_ELEMENTS, _LONG = 4, 16
_MANY_PATHS = 7


def scatter(fit: Fit, array: ArrayModel, other: ArrayModel) -> float:
    """How much the paths look like the doing of `array`. Channels seldom pass 1."""
    if array.spec.elements < _LEAST_ELEMENTS or not isinstance(array.manifold, Plane):
        return 0.0
    near, far = fit.directions[array.transmits], fit.directions[other.transmits]
    signs = [0.0]
    if fit.count >= _MANY_PATHS and other.spec.elements > 1:
        together = other.manifold.distance(far[:, None], far) < 0.75
        spread = array.manifold.distance(near[:, None], near) > 2
        sizes = np.abs(fit.gains) / np.abs(fit.gains).sum()
        # On a short far side, any paths are at one angle. This sign alone is never strong.
        signs.append(
            min(sizes @ (together & spread) @ sizes / (0.04 + 2 / other.spec.elements), 1.1)
        )

    waves = other.toward_centred(far)[0]
    gains = fit.gains * (waves @ waves[fit.gain_powers.argmax()].conj())
    if squared(gains).max() >= _FOCUSED * squared(gains).sum():
        return float(max(signs))
    live = array.usable.any(axis=0)
    field = (gains @ array.toward_centred(near)[0])[live]
    waves = array.toward(array.manifold.grid(4))[:, live]
    share = (squared(waves.conj() @ field) / squared(waves).sum(axis=1)).max() / squared(
        field
    ).sum()
    if share < _FOCUSED:
        signs.append(_EVEN * (1 - share) / (np.var(np.abs(field) / np.abs(field).mean()) + 0.008))
    if array.spec.elements >= _LONG:
        signs.append(_BLURRED / share)
    return float(max(signs))
