"""What is remembered of each path from one update to the next.

Each path has a Kalman filter for its place and speed. The fit takes the prediction as its prior,
so what it returns is already the filter's new place, and the speed follows by regression.
A place holds the aoa's axes and then the aod's. Variances are in squared beam widths, and one
serves all the axes of a path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel
from ..numeric import Complexes, Floats
from ..results import Event
from ..sounding.sounder import Sounder

# In beam widths an update: the rms speed expected of a new path, and the rms change of speed.
_FIRST_SPEED = 0.2
_FIRST_ACCELERATION, _LEAST_ACCELERATION = 0.05, 0.01
_ACCELERATION_MEMORY = 8  # updates
_BLOCKED_ACCELERATION = 2.0  # too wide a net costs less than missing a path's return
_SPEED_KEPT = 0.97  # so that a path that is not heard comes to rest
# A person or a hand takes off 15 to 30 dB. The gap between the two stops flicker.
_BLOCKED, _BACK = 10 ** (-14 / 10), 10 ** (-9 / 10)
_LEVEL_KEPT = 0.9  # a fall slower than 0.5 dB an update is not a blockage
_MOST_BLOCKED = 3
_MOST_MISSES = 4  # of a path too weak for a blockage to show
_FURTHEST = 5.0  # a path whose place is less certain than so many beam widths is lost
# A sighting may be of a path within so many standard deviations, plus so many beam widths
# (twice as many if it is blocked, and may have been followed onto a side lobe).
_GATE_DEVIATIONS, _GATE_WIDTHS, _WIDEST_GATE = 3.0, 1.0, 4.0


@dataclass(eq=False)
class Track:
    """`level` is the path's usual power and `power` its latest, in the device's units."""

    track_id: int
    place: Floats
    speed: Floats
    level: float
    power: float
    variance: float
    speed_variance: float = _FIRST_SPEED**2
    covariance: float = 0.0
    blocked: bool = False
    misses: int = 0  # updates in a row in which it was not heard
    steady: int = 0  # updates since it was new, blocked or back

    def is_newly_blocked(self, power: float) -> bool:
        return not self.blocked and power < _BLOCKED * self.level


class Sighting(NamedTuple):
    """A path that was heard in this update, and the `track` that it is of, if that is known."""

    path: Path
    place: Floats
    variance: float
    track: Track | None = None

    @property
    def power(self) -> float:
        return abs(self.path.gain) ** 2


class Look(NamedTuple):
    """What one update heard. A track with no sighting has less power than `faintest`.

    It is `doubtful` if there was more than the tracks account for, and `is_lost` if much more.
    `channel` is as in an `Estimate`.
    """

    sightings: list[Sighting]
    faintest: float
    doubtful: bool = False
    is_lost: bool = False
    channel: Complexes | None = None


class Tracks:
    """`all` the paths remembered, and the `events` that have not been reported yet."""

    def __init__(self, sounder: Sounder, speed_kept: float = _SPEED_KEPT) -> None:
        bs, ms = sounder.bs, sounder.ms
        self.all: list[Track] = []
        self.events: list[Event] = []
        self.widths = np.concatenate([_resolution(side, sounder) for side in (ms, bs)])
        self._has_angle = (self.widths < 2) * 1.0  # an axis with no aperture has none
        self._per_width = self._has_angle / self.widths
        self.angles = int(self._has_angle.sum())
        self._periods = np.append(ms.manifold.periods, bs.manifold.periods).clip(max=1e9)
        self._ms_axes, self._speed_kept = ms.manifold.axes, speed_kept
        self._acceleration = _FIRST_ACCELERATION
        self._ids = count()

    def heard(self) -> list[Track]:
        """Those that the last update heard, strongest first."""
        return sorted((each for each in self.all if not each.misses), key=lambda each: -each.power)

    def by_side(self, places: Floats) -> tuple[Floats, Floats]:
        return places[..., : self._ms_axes], places[..., self._ms_axes :]

    def variance_of(self, deviations: Floats) -> Floats:
        """[...], from the standard deviations [..., axes] of places."""
        return deviations**2 @ self._per_width**2 / max(self.angles, 1)

    def distance(self, one: Floats, other: Floats) -> float:
        """In beam widths."""
        return math.hypot(*self._offset(one, other) * self._per_width)

    def predict(self) -> None:
        kept = self._speed_kept
        for track in self.all:
            track.speed = kept * track.speed
            track.place = track.place + track.speed
            acceleration = self._acceleration * (_BLOCKED_ACCELERATION if track.blocked else 1)
            track.speed_variance = kept**2 * track.speed_variance + acceleration**2
            track.variance += 2 * kept * track.covariance + track.speed_variance
            track.covariance = kept * track.covariance + track.speed_variance

    def named(self, sightings: Sequence[Sighting]) -> list[Sighting]:
        """Give each sighting that has none the nearest free track, if any is near enough."""
        named = list(sightings)
        free = [track for track in self.all if all(each.track is not track for each in named)]
        costs: list[tuple[float, int, int]] = []
        for (row, each), (column, track) in product(enumerate(named), enumerate(free)):
            gate = _GATE_DEVIATIONS * math.sqrt(track.variance) + _GATE_WIDTHS * (1 + track.blocked)
            if (miss := self.distance(each.place, track.place) / min(gate, _WIDEST_GATE)) < 1:
                costs.append((miss, row, column))
        taken: set[int] = set()
        for _, row, column in sorted(costs):
            if not named[row].track and column not in taken:
                named[row] = named[row]._replace(track=free[column])
                taken.add(column)
        return named

    def absorb(self, look: Look, most: int) -> list[Path]:
        """Take in one update, keep the `most` strongest paths, and return them with their ids."""
        paths: list[Path] = []
        errors: list[float] = []
        unseen = self.all.copy()
        for rank, sighting in enumerate(sorted(look.sightings, key=lambda each: -each.power)):
            track, power = sighting.track, sighting.power
            if track:
                unseen.remove(track)
                errors.append(self._correct(track, sighting))
                track.misses = 0
                self._judge(track, power)
                if rank >= most and not track.blocked:
                    self._drop(track)
                    continue
            elif rank < most and power:
                still, variance = np.zeros(len(self.widths)), min(sighting.variance, 1.0)
                track = Track(next(self._ids), sighting.place, still, power, power, variance)
                self.all.append(track)
                self.events.append(Event("new", track.track_id))
            else:
                continue
            paths.append(replace(sighting.path, track_id=track.track_id))
        for track in unseen:
            track.misses += 1
            self._judge(track, min(look.faintest, track.power))
        if errors:
            # Expect more if errors exceed the prediction, but let no one wild error decide.
            error = min(sum(errors) / len(errors), 2 * _ACCELERATION_MEMORY)
            grown = self._acceleration * math.sqrt(1 + (error - 1) / _ACCELERATION_MEMORY)
            self._acceleration = min(max(grown, _LEAST_ACCELERATION), 1.0)
        self._forget(min(most, _MOST_BLOCKED))
        return paths

    def _offset(self, one: Floats, other: Floats) -> Floats:
        offset = one - other
        return offset - self._periods * np.rint(offset / self._periods)

    def _correct(self, track: Track, sighting: Sighting) -> float:
        """Returns the prediction's squared error, over what was expected of it."""
        error = self._offset(sighting.place, track.place) * self._has_angle
        variance = min(sighting.variance, track.variance)
        learnt, slope = track.variance - variance, track.covariance / track.variance
        even = 0.05 * track.variance  # a sighting that taught nothing gives 1
        track.place, track.speed = sighting.place, track.speed + slope * error
        track.speed_variance -= slope**2 * learnt
        track.variance, track.covariance = variance, slope * variance
        moved = math.hypot(*(error * self._per_width).tolist()) ** 2 / max(self.angles, 1)
        return (moved + even) / (learnt + even)

    def _judge(self, track: Track, power: float) -> None:
        """Take in its latest power, and report it if it is now blocked or back."""
        returned = track.blocked and not track.misses and power > _BACK * track.level
        track.power, track.steady = power, track.steady + 1
        if returned or track.is_newly_blocked(power):
            track.blocked, track.steady = not returned, 0
            self.events.append(Event("back" if returned else "blocked", track.track_id))
        if not track.blocked:
            track.level = max(power, _LEVEL_KEPT * track.level)

    def _forget(self, most_blocked: int) -> None:
        blocked = sorted((each for each in self.all if each.blocked), key=lambda each: each.steady)
        for track in self.all.copy():
            if (
                track in blocked[most_blocked:]
                or (track.misses > _MOST_MISSES and not track.blocked)
                or (track.misses and track.variance > _FURTHEST**2)
            ):
                self._drop(track)

    def _drop(self, track: Track) -> None:
        self.all.remove(track)
        self.events.append(Event("lost", track.track_id))


def _resolution(side: ArrayModel, sounder: Sounder) -> Floats:
    """Beam widths [axes]. Sub-arrays that cannot be joined resolve no more than one of them."""
    is_whole = len(sounder.joinable_chains(side)) > 1 or len(side.sub_arrays) == 1
    return side.manifold.beam_widths if is_whole else side.chain_beam_widths
