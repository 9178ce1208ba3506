"""What is still unknown, and how much rate knowing it would add.

The search aims at the largest of these losses, and stops when together they are small.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays.model import ArrayModel
from ...model.fit import Fit, by_side, in_beam_widths
from ...model.pursuit import Belief
from ...model.scan import Map, Places, scan_directions
from ...numeric import Floats

# A pencil beam that is off by x beam widths loses about (π·x)²/3 of its power.
_LOSS_PER_SQUARED_WIDTH = math.pi**2 / 3
# A path seen only by wide beams or sidelobes may be two, or part of another. This much variance,
# in squared beam widths, is added until it has had a close look.
_UNSEEN_SPREAD = 0.4
# A close look, in correlations with pencil beams. It grows with the number of pairs of
# elements, because a larger array's survey hides more.
_LOOK_PER_PAIR, _LEAST_LOOK, _MOST_LOOK = 2.5e-5, 0.025, 0.3
# Beams are aimed at a spot around each path: so many beam widths, or standard deviations. It
# gets this fraction of the effort, and the rest goes wherever else the readings allow the path.
_SPOT_WIDTHS = 0.3
_SPOT_DEVIATIONS = 1.5
_SPOT_FRACTION = 0.3
# A path is outside its spot beyond this squared distance, in the spot's widths.
_OUTSIDE = 6.0
# That costs only part of its rate, since another path may take its place.
_COST_OF_OUTSIDE = 0.4


@dataclass(frozen=True, eq=False)
class Doubts:
    """Losses are fractions of the rate, and places are probabilities over `scan_directions`.

    One more path, of about `missed_power`, may be at `missed_place` [aoa, aod]. The paths found
    are at `aoa_places` and `aod_places`, each [paths, directions], and cost `losses` [paths].
    """

    missed_power: float
    missed_place: Map
    missed_loss: float
    aoa_places: Places
    aod_places: Places
    losses: Floats

    @property
    def shortfall(self) -> float:
        return self.missed_loss + float(self.losses.sum())


def weigh_doubts(belief: Belief, streams: int, data_to_pilot: float) -> Doubts:
    fit, seen, scan = belief.fit, belief.seen, belief.scan
    power = scan.faint_power()
    if not fit.count:
        odds, nowhere = scan.odds(power), Places(*np.zeros((2, 0, 1), np.float32))
        return Doubts(power, odds / odds.sum(), 1.0, nowhere, nowhere, np.zeros(0))

    ms_elements, bs_elements = seen.ms.shape[2], seen.bs.shape[2]
    rank = min(ms_elements, bs_elements)
    streams = min(streams, rank)
    to_snr = data_to_pilot / streams
    stream_snr = [to_snr * power for power in _stream_powers(fit, streams)]
    rate = sum(map(math.log1p, stream_snr)) + 1e-30
    weakest = sorted(fit.gain_powers.tolist())[-streams:][0]

    # A missed path is most likely somewhere between the weakest found and the faintest findable.
    power = max(power, math.sqrt(power * weakest))
    odds = scan.odds(power)
    snr = np.float32(to_snr) * scan.plausible_power(power)
    # It would displace the weakest stream, or at least add its own part to the strongest.
    added = np.maximum((1 + snr) / np.float32(1 + stream_snr[0]), 1)
    added += snr / np.float32(rank * (1 + stream_snr[-1]))
    total = float(odds.sum())
    missed = float(np.vdot(odds, np.log(added))) / (odds.size + total)

    # A path that was found loses rate by the error in its angles, or by being elsewhere.
    deviations = by_side(seen, belief.deviations)
    elsewhere = belief.scanner.places(fit, belief.precision)
    (aoa, aoa_outside), (aod, aod_outside) = map(
        _places, (seen.ms_array, seen.bs_array), fit.directions, deviations, elsewhere
    )
    spread = (in_beam_widths(seen, belief.deviations) ** 2).sum(axis=0)
    close_look = min(max(_LOOK_PER_PAIR * ms_elements * bs_elements, _LEAST_LOOK), _MOST_LOOK)
    spread += _UNSEEN_SPREAD / (1 + (fit.coverage / close_look) ** 2)
    kept = 1 / (1 + _LOSS_PER_SQUARED_WIDTH * spread)
    snr = to_snr * fit.gain_powers
    lost = 1 + _COST_OF_OUTSIDE * np.maximum(aoa_outside, aod_outside)
    losses = lost * np.log1p(snr) - np.log1p(snr * kept)
    losses *= np.minimum(1, fit.gain_powers / (weakest + 1e-30))
    return Doubts(power, odds / total, missed / rate, aoa, aod, losses / rate)


def _stream_powers(fit: Fit, streams: int) -> list[float]:
    """The largest squared singular values of the paths' channel, weakest first."""
    arriving, leaving = fit.responses
    # A root of the MS's Gram matrix has the same singular values, and only a row for each path.
    root = np.linalg.cholesky(arriving @ arriving.conj().T + 1e-9 * np.eye(fit.count))
    channel = (root.T * fit.gains) @ leaving
    powers = np.abs(np.linalg.eigvalsh(channel @ channel.conj().T))
    return [*[0.0] * streams, *powers.tolist()][-streams:]


def _places(
    array: ArrayModel, directions: Floats, std: Floats, elsewhere: Places
) -> tuple[Places, Floats]:
    """Where to look for each path on one side, and the chance that it is outside its spot."""
    manifold = array.manifold
    spot = np.hypot(_SPOT_DEVIATIONS * std, _SPOT_WIDTHS * manifold.beam_widths)
    offsets = manifold.offset(scan_directions(array), directions[:, None]) / spot[:, None]
    distances = np.vecdot(offsets, offsets)
    distances -= distances.min(axis=1, keepdims=True)
    spots = np.exp(np.maximum(-0.5 * distances, -30), dtype=np.float32)
    spots *= _SPOT_FRACTION / spots.sum(axis=1, keepdims=True)
    chances = spots + np.float32(1 - _SPOT_FRACTION) * elsewhere.chances
    return Places(chances, elsewhere.gains), np.vecdot(elsewhere.chances, distances > _OUTSIDE)
