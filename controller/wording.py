"""Numbers in sentences."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """As in "1 slot" or "1,200 slots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(noun: str, numbers: Iterable[int]) -> str:
    """As in "element 3" or "elements 3, 7"."""
    words = [str(number) for number in numbers]
    return f"{noun}{'s' * (len(words) > 1)} {', '.join(words)}"
