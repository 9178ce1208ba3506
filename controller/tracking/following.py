"""One update's paths: look at those that are known, and search afresh when that will not do."""

import math
from collections.abc import Callable, Generator, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.geometry import Path
from ..notices import Notice
from ..results import Event, Result
from ..searches.adaptive import Adaptive
from ..searches.needs import needs_power_only
from ..searches.power_only import PowerOnly
from ..sounding.estimate import Estimate
from ..sounding.sounder import Sounder
from .climbing import Climber
from .refitting import Refitter
from .tracks import Look, Sighting, Track

# Waits between searches, in slots of tracking for each slot that the last search took.
_LONGEST_WAIT = 32
# They are shorter while a stream's path is too faint for scouts: a better one could come unheard.
_FAINT_WAIT, _LONGEST_FAINT_WAIT = 4, 16
_LONG_SWEEP = 48  # slots. After the first, half of a book's sweep nearly always finds a path.
_SEARCH_FAINTEST = 10.0  # in noise variances, about the weakest path that a search lists
_CLEAR = 20.0  # likewise, more than noise gives in any sweep
_OVERLOOKED = 2.0  # a search may miss a path of up to so many times its weakest stream's power
_UNKNOWN_VARIANCE = 0.02  # of a search's angles, in squared beam widths, if it gives none
# A path that has been away for so many updates is listened for only in one update of so many.
_LONG_AWAY, _NOW_AND_THEN = 12, 4


class Follower:
    """A search with a memory, which the controller calls once for each update."""

    def __init__(
        self, sounder: Sounder, streams: int, max_slots: int | None, taken_out: Sized
    ) -> None:
        """`taken_out` is what the controller takes out of the readings."""
        self._taken_out = taken_out
        self._search = (PowerOnly if needs_power_only(sounder) else Adaptive)(max_slots=max_slots)
        self._start(sounder, streams)

    def _start(self, sounder: Sounder, streams: int) -> None:
        self._method = (Climber if sounder.has_beam_book else Refitter)(sounder, streams)
        self._started_with = len(self._taken_out)
        self._brief_search: PowerOnly | None = None
        self.tracks = self._method.tracks
        self.must_search = True
        self.has_searched = False  # in the latest update
        self._lacks_a_stream = False
        self._search_slots = self._slots_since = 0
        # Each of these doubles when a search finds nothing new.
        self._doubt_wait, self._faint_wait = 0, _FAINT_WAIT

    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        if len(self._taken_out) != self._started_with:  # The paths so far may be ghosts of that.
            self._start(sounder, streams)
        self.tracks.predict()
        heard = self.tracks.heard()
        carrying, waited = heard[:streams], self._slots_since / max(self._search_slots, 1)
        unblocked = [each for each in carrying if not each.blocked]
        look = Look([], _SEARCH_FAINTEST * sounder.noise_power)
        if heard and not self.must_search and waited < self._wait(sounder, carrying, streams):
            look = self._method.look(sounder, list(filter(_is_listened_for, self.tracks.all)))
            self._slots_since += sounder.slots + 1
        # Noise alone may pass for what is left of a path that was clear.
        loudest = max((each.power for each in look.sightings), default=0.0)
        silenced = loudest < _CLEAR * sounder.noise_power and any(
            each.is_newly_blocked(loudest) for each in carrying[:1]
        )
        needs_search = (
            not look.sightings
            or silenced
            or look.is_lost
            or (look.doubtful and waited >= self._doubt_wait)
            or any(self._fell(track, look) for track in unblocked)
            or self._lacks_a_stream
        )
        self.has_searched, estimate = needs_search, Estimate(channel=look.channel, is_checked=True)
        if needs_search:
            look, estimate = self._searched(sounder, streams, look)
        paths = self.tracks.absorb(look, self._method.most)
        # A search misses a path in a few tries of a hundred. So if a stream has just lost its path
        # and none has taken its place, the next update searches again.
        clear = [each for each in self.tracks.all if not (each.blocked or each.misses)]
        self._lacks_a_stream = len(clear) < streams and any(each.blocked for each in unblocked)
        return estimate.with_paths(paths)

    def _wait(self, sounder: Sounder, carrying: Sequence[Track], streams: int) -> float:
        """The further a stream is below what scouts hear, the more an unnoticed path would add."""
        scouted = self._method.faintest_scouted * sounder.noise_power
        if len(carrying) < streams:
            return self._faint_wait
        if carrying[-1].power >= scouted:
            return _LONGEST_WAIT
        if any(each.blocked for each in self.tracks.all):  # it is only a stopgap
            return self._faint_wait
        return self._faint_wait / math.log2(1 + min(scouted / (carrying[-1].power or 1e-300), 15))

    def _fell(self, track: Track, look: Look) -> bool:
        """Whether it has just been blocked, rather than lost its gain to a path beside it."""
        own = [each.power for each in look.sightings if each.track is track]
        if not track.is_newly_blocked(max(own, default=look.faintest)):
            return False
        return not any(
            each.power > track.level / 4 and self.tracks.distance(each.place, track.place) < 1
            for each in look.sightings
        )

    def _searched(self, sounder: Sounder, streams: int, look: Look) -> tuple[Look, Estimate]:
        tracks, slots_before = self.tracks, sounder.slots
        paths = (
            self._brief_search.find_paths(sounder, streams) if self._brief_search else Estimate()
        )
        if all(abs(path.gain) ** 2 < _CLEAR * sounder.noise_power for path in paths):
            paths = self._search.find_paths(sounder, streams)
        found = tracks.named(self._sightings(sounder, paths))
        # A search stops at the paths that matter. Weaker ones that the probes heard are kept.
        powers = sorted((each.power for each in found), reverse=True)[:streams]
        passed_over = [
            each
            for each in look.sightings
            if not look.is_lost
            and each.power < _OVERLOOKED * min(powers, default=np.inf)
            and all(
                each.track is not other.track and tracks.distance(each.place, other.place) > 1
                for other in found
            )
        ]
        sightings = sorted([*found, *passed_over], key=lambda each: -each.power)

        slots, is_first = sounder.slots - slots_before, not self._search_slots
        if is_first and isinstance(self._method, Climber) and slots > _LONG_SWEEP:
            self._brief_search = PowerOnly(max_slots=slots // 2)
        if not is_first:
            tracks.events.append(Event("retrained"))
        news = any(not each.track or each.track.misses for each in sightings[:streams])
        self._doubt_wait = 0 if news else min(max(1, 2 * self._doubt_wait), _LONGEST_WAIT)
        self._faint_wait = (
            _FAINT_WAIT if news and not is_first else min(2 * self._faint_wait, _LONGEST_FAINT_WAIT)
        )
        self._search_slots, self._slots_since, self.must_search = slots, 0, False
        return look._replace(sightings=sightings), paths

    def _sightings(self, sounder: Sounder, paths: Sequence[Path]) -> list[Sighting]:
        ms, bs = sounder.ms, sounder.bs
        places = np.hstack([ms.directions_of(paths), bs.directions_of(paths)])
        sightings: list[Sighting] = []
        for path, place in zip(paths, places, strict=True):
            std = [path.aoa_std_cos, path.aoa_cross_std_cos][: ms.manifold.axes]
            std += [path.aod_std_cos, path.aod_cross_std_cos][: bs.manifold.axes]
            variance = _UNKNOWN_VARIANCE if None in std else self.tracks.variance_of(np.array(std))
            sightings.append(Sighting(path, place, float(variance)))
        return sightings


def _is_listened_for(track: Track) -> bool:
    return track.misses < _LONG_AWAY or not track.misses % _NOW_AND_THEN


class Updates(Generator[Result, None, None]):
    """A generator in all but one thing: an error does not end it."""

    def __init__(self, follower: Follower, update: Callable[[], Result]) -> None:
        self._follower, self._update = follower, update
        self._misfits: tuple[Notice, ...] = ()
        self._closed = False

    def send(self, value: None) -> Result:
        if self._closed:
            raise StopIteration
        try:
            result = self._update()
        except BaseException:
            self._follower.must_search = True  # there is no telling how long the gap will be
            raise
        events, warnings = self._follower.tracks.events, result.warnings
        if self._follower.has_searched:
            self._misfits = tuple(each for each in warnings if each.kind == "misfit")
        else:  # What the last search found wrong with the bench still holds.
            warnings += tuple(each for each in self._misfits if each not in warnings)
        if events or warnings != result.warnings:
            result = replace(result, events=tuple(events), warnings=warnings)
            events.clear()
        return result

    def throw(self, typ: Any, val: Any = None, tb: Any = None) -> Result:
        self._closed = True
        raise typ if val is None else val
