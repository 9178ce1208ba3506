"""The codeword that comes nearest to an ideal beam.

Rounding each phase is enough for fine phase shifters and like elements. Otherwise two more
choices matter: the common phase before rounding, and which elements to leave off.
"""

from functools import lru_cache

import numpy as np

from ..numeric import Complexes, Floats, phasors, squared
from .manifold import Plane
from .model import ArrayModel, Beams
from .spec import ArraySpec, element_positions

# From here on, the best common phase gains under 0.01 dB over plain rounding.
_FINE_BITS = 5
# Common phases tried within one step of the phase shifter.
_TURNS = np.arange(16)[:, None] / 16


def is_coarse(spec: ArraySpec) -> bool:
    return spec.phase_bits < _FINE_BITS


def best_beams(array: ArrayModel, wanted: Complexes) -> Beams:
    """One slot in which chain i matches `wanted[i]` [chains or fewer, elements], or idles on 0."""
    if is_coarse(array.spec) or not isinstance(array.manifold, Plane):
        wanted = np.array([best_weights(array, chain, beam) for chain, beam in enumerate(wanted)])
    return realized(array, wanted)


def steered(array: ArrayModel, aims: Complexes) -> Beams:
    """As `best_beams`, but like elements get the papers' plainly quantized steering vectors."""
    return (
        array.realize(aims[None]) if isinstance(array.manifold, Plane) else best_beams(array, aims)
    )


def realized(array: ArrayModel, weights: Complexes) -> Beams:
    """One slot of `weights` [chains or fewer, elements], with no gaps where there is no switch."""
    if not (array.spec.can_disable or array.spec.beam_book):
        weights = np.where(weights == 0, 1e-12, weights) * weights.any(axis=1, keepdims=True)
    return array.realize(weights[None])


def best_weights(array: ArrayModel, chain: int, wanted: Complexes) -> Complexes:
    """Of all weights w [elements] that `chain` can apply, those of most |wantedᴴ·w| / ‖w‖.

    They are not normalized. Only the common phase is searched on a grid; the rest is exact.
    """
    response = element_responses(array)[chain]
    if array.spec.beam_book:
        power = squared(wanted) * (response != 0)
        return response * (np.arange(len(wanted)) == power.argmax()) * (power > 0)
    step = 2 * np.pi / 2**array.spec.phase_bits
    ideal = wanted * response.conj()
    # [turns, elements]. The offset keeps symmetric beams from falling between two codes.
    turned = np.angle(ideal) / step + (_TURNS if is_coarse(array.spec) else _TURNS[:1]) + 1e-6
    codes: Floats = np.rint(turned)
    adds, costs = np.abs(ideal) * np.cos((turned - codes) * step), squared(response)
    if array.switches_freely:
        # The best elements to leave on are the first few in order of what each adds for its noise.
        order = np.argsort(-adds / (np.maximum(costs, 1e-300)), axis=1, kind="stable")
        gains = np.take_along_axis(adds, order, 1).cumsum(axis=1) ** 2
        gains /= costs[order].cumsum(axis=1) + 1e-300
        turn, last = np.unravel_index(np.argmax(gains >= (1 - 1e-9) * gains.max()), gains.shape)
        response = response.copy()
        response[order[turn, last + 1 :]] = 0
    else:
        sums = adds.sum(axis=1)
        turn = np.argmax(sums >= (1 - 1e-9) * sums.max())
    return response * np.exp(1j * step * codes[turn]) * ideal.any()


def free_phase_weights(array: ArrayModel, chain: int, wanted: Complexes) -> Complexes:
    """Likewise with every element on at any phase: a quick stand-in for `best_weights`."""
    if array.spec.beam_book:
        return best_weights(array, chain, wanted)
    if array.response is None and array.spec.wiring is None:
        return phasors(wanted)
    return phasors(wanted) * np.abs(element_responses(array)[chain])


@lru_cache(maxsize=16)
def element_responses(array: ArrayModel) -> Complexes:
    """[chains, elements], in order of position: the weight at code 0; 0 if unwired or dead."""
    if array.response is None:
        return array.usable.astype(np.complex128)
    return array.usable * array.response[:, np.argsort(element_positions(array.spec))]
