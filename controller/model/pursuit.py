"""How many paths are there? Add what stands out of the residual, drop what no longer does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..numeric import Complexes, Floats, squared
from .fit import Fit, covariance, deviations, evaluate, no_paths, pruned, refine
from .noise import Noise, estimate_noise
from .observations import Observations
from .scan import Scan, Scanner, scan_directions

MOST_PATHS = 16
# Over `chance_score`. It is low, because the next slots put a new path to the test.
_ADD_MARGIN = 2.0
# A path on the grid leaves up to this fraction of itself behind, which is no further path.
_OFF_GRID_FRACTION = 0.1
# Up to so many correlations, several sets of paths may fit nearly as well.
FEW_CORRELATIONS = 40
# With fewer than this, a second peak is too often a sidelobe of the first.
_FEWEST_FOR_SEVERAL = 30
# Noise moves the misfit by about 2 for each path, so fitting much closer than that is wasted.
_TOLERANCE = 2.0
_TOLERANCE_A_PATH = 1.0
_TRIAL_PHASES: Complexes = np.exp(2j * np.pi * np.arange(12) / 12)

_Peak = tuple[float, ...]  # a point of a scan: its place in the maps, and any delay


@dataclass(frozen=True, eq=False)
class Belief:
    """The paths that explain the observations, and what is left of them."""

    fit: Fit
    noise: Noise
    scan: Scan
    scanner: Scanner
    precision: Floats  # those of the scan

    @property
    def seen(self) -> Observations:
        return self.fit.seen

    @cached_property
    def deviations(self) -> Floats:
        return deviations(self.fit, covariance(self.fit, self.noise.precision(self.fit)))

    @property
    def cost(self) -> float:
        """Lower for the better account of the same observations: each path has to pay its way."""
        return self.noise.surprise + self.fit.count * (chance_score(self.seen) + _ADD_MARGIN)


def chance_score(seen: Observations) -> float:
    """About what noise alone scores, at the luckiest of all angles and delays."""
    places = len(scan_directions(seen.ms_array)) * len(scan_directions(seen.bs_array))
    return math.log(max(places / 4, 32) * len(seen.tones.offsets_hz))


def pursue(
    seen: Observations, start: Fit | None = None, noise: Noise | None = None, most: int = MOST_PATHS
) -> Belief:
    """Go on from the paths of `start`, and the noise that they left, or start afresh."""
    scanner, chance, noise = Scanner(seen), chance_score(seen), noise or Noise()
    most = max(1, min(most, seen.count // 4))
    fit = evaluate(seen, start.paths, start.prior) if start else evaluate(seen, no_paths(seen))
    tried: set[_Peak] = set()
    while True:
        fit = refine(fit, noise.wary_precision(fit), max(_TOLERANCE, fit.count * _TOLERANCE_A_PATH))
        assumed, noise = noise, estimate_noise(fit)
        # Under too much assumed noise a gain shrinks, and what it leaves would pass for a path.
        if seen.count <= FEW_CORRELATIONS and noise.mean < assumed.mean / 2:
            continue
        if fit.seen is not scanner.seen:  # a free block has moved
            scanner = Scanner(fit.seen)
        precision = noise.wary_precision(fit)
        scan = scanner.scan(fit, precision)
        # Adding comes before dropping: while a path is missing, the others look less sure.
        new = _new_paths(scanner, fit, noise, precision, scan, chance + _ADD_MARGIN)
        room = max(most - max(fit.count, len(tried)), 0)
        if new := {peak: path for peak, path in islice(new, room) if peak not in tried}:
            tried.update(new)
            fit = fit.plus(np.array(list(new.values())).T)
            continue
        fewer = pruned(fit, precision, chance, fewest=noise.floor > 2)
        if fewer is fit:
            return Belief(fit, noise, scan, scanner, precision)
        fit = fewer


def _new_paths(
    scanner: Scanner, fit: Fit, noise: Noise, precision: Floats, scan: Scan, least: float
) -> Iterator[tuple[_Peak, Floats]]:
    """The peaks of the scan that stand out, strongest first, each with a column for `Fit.paths`.

    Where only gains and angles are unknown, each is taken out of the residual in turn, which saves
    a fit for each.
    """
    seen, residual, freedom = fit.seen, fit.residual, fit.freedom
    first = None
    while True:
        peak = int(scan.score.argmax())
        score = float(scan.score.flat[peak])
        # The noise was estimated with the candidate still in the residual; take it out.
        freedom -= score
        evidence = score * min(noise.floor, fit.freedom / max(freedom, 1e-3 * fit.freedom))
        # A signal that no path stands out of still has a likeliest one.
        unexplained = first is None and not fit.count and noise.floor > 4
        if not (evidence > least or unexplained) or score < _OFF_GRID_FRACTION * (first or 0):
            return
        row, column = divmod(peak, scan.score.shape[1])
        place, atom = scanner.path_at(scan, row, column)
        gain = _best_gain(fit, precision, atom, residual, float(scan.energy[row, column]))
        yield (peak, *scan.delay), np.array([gain.real, gain.imag, *place])
        if seen.unknown_turns or seen.free or seen.tones.axes or seen.count < _FEWEST_FOR_SEVERAL:
            return
        residual, first = residual - gain * atom, first or score
        scan = scanner.rescan(scan, residual * precision)


def _best_gain(
    fit: Fit, precision: Floats, atom: NDArray[np.complex64], residual: Complexes, energy: float
) -> complex:
    seen, shape = fit.seen, fit.seen.values.shape
    gain = (
        complex(seen.capture.best_sum((atom.conj() * precision * residual).reshape(shape))) / energy
    )
    if not seen.unknown_turns:
        return gain
    # The turns were chosen without this path, so try its own phase all round the circle.
    gains = gain * _TRIAL_PHASES
    models = fit.model + gains[:, None] * atom
    agreement = (models * (seen.values.ravel().conj() * precision)).reshape(-1, *shape)
    return gains[(squared(models) @ precision - 2 * seen.capture.best_sum(agreement).real).argmin()]
