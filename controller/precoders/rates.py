"""Water-filling and rates, in bit/s/Hz. Channels here are scaled to unit noise and unit power."""

import numpy as np

from ..numeric import Complexes, Floats


def water_fill(stream_snr: Floats) -> Floats:
    """Parts of the power, summing to 1, for streams sorted strongest first.

    `stream_snr` is what each stream would reach with all of the power.
    """
    power = np.zeros(len(stream_snr))
    floors = 1.0 / stream_snr[stream_snr > 1e-300]
    if len(floors):
        floors -= floors[0]  # keeps the sum exact when the floors dwarf the power
        levels = (1.0 + floors.cumsum()) / np.arange(1, len(floors) + 1)
        used = int(np.count_nonzero(levels > floors))
        power[:used] = levels[used - 1] - floors[:used]
    return power


def filled_rate(stream_snr: Floats) -> float:
    """What those streams carry once the power is so divided."""
    return float(np.log2(1 + water_fill(stream_snr) * stream_snr).sum())


def rate_bound(channel: Complexes, streams: int) -> float:
    """What unconstrained precoding reaches: water-filling on the largest singular values."""
    stream_snr = np.asarray(np.linalg.svd(channel, compute_uv=False)[:streams] ** 2, np.float64)
    return filled_rate(stream_snr)


def achievable_rate(channel: Complexes, *, precoder: Complexes, combiner: Complexes) -> float:
    """log₂ det(I + R_n⁻¹·G·Gᴴ) with G = combinerᴴ·channel·precoder.

    `precoder` is [BS elements, streams] and `combiner` [MS elements, streams].
    """
    if precoder.shape[1] == 0:
        return 0.0
    # Only the combiner's span matters, and an orthonormal basis of it leaves the noise white.
    basis, spread, _ = np.linalg.svd(combiner, full_matrices=False)
    heard = basis[:, spread > 1e-9 * spread[0]].conj().T @ channel @ precoder
    return float(np.log2(1 + np.linalg.svd(heard, compute_uv=False) ** 2).sum())
