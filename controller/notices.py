"""Warnings that a program can tell apart without reading them."""

from typing import Self

NO_KIND = "other"


class Notice(str):
    """A warning: one or two sentences for a person, and a `kind` for a program.

    >>> notice = Notice("Path 2 is too weak to tell from noise.", "weak-path")
    >>> notice.kind, notice.startswith("Path 2")
    ('weak-path', True)
    """

    kind: str

    def __new__(cls, message: str, kind: str = NO_KIND) -> Self:
        notice = super().__new__(cls, message)
        notice.kind = kind
        return notice


def kind_of(warning: str) -> str:
    """A user's own code may give a plain string, which has none."""
    return warning.kind if isinstance(warning, Notice) else NO_KIND
