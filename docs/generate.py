"""A Sphinx extension that writes the reference from the commands, the settings and the code.

It replaces each `<!-- generated: NAME -->` in a page with Markdown.
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

from beamloop.lab.cli import app
from beamloop.lab.cli.help import meaning, usage
from beamloop.lab.settings import TABLES, Table
from beamloop.lab.settings.flags import help_of, options_of
from beamloop.lab.system.terminal import as_written

PROJECT = Path(__file__).parent.parent
_LIMITS = {"ge": "from", "gt": "above", "le": "up to"}


def commands() -> Iterator[str]:
    """Each command with its own flags. Those that stand for settings are listed with them."""
    shared = {option.spelling for table in TABLES.values() for option in _options(table)}
    titles = {part.title for table in TABLES.values() for part in _parts(table)}
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        own, panels = [], {}
        for each in command.params:
            if each.opts[0] in shared and each.rich_help_panel in titles:
                panels[each.rich_help_panel.partition(" (")[0].lower()] = None
            else:
                own.append(each)
        arguments = [usage(each) for each in own if each.param_type_name == "argument"]
        yield f"## {name}\n\n`{' '.join(['beamloop', name, *arguments])}`\n\n{command.help}"
        rows = [(f"`{usage(each)}`", meaning(each)) for each in own]
        yield _table(("", "meaning"), rows)
        if panels:
            yield f"It also takes the flags of these [settings](settings.md): {'; '.join(panels)}."


def settings() -> Iterator[str]:
    for table in dict.fromkeys(TABLES.values()):
        homes = [f"`[{home}]`" for home in TABLES if TABLES[home] is table and home]
        yield f"## {' and '.join(homes) or 'Above the first table'}"
        flags: dict[str, list[str]] = {}
        for option in _options(table):
            if not option.hidden:
                flags.setdefault(option.keys[0].rpartition(".")[2], []).append(option.spelling)
        yield _table(
            ("key", "flag", "meaning"),
            (
                (
                    f"`{key}`",
                    ", ".join(f"`{x}`" for x in flags.get(key, [])),
                    help_of(field) + _range(field),
                )
                for key, field in table.model_fields.items()
                if key not in TABLES
            ),
        )


def _parts(table: type[Table]) -> list[Any]:
    return [part for part in table.__mro__ if "title" in vars(part)]


def _options(table: type[Table]) -> list[Any]:
    return [option for part in _parts(table) for option in options_of(part)]


def _range(field: Any) -> str:
    limits = [
        f"{word} {as_written(getattr(limit, name))}"
        for name, word in _LIMITS.items()
        for limit in field.metadata
        if hasattr(limit, name)
    ]
    return f" {' '.join(limits).capitalize()}." if limits else ""


def python() -> Iterator[str]:
    """The names that tests/public_surface.txt pins, with their docstrings."""
    pinned = (PROJECT / "tests" / "public_surface.txt").read_text(encoding="utf-8")
    signatures = dict(re.findall(r"^([\w.]+)(\(.*\))?$", pinned, re.MULTILINE))
    module = None
    for path, signature in signatures.items():
        home, _, name = path.rpartition(".")
        if home in signatures and inspect.isclass(_resolved(home)):
            continue  # a member, which is written with its class
        if home != module:
            module = home
            yield f"## beamloop.{home}\n\n```{{py:module}} beamloop.{home}\n```"
            yield _prose(import_module(f"beamloop.{home}"))
        thing = _resolved(path)
        if not callable(thing):
            yield f"```{{py:data}} {name}\n`{thing!r:.300}`\n```"
            continue
        members = [
            _member(thing, each.removeprefix(f"{path}."), signatures[each])
            for each in signatures
            if each.startswith(f"{path}.")
        ]
        kind = "class" if inspect.isclass(thing) else "function"
        yield "\n\n".join(
            [f"`````{{py:{kind}}} {name}{signature}", _prose(thing), *members, "`````"]
        )


def _resolved(path: str) -> Any:
    home, _, name = path.rpartition(".")
    return getattr(import_module(f"beamloop.{home}"), name)


def _member(owner: type, name: str, signature: str) -> str:
    kind, signature = "method" if signature else "property", re.sub(r"\(self(, )?", "(", signature)
    return f"````{{py:{kind}}} {name}{signature}\n\n{_prose(getattr(owner, name))}\n````"


def _prose(thing: object) -> str:
    """Its own docstring, with the examples fenced."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    head = [titles, ["---"] * len(titles)] if lines else []
    return "\n".join(f"| {' | '.join(line)} |" for line in [*head, *lines])


GENERATED = {"commands": commands, "settings": settings, "python": python}


def _fill_in(_: object, page: str, source: list[str]) -> None:
    def unlinked_if_a_folder(link: re.Match[str]) -> str:
        return link[1] if ((PROJECT / page).parent / link[2]).is_dir() else link[0]

    # A site has no page for a folder.
    text = re.sub(r"\[([^\[\]]+)\]\(([\w./-]+)\)", unlinked_if_a_folder, source[0])
    source[0] = re.sub(r"<!-- generated: (\w+) -->", lambda m: "\n\n".join(GENERATED[m[1]]()), text)


def setup(sphinx: Any) -> dict[str, bool]:
    sphinx.connect("source-read", _fill_in)
    sphinx.connect(
        "env-get-outdated", lambda _, env, *__: [p for p in env.found_docs if "/reference/" in p]
    )
    return {"parallel_read_safe": True}
