"""Reading SCPI's messages, in which one command has many spellings."""

import re
from collections.abc import Sequence
from typing import NamedTuple, cast

from ....controller.errors import InputError


class Unit(NamedTuple):
    """One of the commands that `;` joins. `header` is `written` with the path that it inherits."""

    written: str
    header: str
    argument: str


def units(*messages: str) -> list[Unit]:
    """
    >>> [unit.header for unit in units("OUTP:MOD OFF;*WAI;STAT ON;:POW -20")]
    ['OUTP:MOD', '*WAI', 'OUTP:STAT', 'POW']
    """
    found: list[Unit] = []
    for message in messages:
        path = ""
        for text in re.findall(r"""(?:"[^"]*"|'[^']*'|[^;])+""", message):
            written, _, argument = text.strip().partition(" ")
            header = written.lstrip(":") if written.startswith((":", "*")) else path + written
            if not written.startswith("*"):
                path = header[: header.rfind(":") + 1]
            if written:
                found.append(Unit(written, header, argument.strip()))
    return found


def short(header: str) -> str:
    """Four letters of each word, or three if the fourth is a vowel. A suffix of 1 is implied.

    >>> short(":Source1:Power2?")
    'SOUR:POW2?'
    """

    def shorten(match: re.Match[str]) -> str:
        word, suffix = match.groups()
        length = 3 if len(word) > 4 and word[3] in "AEIOU" else 4
        return word[:length] + ("" if suffix == "1" else suffix)

    return re.sub(r"([A-Z]+)(\d*)", shorten, header.upper().lstrip(":"))


def boolean(text: str) -> bool | None:
    """None if it is neither on nor off."""
    try:
        return round(float(text)) != 0
    except (ValueError, OverflowError):
        return {"ON": True, "OFF": False}.get(text.strip(' "').upper())


def messages(key: str, given: object, *, are_queries: bool = False) -> list[str]:
    """What a setting holds: one message, a list of them, or "" for none.

    A query's reply that nobody reads would answer the next one, so the two are kept apart.
    """
    if given == "":
        return []
    listed = cast(Sequence[object], given if isinstance(given, list | tuple) else [given])
    texts = [
        text.strip()
        for text in listed
        if isinstance(text, str)
        and text.strip()
        and text.isascii()
        and text.isprintable()
        and text.count("?") == are_queries
    ]
    if len(texts) != len(listed):
        kind = "query, with one ?" if are_queries else "command, with no ?"
        raise InputError(
            f'{key} must be a SCPI {kind}, a list of them, or "" for none, not {given!r}.'
        )
    return texts
