"""One update after another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from ..arrays.model import manifold_of
from ..numeric import require_real
from ..precoders.eigen import Eigen
from ..searches.adaptive import Adaptive
from ..searches.power_only import PowerOnly
from ..sounding.calibration import Calibration
from ..sounding.link import Link
from ..training import Event, Precoder, Result, checked_streams, train


def track(
    link: Link,
    streams: int | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
    calibration: Calibration | None = None,
) -> Iterator[Result]:
    """Without end, train and leave the beams in force."""
    streams = checked_streams(link, streams)
    require_real("data_to_pilot_db", data_to_pilot_db, -200, 200)
    search = PowerOnly() if link.readback == "power" else Adaptive()
    known: dict[int, float] = {}
    ids, width = count(), manifold_of(link.ms).beam_widths[0]

    def update(_: int) -> Result:
        result = train(link, streams, search, precoder or Eigen(), data_to_pilot_db, calibration)
        events, paths = list[Event](), list(result.paths)
        before = known.copy()
        known.clear()
        for index, path in enumerate(paths):
            near = [each for each, cos in before.items() if abs(cos - path.aoa_cos) < width]
            track_id = near[0] if near else next(ids)
            if before.pop(track_id, None) is None:
                events.append(Event("new", track_id))
            known[track_id], paths[index] = path.aoa_cos, replace(path, track_id=track_id)
        events += [Event("lost", each) for each in before]
        return replace(result, paths=tuple(paths), events=tuple(events))

    return map(update, count())
