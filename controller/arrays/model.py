"""Between the beams that a search wants and the codewords that an array applies."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..numeric import Complexes
from .codewords import ArraySpec, Codewords, quantize

_MEMO_WEIGHTS = 2**19  # about 13 MB an array


@dataclass(frozen=True, eq=False)
class Beams:
    """Codewords, and the weights [slots, chains, elements] that they really produce."""

    codewords: Codewords
    weights: Complexes


class ArrayModel:
    """What the controller believes about one array: its spec and, if any, its calibration.

    Beams and weights are in order of position along the array; codewords and `response`
    [chains, elements] are in the device's order. A response of zero marks a dead element.
    """

    def __init__(self, spec: ArraySpec, response: Complexes | None = None) -> None:
        if response is not None and response.shape != (spec.chains, spec.elements):
            raise InputError(
                f"The calibration is for {response.shape[0]} chains of {response.shape[-1]} "
                f"elements, but the array has {spec.chains} of {spec.elements}. Calibrate again."
            )
        self.spec = spec
        self.response = response
        self._memo: dict[Hashable, Beams] = {}
        self._memo_weights = 0

    def realize(self, beams: Complexes) -> Beams:
        """Quantize `beams` [slots, up to chains, elements]. Only phases count; zeros are off.

        Beam i goes on chain i, and the remaining chains idle.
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
        codewords = quantize(wanted, spec.phase_bits)
        codewords.check(spec)
        return Beams(codewords, self.weights(codewords))

    def weights(self, codewords: Codewords) -> Complexes:
        spec = self.spec
        weights = codewords.weights(spec.phase_bits)
        if spec.fixed_element_power:
            weights *= np.sqrt(codewords.on.mean(axis=-1, keepdims=True))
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


@lru_cache(maxsize=32)
def ideal_model(spec: ArraySpec) -> ArrayModel:
    """The shared model of an uncalibrated array, so that its codebooks outlive one training."""
    return ArrayModel(spec)
