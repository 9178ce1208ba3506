"""Between the beams that a search wants and the codewords that an array applies."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..errors import InputError
from ..numeric import Bools, Complexes, Floats, Ints, squared
from .codewords import Codewords, repeated
from .constraints import constraint_for
from .geometry import Path
from .manifold import Manifold, Plane
from .patterns import Measured, NominalBook
from .spec import ArraySpec, Side, element_positions, is_coarse, wired

IDLE = -1  # in a layout, a chain with no beam
_MEMO_WEIGHTS = 2**19  # about 13 MB an array


@dataclass(frozen=True, eq=False)
class Beams:
    """Codewords, and the weights [slots, chains, elements] that they really produce."""

    codewords: Codewords
    weights: Complexes

    def repeated(self, times: int) -> "Beams":
        """With each slot held for so many."""
        return Beams(self.codewords.repeated(times), repeated(self.weights, times))


class ArrayModel:
    """What is believed of one array: its manifold, wiring, calibration and `constraint`.

    Beams and weights are in order of position; codewords and the calibration's `response`
    [chains, elements] are in the device's order. A response of zero marks a dead element.
    `usable` [chains, elements], in order of position, marks those that are wired and alive.
    A beam of the whole array takes `chains_per_beam` chains: one, or all of its sub-arrays. So a
    slot holds `beams_at_once`.

    A path's correlation is gain · (MS weights · ms.toward(aoa)) · (BS weights · bs.toward(aod)).
    A direction is [axes]: a cosine on a line, and also the cross cosine on a plane.

    >>> panel = ArrayModel(ArraySpec(32, rows=4))
    >>> panel.grid().shape, panel.aim(panel.grid()).shape
    ((32, 2), (32, 32))
    """

    def __init__(
        self, spec: ArraySpec, response: Complexes | None = None, *, transmits: bool = False
    ) -> None:
        if response is not None and response.shape != (spec.chains, spec.elements):
            raise InputError(
                f"The calibration is for {response.shape[0]} chains of {response.shape[-1]} "
                f"elements, but the array has {spec.chains} of {spec.elements}. Calibrate again."
            )
        self.spec, self.response, self.transmits = spec, response, transmits
        self.manifold = manifold_of(spec)
        responses = wired(spec) * (1 + 0j if response is None else response)
        if not responses.any():
            raise InputError(
                f"The calibration has none of the {self.name}'s elements on the chain that its "
                "wiring gives. Calibrate again with this wiring."
            )
        # What undoes the calibration's phases. A dead element is left off, if it can be.
        dead = wired(spec) * (not spec.can_disable)
        self._correction = np.where(responses == 0, dead, responses.conj())
        responses = np.asarray(responses[:, np.argsort(element_positions(spec))], np.complex128)
        self.usable: Bools = responses != 0
        self.switches_freely = spec.can_disable and not (spec.fixed_element_power and transmits)
        self.constraint = constraint_for(spec)(spec, self.manifold, responses, self.switches_freely)
        self.chains_per_beam = spec.chains if spec.wiring else 1
        self.beams_at_once = spec.chains // self.chains_per_beam
        # The paper's H conjugates the transmit vector. Measured patterns are as they were heard.
        self._conjugated = transmits and self.manifold.has_like_elements
        self._memo: dict[Hashable, Beams] = {}
        self._memo_weights = 0

    @property
    def side(self) -> Side:
        return "bs" if self.transmits else "ms"

    @property
    def name(self) -> str:
        return self.side.upper()

    @cached_property
    def live_chains(self) -> Ints:
        """Those that a calibration has not found silent."""
        return np.flatnonzero(self.usable.any(axis=1))

    @cached_property
    def sub_arrays(self) -> Bools:
        """[sub-arrays, elements]: the usable elements, in sets that share no chain."""
        return self.usable if self.spec.wiring else np.atleast_2d(self.usable.any(axis=0))

    @property
    def chain_beam_widths(self) -> Floats:
        """[axes]: of one working chain alone. A sub-array's are wider than the whole array's."""
        return self.manifold.narrowest(self.usable[self.live_chains[0]])

    @cached_property
    def typical_norm(self) -> float:
        """Of a beam's weights, which is the beam whose noise a link reports. Uncalibrated, 1."""
        if self.response is None:
            return 1.0
        return math.sqrt(squared(self.response).sum() / np.count_nonzero(self.response))

    def grid(self, per_beam: float = 1.0) -> Floats:
        """[directions, axes]: all that the array can see, with so many to a beam's width."""
        return self.manifold.grid(per_beam)

    def toward(self, directions: Floats) -> Complexes:
        """[..., elements]: a beam's gain toward each direction is its weights times this."""
        return self._as_heard(self.manifold.response(directions))

    def toward_centred(self, directions: Floats) -> Complexes:
        """[1 + axes, ..., elements]: likewise with the phase of the centre, then the slopes."""
        return self._as_heard(self.manifold.centred(directions))

    def aim(self, directions: Floats) -> Complexes:
        """The beams [..., elements] that point at `directions`, for `realize`."""
        return self.constraint.gapless(self.matched(self.manifold.response(directions)))

    def pencils(self, per_beam: float) -> Complexes:
        """Narrow beams [beams, elements] for all of the view: so many to a width, or a book's."""
        return self.matched(self.constraint.pencils(per_beam))

    def matched(self, wavefronts: Complexes) -> Complexes:
        """The beams that match sums of the manifold's responses."""
        return wavefronts if self._conjugated else wavefronts.conj()

    def wide_beams(
        self, centres: Floats, widths: Floats, chain: int = 0, *, all_on: bool = False
    ) -> Complexes:
        """Beams [beams, elements] of `chain` that cover `widths` [axes] about each of `centres`."""
        beams = self.matched(self.constraint.wide_beams(centres, widths, chain, all_on=all_on))
        return np.where(beams == 0, 1e-12, beams) if all_on else beams

    def wide_on_chains(
        self, centres: Floats, widths: Floats, layout: Ints, *, all_on: bool = False
    ) -> Complexes:
        """Likewise as [slots, chains, elements], each beam shaped by its own chain's elements.

        `layout` [slots, up to chains] numbers each chain's centre, or is IDLE.
        """
        chains: Ints = np.arange(int(layout.shape[1]))
        distinct = 1 if (self.usable == self.usable[0]).all() else len(chains)
        beams = [self.wide_beams(centres, widths, c, all_on=all_on) for c in range(distinct)]
        return np.stack(beams)[chains % distinct, layout] * (layout != IDLE)[..., None]

    def survey(self, layout: Ints, *, all_on: bool = False) -> Complexes:
        """Wide beams [slots, chains, elements] that cover the view between them.

        The view is cut into as many tiles as `layout` [slots, up to chains] numbers, as
        `manifold.tiles` does. A book offers its best beam for each. With `all_on`, no beam relies
        on switches.

        >>> ArrayModel(ArraySpec(32, 3)).survey(np.arange(6).reshape(2, 3)).shape
        (2, 3, 32)
        """
        tiles = self.manifold.tiles(int(layout.max()) + 1)
        return self.wide_on_chains(*tiles, layout, all_on=all_on)

    def directions_of(self, paths: Sequence[Path]) -> Floats:
        """[paths, axes]: the departures of a search's paths on a BS, their arrivals on an MS."""
        pairs = [
            (path.aod_cos, path.aod_cross_cos or 0.0)
            if self.transmits
            else (path.aoa_cos, path.aoa_cross_cos or 0.0)
            for path in paths
        ]
        return np.array(pairs, np.float64).reshape(-1, 2)[:, : self.manifold.axes]

    def realize(self, beams: Complexes) -> Beams:
        """Quantize `beams` [slots, up to chains, elements]. Only phases count; zeros are off.

        Beam i goes on chain i, as far as it is wired, and the remaining chains idle. A beam book
        takes the fixed beam whose entry is largest.
        """
        spec, shape = self.spec, np.shape(beams)
        if len(shape) != 3 or shape[1] > spec.chains or shape[2] != spec.elements:
            raise InputError(
                f"Beams must be [slots, up to {spec.chains} chains, {spec.elements} elements], "
                f"not {list(shape)}."
            )
        wanted = np.zeros((shape[0], spec.chains, spec.elements), np.complex128)
        wanted[:, : shape[1]] = beams
        if spec.element_map is not None:
            wanted = wanted[..., spec.element_map]
        wanted *= self._correction
        codewords = self.constraint.codewords(wanted)
        codewords.check(spec, self.name)
        return Beams(codewords, self.weights(codewords))

    def realize_slot(self, weights: Complexes) -> Beams:
        """One slot of `weights` [up to chains, elements]. A zero is off only where it can be."""
        return self.realize(self.constraint.gapless(weights)[None])

    def best_beams(self, wanted: Complexes) -> Beams:
        """Likewise, with the best common phase and switches wherever those matter."""
        if is_coarse(self.spec) or not self.manifold.has_like_elements:
            wanted = self.constraint.best_weights(slice(len(wanted)), wanted)
        return self.realize_slot(wanted)

    def steered(self, aims: Complexes) -> Beams:
        """Likewise, but like elements get the papers' plainly quantized steering vectors."""
        return (self.realize_slot if self.manifold.has_like_elements else self.best_beams)(aims)

    def layout(self, beams: Ints) -> Ints:
        """[slots, beams at once]: each of the numbered `beams` where it can go, and IDLE."""
        queues = self.constraint.queues(beams, self.beams_at_once)
        layout = np.full((max(map(len, queues)), len(queues)), IDLE, np.int64)
        for place, queue in enumerate(queues):
            layout[: len(queue), place] = queue
        return layout

    def spread(self, beams: Complexes, layout: Ints) -> Complexes:
        """`beams` [beams, elements] as [slots, chains, elements]. Sub-arrays each take a part."""
        placed = beams[layout] * (layout != IDLE)[..., None]
        return placed.repeat(self.spec.chains // layout.shape[1], axis=1)

    def joined(self, sent: Beams, by_chain: Complexes, at_once: int | None = None) -> Complexes:
        """From [slots, chains, ...] to [slots, `at_once`, ...], by default `beams_at_once`.

        Sub-arrays are added up as one beam of unit norm would add them.
        """
        if (at_once or self.beams_at_once) == self.spec.chains:
            return by_chain
        on = sent.codewords.on.sum(axis=2)[:, None]
        return np.sqrt(on / np.maximum(on.sum(axis=2, keepdims=True), 1)) @ by_chain

    def weights(self, codewords: Codewords) -> Complexes:
        spec = self.spec
        weights = codewords.weights(spec.phase_bits)
        if spec.negate_codes:
            weights = weights.conj()
        if spec.fixed_element_power:
            weights *= np.sqrt(codewords.fraction_on(spec))
        if self.response is not None:
            weights *= self.response
        if spec.element_map is not None:
            weights = weights[..., np.argsort(spec.element_map)]
        return weights

    def realize_once(self, key: Hashable, build: Callable[[], Complexes]) -> Beams:
        """`realize(build())`, remembered under `key`: codebooks fill in as they are used."""
        beams = self._memo.get(key)
        if beams is None:
            beams = self.realize(build())
            beams.weights.flags.writeable = False
            if self._memo_weights > _MEMO_WEIGHTS:
                self._memo, self._memo_weights = {}, 0
            self._memo[key] = beams
            self._memo_weights += beams.weights.size
        return beams

    def _as_heard(self, responses: Complexes) -> Complexes:
        return responses.conj() if self._conjugated else responses


@lru_cache(maxsize=32)
def ideal_model(spec: ArraySpec, *, transmits: bool = False) -> ArrayModel:
    """The shared model of an uncalibrated array, so that its codebooks outlive one training."""
    return ArrayModel(spec, transmits=transmits)


@lru_cache(maxsize=32)
def manifold_of(spec: ArraySpec) -> Manifold:
    reach = math.sin(math.radians(spec.field_of_view_deg or 180) / 2)
    if patterns := spec.patterns:
        magnitudes = spec.beam_book and not patterns.responses.imag.any()
        manifold = Measured(patterns, reach=reach, magnitudes=magnitudes)
        if (manifold.low >= manifold.high).any() or not len(manifold.grid()):
            raise InputError("The patterns have no direction within field_of_view_deg. Widen it.")
        return manifold
    if spec.beam_book:
        return NominalBook(spec.elements, reach=reach)
    if spec.positions_wavelengths:
        return Plane(2 * np.array(spec.positions_wavelengths), reach=reach)
    pitch, columns = 2 * spec.spacing_wavelengths, spec.elements // spec.rows
    row, column = np.divmod(np.arange(float(spec.elements)), columns)
    if spec.rows == 1:
        return Plane(column[:, None], reach=reach, lattice=(columns,), cos_per_unit=1 / pitch)
    positions = pitch * np.column_stack([column, row])
    return Plane(positions, reach=reach, lattice=(columns, spec.rows), pitch=pitch)
