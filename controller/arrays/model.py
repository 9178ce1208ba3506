"""Between the beams that a search wants and the codewords that an array applies."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..errors import InputError
from ..numeric import Bools, Complexes, Floats, Ints, squared
from .codewords import Codewords, quantize
from .geometry import Path, grid, steering
from .manifold import Manifold, Plane
from .measured import Measured
from .patterns import Patterns
from .spec import ArraySpec, element_positions, wired

IDLE = -1  # in a layout, a chain with no beam
_MEMO_WEIGHTS = 2**19  # about 13 MB an array


@dataclass(frozen=True, eq=False)
class Beams:
    """Codewords, and the weights [slots, chains, elements] that they really produce."""

    codewords: Codewords
    weights: Complexes

    def repeated(self, times: int) -> "Beams":
        """With each slot held for so many."""
        return Beams(self.codewords.repeated(times), self.weights.repeat(times, axis=0))


class ArrayModel:
    """What is believed of one array: its manifold, wiring, calibration and quantizer.

    Beams and weights are in order of position; codewords and the calibration's `response`
    [chains, elements] are in the device's order. A response of zero marks a dead element.
    `usable` [chains, elements], in order of position, marks those that are wired and alive.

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
        usable = wired(spec) if response is None else wired(spec) & (response != 0)
        if not usable.any():
            raise InputError(
                f"The calibration has none of the {self.name}'s elements on the chain that its "
                "wiring gives. Calibrate again with this wiring."
            )
        self.usable: Bools = usable[:, np.argsort(element_positions(spec))]
        # The paper's H conjugates the transmit vector. Measured patterns are as they were heard.
        self._conjugated = transmits and self.manifold.has_like_elements
        self._memo: dict[Hashable, Beams] = {}
        self._memo_weights = 0

    @property
    def name(self) -> str:
        return "BS" if self.transmits else "MS"

    @property
    def switches_freely(self) -> bool:
        """Whether a beam can leave elements off, at no cost in transmit power."""
        return self.spec.can_disable and not (self.spec.fixed_element_power and self.transmits)

    @property
    def beams_at_once(self) -> int:
        """How many beams of the whole array one slot holds. Sub-arrays make up one between them."""
        return 1 if self.spec.wiring else self.spec.chains

    @property
    def live_chains(self) -> Ints:
        """Those that a calibration has not found silent."""
        return np.flatnonzero(self.usable.any(axis=1))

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
        beams = self.matched(self.manifold.response(directions))
        return beams if self.spec.can_disable else np.where(beams == 0, 1e-12, beams)

    def matched(self, wavefronts: Complexes) -> Complexes:
        """The beams that match sums of the manifold's responses."""
        return wavefronts if self._conjugated else wavefronts.conj()

    def wide_beams(
        self, centres: Floats, widths: Floats, chain: int = 0, *, all_on: bool = False
    ) -> Complexes:
        """Beams [beams, elements] of `chain` that cover `widths` [axes] about each of `centres`."""
        usable = self.usable[chain]
        if self.spec.beam_book or not usable.any():
            beams = self.aim(centres)
        else:
            switched = self.switches_freely and not all_on
            beams = self.manifold.wide_beams(centres, widths, usable=usable, switched=switched)
            beams = self.matched(beams)
        return np.where(beams == 0, 1e-12, beams) if all_on else beams

    def wide_on_chains(
        self, centres: Floats, widths: Floats, layout: Ints, *, all_on: bool = False
    ) -> Complexes:
        """Likewise as [slots, chains, elements], each beam shaped by its own chain's elements.

        `layout` [slots, up to chains] numbers each chain's centre, or is IDLE.
        """
        chains = np.arange(layout.shape[1])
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
        if self.response is not None:
            dead = 0 if spec.can_disable else 1
            wanted *= np.where(self.response == 0, dead, self.response.conj())
        if spec.elements == 1:  # A lone antenna, such as a horn, may have no phase shifter.
            wanted = np.abs(wanted) + 0j
        if spec.wiring:
            wanted *= wired(spec)
        if spec.beam_book:
            largest = squared(wanted).argmax(axis=-1, keepdims=True) == np.arange(spec.elements)
            wanted = np.abs(wanted) * largest + 0j
        codewords = quantize(wanted.conj() if spec.negate_codes else wanted, spec.phase_bits)
        codewords.check(spec, self.name)
        return Beams(codewords, self.weights(codewords))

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
    if spec.patterns or spec.beam_book:
        patterns = spec.patterns or _nominal_book(spec.elements, reach)
        magnitudes = spec.beam_book and not patterns.responses.imag.any()
        manifold = Measured(patterns, reach=reach, magnitudes=magnitudes)
        if (manifold.low >= manifold.high).any() or not len(manifold.grid()):
            raise InputError("The patterns have no direction within field_of_view_deg. Widen it.")
        return manifold
    if spec.positions_wavelengths:
        return Plane(2 * np.array(spec.positions_wavelengths), reach=reach)
    pitch, columns = 2 * spec.spacing_wavelengths, spec.elements // spec.rows
    row, column = np.divmod(np.arange(float(spec.elements)), columns)
    if spec.rows == 1:
        return Plane(column[:, None], reach=reach, lattice=(columns,), cos_per_unit=1 / pitch)
    positions = pitch * np.column_stack([column, row])
    return Plane(positions, reach=reach, lattice=(columns, spec.rows), pitch=pitch)


def _nominal_book(beams: int, reach: float) -> Patterns:
    """Pencil beams in even steps across the view, two to a beam's width."""
    aperture = max(2, round(beams / 2 / reach))
    cos = np.linspace(-1, 1, 16 * aperture + 1)
    gains = steering(aperture, cos) @ steering(aperture, reach * grid(beams)).conj().T
    return Patterns(cos, np.abs(gains) + 0j)
