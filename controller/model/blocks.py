"""The blocks that a fit can free besides its paths. Each is a `Block`.

They take observations that are not whitened, since that mixes the MS's chains.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.spec import Side
from ..numeric import Complexes, Floats
from .observations import Fitted, Observations

HARMFUL_LOSS = 0.025  # of the gain: what errors of 9° rms cost


@dataclass(frozen=True, eq=False)
class Phases:
    """Errors of phase in one side's G: `values` [unknowns] times `shapes`, in radians.

    `shapes` is [unknowns, chains, 1] for errors of whole chains, or [unknowns, 1, elements].
    """

    side: Side
    shapes: Floats
    values: Floats

    @classmethod
    def of_chains(cls, side: Side, chains: int) -> "Phases":
        """Each against the first."""
        return cls(side, np.eye(chains)[1:, :, None], np.zeros(chains - 1))

    @classmethod
    def of_shape(cls, side: Side, shape: Floats) -> "Phases":
        """Any multiple of `shape` [elements]."""
        return cls(side, shape[None, None], np.zeros(1))

    def is_harmful(self, values: Floats) -> bool:
        errors = np.exp(1j * (values @ self.shapes.reshape(len(values), -1)))
        return bool(abs(errors.mean()) ** 2 < 1 - HARMFUL_LOSS)

    def slopes(self, fit: Fitted) -> Complexes:
        seen, at_ms = fit.seen, self.side == "ms"
        if self.shapes.shape[2] == 1:  # a whole chain's readings turn with it
            by_chain = self.shapes[:, None, :, None] if at_ms else self.shapes[:, None, None]
            slopes = 1j * by_chain * fit.model.reshape(seen.values.shape)
            return slopes.reshape(len(slopes), -1)
        turned = (1j * each * getattr(seen, self.side) for each in self.shapes)
        return np.array([fit.through(**{self.side: each}) for each in turned])

    def moved(self, seen: Observations, step: Floats) -> Observations:
        weights = getattr(seen, self.side) * np.exp(1j * np.tensordot(step, self.shapes, 1))
        return replace(seen, free=replace(self, values=self.values + step), **{self.side: weights})


@dataclass(frozen=True, eq=False)
class Offset:
    """A constant for each pair of chains, which each reading holds `scale` times.

    `scale` is [slots, MS chains, BS chains]. `values` are real and imaginary parts, in turn.
    """

    scale: Floats
    values: Floats

    @classmethod
    def of(cls, scale: Floats) -> "Offset":
        return cls(scale, np.zeros(2 * scale.size // len(scale)))

    def is_harmful(self, values: Floats) -> bool:
        """Whether it stands above the noise."""
        return bool(np.abs(values).max() > 1)

    def slopes(self, fit: Fitted) -> Complexes:
        pairs = self.scale[0].size
        parts = (np.eye(pairs)[:, None] * np.array([[1], [1j]])).reshape(2 * pairs, 1, pairs, 1)
        held = np.broadcast_to(fit.turns * self.scale[..., None], fit.seen.values.shape)
        slopes = np.asarray(parts * held.reshape(len(held), pairs, -1), np.complex128)
        return slopes.reshape(len(parts), -1)

    def moved(self, seen: Observations, step: Floats) -> Observations:
        offset = step.copy().view(np.complex128).reshape(self.scale.shape[1:]) * self.scale
        free = replace(self, values=self.values + step)
        return replace(seen, values=seen.values - offset[..., None], free=free)
