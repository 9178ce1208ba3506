"""`--help` as plain text, under the headings that Typer calls panels.

Typer's own boxed help takes as long to draw as all the rest of the start-up.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

from ..system.terminal import as_written

_Row = tuple[str, str, str]  # its heading, what one types, and what that means


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(formatter, _parameter_rows(self.get_params(ctx)))


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(formatter, _parameter_rows(self.get_params(ctx)))
        _write(formatter, map(_command_row, self.commands.values()))


def usage(parameter: Any) -> str:
    """As in "DIR", "--json" or "--trials N"."""
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    spellings = " / ".join(sorted(parameter.opts, key=len) + parameter.secondary_opts)
    return spellings if parameter.is_flag else f"{spellings} {parameter.metavar or 'N'}"


def meaning(parameter: Any) -> str:
    """Its help, and then its default."""
    default = parameter.default
    if not parameter.show_default or default is None or default is False:
        return parameter.help or ""
    return f"{parameter.help} Default {as_written(default)}."


def _parameter_rows(parameters: list[Any]) -> Iterator[_Row]:
    for each in parameters:
        if not getattr(each, "hidden", False):
            heading = getattr(each, "rich_help_panel", None) or f"{each.param_type_name.title()}s"
            yield heading, usage(each), meaning(each)


def _command_row(command: Any) -> _Row:
    return command.rich_help_panel, command.name, command.help.partition("\n\n")[0]


def _write(formatter: Any, rows: Iterable[_Row]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for heading, typed, means in rows:
        sections.setdefault(heading, []).append((typed, means))
    for heading, section in sections.items():
        with formatter.section(heading):
            formatter.write_dl(section)
