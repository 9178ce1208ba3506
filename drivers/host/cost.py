"""What using a link has cost."""

import operator
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """Slots sounded, and the requests, bytes and seconds that a link's calls took.

    `requests` and `wire_bytes` count both devices, with every repeat; the bytes are those of both
    directions, with their framing. A link keeps running totals, so subtract to cost one training:

    >>> Cost(slots=40, requests=30) - Cost(slots=31, requests=21)
    Cost(slots=9, requests=9, wire_bytes=0, seconds=0.0)
    """

    slots: int = 0
    requests: int = 0
    wire_bytes: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Cost") -> "Cost":
        return Cost(*map(operator.sub, vars(self).values(), vars(other).values()))
