"""What calibration learns about a pair of arrays."""

from dataclasses import dataclass

from .numeric import Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Each element's complex response, [chains, elements] in the device's order; 0 if dead."""

    bs_response: Complexes
    ms_response: Complexes
