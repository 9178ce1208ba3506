"""Where could one more path be? A matched filter over the residual, on a grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays.model import ArrayModel, ideal_model
from ..arrays.spec import ArraySpec
from ..numeric import Complexes, Floats, squared
from .fit import Fit
from .observations import Observations

# Single precision halves the cost of the grids, and they only say where to look.
Map = NDArray[np.float32]
_Patterns = NDArray[np.complex64]
_Grid = TypeVar("_Grid", Map, _Patterns)

# A path that had collected much more SNR than this would have been found.
_FAINT_SNR = 6.0
# With a phase for each slot, every slot needs a map of its own. Past this size that takes too
# long, and only the phases that the fit has found are used, which finds faint paths a little later.
_MOST_MATCHES = 2**22
# What is held is uncertain too, so the evidence for a direction counts only half.
_TEMPERING = 2.0
_BATCH = 2**17  # numbers in one working table: a megabyte or two


@dataclass(frozen=True, eq=False)
class Scan:
    """Maps [aoa, aod] for one more path, over `scan_directions`, at one `delay` [0 or 1].

    `energy` is the SNR that a path of unit gain would have collected so far, and `score` the
    misfit that the best gain would remove, in noise variances.
    """

    score: Map
    energy: Map
    delay: Floats

    def faint_power(self) -> float:
        """The squared gain of a path that could just have been missed."""
        sample = np.sort(self.energy[::4, ::4], axis=None)
        return _FAINT_SNR / float(sample[len(sample) // 2])

    def odds(self, power: float) -> Map:
        """How much likelier the residual is with a Rayleigh path of this mean power there."""
        unheard = 1 / (1 + self.energy * np.float32(power))
        evidence = self.score * (1 - unheard)
        # Single precision holds no more, and a path so evident is about to be added anyway.
        if (excess := evidence.max() - 40) > 0:
            evidence = np.maximum(evidence - excess, -30)
        return np.asarray(np.exp(evidence, out=evidence) * unheard, np.float32)

    def plausible_power(self, power: float) -> Map:
        """On the high side, the squared gain that such a path would have."""
        energy = self.energy + np.float32(1 / power)
        size = np.sqrt(self.score * self.energy / energy) + np.float32(0.7)
        return np.asarray(size**2 / energy, np.float32)


class Places(NamedTuple):
    """[paths, scan directions]: the chance that a path is there, and its gain's size if it is."""

    chances: Map
    gains: Map


class Scanner:
    """Holds every beam's pattern on the grid, for one set of observations."""

    def __init__(self, seen: Observations) -> None:
        self.seen = seen
        self._ms, self._bs = (
            beam_patterns(seen.ms_array, seen.ms),
            beam_patterns(seen.bs_array, seen.bs),
        )
        self._directions = scan_directions(seen.ms_array), scan_directions(seen.bs_array)
        self._ms_power, self._bs_power = np.abs(self._ms) ** 2, np.abs(self._bs) ** 2

    def scan(self, fit: Fit, precision: Floats) -> Scan:
        """At the delay, of all on the tones' grid, that has the highest score."""
        by_pair = precision.astype(np.float32).reshape(self.seen.values.shape).sum(axis=3)
        energy = _over_slots(self._ms_power, by_pair @ self._bs_power)
        # In a null of every beam, the least residual would otherwise pass for a huge path.
        energy += 1e-3 * energy.sum() / energy.size + 1e-30
        return self._at_best_delay(fit.residual * precision, energy, has_paths=fit.count > 0)

    def rescan(self, scan: Scan, weighted_residual: Complexes) -> Scan:
        """Of the residual after more was taken out, with the same precision."""
        return self._at_best_delay(weighted_residual, scan.energy, has_paths=True)

    def path_at(self, scan: Scan, row: int, column: int) -> tuple[list[float], _Patterns]:
        """One point of the maps: its aoa, aod and any delay, and its flat readings at unit gain."""
        place = [*self._directions[0][row], *self._directions[1][column], *scan.delay]
        by_tone = self.seen.tones.toward(scan.delay).astype(np.complex64)
        ms, bs = self._ms[:, :, row, None, None], self._bs[:, None, :, column, None]
        return place, (ms * bs * by_tone).ravel()

    def _at_best_delay(self, weighted: Complexes, energy: Map, *, has_paths: bool) -> Scan:
        tones = self.seen.tones
        by_delay = tones.matched_filters @ weighted.reshape(-1, len(tones.offsets_hz)).T
        best = Scan(self._score(by_delay[0], energy, has_paths), energy, tones.grid[0])
        for delay in range(1, len(by_delay)):
            if (score := self._score(by_delay[delay], energy, has_paths)).max() > best.score.max():
                best = Scan(score, energy, tones.grid[delay])
        return best

    def _score(self, weighted: Complexes, energy: Map, has_paths: bool) -> Map:
        """From the flat residual at one delay."""
        capture, weighted = self.seen.capture, weighted.reshape(self.seen.values.shape[:3])
        if not (capture.has_phase or has_paths):
            by_aod = np.abs(weighted).astype(np.float32) @ np.abs(self._bs)
            return _over_slots(np.abs(self._ms), by_aod) ** 2 / energy
        by_aod = weighted.conj().astype(np.complex64) @ self._bs
        score = np.abs(_over_slots(self._ms, by_aod))
        score *= score
        score /= energy
        # The fit knows a slot's phase only if some path already found was heard in it.
        if capture.has_phase and 0 < self.seen.unknown_turns * energy.size <= _MOST_MATCHES:
            for rows in batches(len(score), len(by_aod) * score.shape[1]):
                matches = np.abs(self._ms.mT[:, rows] @ by_aod)
                score[rows] = np.maximum(score[rows], _score_without_phases(matches, energy[rows]))
        return score

    def places(self, fit: Fit, precision: Floats) -> tuple[Places, Places]:
        """Where else each path's aoa could be, with all else held, and then its aod.

        Unlike a standard deviation, this shows the other flank of a beam, and a grating lobe.
        """
        shape = self.seen.values.shape
        own = ((fit.residual + fit.gains[:, None] * fit.atoms) * precision).reshape(-1, *shape)
        own = np.vecdot(self.seen.tones.toward(fit.delays)[:, None, None, None], own)
        by_pair = precision.reshape(shape).sum(axis=3)
        return (
            _posterior(self._ms, self._ms_power, own, by_pair, fit.bs, fit.gain_powers),
            _posterior(self._bs, self._bs_power, own.mT, by_pair.mT, fit.ms, fit.gain_powers),
        )


def _posterior(
    patterns: _Patterns,
    powers: Map,
    own: Complexes,
    precision: Floats,
    far: Complexes,
    prior: Floats,
) -> Places:
    """Over one side's `patterns`, given each path's `own` signal and the `far` side's gains."""
    paths, directions = len(prior), patterns.shape[2]
    heard = np.vecdot(own, far[:, :, None]).reshape(paths, -1).astype(np.complex64)
    heeded = np.vecdot(precision, squared(far)[:, :, None]).reshape(paths, -1).astype(np.float32)
    energy = heeded @ powers.reshape(-1, directions) + (1 / (prior + 1))[:, None].astype(np.float32)
    gains = np.abs(heard @ patterns.reshape(-1, directions)) / energy
    evidence = gains * gains * energy
    evidence -= evidence.max(axis=1, keepdims=True)
    odds = np.exp(np.maximum(evidence / _TEMPERING, -30)) / energy
    return Places(odds / odds.sum(axis=1, keepdims=True), gains)


def _over_slots(ms: _Grid, bs: _Grid) -> _Grid:
    return ms.reshape(-1, ms.shape[2]).T @ bs.reshape(-1, bs.shape[2])


def _score_without_phases(matches: Map, energy: Map) -> Map:
    """The score from each slot's own match [slots, aoa, aod], averaged over the slot's phase."""
    gain = matches.sum(axis=0) / energy
    # The average is log I₀(x) with x = 2·gain·match, which is close to √(x² + 4) − 2.
    matches *= gain
    matches *= matches
    matches += 1
    score = 2 * (np.sqrt(matches, out=matches).sum(axis=0) - len(matches)) - gain * gain * energy
    # The coherent score has one phase for free, which is worth about 1.
    return np.maximum(score + 1, 0)


def batches(rows: int, row_size: int) -> Iterator[slice]:
    """Runs of a table's rows, each small enough to work on at once."""
    step = max(1, _BATCH // row_size)
    return (slice(first, first + step) for first in range(0, rows, step))


def scan_directions(array: ArrayModel) -> Floats:
    """[directions, axes]: two to a beam's width."""
    return _scan_grid(array.spec, array.transmits)[0]


def beam_patterns(array: ArrayModel, weights: Complexes) -> _Patterns:
    """[slots, chains, scan directions]"""
    slots, chains, elements = weights.shape
    toward = _scan_grid(array.spec, array.transmits)[1]
    return (weights.reshape(-1, elements).astype(np.complex64) @ toward).reshape(slots, chains, -1)


@lru_cache(maxsize=8)
def _scan_grid(spec: ArraySpec, transmits: bool) -> tuple[Floats, _Patterns]:
    array = ideal_model(spec, transmits=transmits)
    directions = array.manifold.grid()
    toward = np.empty((spec.elements, len(directions)), np.complex64)
    for part in batches(len(directions), spec.elements):
        toward[:, part] = array.toward_centred(directions[part])[0].T
    return directions, toward
