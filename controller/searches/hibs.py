"""HIBS, the paper's hierarchical multi-beam search (Algorithm 1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays.codebook import cell_beams
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..arrays.paths import path_factors
from ..errors import InputError
from ..numeric import Complexes, Ints, require_int
from ..sounding.packing import Packing, pack, spread
from ..sounding.sounder import Sounder


class _Cells(NamedTuple):
    """`size` neighbouring cells, from `first`, of a layer that has `total`."""

    total: int
    first: int
    size: int = 1

    def children(self, branching: int) -> "_Cells":
        return _Cells(self.total * branching, self.first * branching, branching)

    def only(self, offset: int) -> "_Cells":
        return _Cells(self.total, self.first + offset)

    @property
    def centre_cos(self) -> float:
        return (2 * self.first + self.size) / self.total - 1


class _Best(NamedTuple):
    """The strongest pair of one comparison, and what it measured."""

    bs: _Cells
    ms: _Cells
    residual: complex
    bs_weights: Complexes
    ms_weights: Complexes


@dataclass(frozen=True, kw_only=True)
class Hibs:
    """Finds paths one at a time, coarse to fine, cancelling those already found.

    In the paper's symbols `oversampling` is K, `start_layer` is i_LY and `branching` is M.
    """

    oversampling: int = 2
    start_layer: int = 2
    branching: int = 2

    def __post_init__(self) -> None:
        require_int("oversampling", self.oversampling, 1, 64)
        require_int("start_layer", self.start_layer, 0, 10)
        if self.branching not in (2, 4):
            raise InputError(f"branching must be 2 or 4, not {self.branching!r}.")

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        self._check_size("BS", sounder.bs.spec.elements)
        self._check_size("MS", sounder.ms.spec.elements)
        canceller = _Canceller(sounder)
        for _ in range(streams):
            canceller.add(self._descend(canceller, sounder))
        return canceller.paths

    def _descend(self, canceller: "_Canceller", sounder: Sounder) -> _Best:
        bs_elements, ms_elements = sounder.bs.spec.elements, sounder.ms.spec.elements
        best = canceller.strongest(bs=self._start(bs_elements), ms=self._start(ms_elements))
        while best.bs.total < bs_elements or best.ms.total < ms_elements:
            if best.ms.total < ms_elements:
                best = canceller.strongest(bs=best.bs, ms=best.ms.children(self.branching))
            if best.bs.total < bs_elements:
                best = canceller.strongest(bs=best.bs.children(self.branching), ms=best.ms)
        # A single element has no direction to over-sample.
        return canceller.strongest(
            bs=best.bs.children(self.oversampling if bs_elements > 1 else 1),
            ms=best.ms.children(self.oversampling if ms_elements > 1 else 1),
        )

    def _start(self, elements: int) -> _Cells:
        cells = min(self.branching**self.start_layer, elements)
        return _Cells(cells, 0, cells)

    def _check_size(self, side: str, elements: int) -> None:
        if elements not in (self.branching**layer for layer in range(11)):
            other = ", or branching 2" if elements.bit_count() == 1 else ""
            raise InputError(
                f"HIBS needs a power of {self.branching} elements, and the {side} has {elements}. "
                f"Use the adaptive search (--search adaptive), which takes any number{other}."
            )


class _Canceller:
    """Compares beam pairs after taking away the response of the paths found so far (H_fd)."""

    def __init__(self, sounder: Sounder) -> None:
        self.paths: list[Path] = []
        self._sounder = sounder
        self._factors: tuple[Complexes, Complexes] | None = None
        # Cancelling needs one phase across slots. Where the link has none, the last chain of
        # each side stays on the first path, and every slot is turned to agree with it.
        self._reference: _Best | None = None

    def strongest(self, *, bs: _Cells, ms: _Cells) -> _Best:
        sounder, reference = self._sounder, self._reference
        packing = pack(
            bs_beams=bs.size,
            ms_beams=ms.size,
            bs_chains=sounder.bs.spec.chains,
            ms_chains=sounder.ms.spec.chains,
            reserved=reference is not None,
        )
        bs_beams = _beams(sounder.bs, bs, packing, reference.bs if reference else None, ms=False)
        ms_beams = _beams(sounder.ms, ms, packing, reference.ms if reference else None, ms=True)
        residual = sounder.sound(bs=bs_beams, ms=ms_beams)
        if reference:
            drift = np.angle(residual[:, -1:, -1:] * reference.residual.conjugate())
            residual = residual * np.exp(-1j * drift)
        if self._factors:
            arriving, leaving = self._factors
            residual = residual - (ms_beams.weights @ arriving.T) @ (leaving @ bs_beams.weights.mT)

        row, column = divmod(int(np.abs(packing.unpack(residual)).argmax()), bs.size)
        slot, pair = divmod(int(packing.source[row, column]), residual[0].size)
        ms_chain, bs_chain = divmod(pair, residual.shape[2])
        return _Best(
            bs.only(column),
            ms.only(row),
            complex(residual[slot, ms_chain, bs_chain]),
            bs_beams.weights[slot, bs_chain],
            ms_beams.weights[slot, ms_chain],
        )

    def add(self, best: _Best) -> None:
        aod_cos, aoa_cos = best.bs.centre_cos, best.ms.centre_cos
        arriving, leaving = path_factors(
            [Path(aod_cos=aod_cos, aoa_cos=aoa_cos, gain=1)],
            bs=self._sounder.bs,
            ms=self._sounder.ms,
        )
        # Quantized beams fall a little short of unit gain at their own angle.
        beam_gain = complex((arriving[0] @ best.ms_weights) * (leaving[0] @ best.bs_weights))
        gain = best.residual / beam_gain if beam_gain else 0j
        self.paths.append(Path(aod_cos=aod_cos, aoa_cos=aoa_cos, gain=gain))
        arriving *= gain
        if self._factors:
            arriving = np.concatenate([self._factors[0], arriving])
            leaving = np.concatenate([self._factors[1], leaving])
        elif self._sounder.readback == "per-slot":
            self._reference = best
        self._factors = arriving, leaving


def _beams(
    array: ArrayModel, cells: _Cells, packing: Packing, held: _Cells | None, *, ms: bool
) -> Beams:
    """One side's beams for a comparison, with `held` on its last chain."""

    def of(cells: _Cells) -> Complexes:
        index: Ints = cells.first + np.arange(cells.size)
        all_on = not array.switches_freely
        beams = cell_beams(array.spec.elements, cells.total, index, all_on=all_on)
        return beams.conj() if ms else beams

    def build() -> Complexes:
        beams = spread(of(cells), packing.ms if ms else packing.bs)
        if held:
            beams[:, -1] = of(held)
        return beams

    return array.realize_once((cells, packing, held, ms), build)
