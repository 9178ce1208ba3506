"""The flags and the help that follow from the declared settings."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic.fields import FieldInfo

from ..system.terminal import as_flag, as_written
from . import TABLES
from .fields import Flag, Table, leaves

_SIDES = {"bs": "The base station (BS), which transmits.", "ms": "The mobile (MS), which receives."}


class Option(NamedTuple):
    """One flag, and the `keys` that it sets, such as "emulator.seed"."""

    name: str
    keys: tuple[str, ...]
    kind: type
    metavar: str | None
    help: str
    title: str
    hidden: bool = False

    @property
    def spelling(self) -> str:
        return as_flag(self.name)


def options_of(part: type[Table]) -> Iterator[Option]:
    """A flag for both sides comes before those for one side, so that they win."""
    homes = [home for home, table in TABLES.items() if issubclass(table, part)]
    for key, field in part.model_fields.items():
        for flag in (each for each in field.metadata if isinstance(each, Flag)):
            name = key if flag.name is None else flag.name
            keys = tuple(f"{home}.{key}".lstrip(".") for home in homes)
            option = Option(name, keys, _kind(field), flag.metavar, help_of(field), part.title)
            if name:
                yield option
            for side in (home for home in homes if home in _SIDES):
                sided = option._replace(keys=(f"{side}.{key}",))
                if name:
                    yield sided._replace(name=f"{side}_{name}", hidden=True)
                else:
                    yield sided._replace(name=side, help=f"{_SIDES[side]} {option.help}")


def help_of(field: FieldInfo) -> str:
    """What it means, its choices and its default."""
    sentences = [field.description or ""]
    choices = [as_written(each) for each in leaves(field.annotation) if not isinstance(each, type)]
    if len(choices) > 1:
        sentences.append(f"One of {', '.join(choices)}.")
    if field.default not in (None, {}) and field.default is not False:
        sentences.append(f"Default {as_written(field.default)}.")
    return " ".join(sentences)


def _kind(field: FieldInfo) -> type:
    """Numbers and switches are read by the command line; the setting itself reads other text."""
    kinds = {each if isinstance(each, type) else type(each) for each in leaves(field.annotation)}
    return next((kind for kind in (int, float, bool, dict) if kinds == {kind}), str)
