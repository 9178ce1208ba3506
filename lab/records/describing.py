"""Turning settings and objects into plain data that is safe to keep and to share."""

import dataclasses
import math
import os
import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, cast

from ...controller.errors import BeamloopError
from ..bench.methods import NAMES
from .schema import Method

INTERRUPTED = "Interrupted."
WITHHELD = "(withheld)"
_SECRET_NAME = re.compile(
    r"secret|token|credential|passw|passphrase|key$|(^|[^a-z])(keys?|pass|pwd|auth)($|[^a-z])", re.I
)
_URL_LOGIN = re.compile(r"(?<=://)[^/\s]*@")


def plain(value: object) -> Any:
    """`value` as JSON can hold it, without keys or passwords. An object gives its class."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str | os.PathLike):
        text = str(cast(object, value)).encode("utf-8", "replace").decode("utf-8")
        return _URL_LOGIN.sub(WITHHELD + "@", text)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, Mapping):
        return {
            str(key): WITHHELD
            if item is not None and _SECRET_NAME.search(str(key))
            else plain(item)
            for key, item in cast(Mapping[object, object], value).items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in cast(Iterable[object], value)]
    return f"<{_class_name(value)}>"


def describe_method(method: object) -> Method:
    """Ours go by the names that the flags use; any other class by its module and name."""
    name = NAMES.get(type(method), _class_name(method))
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    parameters = {field.name: getattr(method, field.name) for field in fields if field.init}
    return Method(name=name, parameters=plain(parameters))


def describe_error(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    expected = isinstance(error, BeamloopError)
    return plain(str(error) if expected else f"{type(error).__name__}: {error}")


def _class_name(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__qualname__}"
