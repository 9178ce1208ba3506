"""Making a recorded search or precoder again. Only a class that the user names is ever loaded."""

import json
from pathlib import Path
from typing import Any, Literal, cast

from ...controller.errors import InputError
from ..bench.classes import build
from ..bench.methods import PRECODERS, SEARCH_KEYS, SEARCHES, method_class, method_name
from . import schema
from .describing import WITHHELD
from .reading import Reader

Role = Literal["search", "precoder"]


class RefusedError(InputError):
    """The controller does not accept what the record says was run."""


def recorded_method(method: schema.Method, role: Role) -> Any:
    """One of beamloop's own."""
    ours = SEARCHES if role == "search" else PRECODERS
    if method.name not in ours:
        raise InputError(
            f"The record's {role} is {method.name:.80}, which is not one of beamloop's own, and a "
            f"record never loads code. Give its file with --{role} FILE.py:{_short(method):.80}; "
            f"in Python, call replay(folder, {role}=...) with it."
        )
    try:
        return ours[method.name](**method.parameters)
    except (TypeError, InputError):
        raise RefusedError(
            f"The record's {method.name} {role} has parameters that this version does not take: "
            f"{method.parameters!r:.200}."
        ) from None


def named_method(folder: Path, role: Role, name: str | None, options: dict[str, object]) -> Any:
    """The class `name`, if any. It gets the record's options too, if the record is of that name."""
    if name is None:
        if options:
            raise InputError(f"--{role}-option needs --{role}, to say whose parameter it is.")
        return None
    reader = Reader(folder)
    first = next(reader.trainings(), None)
    if role == "search" and first and first.is_update:
        raise InputError("This record is of tracking, which takes no search. Leave out --search.")
    kind, plan = method_class(role, name), first and first.start.plan
    method = plan and (plan.search if role == "search" else plan.precoder)
    if method and _short(method) == method_name(kind):
        recorded = _options_given(reader.header, role) or method.parameters
        for key in recorded.keys() - options.keys():
            if WITHHELD in json.dumps(recorded[key]):
                raise InputError(
                    f"The record withholds the {role}'s {key:.80}, as a secret. Give it with "
                    f"--{role}-option {key:.80}=VALUE."
                )
        options = recorded | options
    return build(kind, options, f"--{role}-option")


def _options_given(header: schema.Header, role: Role) -> dict[str, Any]:
    """On the command line or in the bench file. A plan keeps those of a dataclass alone."""
    defaults = _table(header.settings, "defaults")
    short = {key: defaults[key] for key in SEARCH_KEYS & defaults.keys() if role == "search"}
    return short | _table(defaults, f"{role}_options")


def _table(settings: dict[str, Any], key: str) -> dict[str, Any]:
    found = settings.get(key)
    return cast(dict[str, Any], found) if isinstance(found, dict) else {}


def _short(method: schema.Method) -> str:
    return method.name.rpartition(".")[2]
