"""The flags that several commands share, each tied to the bench-file key that it overrides."""

import datetime
import functools
import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..settings import Settings
from ..settings.arrays import ArrayKeys
from ..settings.channel import ChannelFileKeys, ModelKeys, MotionKeys
from ..settings.devices import DeviceKeys
from ..settings.emulator import RadioKeys
from ..settings.equipment import EquipmentKeys
from ..settings.fields import Table
from ..settings.flags import Option, help_of, options_of
from ..settings.link import CalibrationKeys, LinkKeys
from ..settings.training import SearchKeys, SearchParameters, TrainingKeys
from ..system.terminal import as_flag, reserve_output

TRAINING = (SearchKeys, TrainingKeys, SearchParameters)
TRACKING = (TrainingKeys,)
CALIBRATION = (CalibrationKeys,)
EMULATOR = (ArrayKeys, RadioKeys, ModelKeys, ChannelFileKeys, MotionKeys)
BENCH = (DeviceKeys, LinkKeys, EquipmentKeys, *EMULATOR)


def serving_option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Serving")


def flag_of(part: type[Table], key: str, metavar: str | None = None) -> Any:
    """A setting's flag, for a command that takes only a few. `load_side` checks the value."""
    return typer.Option(as_flag(key), help=help_of(part.model_fields[key]), metavar=metavar)


def load_side(role: str, bench: Path | None, **flags: object) -> Settings:
    """The bench file, overridden by flags from `flag_of`: the link's, and one side's."""
    from ..bench.bench_file import Override, load_settings

    overrides = [
        Override(as_flag(key), key if key in Settings.model_fields else f"{role}.{key}", value)
        for key, value in flags.items()
        if value is not None
    ]
    return load_settings(bench, overrides)


def _reserve_output_if(as_json: bool) -> bool:
    if as_json:
        reserve_output()
    return as_json


# A command prints its JSON with `print_json`: all other output then goes to standard error.
AsJson = Annotated[
    bool,
    typer.Option(
        "--json", callback=_reserve_output_if, help="Print one JSON object and nothing else."
    ),
]
RecordFolder = Annotated[Path, typer.Argument(metavar="DIR", help="From `beamloop run --out`.")]
SecretKey = Annotated[Path | None, serving_option("CURVE: this server's .key_secret file.", "FILE")]
ClientKeys = Annotated[
    list[Path] | None,
    serving_option("CURVE: the .key file of a host to admit. Repeatable.", "FILE"),
]
Insecure = Annotated[
    bool, serving_option("Allow an address beyond loopback with no keys.", None, "--insecure")
]
_BenchFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A bench file (TOML). Flags override it.")
]

Command = Callable[..., None]


def with_settings(*parts: type[Table]) -> Callable[[Command], Command]:
    """Give a command `--bench` and these flags, and pass it the `Settings` as first argument.

    Any other argument whose type is a `Table` becomes flags too.
    """
    options = [option for part in parts for option in options_of(part)]

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[1:]
        tables = {each.name: each.annotation for each in own if _is_table(each.annotation)}
        others = [option for table in tables.values() for option in options_of(table)]

        @functools.wraps(command)
        def with_flags(*, bench: Path | None, **given: Any) -> None:
            from ..bench.bench_file import Override, from_flags, load_settings

            overrides = [
                Override(
                    option.spelling,
                    key,
                    by_name(option.spelling, value) if option.kind is dict else value,
                )
                for option in options
                if (value := given.pop(option.name)) not in (None, [])
                for key in option.keys
            ]
            for name, table in tables.items():
                given[name] = from_flags(table, {key: given.pop(key) for key in table.model_fields})
            command(load_settings(bench, overrides), **given)

        parameters = [
            *(
                parameter.replace(kind=parameter.KEYWORD_ONLY)
                for parameter in own
                if parameter.name not in tables
            ),
            _parameter("bench", _BenchFile),
            *(_parameter(option.name, _annotation(option)) for option in others + options),
        ]
        # Typer reads a command's flags from these two.
        with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _is_table(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Table)


def _annotation(option: Option) -> Any:
    flag = typer.Option(
        option.spelling,
        metavar=option.metavar,
        help=option.help + (" Repeatable." if option.kind is dict else ""),
        rich_help_panel=option.title,
        hidden=option.hidden,
    )
    annotated: Any = Annotated
    return annotated[(list[str] if option.kind is dict else option.kind) | None, flag]


def by_name(flag: str, pairs: list[str]) -> dict[str, object]:
    from ...emulator.setting_lists import split_setting

    values: dict[str, object] = {}
    for pair in pairs:
        key, text = split_setting(pair)
        if not key or "=" not in pair:
            raise typer.BadParameter(f"write KEY=VALUE, not {pair!r}.", param_hint=flag)
        values[key] = _value(text)
    return values


def _value(text: str) -> object:
    """As a bench file would read it, or else as text. A date or a time stays text too."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return text if isinstance(value, datetime.date | datetime.time) else value


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
