"""The codeword that comes nearest to an ideal beam.

Rounding each phase is enough for fine phase shifters and like elements. Otherwise two more
choices matter: the common phase before rounding, and which elements to leave off.
"""

from functools import lru_cache

import numpy as np

from ..numeric import Complexes, Floats, Ints, phasors, squared
from .model import ArrayModel, Beams
from .spec import ArraySpec, element_positions

# From here on, the best common phase gains under 0.01 dB over plain rounding.
_FINE_BITS = 5
# Common phases tried within one step of the phase shifter.
_TURNS = np.arange(16)[:, None] / 16 + 1e-6

# One chain, with weights [elements], or several at once, with weights [chains, elements].
Chains = int | slice


def is_coarse(spec: ArraySpec) -> bool:
    return spec.phase_bits < _FINE_BITS


def best_beams(array: ArrayModel, wanted: Complexes) -> Beams:
    """One slot in which chain i matches `wanted[i]` [chains or fewer, elements], or idles on 0."""
    if is_coarse(array.spec) or not array.manifold.has_like_elements:
        wanted = best_weights(array, slice(len(wanted)), wanted)
    return realized(array, wanted)


def steered(array: ArrayModel, aims: Complexes) -> Beams:
    """As `best_beams`, but like elements get the papers' plainly quantized steering vectors."""
    return (
        array.realize(aims[None]) if array.manifold.has_like_elements else best_beams(array, aims)
    )


def realized(array: ArrayModel, weights: Complexes) -> Beams:
    """One slot of `weights` [chains or fewer, elements], with no gaps where there is no switch."""
    if not (array.spec.can_disable or array.spec.beam_book):
        weights = np.where(weights == 0, 1e-12, weights) * weights.any(axis=1, keepdims=True)
    return array.realize(weights[None])


def best_weights(array: ArrayModel, chains: Chains, wanted: Complexes) -> Complexes:
    """Of all weights w [..., elements] that `chains` can apply, those of most |wantedᴴ·w| / ‖w‖.

    They are not normalized. Only the common phase is searched on a grid; the rest is exact.
    """
    response = element_responses(array)[chains]
    if array.spec.beam_book:
        power = squared(wanted) * (response != 0)
        strongest = np.arange(array.spec.elements) == power.argmax(axis=-1, keepdims=True)
        return response * strongest * (power > 0)
    step = 2 * np.pi / 2**array.spec.phase_bits
    ideal = (wanted * response.conj()).reshape(-1, 1, array.spec.elements)
    # [chains, turns, elements]. The offset keeps symmetric beams from falling between two codes.
    turned = np.angle(ideal) / step + (_TURNS if is_coarse(array.spec) else _TURNS[:1])
    codes: Floats = np.rint(turned)
    adds, each = np.abs(ideal) * np.cos((turned - codes) * step), np.arange(len(ideal))
    if array.switches_freely:
        # The best elements to leave on are the first few in order of what each adds for its noise.
        costs = squared(response).reshape(ideal.shape) + 1e-300
        order = (-adds / costs).argsort(kind="stable")
        rows = each[:, None, None]
        gains = adds[rows, np.arange(adds.shape[1])[:, None], order].cumsum(axis=2) ** 2
        gains /= costs[rows, 0, order].cumsum(axis=2)
        turn, last = np.divmod(_first_best(gains.reshape(len(each), -1)), array.spec.elements)
        on = order[each, turn].argsort() <= last[:, None]
    else:
        turn, on = _first_best(adds.sum(axis=2)), True
    weights = np.exp(1j * step * codes[each, turn]) * (on & ideal.any(axis=2))
    return response * weights.reshape(response.shape)


def _first_best(gains: Floats) -> Ints:
    """Of each row. Ties go the same way on every machine."""
    return (gains >= (1 - 1e-9) * gains.max(axis=1, keepdims=True)).argmax(axis=1)


def free_phase_weights(array: ArrayModel, chains: Chains, wanted: Complexes) -> Complexes:
    """Likewise with every element on at any phase: a quick stand-in for `best_weights`."""
    if array.spec.beam_book:
        return best_weights(array, chains, wanted)
    if array.response is None and array.spec.wiring is None:
        return phasors(wanted)
    return phasors(wanted) * np.abs(element_responses(array)[chains])


@lru_cache(maxsize=16)
def element_responses(array: ArrayModel) -> Complexes:
    """[chains, elements], in order of position: the weight at code 0; 0 if unwired or dead."""
    if array.response is None:
        return array.usable.astype(np.complex128)
    return array.usable * array.response[:, np.argsort(element_positions(array.spec))]
