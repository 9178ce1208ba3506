"""Saying what was read from a file, and what was not."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...controller.notices import Notice

Say = Callable[[Notice], None]


@dataclass
class Account:
    """What a reader did with the file `name`: its `facts`, what it `ignored`, and its doubts."""

    name: str
    facts: list[str] = field(default_factory=list[str])
    ignored: list[str] = field(default_factory=list[str])
    warnings: list[str] = field(default_factory=list[str])

    def place(self, variable: str) -> str:
        """For messages. A file's lone array has no name."""
        return f"{self.name}, variable {variable}" if variable else self.name

    def give(self, say: Say | None) -> None:
        """Say one notice of the kind "read", then one of the kind "file" for each doubt.

        With nobody to tell, the doubts alone are raised, as Python warnings.
        """
        if say is None:
            for warning in self.warnings:
                warnings.warn(f"{self.name}: {warning}", stacklevel=3)
            return
        ignored = f" Ignored: {some(self.ignored)}." if self.ignored else ""
        say(Notice(f"Read {self.name}: {'; '.join(self.facts)}.{ignored}", "read"))
        for warning in self.warnings:
            say(Notice(f"{self.name}: {warning}", "file"))


def some(items: Iterable[str], most: int = 12) -> str:
    """A list short enough for a message."""
    unique = list(dict.fromkeys(items))
    more = f" and {len(unique) - most:,} more" if len(unique) > most else ""
    return ", ".join(item[:60] for item in unique[:most]) + more


def size(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a single number"
    return " × ".join(map(str, shape))
