"""What links, searches and precoders may have besides their declared members.

Programs written for earlier releases give some things as attributes. They are read here alone.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeVar

from .arrays.geometry import Path
from .sounding.background import Background
from .sounding.estimate import Estimate
from .sounding.link import Link
from .sounding.sounder import Sounder

_Search = TypeVar("_Search")
_FindPaths = Callable[[_Search, Sounder, int], Estimate]


def background_of(link: Link) -> Background | None:
    """What a link heard if it listened for itself, with any verdict of `inspect_arrays`."""
    return getattr(link, "background", None)


def clipped_slots_of(link: Link) -> int:
    """So far, if its receiver flags them."""
    return int(getattr(link, "clipped_slots", 0))


def discard_of(link: Link) -> int:
    """The captures that it already drops in each slot."""
    return int(getattr(link, "discard", 0))


def lists_paths(search: object) -> bool:
    return getattr(search, "lists_paths", True)


def has_users_ceiling(search: object) -> bool:
    return bool(getattr(search, "max_slots", None))


def needs_paths(precoder: object) -> bool:
    return getattr(precoder, "needs_paths", True)


def logged(find_paths: _FindPaths[_Search]) -> _FindPaths[_Search]:
    """For our own searches. One that wraps them may return only a list, and must lose nothing."""

    @wraps(find_paths)
    def logging(self: _Search, sounder: Sounder, streams: int) -> Estimate:
        sounder.estimates.append(estimate := find_paths(self, sounder, streams))
        return estimate

    return logging


def estimate_of(found: Sequence[Path], sounder: Sounder) -> Estimate:
    """From what a search returned, any of ours that it ran, and a `channel` that it left."""
    parts = [*sounder.estimates, *([found] if isinstance(found, Estimate) else [])] or [Estimate()]
    estimate = parts[-1].with_paths(sorted(found, key=lambda path: -abs(path.gain)))
    estimate.warnings = tuple(each for part in parts for each in part.warnings)
    if not isinstance(found, Estimate) or found.channel is None:
        estimate.channel = sounder.channel
    return estimate
