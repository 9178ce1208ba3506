"""A digest of a study's settings and code, so that trials of two variants are never pooled."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import cast

import numpy as np

_SCALARS = (str, bytes, int, float, complex, np.generic, range, type(None))


def fingerprint(trial: object) -> str:
    """Covers arguments and attributes, the code of functions and classes, and the constants and
    helpers that this code takes from its own module. It does not follow imports.
    """
    digest = hashlib.sha256()
    for word in _describe(trial, {}):
        digest.update(word.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()


def _describe(thing: object, seen: dict[int, object]) -> Iterator[str]:
    if isinstance(thing, _SCALARS):
        yield repr(cast(object, thing))
        return
    if isinstance(thing, type | FunctionType):
        yield thing.__qualname__
    if id(thing) in seen:
        return
    # Code is described once; data each time, since equal values may or may not be one object.
    seen[id(thing)] = thing
    yield "("
    for part in _parts(thing):
        yield from _describe(part, seen)
    yield ")"
    if not isinstance(thing, type | FunctionType):
        del seen[id(thing)]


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
        return [
            (name, member)
            for base in thing.__mro__[:-1]
            for name, member in vars(base).items()
            if name in ("__init__", "__call__") or not name.startswith("__")
            if _is_code_or_constant(member, base.__module__)
        ]
    if is_dataclass(thing):
        return type(thing), {field.name: getattr(thing, field.name) for field in fields(thing)}
    return type(thing), getattr(thing, "__dict__", None)


def _borrowed(function: FunctionType) -> list[object]:
    """What a function takes from its closure and its module, apart from mutable state."""
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in _names(function.__code__)]
    return [value for value in values if _is_code_or_constant(value, function.__module__)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_code_or_constant(value: object, module: str) -> bool:
    if isinstance(value, type | FunctionType):
        return value.__module__ == module
    return isinstance(value, (*_SCALARS, tuple, frozenset, np.ndarray)) or is_dataclass(value)
