"""A table of what an array's elements, or a device's fixed beams, were measured to do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..numeric import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Patterns:
    """`responses` [directions, elements] toward `cos` and, on a plane, `cross_cos` [directions].

    On either side, a path from direction d gives a correlation proportional to
    Σ weight · responses[d]. The scale is arbitrary, and so is the common phase of each row. Rows
    may come in any order, and repeat. Real values in a beam book are magnitudes.

    >>> Patterns(cos=[-0.5, 0.0, 0.5], responses=[[1, -1j], [1, 1], [1, 1j]]).elements
    2
    """

    cos: Floats
    responses: Complexes
    cross_cos: Floats | None = None

    def __post_init__(self) -> None:
        for name, dtype in (("cos", float), ("responses", complex), ("cross_cos", float)):
            if name != "cross_cos" or self.cross_cos is not None:
                object.__setattr__(self, name, _finite(name, getattr(self, name), dtype))
        if self.cos.ndim != 1 or self.responses.ndim != 2 or len(self.responses) != len(self.cos):
            transposed = self.responses.shape[1:] == self.cos.shape
            raise InputError(
                "Patterns take cos [directions] and responses [directions, elements], not "
                f"{list(self.cos.shape)} and {list(self.responses.shape)}."
                + " The responses look transposed."
                * transposed
            )
        if self.cross_cos is not None and self.cross_cos.shape != self.cos.shape:
            raise InputError("The patterns' cross_cos must have one value for each cos.")
        if (np.linalg.norm(self.directions, axis=1) > 1 + 1e-6).any():
            raise InputError(
                "A direction of the patterns lies beyond endfire. Give cosines, not degrees: cos "
                "is sin(azimuth)·cos(elevation) and cross_cos is sin(elevation), from broadside."
            )
        heard = self.directions[self.responses.any(axis=1)]
        if len(heard) < 2 or np.linalg.matrix_rank(heard - heard[0], 1e-9) < heard.shape[1]:
            raise InputError(
                "The patterns need responses in two directions or more, and with cross_cos in "
                "directions that do not lie on one line. Leave cross_cos out for a single cut."
            )

    @property
    def elements(self) -> int:
        return self.responses.shape[1]

    @property
    def directions(self) -> Floats:
        """[directions, axes]"""
        return np.column_stack([self.cos] if self.cross_cos is None else [self.cos, self.cross_cos])

    @cached_property
    def _content(self) -> tuple[int, bytes, bytes]:
        return self.elements, self.directions.tobytes(), self.responses.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Patterns) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return f"<Patterns of {self.elements} elements in {len(self.cos)} directions>"


def _finite(name: str, given: object, dtype: type[float | complex]) -> Floats | Complexes:
    try:
        values: Floats | Complexes = np.array(given, dtype)
    except (TypeError, ValueError):
        raise InputError(f"The patterns' {name} must be an array of numbers.") from None
    if not np.isfinite(values).all():
        raise InputError(
            f"The patterns' {name} holds NaN or infinity. Leave out the directions that have gaps."
        )
    values.flags.writeable = False
    return values
