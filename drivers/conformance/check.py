"""What a check is, and the ways in which it can end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from .probe import Probe

Need = Literal["bs", "ms", "trigger", "serial", "zmq", "transmit"]
Body = Callable[["Probe"], None]


class Violation(Exception):
    """The device broke a rule: that of the check, unless `section` names another."""

    def __init__(self, detail: str, section: str | None = None) -> None:
        super().__init__(detail)
        self.section = section


class Silence(Violation):
    """No reply came."""


class Skip(Exception):
    """This device gives the check nothing to test."""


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


def require(holds: object, detail: str, section: str | None = None) -> None:
    if not holds:
        raise Violation(detail, section)
