"""HIBS, the paper's hierarchical multi-beam search (Algorithm 1).

On a plane a beam is the product of a JOINT beam for each axis, and one axis is split at a time.
Sub-arrays form each beam together, and the host adds up their chains.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays.codebook import cell_beams, cell_centre
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import irregularity
from ..errors import InputError
from ..notices import Notice
from ..numeric import Complexes, Floats, require_int
from ..released import logged
from ..sounding.estimate import Estimate
from ..sounding.packing import Packing
from ..sounding.sounder import Sounder
from .needs import refuse_if, silent_chain_warnings

_ByAxis = tuple[int, ...]
_MIRRORED = Notice(
    "With one phase bit every beam has a mirror image, which misleads HIBS. "
    "Prefer --search model-free or adaptive.",
    "unsuited-method",
)


@dataclass(frozen=True, eq=False)
class _Cells:
    """Some `cells` of a layer that cuts each axis into `totals`.

    The tree is grown once and kept, so its nodes are told apart by identity, which is quick.
    """

    totals: _ByAxis
    cells: tuple[_ByAxis, ...]

    @cached_property
    def each(self) -> tuple["_Cells", ...]:
        return tuple(_Cells(self.totals, (cell,)) for cell in self.cells)

    def direction(self, array: ArrayModel) -> Floats:
        """[axes]: the centre of the first cell."""
        return cell_centre(np.array(self.totals), np.array(self.cells[0])) * (
            array.manifold.periods / 2
        )


@lru_cache(maxsize=4096)
def _split(parent: _Cells, axis: int, parts: int) -> _Cells:
    def changed(values: _ByAxis, offset: int) -> _ByAxis:
        return (*values[:axis], values[axis] * parts + offset, *values[axis + 1 :])

    children = tuple(changed(cell, part) for cell in parent.cells for part in range(parts))
    return _Cells(changed(parent.totals, 0), children)


@lru_cache(maxsize=64)
def _start(lattice: _ByAxis, branching: int, layer: int) -> tuple[_Cells, _ByAxis]:
    """All cells of `layer`, and the axis that each later one splits: that with most elements."""
    left, axes = list(lattice), list[int]()
    while max(left) > 1:
        axes.append(left.index(max(left)))
        left[axes[-1]] //= branching
    cells = _Cells((1,) * len(lattice), ((0,) * len(lattice),))
    for axis in axes[:layer]:
        cells = _split(cells, axis, branching)
    return cells, tuple(axes[layer:])


class _Best(NamedTuple):
    """The strongest pair of one comparison: what it measured, and at which flat `place`."""

    bs: _Cells
    ms: _Cells
    residual: complex
    bs_beams: Beams
    ms_beams: Beams
    place: int


@dataclass(frozen=True, kw_only=True)
class Hibs:
    """Finds paths one at a time, coarse to fine, cancelling those already found.

    In the paper's symbols `oversampling` is K, `start_layer` is i_LY and `branching` is M.
    It needs a line or a grid, with a power of M elements along each axis.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), 3, Hibs())
    >>> len(result.paths), result.slots
    (3, 31)
    """

    oversampling: int = 2
    start_layer: int = 2
    branching: int = 2

    def __post_init__(self) -> None:
        require_int("oversampling", self.oversampling, 1, 64)
        require_int("start_layer", self.start_layer, 0, 10)
        if self.branching not in (2, 4):
            raise InputError(f"branching must be 2 or 4, not {self.branching!r}.")

    def unmet_need(self, sounder: Sounder) -> str | None:
        """Why it cannot serve this bench, or None if it can."""
        for array in (sounder.bs, sounder.ms):
            if kind := irregularity(array.spec):
                return f"HIBS needs a line or a grid of elements, and the {array.name} {kind}."
            if array.chains_per_beam > 1 and not sounder.capture.has_phase:
                return f"HIBS needs phase to add up the {array.name}'s sub-arrays."
            lattice = _lattice(array)
            if any(
                size != self.branching ** round(math.log(size, self.branching)) for size in lattice
            ):
                sizes, halves = " × ".join(map(str, lattice)), array.spec.elements.bit_count() == 1
                return (
                    f"HIBS needs a power of {self.branching} elements, and the {array.name} has "
                    f"{sizes}.{' Choose another search, or branching 2.' * halves}"
                )
        return None

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        refuse_if(self.unmet_need(sounder), sounder)
        warnings = silent_chain_warnings(sounder, "HIBS")
        if any(a.spec.phase_bits == 1 < a.spec.elements for a in (sounder.bs, sounder.ms)):
            warnings.insert(0, _MIRRORED)
        canceller = _Canceller(sounder)
        for _ in range(streams):
            canceller.add(self._descend(canceller, _lattice(sounder.bs), _lattice(sounder.ms)))
        return Estimate(canceller.paths, warnings=warnings)

    def _descend(self, canceller: "_Canceller", bs_sizes: _ByAxis, ms_sizes: _ByAxis) -> _Best:
        bs, bs_axes = _start(bs_sizes, self.branching, self.start_layer)
        ms, ms_axes = _start(ms_sizes, self.branching, self.start_layer)
        best = canceller.strongest(bs=bs, ms=ms)
        for layer in range(max(len(bs_axes), len(ms_axes))):
            if layer < len(ms_axes):
                ms = _split(best.ms, ms_axes[layer], self.branching)
                best = canceller.strongest(bs=best.bs, ms=ms)
            if layer < len(bs_axes):
                bs = _split(best.bs, bs_axes[layer], self.branching)
                best = canceller.strongest(bs=bs, ms=best.ms)
        for axis in range(max(len(bs_sizes), len(ms_sizes))):
            best = canceller.strongest(
                bs=self._oversampled(best.bs, bs_sizes, axis),
                ms=self._oversampled(best.ms, ms_sizes, axis),
            )
        return best

    def _oversampled(self, cell: _Cells, lattice: _ByAxis, axis: int) -> _Cells:
        has_aperture = axis < len(lattice) and lattice[axis] > 1
        return _split(cell, axis, self.oversampling) if has_aperture else cell


class _Canceller:
    """Compares beam pairs after taking away the response of the paths found so far (H_fd)."""

    def __init__(self, sounder: Sounder) -> None:
        self.paths: list[Path] = []
        self._sounder = sounder
        self._has_spare_chains = min(sounder.bs.beams_at_once, sounder.ms.beams_at_once) > 1
        self._factors: tuple[Complexes, Complexes] | None = None
        # Cancelling needs one phase across slots. Where the link has none, the last chain of
        # each side stays on the first path, and every slot is turned to agree with it. With no
        # chain to spare, as among sub-arrays, slots are turned to agree with the known paths.
        self._reference: _Best | None = None

    def strongest(self, *, bs: _Cells, ms: _Cells) -> _Best:
        sounder, reference = self._sounder, self._reference
        packing = sounder.packing(
            bs_beams=len(bs.cells), ms_beams=len(ms.cells), reserved=reference is not None
        )
        bs_beams = _beams(sounder.bs, bs, packing, reference.bs if reference else None)
        ms_beams = _beams(sounder.ms, ms, packing, reference.ms if reference else None)
        residual = sounder.sound(bs=bs_beams, ms=ms_beams)
        if self._factors:
            arriving, leaving = self._factors
            known = (ms_beams.weights @ arriving.T) @ (leaving @ bs_beams.weights.mT)
            heard, expected = residual, known
            if reference:
                heard, expected = residual[:, -1:, -1:], np.asarray(reference.residual)
            residual = residual * sounder.capture.turns(heard, expected, within=(1, 2)) - known
        pairs = packing.unpack(sounder.joined(residual, bs=bs_beams, ms=ms_beams))
        at = divmod(int(np.abs(pairs).argmax()), len(bs.cells))
        place = packing.source[at]
        return _Best(bs.each[at[1]], ms.each[at[0]], pairs[at], bs_beams, ms_beams, place)

    def add(self, best: _Best) -> None:
        sounder, bs, ms = self._sounder, best.bs_beams, best.ms_beams
        aod, aoa = best.bs.direction(sounder.bs), best.ms.direction(sounder.ms)
        arriving, leaving = sounder.ms.toward(aoa[None]), sounder.bs.toward(aod[None])
        # Quantized beams fall a little short of unit gain at their own angle.
        by_chain = (ms.weights @ arriving.T) @ (leaving @ bs.weights.mT)
        beam_gain = sounder.joined(by_chain, bs=bs, ms=ms).flat[best.place]
        gain = best.residual / beam_gain if beam_gain else 0j
        self.paths.append(Path.between(aod=aod, aoa=aoa, gain=gain))
        arriving *= gain
        if self._factors:
            arriving = np.concatenate([self._factors[0], arriving])
            leaving = np.concatenate([self._factors[1], leaving])
        elif not sounder.capture.is_coherent and self._has_spare_chains:
            self._reference = best
        self._factors = arriving, leaving


def _lattice(array: ArrayModel) -> _ByAxis:
    return array.manifold.lattice or ()


def _beams(array: ArrayModel, cells: _Cells, packing: Packing, held: _Cells | None) -> Beams:
    """One side's beams for a comparison, with `held` on its last chain."""

    def of(cells: _Cells) -> Complexes:
        by_axis = (
            cell_beams(size, total, index, all_on=not array.switches_freely)
            for size, total, index in zip(
                _lattice(array), cells.totals, np.array(cells.cells).T, strict=True
            )
        )
        beams = reduce(lambda along, across: across[:, :, None] * along[:, None], by_axis)
        return array.matched(beams.reshape(len(beams), -1))

    def build() -> Complexes:
        beams = array.spread(of(cells), packing.bs if array.transmits else packing.ms)
        if held:
            beams[:, -1] = of(held)
        return beams

    return array.realize_once((cells, packing, held), build)
