"""The phases between paths, on arrays so small that one beam hears several at once.

There the best beam adds the paths up, and aiming at the strongest loses 2 dB. Magnitudes leave many
false optima, so several accounts are grown side by side, a path at a time, and then averaged.
"""

import numpy as np

from ...model.fit import Fit, evaluate, refine
from ...model.observations import Observations
from ...model.scan import beam_patterns, scan_directions
from ...numeric import Complexes, Floats, squared

_MOST_ATOMS = 2**15  # correlations × directions. Larger arrays tell their paths apart.
_MOST_PATHS = 4
_KEPT, _TRIED = 4, 12  # accounts at each number of paths
_TRIAL_GAINS = np.outer([0.35, 0.7], np.exp(2j * np.pi * np.arange(8) / 8)).ravel().astype(complex)
_NOISE_MISFIT = 0.75  # noise alone leaves 0.5 on a magnitude
_SAME_MISFIT = 0.02
_PATH_COST = 4.0  # as a log-likelihood
_TEMPERING = 2.0  # the few accounts found have to stand for many


def joint_channel(seen: Observations, strongest: Floats) -> Complexes | None:
    """H [MS elements, BS elements] up to one phase, or None if the `strongest` path will do."""
    aoa, aod = scan_directions(seen.ms_array), scan_directions(seen.bs_array)
    if seen.values.size * len(aoa) * len(aod) > _MOST_ATOMS:
        return None
    precision = np.ones(seen.values.size)
    ms, bs = beam_patterns(seen.ms_array, seen.ms), beam_patterns(seen.bs_array, seen.bs)
    atoms = np.einsum("sra,scd->srcad", ms, bs).reshape(len(precision), -1)
    directions = np.hstack([aoa.repeat(len(aod), axis=0), np.tile(aod, (len(aoa), 1))])
    kept: list[Fit] = [refine(evaluate(seen, strongest), precision)]
    accounts = list(kept)
    while kept[0].count < _MOST_PATHS and kept[0].misfit(precision) > _NOISE_MISFIT * seen.count:
        grown = [
            refine(fit.plus(path[:, None]), precision, 0.2)
            for fit in kept
            for path in _further_paths(fit, atoms, directions)[: _TRIED // len(kept)]
        ]
        grown.sort(key=lambda fit: fit.misfit(precision))
        steps = np.diff(np.log([fit.misfit(precision) + 1e-9 for fit in grown]), prepend=-np.inf)
        kept = [grown[index] for index in np.flatnonzero(steps > _SAME_MISFIT)[:_KEPT].tolist()]
        accounts += kept

    # The errors may be the table's as well as the receiver's, so their size is left free.
    misfits = np.array([fit.misfit(precision) for fit in accounts]) + seen.count / 4
    costs = seen.count / 2 * np.log(misfits) + _PATH_COST * np.array([f.count for f in accounts])
    if costs.argmin() == 0:
        return None
    odds = np.exp((costs.min() - costs) / _TEMPERING)
    channels = np.sqrt(odds / odds.sum())[:, None] * [_channel(fit).ravel() for fit in accounts]
    _, sizes, shapes = np.linalg.svd(channels, full_matrices=False)
    return np.asarray(seen.unit * sizes[0] * shapes[0], np.complex128).reshape(seen.ms.shape[2], -1)


def _further_paths(fit: Fit, atoms: Complexes, directions: Floats) -> Floats:
    """[directions, unknowns]: a start for one more path in each direction, likeliest first."""
    heard = fit.seen.values.real.ravel()
    gains = _TRIAL_GAINS[:, None] * np.sqrt(heard @ heard / (squared(atoms).sum(axis=0) + 1e-9))
    trials = np.abs(fit.model[:, None, None] + atoms[:, None] * gains)
    match = np.tensordot(heard, trials, 1) ** 2 / ((trials**2).sum(axis=0) + 1e-300)
    best = np.take_along_axis(gains, match.argmax(axis=0)[None], axis=0)[0]
    return np.column_stack([best.real, best.imag, directions])[np.argsort(-match.max(axis=0))]


def _channel(fit: Fit) -> Complexes:
    aoa, aod = fit.directions
    arriving = fit.seen.ms_array.toward_centred(aoa)[0].T * fit.gains
    return arriving @ fit.seen.bs_array.toward_centred(aod)[0]
