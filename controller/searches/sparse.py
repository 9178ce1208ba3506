"""The sparse baseline's search (Alkhateeb, El Ayach, Leus and Heath, 2014), on a `Link`.

A hybrid beam is a digital sum over chains. One slot measures every chain against every chain, so
each pair of hybrid beams takes one slot, and the host does the sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays.codebook import cell_centre
from ..arrays.codewords import Codewords
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.paths import path_factors
from ..arrays.spec import irregularity
from ..notices import Notice
from ..numeric import Bools, Complexes, Floats, Ints, require_int, squared
from ..precoders.sp_hpc import least_squares, match_hybrid
from ..released import logged
from ..sounding.estimate import Estimate
from ..sounding.sounder import Sounder
from .needs import lacking_phase, most_slots, refuse_if, require_room

_ONE_CHAIN = Notice(
    "With one chain for its wide beams the sparse search misses most paths. "
    "Prefer --search hibs or adaptive.",
    "unsuited-method",
)


class HybridBeams(NamedTuple):
    """Each beam's `codes`, `on` and analog `weights` [beams, chains, elements], the `digital`
    coefficients [beams, chains] that sum the chains, and that sum, `combined` [beams, elements].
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


@dataclass(frozen=True, kw_only=True)
class Sparse:
    """Finds one path for each stream (L_d = N_S) by halving blocks of a grid with hybrid beams.

    The grid has at least `oversampling` (K) cells for each element. It needs a fully connected
    line, and phase.

    >>> from beamloop.controller import SpHpc, train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> len(train(DirectLink(Radio(seed=1)), 2, Sparse(), SpHpc()).paths)
    2
    """

    oversampling: int = 2

    def __post_init__(self) -> None:
        require_int("oversampling", self.oversampling, 1, 64)

    def unmet_need(self, sounder: Sounder) -> str | None:
        """Why it cannot serve this bench, or None if it can."""
        why = "The sparse search sums chains into hybrid beams, which needs phase"
        if unmet := lacking_phase(sounder, why):
            return unmet
        for array in (sounder.bs, sounder.ms):
            spec = array.spec
            other = "is a plane" if spec.rows > 1 else "is sub-connected" if spec.wiring else None
            if kind := irregularity(spec) or other:
                return (
                    f"The sparse search needs a fully connected line, and the {array.name} {kind}."
                )
        return None

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        refuse_if(self.unmet_need(sounder), sounder)
        search = _BlockSearch(sounder, streams, self.oversampling)
        most = most_slots(sounder, sounder.bs.usable.size + sounder.ms.usable.size)
        remedy = "Ask for fewer streams"
        require_room(sounder, "The sparse search", slots=search.slots, most=most, remedy=remedy)
        stage = search.descend()
        for _ in range(1, streams):
            if not sounder.capture.is_coherent and len(search.paths) == 1:
                search.hold_reference()
            stage = search.descend()
        # The last stage has beams on every path, so it gives all the gains.
        gains = stage.fit(sounder, search.paths)[0]
        paths = (replace(p, gain=complex(g)) for p, g in zip(search.paths, gains, strict=True))
        return Estimate(
            paths, warnings=[_ONE_CHAIN] * (min(search.bs.chains, search.ms.chains) == 1)
        )


class _Stage(NamedTuple):
    """Hybrid beams, and what each pair of them `measured`, [MS beams, BS beams]."""

    bs: HybridBeams
    ms: HybridBeams
    measured: Complexes

    def fit(self, sounder: Sounder, paths: Sequence[Path]) -> tuple[Complexes, Complexes]:
        """The least-squares gains of `paths`, and what is left with them projected out."""
        if not paths:
            return np.zeros(0, np.complex128), self.measured
        bs, ms = self.bs.combined, self.ms.combined
        arriving, leaving = path_factors(paths, bs=sounder.bs, ms=sounder.ms)
        responses = (ms @ arriving.T)[:, None, :] * (bs @ leaving.T)[None, :, :]
        columns = responses.reshape(-1, len(paths))
        gains = least_squares(columns, self.measured.ravel())
        return gains, self.measured - responses @ gains


class _Descent:
    """One array's progress: the block at each stage of every path so far."""

    def __init__(self, codebook: SparseCodebook) -> None:
        self.codebook = codebook
        self.held: Beams | None = None
        self.cells: list[int] = []

    @property
    def chains(self) -> int:
        return self.codebook.chains

    def next_blocks(self, stage: int, blocks: list[int], strength: Floats) -> list[int]:
        """The children of the strongest of `blocks`, and of the blocks of the earlier paths.

        While those are fewer than the 2·L_d beams that a stage pays for, the runners-up fill in.
        """
        codebook = self.codebook
        if stage >= codebook.stages:
            return blocks
        best, *others = (blocks[i] for i in sorted(range(len(blocks)), key=lambda i: -strength[i]))
        earlier = [cell >> (codebook.stages - stage) for cell in self.cells]
        parents = list(dict.fromkeys([best, *earlier, *others]))[: codebook.paths]
        return [2 * parent + half for parent in parents for half in (0, 1)]

    def keep(self, cell: int) -> float:
        """Note a path's cell, and return its angle."""
        self.cells.append(cell)
        return float(cell_centre(self.codebook.blocks(self.codebook.stages), np.array(cell)))

    def hold(self, cos: float) -> None:
        """Give the last chain up to a beam on `cos`."""
        codebook, spec = self.codebook, self.codebook.array.spec
        self.held = codebook.array.realize(codebook.array.aim(np.full((1, spec.chains, 1), cos)))
        self.codebook = replace(codebook, chains=spec.chains - 1)


class _BlockSearch:
    def __init__(self, sounder: Sounder, paths: int, oversampling: int) -> None:
        self._sounder = sounder
        self.bs, self.ms = (
            _Descent(SparseCodebook.covering(array, paths=paths, oversampling=oversampling))
            for array in (sounder.bs, sounder.ms)
        )
        self.paths: list[Path] = []  # of unit gain
        self._repeats = _repeats(self.bs.codebook, self.ms.codebook)
        self._first_stage: _Stage | None = None
        first, *later = self._repeats
        self.slots = (2 * paths) ** 2 * (first + paths * sum(later))  # with a steady phase

    def descend(self) -> _Stage:
        """Add one path, and return the last stage that was measured for it."""
        bs_blocks = ms_blocks = list(range(self.bs.codebook.blocks(1)))
        # Every path starts from the same beams, so they share that measurement.
        stage = self._first_stage = self._first_stage or self._measure(1, bs_blocks, ms_blocks)
        power = squared(stage.fit(self._sounder, self.paths)[1])
        for number in range(1, len(self._repeats)):
            bs_blocks = self.bs.next_blocks(number, bs_blocks, power.max(axis=0))
            ms_blocks = self.ms.next_blocks(number, ms_blocks, power.max(axis=1))
            stage = self._measure(number + 1, bs_blocks, ms_blocks)
            power = squared(stage.fit(self._sounder, self.paths)[1])
        row, column = divmod(int(power.argmax()), len(bs_blocks))
        aod_cos, aoa_cos = self.bs.keep(bs_blocks[column]), self.ms.keep(ms_blocks[row])
        self.paths.append(Path(aod_cos=aod_cos, aoa_cos=aoa_cos, gain=1))
        return stage

    def hold_reference(self) -> None:
        """Projecting a path out needs one phase across slots. Where the link has none, the last
        chain of each side stays on the first path, and every slot is turned to agree with it.
        """
        self.bs.hold(self.paths[0].aod_cos)
        self.ms.hold(self.paths[0].aoa_cos)
        self._first_stage = None

    def _measure(self, stage: int, bs_blocks: list[int], ms_blocks: list[int]) -> _Stage:
        bs, ms = self.bs.codebook.beams(stage, bs_blocks), self.ms.codebook.beams(stage, ms_blocks)
        shape = (self._repeats[stage - 1], len(ms_blocks), len(bs_blocks))
        _, ms_beam, bs_beam = np.indices(shape).reshape(3, -1)
        correlations = self._sounder.sound(
            bs=bs.in_slots(bs_beam, self.bs.held), ms=ms.in_slots(ms_beam, self.ms.held)
        )
        sums: Complexes = np.einsum(
            "sm,smb,sb->s", ms.digital[ms_beam], correlations, bs.digital[bs_beam]
        )
        # With no reference held, each sum is its own, which leaves only its magnitude.
        reference = correlations[:, -1, -1] if self.bs.held else sums
        sums = sums * self._sounder.capture.turns(reference, np.ones_like(sums), within=())
        return _Stage(bs, ms, sums.reshape(shape).mean(axis=0))


def _repeats(bs: SparseCodebook, ms: SparseCodebook) -> list[int]:
    """The method gives each stage power inverse to its beam gain, at a mean of 1.

    A link has one power, so a stage that is owed more repeats its slots, and none gets less.
    """
    gains = [
        min(bs.blocks(stage), bs.array.spec.elements)
        * min(ms.blocks(stage), ms.array.spec.elements)
        for stage in range(1, max(bs.stages, ms.stages) + 1)
    ]
    mean_inverse = sum(1 / gain for gain in gains) / len(gains)
    return [max(1, round(1 / gain / mean_inverse)) for gain in gains]
