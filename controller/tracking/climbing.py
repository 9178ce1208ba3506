"""Following paths on fixed beams: read the beams about the last best, and climb.

What is known of a book's patterns, if anything, is too rough to fit. The best beam is the one
that reads best.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..numeric import Floats, Ints
from ..searches.power_only.beam_sets import BeamSet, Readings, beam_set_of
from ..searches.power_only.books import Pair, as_estimate
from ..sounding.sounder import Sounder
from .tracks import Look, Sighting, Track, Tracks

# In noise variances. Noise alone passes the first once in 400 readings. A path that was heard in
# the last update is given the benefit of the doubt.
_HEARD, _STILL_HEARD = 6.0, 2.0
_DIP = 0.25  # a pair this far below the path's last power may be on a side lobe
_LOUD_SCOUT = 0.5  # a scout this loud beside the weakest stream is climbed from
_SCOUT_EVERY = 8  # updates; but in each one while a path has less than `_DIP` of its usual power
_NUMBERED_REACH = 4  # after a dip, every beam within so many places is read
_GOLDEN = np.array([0.7548776662, 0.5698402910])  # steps that spread points evenly over a square
_PLACE_VARIANCE = 0.02  # a beam says where its path is to about a seventh of its width


class Climber:
    """It follows the streams' paths alone, since each costs several slots."""

    def __init__(self, sounder: Sounder, streams: int) -> None:
        # On a book, the best beam hops. Its last hop says little of the next.
        self.tracks = Tracks(sounder, speed_kept=0.0)
        self.most, self.faintest_scouted = streams, _HEARD
        self._sides = beam_set_of(sounder.ms), beam_set_of(sounder.bs)
        self._aims = [each.directions[each.peaks[: each.count - each.wide]] for each in self._sides]
        self._rng = np.random.default_rng(0)
        self._updates = self._scouts = 0

    def look(self, sounder: Sounder, aimed_at: Sequence[Track]) -> Look:
        ms, bs = self._sides
        readings = Readings(sounder, 2**31, bs=bs, ms=ms)
        followed = self.tracks.heard()[: self.most]
        starts = [self._pair_at(each.place) for each in followed]
        scouts = [self._pair_at(self._guess(each)) for each in aimed_at if each not in followed]
        self._updates += 1
        if not self._updates % _SCOUT_EVERY or any(
            each.power < _DIP * each.level for each in followed
        ):
            self._scouts += 1
            sizes = [len(each) for each in self._aims]
            row, column = (self._scouts * _GOLDEN % 1 * sizes).astype(int)
            scouts.append((row, column))
        pairs = self._climbed(readings, starts, [each.power for each in followed], scouts)
        least = max(
            _LOUD_SCOUT * min(readings.power[pair] for pair in pairs), _HEARD * sounder.noise_power
        )
        if loud := [each for each in scouts if readings.power[each] > least]:
            pairs += self._climbed(readings, loud, [math.inf] * len(loud), [])

        faintest = _STILL_HEARD * sounder.noise_power
        # In reverse, so that the stronger of two tracks that climbed to one pair keeps it.
        tracks = dict(zip(pairs[::-1], [*followed, *[None] * len(loud)][::-1], strict=True))
        pairs = sorted(
            (pair for pair in tracks if readings.power[pair] > faintest),
            key=lambda pair: -readings.power[pair],
        )
        if not pairs:
            return Look([], faintest)
        sightings: list[Sighting] = []
        found = as_estimate(readings, pairs, self.most)
        for pair, path in zip(pairs, found, strict=True):
            place = np.append(self._aims[0][pair[0]], self._aims[1][pair[1]])
            sightings.append(Sighting(path, place, _PLACE_VARIANCE, tracks[pair]))
        return Look(self.tracks.named(sightings), faintest, channel=found.channel)

    def _climbed(
        self, readings: Readings, starts: list[Pair], powers: list[float], also: list[Pair]
    ) -> list[Pair]:
        """The best pair near each of `starts`, in two round trips unless one's power dips."""
        pairs = starts
        for stage in ("stride", "step", "dip", "step"):
            around = [
                self._around(readings, pair, stage)
                if stage != "dip" or readings.power[pair] < _DIP * power
                else [pair]
                for pair, power in zip(pairs, powers, strict=True)
            ]
            if stage == "dip" and all(len(each) == 1 for each in around):
                break
            _read(readings, [pair for each in (*around, also) for pair in each])
            pairs = [max(each, key=readings.power.__getitem__) for each in around]
        return pairs

    def _around(self, readings: Readings, pair: Pair, stage: str) -> list[Pair]:
        (row, column), (ms, bs) = pair, self._sides
        rows = _beside(ms, row, readings.power[:, column], stage)
        columns = _beside(bs, column, readings.power[row], stage)
        return [
            pair,
            *((int(each), column) for each in rows),
            *((row, int(each)) for each in columns),
        ]

    def _guess(self, track: Track) -> Floats:
        spread = math.sqrt(track.variance) * self.tracks.widths
        return track.place + spread * self._rng.standard_normal(len(spread))

    def _pair_at(self, place: Floats) -> Pair:
        row, column = (
            int(side.array.manifold.distance(aims, direction).argmin())
            for side, aims, direction in zip(
                self._sides, self._aims, self.tracks.by_side(place), strict=True
            )
        )
        return row, column


def _beside(side: BeamSet, beam: int, power: Floats, stage: str) -> Ints:
    """The beams to read about `beam`. `power` [beams] is 0 for those not read yet."""
    if side.has_patterns:
        return side.neighbours(beam)
    # Two places to either side, then one: that reaches three places in five readings or four.
    moves = {
        "stride": [-2, 2],
        "step": [-1, 1],
        "dip": range(-_NUMBERED_REACH, _NUMBERED_REACH + 1),
    }
    beams = beam + np.array(moves[stage])
    if stage == "step" and 2 <= beam < side.count - 2 and power[[beam - 2, beam + 2]].all():
        beams = beams[[int(power[beam + 2] > power[beam - 2])]]
    return beams[(beams >= 0) & (beams < side.count)]


def _read(readings: Readings, pairs: list[Pair]) -> None:
    """Those not read yet. Pairs that share a beam go into one round trip."""
    while left := [pair for pair in dict.fromkeys(pairs) if not readings.counts[pair]]:
        rows, columns = np.array(left).T
        in_row, in_column = columns[rows == rows[0]], rows[columns == columns[0]]
        if len(in_row) >= len(in_column):
            readings.read(bs=in_row, ms=rows[:1])
        else:
            readings.read(bs=columns[:1], ms=in_column)
