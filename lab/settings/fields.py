"""How a setting is declared: once, for the bench file, the flag and the reference."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WrapValidator
from pydantic_core import PydanticKnownError


class Table(BaseModel):
    """Settings that belong together. `title` heads their flags in `--help`."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )
    title: ClassVar[str]


@dataclass(frozen=True)
class Flag:
    """How a setting appears on the command line. `name` is for one that differs from the key."""

    metavar: str | None
    name: str | None


def setting(
    default: object, help: str, metavar: str | None = None, flag: bool | str = True, **limits: Any
) -> Any:
    """Declare a key of a `Table`. `limits` are pydantic's: `ge`, `gt`, `le`, `min_length`.

    `help` leaves out the choices, the range and the default, which are added where they are
    shown. `flag` is False for a key that only a file can set, or a name other than the key's.
    """
    field = Field(default, description=help, **limits)
    if flag is not False:
        field.metadata.append(Flag(metavar, None if flag is True else flag))
    return field


def leaves(annotation: object) -> Iterator[object]:
    """The types and literal values that an annotation allows, None aside."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from leaves(arguments[0])
    elif origin is Literal:
        yield from arguments
    elif origin in (list, dict):
        yield origin
    elif origin is not None:
        for argument in arguments:
            yield from leaves(argument)
    elif annotation is not type(None):
        yield annotation


def _file(value: object, info: ValidationInfo) -> object:
    """Anchor a path at the bench file's folder. Either slash will do, so that files travel."""
    if isinstance(value, str) and value.strip():
        if any(character < " " for character in value):  # TOML read "cal\today" as an escape
            raise ValueError("write a Windows path in single quotes, or with forward slashes")
        folder: Path = info.context or Path()
        return folder / Path(value.strip().replace("\\", "/")).expanduser()
    return value


def _class(value: object, info: ValidationInfo) -> object:
    """Anchor the file of a "file.py:Class" likewise."""
    source, _, name = value.strip().rpartition(":") if isinstance(value, str) else ("", "", "")
    return f"{_file(source, info)}:{name}" if source.endswith(".py") else value


def _word(value: object) -> object:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def listing(what: str) -> WrapValidator:
    """Accept a list as text too: "0,1", or in rows, "0,0; 0.5,0". A fault asks for `what`."""

    def validate(value: object, validated: Callable[[object], object]) -> object:
        try:
            if isinstance(value, str) and any(map(str.isdigit, value)):
                text = value.strip().replace("−", "-")
                # TOML refuses both 01 and .5.
                text = re.sub(r"(?<!\d)\.", "0.", re.sub(r"(?<![\d.])0+(?=\d)", "", text))
                if ";" in text:
                    text = ",".join(f"[{row}]" for row in text.split(";") if row.strip())
                    text = f"[{text}]"
                value = tomllib.loads(f"v = {text}" if text[0] == "[" else f"v = [{text}]")["v"]
            return validated(_word(value))
        except (ValueError, RecursionError):
            raise ValueError(f"give {what}") from None

    return WrapValidator(validate)


def ours_or_a_class(ours: Mapping[str, str]) -> BeforeValidator:
    """Accept one of these names, or a "file.py:Class" or "module:Class"."""

    def validate(value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and (":" in value or value.strip().endswith(".py")):
            return _class(value, info)
        if _word(value) not in list(ours):
            raise PydanticKnownError("literal_error", {"expected": ", ".join(ours)})
        return _word(value)

    return BeforeValidator(validate)


File = Annotated[Path, BeforeValidator(_file)]
ClassName = Annotated[str, Field(min_length=1), BeforeValidator(_class)]
Word = BeforeValidator(_word)
Index = Annotated[int, Field(ge=0)]
Pair = Annotated[
    list[Index],
    Field(min_length=2, max_length=2),
    listing("two whole numbers, the BS's and then the MS's, such as 0,1"),
]
Options = dict[str, Any]
