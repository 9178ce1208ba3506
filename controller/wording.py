"""Numbers in sentences."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """As in "1 slot" or "1,200 slots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(noun: str, numbers: Iterable[int]) -> str:
    """As in "element 3" or "elements 3, 7"."""
    words = [str(number) for number in numbers]
    return f"{noun}{'s' * (len(words) > 1)} {', '.join(words)}"


def duration(seconds: float) -> str:
    """As in "3.2 ms" or "12.0 min"."""
    for unit, size_s, below in (("ms", 1e-3, 1), ("s", 1, 120), ("min", 60, 7200)):
        if seconds < below:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds / 3600:.1f} h"
