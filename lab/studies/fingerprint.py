"""A digest of a study's settings and code, so that trials of two variants are never pooled.

It starts at the trial, and follows every object that it holds and every name that its code uses,
from one module into the next. Code counts by its source, less comments and layout. It stops at
installed libraries, which count by name and version.
"""

import ast
import hashlib
import linecache
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numpy as np

_SCALARS = (str, bytes, int, float, complex, type(None))
# Running a study cannot change these. A list or a dictionary in a module may be a cache.
_CONSTANTS = (*_SCALARS, tuple, frozenset, range, slice, np.generic, np.ndarray)


def fingerprint(trial: object) -> str:
    linecache.checkcache()
    waiting: list[object] = [[trial]]  # code waits its turn, as chains of calls are long
    seen: dict[int, tuple[object, str]] = {}  # holding an object keeps its id from being reused

    def name(thing: object) -> str:
        if isinstance(thing, _SCALARS):
            return ascii(thing)
        if id(thing) not in seen:
            seen[id(thing)] = thing, f"#{len(waiting)}"
            if isinstance(thing, type | FunctionType):
                waiting.append(thing)
            else:
                seen[id(thing)] = thing, digest(thing)
        return seen[id(thing)][1]

    def digest(thing: object) -> str:
        return hashlib.sha256(" ".join(map(name, _parts(thing))).encode()).hexdigest()

    return digest([digest(thing) for thing in waiting])


def _parts(thing: object) -> Iterable[object]:
    kind = type(thing)
    if isinstance(thing, Mapping):
        return list(cast(Mapping[object, object], thing).items())
    if isinstance(thing, set | frozenset):
        return sorted(map(fingerprint, cast(Iterable[object], thing)))
    if isinstance(thing, list | tuple):
        return cast(Iterable[object], thing)
    if isinstance(thing, ModuleType):
        return thing.__name__, _library_version(thing.__name__)
    if isinstance(thing, type | FunctionType):
        if (version := _library_version(thing.__module__)) is not None:
            return thing.__module__, thing.__qualname__, version
        return _class_parts(thing) if isinstance(thing, type) else _function_parts(thing)
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if is_dataclass(kind):
        return kind, {field.name: getattr(thing, field.name) for field in fields(kind)}
    if (inner := _unwrapped(thing)) is not thing:
        return (inner,)
    try:  # whatever pickle would keep of it
        reduced: Iterable[Any] = thing.__reduce_ex__(4)
    except Exception:  # a lock or an open file, say
        return (kind,)
    return [[*part] if hasattr(part, "__next__") else part for part in reduced]


def _library_version(module: str | None) -> str | None:
    """None for code that its user may edit: anything that is not installed."""
    package = (module or "").partition(".")[0]
    file = Path(getattr(sys.modules.get(module or ""), "__file__", None) or "")
    if package in sys.stdlib_module_names or {"site-packages", "dist-packages"} & {*file.parts}:
        return str(getattr(sys.modules.get(package), "__version__", ""))
    return None


def _class_parts(kind: type) -> Iterator[object]:
    yield from (kind.__qualname__, kind.__bases__)
    for name, member in vars(kind).items():
        member = _unwrapped(member)
        if isinstance(member, FunctionType):
            # A dataclass's own methods are generated, and differ from one Python to the next.
            if not name.startswith("__") or kind.__name__ in member.__code__.co_qualname:
                yield name, member
        elif _is_fixed(member) and not name.startswith("__"):
            yield name, member


def _function_parts(function: FunctionType) -> Iterator[object]:
    code, space = function.__code__, function.__globals__
    nodes, names = _source(code.co_filename).get(code.co_firstlineno, []), sorted({*_names(code)})
    # What was typed at a prompt has no source, and counts as it was compiled.
    yield [ast.unparse(node) for node in nodes] or code
    yield function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents if _is_fixed(cell.cell_contents) else None
    yield from _borrowed(space, names, set())
    for module in _imported_within(nodes, space.get("__package__")):
        yield from _borrowed({"": module}, ["", *names], set())


def _borrowed(space: Mapping[str, Any], names: list[str], visited: set[object]) -> Iterator[object]:
    """What `names` stand for in a module's `space`, and in the modules that they name in turn."""
    for name in names:
        if name not in space or name.startswith("__") or (id(space), name) in visited:
            continue
        visited.add((id(space), name))
        value = space[name]
        if _is_fixed(value):
            yield value
        else:  # it counts by the statements that made it
            for node in _source(space.get("__file__") or "").get(name, []):
                yield ast.unparse(node)
                used = [each.id for each in ast.walk(node) if isinstance(each, ast.Name)]
                yield from _borrowed(space, used, visited)
        if isinstance(value, ModuleType) and _library_version(value.__name__) is None:
            yield from _borrowed(vars(value), names, visited)


def _source(file: str) -> dict[int | str, list[ast.AST]]:
    return _parsed("".join(linecache.getlines(file)))


@lru_cache(maxsize=256)
def _parsed(text: str) -> dict[int | str, list[ast.AST]]:
    """A file's functions by their first line, and its own assignments by the name assigned."""
    found: dict[int | str, list[ast.AST]] = {}
    with suppress(SyntaxError):
        tree = ast.parse(text)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                first = [*getattr(node, "decorator_list", ()), node][0]
                found.setdefault(first.lineno, []).append(node)
        for node in tree.body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                    found.setdefault(ast.unparse(target).partition("[")[0], []).append(node)
    return found


def _imported_within(nodes: list[ast.AST], package: str | None) -> Iterator[ModuleType]:
    for node in (each for root in nodes for each in ast.walk(root)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = isinstance(node, ast.ImportFrom) and "." * node.level + (node.module or "")
            for name in [origin] if origin else [alias.name for alias in node.names]:
                with suppress(ImportError):
                    yield import_module(resolve_name(name, package))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _unwrapped(value: Any) -> Any:
    """The function behind a property, a static method or a cache."""
    if isinstance(value, property | cached_property):
        return getattr(cast(object, value), "fget", None) or vars(cast(object, value))["func"]
    return getattr(value, "__wrapped__", value)


def _is_fixed(value: object) -> bool:
    return callable(value) or is_dataclass(value) or isinstance(value, (*_CONSTANTS, ModuleType))
