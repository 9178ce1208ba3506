"""Finding a book's best beam in few probes, when its patterns are known and it faces a horn.

One path from direction d, of gain g, would give beam b the magnitude g·pattern[d, b]. Real books
stray from their tables, so each reading is taken to scatter about that, with heavy tails, by

    variance = g²·((gain error·pattern)² + (pointing error·slope)² + side-lobe error² / 2) + noise/2.

The posterior is kept over d, g and the size of those errors, so a poor table is trusted less. Each
probe is the one that should tell most, until few beams remain in question; then those are read.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...numeric import Floats, Ints
from .shelf import Readings, Shelf

# For a good, a fair and a poor table. Side lobes are against the rms of all beams; element phases
# that are 20° off fill them to 0.35.
_GAIN_ERRORS = np.array([0.08, 0.13, 0.2])
_POINTING_ERRORS = np.array([0.03, 0.07, 0.12])  # in beam widths
_SIDE_LOBE_ERRORS = np.array([0.12, 0.32, 0.8])
_FAIR = 1
_RIVAL_ODDS = 0.5
_RIVAL_FALL = 0.5
_TAIL_FREEDOM = 4.0  # of Student's t
_GAIN_STEP = 1.12  # 1 dB
_DRAWS = 400
_BIN_NEPERS = 0.2
_HIT_NEPERS = 0.115  # 1 dB
_CLOSING_SLOTS = 3
_FAVOURITE = 0.4  # a beam this likely to be a hit is read at once


@dataclass(frozen=True)
class Choice:
    """The best `beam`, the path's `direction`, and the chance of a miss."""

    beam: int
    direction: Floats
    doubt: float


def guided_search(readings: Readings, book: Shelf) -> Choice:
    """Spend the budget on `book`, one of the two sides. The other has one beam."""
    rng, only = np.random.default_rng(1), np.zeros(1, np.int64)
    while True:
        belief = _Belief(readings, book, rng)
        if not readings.slots_left:
            return belief.choice()
        beams = belief.next_beams(closing=readings.slots_left <= _CLOSING_SLOTS)
        if book is readings.bs:
            readings.read(bs=beams, ms=only)
        else:
            readings.read(bs=only, ms=beams)


@lru_cache(maxsize=4)
def _expectations(book: Shelf) -> tuple[Floats, Floats, Floats]:
    """At unit gain: magnitudes and variances [errors, directions, beams], and the prior on d."""
    manifold, best = book.array.manifold, book.gains.max(axis=1)
    scale = np.sqrt(book.count)
    pattern = scale * np.abs(manifold.response(book.directions))
    steps = 0.1 * np.diag(manifold.beam_widths)
    ahead, behind = (
        scale * np.abs(manifold.response(book.directions + side * steps[:, None]))
        for side in (1, -1)
    )
    steepness = (((ahead - behind) / 0.2) ** 2).sum(axis=0)
    gain, pointing, lobes = (
        errors[:, None, None] ** 2 for errors in (_GAIN_ERRORS, _POINTING_ERRORS, _SIDE_LOBE_ERRORS)
    )
    # A book is made to serve the directions that paths come from.
    prior = 2 * np.log(best + 0.03)
    return (
        np.sqrt(pattern**2 + lobes / 2),
        gain * pattern**2 + pointing * steepness + lobes / 2,
        prior,
    )


class _Belief:
    """Draws from the posterior. `_truths` [draws, beams] are log magnitudes, free of noise."""

    def __init__(self, readings: Readings, book: Shelf, rng: np.random.Generator) -> None:
        self._book, self._counts = book, readings.counts.ravel()
        read = np.flatnonzero(self._counts)
        noise_power = readings.sounder.noise_power if len(read) else 0.0
        means, variances, _ = _expectations(book)
        errors, self._places, gains = self._drawn(readings, read, rng)
        mean = gains[:, None] * means[errors, self._places]
        variance = gains[:, None] ** 2 * variances[errors, self._places]
        # A beam that was read is known as well as its reading and the table together allow.
        noise = readings.deviations.ravel()[read] ** 2
        off = (readings.amplitudes.ravel()[read] - mean[:, read]) ** 2
        stray = np.maximum(variance[:, read], off - 4 * noise)
        trust = stray / (stray + noise)
        mean[:, read] += trust * (readings.amplitudes.ravel()[read] - mean[:, read])
        variance[:, read] = trust * noise
        amplitudes = mean.mean(axis=0)
        truths = np.abs(mean + np.sqrt(variance) * rng.standard_normal(mean.shape))
        self._truths = np.log(truths + 1e-300)
        noisy = truths + np.sqrt(noise_power / 2) * rng.standard_normal(mean.shape)
        self._outcomes = np.log(noisy**2 + noise_power / 2 + 1e-300) / 2
        self._blur = np.sqrt((variance + noise_power / 2) / (mean**2 + noise_power + 1e-300))
        self._best = int(read[amplitudes[read].argmax()]) if len(read) else None

    def _drawn(
        self, readings: Readings, read: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """For each draw: the size of the errors, the place among the directions, and the gain."""
        means, variances, prior = _expectations(self._book)
        heard, noise_power = np.sqrt(readings.power.ravel()[read]), readings.sounder.noise_power
        unit = max(heard.max(initial=0), np.sqrt(noise_power))
        # From the loudest reading being a peak, to its being a side lobe.
        steps = np.arange(-np.log(1.5 * means.max()), np.log(4), np.log(_GAIN_STEP))
        gains = np.exp(steps) if len(read) else np.ones(1)
        powers, floor = (gains**2).astype(np.float32), np.float32(noise_power / unit**2)
        fit = np.zeros((*means.shape[:2], len(gains)), np.float32) + prior[:, None]
        strongest = means[_FAIR].max(axis=1)[:, None] * gains
        rival = np.exp(fit[_FAIR]) * (strongest > 1) / strongest**_RIVAL_FALL
        rival *= _RIVAL_ODDS * bool(len(read)) / (rival.sum() + 1e-300)
        for beam, value in zip(read, heard / unit, strict=True):
            mean = np.sqrt((means[..., beam, None] ** 2).astype(np.float32) * powers + floor)
            variance = variances[..., beam, None].astype(np.float32) * powers
            variance += floor / np.float32(2 * self._counts[beam])
            miss = (np.float32(value) - mean) ** 2 / (variance * _TAIL_FREEDOM)
            surprise = (_TAIL_FREEDOM + 1) / 2 * np.log(1 + miss)
            fit -= np.log(variance) / 2 + surprise
            # Other paths could have made a reading louder than the rival alone would.
            rival *= np.exp(-surprise[_FAIR] * (value < mean[_FAIR]))
        odds = np.exp(fit - fit.max())
        odds /= odds.sum()
        odds[_FAIR] += rival
        odds = odds.cumsum()
        drawn = np.searchsorted(odds, (np.arange(_DRAWS) + rng.random()) / _DRAWS * odds[-1])
        errors, places, levels = np.unravel_index(drawn, fit.shape)
        return errors, places, unit * gains[levels]

    def next_beams(self, *, closing: bool) -> Ints:
        """One for each chain."""
        regrets = self._truths.max(axis=1, keepdims=True) - self._truths
        # 0 for the best beam, and near 1 for one that is well over 1 dB below it.
        misses = regrets**2 / (regrets**2 + _HIT_NEPERS**2)
        left = np.ones(_DRAWS) if self._best is None else misses[:, self._best]
        telling, chosen = self._information(), list[int]()
        for wired in self._book.array.usable:
            free = wired & ~np.isin(np.arange(len(wired)), chosen)
            if not free.any():
                continue
            gained = np.maximum(left[:, None] - misses, 0).mean(axis=0) / (1 + self._counts)
            settling = closing or (gained * free).max() > _FAVOURITE
            chosen.append(int(np.where(free, gained if settling else telling, -np.inf).argmax()))
            left = np.minimum(left, misses[:, chosen[-1]])
            spread = self._outcomes - self._outcomes.mean(axis=0)
            spread /= np.linalg.norm(spread, axis=0) + 1e-30
            telling = telling * (1 - (spread[:, chosen[-1]] @ spread) ** 2)
        return np.array(chosen)

    def _information(self) -> Floats:
        """[beams]: the entropy of a reading, less what it would have were the path known."""
        bins = ((self._outcomes.max() - self._outcomes) / _BIN_NEPERS).clip(max=63).astype(np.int64)
        beams = self._book.count
        shares = np.bincount((bins + 64 * np.arange(beams)).ravel(), minlength=64 * beams) / _DRAWS
        entropy = -(shares * np.log(shares + 1e-12)).reshape(beams, 64).sum(axis=1)
        blur = np.log(2 * np.pi * np.e * ((self._blur / _BIN_NEPERS) ** 2 + 1 / 12)) / 2
        gained = entropy - blur.mean(axis=0)
        return (gained - gained.min() + 1e-9) * np.where(self._counts > 0, 1e-3, 1)

    def choice(self) -> Choice:
        beam, book = self._best or 0, self._book
        regrets = self._truths.max(axis=1) - self._truths[:, beam]
        place = int(np.bincount(self._places).argmax())
        if book.gains[place].argmax() != beam:
            # A precoder that goes by the table should still come to this beam.
            own = np.flatnonzero(book.gains.argmax(axis=1) == beam)
            away = book.array.manifold.distance(book.directions[own], book.directions[place])
            place = int(own[away.argmin()]) if len(own) else place
        doubt = float((regrets > _HIT_NEPERS).mean())
        return Choice(beam, book.directions[place], doubt)
