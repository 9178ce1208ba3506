"""What calibration learns about a pair of arrays."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..notices import Notice
from ..numeric import Complexes
from .link import Readback


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Each element's complex response, [chains, elements] in the device's order.

    It is 0 where an element is dead, or has no wire to that chain. The other fields say how it was
    measured and how far to trust it; None is "not known".

    `aod_cos`, `aoa_cos` and, on a plane array, the cross cosines: the known path.
    `snr_db`: that path's, before array gain.
    `bs_error_deg`, `ms_error_deg`: the estimated rms error of the phases.
    `residual_db`: the power that the fit leaves unexplained, noise included, over that measured.
    `other_paths_db`: the power of further paths over the known one's, if any were detected.

    >>> Calibration(bs_response=[[1, 1j, 0, 0], [0, 0, -1, 0]], ms_response=[[1]]).bs_dead
    (3,)
    """

    bs_response: Complexes
    ms_response: Complexes
    readback: Readback | None = None
    aod_cos: float = 0.0
    aoa_cos: float = 0.0
    aod_cross_cos: float | None = None
    aoa_cross_cos: float | None = None
    slots: int = 0
    snr_db: float | None = None
    bs_error_deg: float | None = None
    ms_error_deg: float | None = None
    residual_db: float | None = None
    other_paths_db: float | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("bs_response", "ms_response"):
            response = np.array(getattr(self, name), np.complex128)
            if response.ndim != 2 or not np.isfinite(response).all() or not response.any():
                raise InputError(
                    f"{name} must be [chains, elements] of finite numbers, not all of them zero."
                )
            response.flags.writeable = False
            object.__setattr__(self, name, response)
        notices = (each if isinstance(each, Notice) else Notice(each) for each in self.warnings)
        object.__setattr__(self, "warnings", tuple(notices))

    @property
    def bs_dead(self) -> tuple[int, ...]:
        """The BS elements that are dead on a chain that reaches them, in the device's numbers."""
        return _dead(self.bs_response)

    @property
    def ms_dead(self) -> tuple[int, ...]:
        return _dead(self.ms_response)


def is_sub_connected(response: Complexes) -> bool:
    """Whether several chains work, and no element serves two of them."""
    return bool(response.any(axis=1).sum() > 1 and np.count_nonzero(response, axis=0).max() == 1)


def _dead(response: Complexes) -> tuple[int, ...]:
    # A chain that is dead as a whole says nothing about its elements.
    zero = response[response.any(axis=1)] == 0
    dead = zero.all(axis=0) if is_sub_connected(response) else zero.any(axis=0)
    return tuple(map(int, np.flatnonzero(dead)))
