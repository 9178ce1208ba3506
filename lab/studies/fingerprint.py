"""A digest of a study's settings and code, so that trials of two variants are never pooled."""

import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import cast

import numpy as np

_SCALARS = (str, bytes, int, float, complex, np.generic, range, type(None))


def fingerprint(trial: object) -> str:
    """Covers arguments and attributes, the code of functions and classes, and the constants and
    helpers that this code takes from its own module. It does not follow imports.
    """
    return _digest(trial, {})


def _digest(thing: object, seen: dict[int, tuple[object, str]]) -> str:
    if isinstance(thing, _SCALARS):
        return ascii(cast(object, thing))
    if id(thing) not in seen:
        # Holding the object keeps its id from being used again.
        seen[id(thing)] = thing, "cycle"
        parts = [_digest(part, seen) for part in _parts(thing)]
        seen[id(thing)] = thing, hashlib.sha256(repr(parts).encode()).hexdigest()
    return seen[id(thing)][1]


def _parts(thing: object) -> Iterable[object]:
    if isinstance(thing, np.ndarray):
        array = cast(np.ndarray, thing)
        return array.tolist() if array.dtype.hasobject else (array.shape, array.tobytes())
    if isinstance(thing, np.random.Generator):
        return (thing.bit_generator.state,)
    if isinstance(thing, Mapping):
        return list(cast(Mapping[object, object], thing).items())
    if isinstance(thing, set | frozenset):
        return sorted(map(fingerprint, cast(Iterable[object], thing)))
    if isinstance(thing, list | tuple):
        return cast(Iterable[object], thing)
    if isinstance(thing, partial):
        bound = cast(partial[object], thing)
        return bound.func, bound.args, bound.keywords
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, FunctionType):
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, _borrowed(thing)
    if isinstance(thing, type):
        members = [
            (name, _unwrapped(member), base.__module__)
            for base in thing.__mro__[:-1]
            for name, member in vars(base).items()
            if name in ("__init__", "__call__") or not name.startswith("__")
        ]
        return thing.__qualname__, [entry[:2] for entry in members if _is_fixed(*entry[1:])]
    if isinstance(thing, ModuleType | BuiltinFunctionType | np.ufunc):
        return (thing.__name__,)
    if is_dataclass(thing):
        return type(thing), {field.name: getattr(thing, field.name) for field in fields(thing)}
    return type(thing), getattr(thing, "__dict__", None)


def _borrowed(function: FunctionType) -> list[object]:
    """What a function takes from its closure and its module, apart from mutable state."""
    taken = inspect.getclosurevars(function).nonlocals.values()
    named = (function.__globals__.get(name) for name in _names(function.__code__))
    values = map(_unwrapped, (*taken, *named))
    return [value for value in values if _is_fixed(value, function.__module__)]


def _unwrapped(value: object) -> object:
    """The function behind a property, a static method or a cache."""
    if isinstance(value, property):
        return value.fget
    return getattr(value, "__wrapped__", value) if callable(value) else value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_fixed(value: object, module: str) -> bool:
    """Code of `module`, or a value of a kind that running a study does not change."""
    if isinstance(value, type | FunctionType):
        return value.__module__ == module
    return isinstance(value, (*_SCALARS, tuple, frozenset, np.ndarray)) or is_dataclass(value)
