"""What a training, or one update of tracking, returns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .arrays.geometry import Path
from .notices import Notice
from .precoders.baseband import Precoding


class Event(NamedTuple):
    """What `track` noticed in one update: of the path `track_id`, or that it searched afresh.

    >>> Event("blocked", track_id=2).kind
    'blocked'
    """

    kind: Literal["blocked", "back", "new", "lost", "retrained"]
    track_id: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Precoding):
    """The precoding left in force, the paths behind it (strongest first) and what it cost.

    With no signal there are no paths and no streams. `warnings` says why there are fewer
    streams than asked for, and whatever else should not be taken on trust.
    Only `track`'s results have `events`.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), streams=2)
    >>> result.f_bb.shape, result.bs.codes.shape, result.warnings
    ((3, 2), (1, 3, 32), ())
    """

    paths: tuple[Path, ...]
    noise_power: float
    slots: int
    round_trips: int
    warnings: tuple[Notice, ...]
    events: tuple[Event, ...] = ()
