"""What a check is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .tester import Tester

Need = Literal["bs", "ms", "trigger", "serial", "zmq", "transmit", "beam_book"]
Body = Callable[[Tester], None]


@dataclass(frozen=True)
class Check:
    """`basic` marks one that all later checks build on."""

    section: str
    rule: str
    needs: tuple[Need, ...]
    basic: bool
    run: Body


def check(section: str, rule: str, *needs: Need, basic: bool = False) -> Callable[[Body], Check]:
    return lambda run: Check(section, rule, needs, basic, run)
