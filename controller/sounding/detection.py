"""Was anything heard at all, and is each path more than noise?"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.geometry import Path
from ..model.fit import evaluate, from_paths, refine, significance
from ..model.noise import estimate_noise
from ..model.pursuit import MOST_PATHS, chance_score
from ..numeric import Bools, squared
from .background import SILENT_SLOTS
from .sounder import Sounder

# Noise alone passes this power ratio once in 160,000 correlations.
CLEAR_SNR = 12.0
# Noise alone beats its usual best by this much about once in 8,000 trainings.
_RARITY = 9.0
# At best, a driver's estimate of the noise is good to about 5% rms.
NOISE_UNCERTAINTY = 0.05


def signal_heard(sounder: Sounder, paths: Sequence[Path] = ()) -> bool:
    """Whether one correlation, their mean power or a path is more than noise would explain."""
    if not sounder.history:
        return False
    noise_power = sounder.noise_power
    if squared(sounder.history[-1].readings).max() > 4 * CLEAR_SNR * noise_power:
        return True
    snr = np.concatenate([squared(past.readings[past.active]).ravel() for past in sounder.history])
    if not snr.size:
        return False
    snr /= noise_power
    unsure = noise_uncertainty(sounder)
    return bool(
        snr.max() > (math.log(snr.size) + _RARITY) * (1 + unsure)
        or snr.mean() > 1 + 4.5 * math.sqrt(1 / snr.size + unsure**2)
        or _adds_up(sounder, paths).any()
    )


def noise_uncertainty(sounder: Sounder) -> float:
    """The relative rms error of the noise power, which is a mean of only so many correlations."""
    chains = sounder.bs.spec.chains * sounder.ms.spec.chains
    return max(NOISE_UNCERTAINTY, (SILENT_SLOTS * chains) ** -0.5)


def clear_paths(sounder: Sounder, paths: Sequence[Path]) -> Bools:
    """Which of `paths` stand above the noise, in one correlation or in all of them together."""
    loud = np.abs([path.gain for path in paths]) ** 2 >= CLEAR_SNR * sounder.noise_power
    return loud if loud.all() else loud | _adds_up(sounder, paths)


def _adds_up(sounder: Sounder, paths: Sequence[Path]) -> Bools:
    """A path too faint for any one slot may still be plain in the sum of many, with phase."""
    clear = np.zeros(len(paths), np.bool_)
    if paths and sounder.history and (seen := sounder.observe(sounder.history)).capture.is_coherent:
        fit = refine(
            evaluate(seen, from_paths(seen, paths[:MOST_PATHS])), np.ones(seen.values.size)
        )
        scores = significance(fit, estimate_noise(fit).precision(fit))
        clear[: fit.count] = scores > chance_score(seen) + _RARITY
    return clear
