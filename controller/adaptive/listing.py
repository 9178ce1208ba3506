"""From the search's working set of paths to those that it is prepared to report."""

import numpy as np

from ..geometry import Path, wrap
from ..numeric import Bools, squared
from .fitting import AOA, AOD, Fit, deviations, evaluate, refine, significance
from .noise import Noise, estimate_noise
from .observations import centred_steering
from .pursuit import Belief, chance_score

# Over `chance_score`, for a path that no stream needs.
_LIST_MARGIN = 6.0
# The strongest ghost, over the mean power that the measured leakage scatters. It is large
# because the ghosts in the fit have absorbed much of the leakage that could be measured.
_GHOST_MARGIN = 100.0
# Beyond this the arrays need calibrating, and caution would cost more real paths than ghosts.
_MOST_LEAKAGE = 0.03
_FINAL_TOLERANCE = 0.02


def listed_paths(belief: Belief, streams: int) -> list[Path]:
    """Strongest first, in the device's units, with the standard deviations of their angles."""
    fit, noise, seen = belief.fit, belief.noise, belief.seen
    if not fit.count:
        return []
    scores = significance(fit, noise.wary_weights(fit))
    kept = scores > chance_score(seen) + _LIST_MARGIN
    kept[np.argsort(-scores)[:streams]] = True
    while not (kept := kept & ~_ghosts(fit, noise)).all() and kept.any():
        fit = evaluate(seen, fit.paths[:, kept])
        fit = refine(fit, noise.wary_weights(fit))
        noise, kept = estimate_noise(fit), np.ones(fit.count, np.bool_)
    fit = refine(fit, noise.weights(fit), _FINAL_TOLERANCE)
    std = deviations(fit, estimate_noise(fit).weights(fit))

    real, imaginary, aoa, aod = fit.paths
    # A `Path` has its phase at element 0, not at the centre.
    turn = np.exp(0.5j * np.pi * ((seen.bs_elements - 1) * aod - (seen.ms_elements - 1) * aoa))
    gains = (real + 1j * imaginary) * turn * seen.unit
    return [
        Path(
            aod_cos=wrap(float(aod[index])),
            aoa_cos=wrap(float(aoa[index])),
            gain=complex(gains[index]),
            aod_std_cos=float(std[AOD, index]),
            aoa_std_cos=float(std[AOA, index]),
        )
        for index in np.argsort(-fit.gain_powers)
    ]


def _ghosts(fit: Fit, noise: Noise) -> Bools:
    """Errors on one array copy a strong path to other angles there, at its own on the other."""
    seen = fit.seen
    if not noise.leakage:
        return np.zeros(fit.count, np.bool_)
    ms = centred_steering(seen.ms_elements, fit.paths[AOA])
    bs = centred_steering(seen.bs_elements, fit.paths[AOD])
    shadows = squared(ms @ ms.conj().T) / seen.bs_elements * (seen.bs_elements > 1)
    shadows += squared(bs @ bs.conj().T) / seen.ms_elements * (seen.ms_elements > 1)
    # Errors on both arrays together scatter a little everywhere.
    shadows += 0.5 / (seen.ms_elements * seen.bs_elements)
    shadows *= fit.gain_powers > fit.gain_powers[:, None]
    leakage = min(noise.leakage, _MOST_LEAKAGE)
    return fit.gain_powers < _GHOST_MARGIN * leakage * (shadows @ fit.gain_powers)
