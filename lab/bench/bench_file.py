"""Reading a bench file and laying flags over it, with errors that point at the cause."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...controller.errors import InputError
from ..settings import TABLES, Settings, Table
from ..settings.arrays import excluded_by
from ..settings.channel import CHANNEL_FILE_KEYS, MODEL_KEYS, ORIENTATION_KEYS
from ..system.terminal import as_flag
from ..system.textfiles import read_text
from .methods import SEARCH_KEYS, method_class, takes

MAX_BYTES = 2**20
_Part = TypeVar("_Part", bound=Table)

# A string or a comment, which must stay as it is; or a sign that a word processor puts in.
_TYPOGRAPHY = re.compile(
    r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)|([−–\xa0\u202f\u2009])""",
    re.DOTALL,
)


class Override(NamedTuple):
    """A flag's value for the setting `key`, such as "emulator.seed"."""

    flag: str
    key: str
    value: object


def load_settings(path: Path | None = None, overrides: Iterable[Override] = ()) -> Settings:
    """The bench file, if there is one, with `overrides` on top."""
    values = _read(path).model_dump(exclude_unset=True) if path else {}
    overrides = list(overrides)
    _drop_options_of_replaced_methods(values.get("defaults", {}), overrides)
    flags: dict[str, str] = {}
    for flag, key, value in overrides:
        table, _, name = key.rpartition(".")
        target: dict[str, Any] = values.setdefault(table, {}) if table else values
        is_merged = isinstance(value, dict) and name in target
        target[name], flags[key] = target[name] | value if is_merged else value, flag
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{flags[_key(problem)]}: {_explain(problem)}") from None
    for key in flags:
        table = key.partition(".")[0]
        for name in _displaced_by(key, settings):
            if f"{table}.{name}" not in flags:
                values[table].pop(name, None)
    return Settings.model_validate(values)


def from_flags(part: type[_Part], values: Mapping[str, object]) -> _Part:
    """Settings that no file holds."""
    try:
        return part.model_validate({key: each for key, each in values.items() if each is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{as_flag(_key(problem))}: {_explain(problem)}") from None


def _drop_options_of_replaced_methods(defaults: dict[str, Any], overrides: list[Override]) -> None:
    for _, key, value in overrides:
        role = key.removeprefix("defaults.")
        if role in ("search", "precoder") and defaults.get(role, value) != value:
            defaults.pop(f"{role}_options", None)


def _displaced_by(key: str, settings: Settings) -> Iterable[str]:
    """The keys of the same table that a flag makes meaningless. No flag could take them out."""
    match key:
        case "bs.url" | "ms.url":
            return ["array", "array_options"]
        case "emulator.channel":
            return MODEL_KEYS
        case "emulator.model" if settings.emulator.model.startswith("cdl-"):
            return ["channel", "step", "paths", "spread_deg", *CHANNEL_FILE_KEYS - ORIENTATION_KEYS]
        case "emulator.model":
            of_a_file = ["channel", "step", *CHANNEL_FILE_KEYS]
            return of_a_file + ([] if settings.emulator.model == "clustered" else ["spread_deg"])
        case "defaults.search" if settings.defaults.search:
            kind = method_class("search", settings.defaults.search)
            return [key for key in SEARCH_KEYS if not takes(kind, key)]
        case _:
            table, _, name = key.partition(".")
            is_side = table in ("bs", "ms")
            return excluded_by(name, getattr(getattr(settings, table), name)) if is_side else []


def _read(path: Path) -> Settings:
    text = _TYPOGRAPHY.sub(_plain, read_text(path, max_bytes=MAX_BYTES))
    try:
        values = _fold_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path} nests too deeply to be a bench file.") from None
    if not values:  # A lost description of real devices must not pass for one of the emulator.
        raise InputError(f"{path} sets nothing. Restore it, or leave it out to use the emulator.")
    try:
        return Settings.model_validate(values, context=path.absolute().parent)
    except ValidationError as error:
        raise InputError(
            "\n".join(
                f"{path}{_line_of(text, _key(problem))}: {_key(problem)}: {_explain(problem)}"
                for problem in error.errors()[:10]
            )
        ) from None


def _plain(match: re.Match[str]) -> str:
    return match[1] or ("-" if match[2] in "−–" else " ")


def _fold(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _fold_keys(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Take keys in any letter case, except those passed on to a user's class."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = _fold(key)
        if name in folded:
            raise InputError(f"{path}: {name} is given twice, in different spellings. Keep one.")
        is_ours = name in TABLES and isinstance(value, dict)
        folded[name] = _fold_keys(cast(dict[str, Any], value), path) if is_ours else value
    return folded


def _location(problem: ErrorDetails) -> list[str]:
    """The table, if the key is in one, and the key."""
    depth = 2 if problem["loc"][0] in TABLES else 1
    return list(map(str, problem["loc"][:depth]))


def _key(problem: ErrorDetails) -> str:
    return ".".join(_location(problem))


def _explain(problem: ErrorDetails) -> str:
    given, context = problem["input"], problem.get("ctx", {})
    *tables, name = _location(problem)
    if name == "version" and not tables:
        is_newer = isinstance(given, int) and given > 1
        cure = "Upgrade beamloop" if is_newer else "Write version = 1"
        return f"this beamloop reads version 1, not {given!r}. {cure}."
    match problem["type"]:
        case "extra_forbidden":
            homes = [home for home, model in TABLES.items() if name in model.model_fields]
            if homes:
                places = [f"under [{home}]" if home else "above the first table" for home in homes]
                return f"this key belongs {' or '.join(places)}."
            known = TABLES["".join(tables)].model_fields
            return "unknown key." + (_nearest(name, known) or f" The keys are {', '.join(known)}.")
        case "literal_error":
            choices = re.findall(r"[\w-]+", context["expected"].replace(" or ", " "))
            return f"{given!r} is not one of {', '.join(choices)}.{_nearest(str(given), choices)}"
        case "value_error":
            return f"{context['error']}, not {given!r:.200}."
        case "model_type":
            return f"this must be a table, [{name}], not {given!r}."
        case "string_too_short" | "is_instance_of" if given == "":
            return "the value is empty."
        case "is_instance_of":
            return f"this must be a file's path in quotes, not {given!r}."
        case _:
            return f"{problem['msg'].replace('Input', 'the value')}, not {given!r}."


def _nearest(given: str, valid: Iterable[str]) -> str:
    close = difflib.get_close_matches(given, list(valid), 1, cutoff=0.4)
    return f" Did you mean {close[0]}?" if close else ""


def _line_of(text: str, key: str) -> str:
    """Where `key` is set, as ", line N". tomllib keeps no positions."""
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]=,]+)\]", line):
            here = table = _fold(header[1].strip(" \"'"))
        elif setting := re.match(r"([^=#]+)=", line):
            here = (table + "." + _fold(setting[1]).strip('"')).lstrip(".")
        else:
            continue
        if here == key or (key.startswith(f"{here}.") and "{" in line):
            return f", line {number}"
    return ""


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    for pattern, hint in (
        (r"[“”‘’„]", 'Use straight quotes (").'),
        (r'".*\\', "Put a Windows path in single quotes, or use forward slashes."),
        (r"=\s*-?\d+,\d", "Write a decimal point, or brackets round a list: 2.5, [0, 1]."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*-?[\d.]+\s*[A-Za-z°]", "Leave the unit out: it stands in the key's name."),
        (r"=\s*[A-Za-z/]", "Put text in quotes."),
    ):
        if re.search(pattern, line):
            return f" {hint}"
    return ""
