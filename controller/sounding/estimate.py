"""What a search returns."""

import math
from collections.abc import Iterable

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel
from ..notices import Notice, kind_of
from ..numeric import Complexes


class Estimate(list[Path]):
    """A list of paths, and whatever else the search has to say.

    `channel`: H [MS elements, BS elements] in the device's units, from a search that knows more
    than its paths say, or has none. `Eigen` then precodes on that.
    `arrays`: the BS's and the MS's models, if the search has corrected them.
    `spare_slots`: how many of its budget are left, for tests of the result.
    `is_checked`: the search has tested its own fit.

    >>> Estimate([Path(aod_cos=0.5, aoa_cos=0.0, gain=1)], spare_slots=0)[0].aod_cos
    0.5
    """

    def __init__(
        self,
        paths: Iterable[Path] = (),
        *,
        channel: Complexes | None = None,
        arrays: tuple[ArrayModel, ArrayModel] | None = None,
        warnings: Iterable[str] = (),
        spare_slots: float = math.inf,
        is_checked: bool = False,
    ) -> None:
        super().__init__(paths)
        self.channel, self.arrays = channel, arrays
        self.warnings = tuple(Notice(each, kind_of(each)) for each in warnings)
        self.spare_slots, self.is_checked = spare_slots, is_checked

    def with_paths(self, paths: Iterable[Path]) -> "Estimate":
        other = Estimate(paths)
        vars(other).update(vars(self))
        return other
