"""One update after another."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any

from ..notices import Notice
from ..numeric import require_real
from ..precoders.eigen import Eigen
from ..sounding.calibration import Calibration
from ..sounding.link import Link
from ..sounding.sounder import Sounder
from ..training import Precoder, Result, checked_streams, require_method, train
from .following import Follower


def track(
    link: Link,
    streams: int | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
    calibration: Calibration | None = None,
    *,
    max_slots: int | None = None,
) -> Generator[Result, None, None]:
    """Train, then follow the paths: each `next` measures once more and leaves beams in force.

    The first result is a full training. The others take a few slots, unless a path is blocked or
    a new one is heard; then the tracker searches afresh. Each result's `slots` counts that update
    alone, its `events` say what changed, and a path keeps its `track_id`. The arguments are those
    of `train`, but the precoder is `Eigen` unless one is named. `max_slots` is for each search.

    It never ends, and has no clock or thread. If the link fails, `next` raises the error, and may
    be called again.

    >>> from itertools import islice
    >>> from beamloop.emulator import DirectLink, Drift, Radio, Rays
    >>> radio = Radio(Drift(Rays(aod_cos=[0.5, -0.2], aoa_cos=[0.1, 0.7], gains=[0.8, 0.6])))
    >>> for result in islice(track(DirectLink(radio), streams=2), 20):
    ...     radio.advance()
    >>> [path.track_id for path in result.paths], result.slots <= 4
    ([0, 1], True)
    """
    streams = checked_streams(link, streams)
    require_real("data_to_pilot_db", data_to_pilot_db, -200, 200)
    precoder = precoder or Eigen()
    require_method("precoder", precoder, "precode")
    follower = Follower(Sounder(link, calibration), streams, max_slots)
    update = partial(train, link, streams, follower, precoder, data_to_pilot_db, calibration)
    return _Updates(follower, update)


class _Updates(Generator[Result, None, None]):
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
        if self._follower.has_checked_fit:
            warnings += self._misfits  # what the last search found wrong with the bench still holds
        else:
            self._misfits = tuple(each for each in warnings if each.kind == "misfit")
        result = replace(result, events=tuple(events), warnings=warnings)
        events.clear()
        return result

    def throw(self, typ: Any, val: Any = None, tb: Any = None) -> Result:
        self._closed = True
        raise typ if val is None else val
