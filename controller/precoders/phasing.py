"""Whether sub-arrays can be added up on a link that reads power alone.

Only the path's direction then gives the phase between chains, and magnitudes may leave that open.
Interleaved sub-arrays hear a grating lobe just as loudly, and a row to each chain hears every
elevation alike. Added in the wrong phase they cancel, so one chain alone is the safer beam.
"""

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..notices import Notice
from ..numeric import squared
from ..sounding.sounder import Sounder

_POINTS_PER_BEAM = 8
# Of the peak power. Some point of that grid hears any lobe's peak at least so well.
_AS_LOUD = 0.975


def phased_chains(sounder: Sounder, array: ArrayModel, beams: Beams) -> Beams:
    """One slot's `beams`, or only their strongest chain if the others might cancel it."""
    codewords = beams.codewords
    if array.chains_per_beam == 1 or codewords.active.sum() < 2:
        return beams
    gains = beams.weights[0] @ array.toward(array.manifold.grid(_POINTS_PER_BEAM)).T
    power = squared(gains).sum(axis=0)
    aimed, alike = gains[:, power.argmax()], gains[:, power >= _AS_LOUD * power.max()]
    worst = squared(aimed.conj() @ alike).min() / power.max()
    if array.manifold.has_phase and worst > squared(aimed).max() / 2:
        return beams
    sounder.warn(one_chain_warning(array))
    kept = (np.arange(array.spec.chains) == squared(aimed).round(9).argmax())[:, None]
    return Beams(Codewords(codewords.codes * kept, codewords.on & kept), beams.weights * kept)


def one_chain_warning(array: ArrayModel) -> Notice:
    return Notice(
        f"These readings do not tell the phase between the {array.name}'s sub-arrays, so only "
        f"one of its {array.spec.chains} chains is used. A coherent receiver can use them all.",
        "one-chain",
    )
