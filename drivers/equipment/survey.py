"""The bench as a receiver may borrow it before the first slot, to find its signal and its gain."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec, is_fixed, wired
from ...controller.numeric import Ints

_BEAMS = 8


class Steered(NamedTuple):
    """An array, and the function that puts one slot in force on it."""

    spec: ArraySpec
    apply: Callable[[Codewords], None]


class Survey:
    """Steers the MS, and the BS too if `bs` is given, which is then transmitting.

    `discard`: the captures that the bench file says are stale after each change.
    `source_is_on`: the BS is equipment in this process. A protocol device may still be silent.
    `source_is_switched`: beamloop can silence that BS, so no signal need not mean a lost one.
    """

    def __init__(
        self, ms: Steered, bs: Steered | None, *, discard: int, source_is_switched: bool
    ) -> None:
        self._ms = ms
        self._arrays: Sequence[Steered] = [bs, ms] if bs else [ms]
        self.chains = ms.spec.chains
        self.discard = discard
        self.source_is_on, self.source_is_switched = bs is not None, source_is_switched

    @property
    def peak_over_mean(self) -> int:
        """How much more power the best pair of beams can bring than `beams` do on average."""
        return math.prod(int(wired(spec).sum(axis=1).max()) for spec, _ in self._arrays)

    def idle(self) -> bool:
        """Switch the MS's elements off. False for a horn or a beam book, which may not."""
        spec = self._ms.spec
        if is_fixed(spec):
            return False
        self._ms.apply(Codewords.idle(spec))
        return True

    def widest(self) -> None:
        """One element a chain where the array allows it, so that no direction lies in a null."""
        for spec, apply in self._arrays:
            apply(_one_a_chain(spec, 0) if spec.can_disable else plainest(spec))

    def beams(self) -> Iterator[None]:
        """Put beams in force in turn that between them hear every direction about equally."""
        books = [spec.elements for spec, _ in self._arrays if spec.beam_book]
        for index in range(max([_BEAMS, *books])):
            for spec, apply in self._arrays:
                apply(_beam(spec, index))
            yield


def plainest(spec: ArraySpec) -> Codewords:
    """Every element on with code 0, or a book's middle beam."""
    if spec.beam_book:
        return _one_a_chain(spec, int(wired(spec).sum(axis=1).min()) // 2)
    return Codewords(Codewords.idle(spec).codes, wired(spec)[None])


def _one_a_chain(spec: ArraySpec, index: int) -> Codewords:
    on = wired(spec) & (_ranks(spec) == index % wired(spec).sum(axis=1, keepdims=True))
    return Codewords(Codewords.idle(spec).codes, on[None])


def _ranks(spec: ArraySpec) -> Ints:
    """[chains, elements]: each element's number among those of the chain."""
    return np.cumsum(wired(spec), axis=1, dtype=np.int64) - 1


def _beam(spec: ArraySpec, index: int) -> Codewords:
    """Orthogonal beams on chains of up to eight elements. A chirp spreads those of larger ones."""
    if spec.beam_book:
        return _one_a_chain(spec, index)
    ranks, levels = _ranks(spec), 2**spec.phase_bits
    counts = wired(spec).sum(axis=1, keepdims=True)
    turns = index * ranks / _BEAMS + ranks**2 / (2 * counts)
    codes = np.array(turns * levels + 0.5, np.int64) % levels
    return Codewords(codes[None], wired(spec)[None])
