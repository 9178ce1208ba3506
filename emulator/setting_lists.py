"""Reading a list such as "lost=0.05,banner,dead=3+7", whose keys are the fields of a dataclass."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from types import UnionType
from typing import get_args, get_type_hints

from ..controller.errors import InputError


def _joined(read: Callable[[str], object]) -> Callable[[str], object]:
    return lambda text: tuple(map(read, text.split("+")))


# For a field's type: how to read its value, and what to ask for if that fails.
_READERS: dict[object, tuple[Callable[[str], object], str]] = {
    bool: ({"": True, "true": True, "false": False}.__getitem__, "takes no value, true or false"),
    int: (int, "needs a whole number, as in {}=30"),
    float: (float, "needs a number, as in {}=0.05"),
    tuple[int, ...]: (_joined(int), "needs element numbers joined by +, as in {}=3+7"),
    tuple[float, ...]: (_joined(float), "needs numbers joined by +, as in {}=0+90+-45+10"),
}


def split_setting(item: str) -> tuple[str, str]:
    """The key of KEY=VALUE, in which - is _, and the text of its value, which may be empty."""
    key, _, value = item.partition("=")
    return key.strip().replace("-", "_"), value.strip()


def split_settings(text: str) -> Iterator[tuple[str, str]]:
    """The key and value of each item between commas, in lower case."""
    return map(split_setting, filter(str.strip, text.lower().split(",")))


def field_types(owner: type) -> dict[str, object]:
    """The type of each field of a dataclass, less any `| None`."""
    hints = get_type_hints(owner).items()
    return {name: get_args(t)[0] if isinstance(t, UnionType) else t for name, t in hints}


def read_value(key: str, text: str, kind: object) -> object:
    """`text` as a `kind`. Any other type stays text, for its dataclass to check."""
    read, wanted = _READERS.get(kind, (str, ""))
    try:
        return read(text)
    except (ValueError, KeyError):
        raise InputError(f"{key} {wanted.format(key)}, not {text!r}.") from None


def nearest(name: str, names: Iterable[str]) -> str:
    """What a misspelt `name` most likely stands for."""
    return difflib.get_close_matches(name, list(names), n=1, cutoff=0)[0]
