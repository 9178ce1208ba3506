"""The sparse baseline's hierarchical codebook: ideal wide beams, approximated over the chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays.codebook import cell_centre
from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..numeric import Bools, Complexes, Ints
from ..precoders.omp import match_hybrid


class HybridBeams(NamedTuple):
    """Each beam's `codes`, `on` and analog `weights` [beams, chains, elements], the `digital`
    weights [beams, chains] that sum the chains, and that sum, `combined` [beams, elements].
    """

    codes: Ints
    on: Bools
    weights: Complexes
    digital: Complexes
    combined: Complexes

    def in_slots(self, beam_of_slot: Ints, held: Beams | None) -> Beams:
        """The analog beams of a batch, with the last chain of `held` kept in every slot."""
        codes, on, weights = (
            self.codes[beam_of_slot],
            self.on[beam_of_slot],
            self.weights[beam_of_slot],
        )
        if held:
            codes[:, -1], on[:, -1] = held.codewords.codes[0, -1], held.codewords.on[0, -1]
            weights[:, -1] = held.weights[0, -1]
        return Beams(Codewords(codes, on), weights)


@dataclass(frozen=True, kw_only=True)
class SparseCodebook:
    """One side's beams for `paths` (L_d) paths, on a grid of L_d·2^stages cells.

    Stage t, from 1, cuts the grid into L_d·2^t blocks. Beams are built when first used, and kept.
    """

    array: ArrayModel
    paths: int
    stages: int
    chains: int

    @classmethod
    def covering(cls, array: ArrayModel, *, paths: int, oversampling: int) -> "SparseCodebook":
        """On the smallest grid of at least K·N cells, using every chain."""
        stages = max(1, ((oversampling * array.spec.elements - 1) // paths).bit_length())
        return cls(array=array, paths=paths, stages=stages, chains=array.spec.chains)

    def blocks(self, stage: int) -> int:
        """A side that has reached its grid stays there while the other goes on."""
        return self.paths << min(stage, self.stages)

    def beams(self, stage: int, blocks: Sequence[int]) -> HybridBeams:
        beams = [_beam(self, self.blocks(stage), block) for block in blocks]
        return HybridBeams(*map(np.concatenate, zip(*beams, strict=True)))


@lru_cache(maxsize=4096)
def _beam(codebook: SparseCodebook, blocks: int, block: int) -> HybridBeams:
    cells = codebook.blocks(codebook.stages)
    inside = np.arange(block * cells // blocks, (block + 1) * cells // blocks)
    # A·Aᴴ is a multiple of I on an even grid, so (A·Aᴴ)⁻¹·A·indicator is a plain sum.
    target = codebook.array.aim(cell_centre(cells, inside)[:, None]).sum(axis=0)
    # Twice the grid holds both the cells' centres and their edges.
    analog, digital = match_hybrid(
        codebook.array, target[:, None], chains=codebook.chains, directions=2 * cells
    )
    combined = digital.T @ analog.weights[0]
    norm = float(np.linalg.norm(combined)) or 1.0
    codewords = analog.codewords
    return HybridBeams(
        codewords.codes, codewords.on, analog.weights, digital.T / norm, combined / norm
    )
