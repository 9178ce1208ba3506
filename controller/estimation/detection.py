"""Was anything heard at all?"""

import math

import numpy as np

from ..numeric import squared
from ..sounding.sounder import Sounder

# Noise alone passes this power ratio once in 160,000 correlations.
CLEAR_SNR = 12.0
# A driver's estimate of the noise is good to about 5% rms.
NOISE_UNCERTAINTY = 0.05


def signal_heard(sounder: Sounder) -> bool:
    """Whether one correlation, or their mean power, is more than noise would explain."""
    if not sounder.history:
        return False
    noise_power = sounder.noise_power
    if squared(sounder.history[-1].correlations).max() > 4 * CLEAR_SNR * noise_power:
        return True
    snr = np.concatenate([squared(past.correlations[past.active]) for past in sounder.history])
    if not snr.size:
        return False
    snr /= noise_power
    mean_spread = math.sqrt(1 / snr.size + NOISE_UNCERTAINTY**2)
    return bool(snr.max() > math.log(snr.size) + 9 or snr.mean() > 1 + 4.5 * mean_spread)
