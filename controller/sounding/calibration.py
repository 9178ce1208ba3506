"""What calibration learns about a pair of arrays."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..numeric import Complexes
from .link import Readback


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Each element's complex response, [chains, elements] in the device's order; 0 if dead.

    The other fields say how it was measured and how far to trust it; None is "not known".

    `aod_cos`, `aoa_cos`: the known path. `snr_db`: that path's, before array gain.
    `bs_error_deg`, `ms_error_deg`: the estimated rms error of the phases.
    `residual_db`: the power that the fit leaves unexplained, noise included, over that measured.
    `other_paths_db`: the power of further paths over the known one's, if any were detected.
    """

    bs_response: Complexes
    ms_response: Complexes
    readback: Readback | None = None
    aod_cos: float = 0.0
    aoa_cos: float = 0.0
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

    @property
    def bs_dead(self) -> tuple[int, ...]:
        """The BS elements that are dead on at least one chain, as the device numbers them."""
        return _dead(self.bs_response)

    @property
    def ms_dead(self) -> tuple[int, ...]:
        return _dead(self.ms_response)


def _dead(response: Complexes) -> tuple[int, ...]:
    """A chain that is dead as a whole says nothing about its elements."""
    working = response[response.any(axis=1)]
    return tuple(map(int, np.flatnonzero((working == 0).any(axis=0))))
