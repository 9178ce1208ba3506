"""What links, searches and precoders may have besides their declared members.

Programs written for earlier releases give some things as attributes. They are read here alone.
"""

from collections.abc import Sequence

from .arrays.geometry import Path
from .sounding.background import Background
from .sounding.estimate import Estimate
from .sounding.link import Link
from .sounding.sounder import Sounder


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


def estimate_of(found: Sequence[Path], sounder: Sounder) -> Estimate:
    """From what a search returned, and any `channel` that it left in the sounder."""
    estimate = found if isinstance(found, Estimate) else Estimate()
    estimate = estimate.with_paths(sorted(found, key=lambda path: -abs(path.gain)))
    if sounder.channel is not None:
        estimate.channel, estimate.arrays = sounder.channel, (sounder.bs, sounder.ms)
    return estimate
