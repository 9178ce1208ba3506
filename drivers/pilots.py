"""The orthogonal pilots that BS chains send, and the correlator that separates them."""

from functools import cache

import numpy as np

from ..controller.arrays.spec import MAX_CHAINS
from ..controller.numeric import Complexes, Floats

__all__ = ["correlate", "pilots"]

PILOT_LENGTH = 256


@cache
def _all_pilots() -> Floats:
    # Walsh rows keep the chains orthogonal; the common PRBS9 scrambler (x⁹ + x⁵ + 1, seeded
    # with ones) gives each a sharp autocorrelation, so that a receiver can find the timing.
    scrambler = [1] * 9
    while len(scrambler) < PILOT_LENGTH:
        scrambler.append(scrambler[-9] ^ scrambler[-5])
    walsh = np.bitwise_count(np.arange(MAX_CHAINS)[:, None] & np.arange(PILOT_LENGTH))
    chips = 1.0 - 2.0 * ((walsh + np.array(scrambler)) % 2)
    chips.flags.writeable = False
    return chips


def pilots(chains: int) -> Floats:
    """±1 chips, [BS chains, PILOT_LENGTH], one sample a chip."""
    return _all_pilots()[:chains]


def correlate(samples: Complexes, bs_chains: int) -> Complexes:
    """The mean of sample × pilot: [..., PILOT_LENGTH] becomes [..., BS chains].

    >>> correlate(2j * pilots(3)[1], bs_chains=3).imag.round()
    array([0., 2., 0.])
    """
    return samples @ pilots(bs_chains).T / PILOT_LENGTH
