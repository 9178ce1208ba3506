"""The one scale of all ray lists, under which `snr_db` means what it does in the paper."""

import numpy as np

from ...controller.numeric import Complexes, Floats


def unit_power_gains(*, gain_db: Floats, phase_rad: Floats) -> Complexes:
    """The rays' coefficients, with powers that sum to 1."""
    if not len(gain_db):
        return np.zeros(0, np.complex128)
    amplitudes = 10 ** ((gain_db - gain_db.max()) / 20)
    return amplitudes / np.linalg.norm(amplitudes) * np.exp(1j * phase_rad)
