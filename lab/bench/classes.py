"""Finding and building a class that the settings name. This runs the user's code."""

import importlib
import importlib.util
import inspect
import sys
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ...controller.errors import BeamloopError, BenchError, InputError
from ...drivers.equipment.calls import explain


def find_class(key: str, name: str, ours: Mapping[str, type] = {}) -> type:
    """One of `ours`, or a "file.py:Class" or "module:Class". Errors name the setting `key`."""
    if built_in := ours.get(name.lower()):
        return built_in
    source, _, class_name = name.rpartition(":")
    if not source or not class_name.isidentifier():
        choices = " or ".join(f'"{each}"' for each in ours)
        raise InputError(
            f'{key} must be "file.py:Class", "module:Class" or {choices}, not {name!r}.'
        )
    module = _import(source, key)
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = inspect.getmembers(module, inspect.isclass)
        own = ", ".join(name for name, each in classes if each.__module__ == module.__name__)
        raise InputError(f"{key}: {source} has no class {class_name}. It has: {own or '–'}.")
    return found


def _import(source: str, key: str) -> ModuleType:
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(
            f"{key}: there is no file {file}. In a bench file, paths start at its own folder."
        )
    try:
        return _import_file(file) if file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: importing {source} raised {explain(error, file)}") from error


def _import_file(file: Path) -> ModuleType:
    """Once only, so that both sides share its state. Like a script, it can import its siblings."""
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    loaded = sys.modules.get(file.stem)
    if loaded and Path(getattr(loaded, "__file__", None) or "").resolve() == file:
        return loaded
    # Under its own name where that is unambiguous, so that a sibling's import finds this copy.
    found = importlib.util.find_spec(file.stem) if file.stem.isidentifier() and not loaded else None
    is_itself = found is not None and Path(found.origin or "").resolve() == file
    name = file.stem if is_itself else f"beamloop_equipment_{zlib.crc32(bytes(file)):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader  # as for any name that ends in .py
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def build(kind: type, options: dict[str, Any], key: str) -> Any:
    try:
        signature = inspect.signature(kind)
        signature.bind_partial(**options)  # A misspelt key is likelier than a missing one.
        signature.bind(**options)
    except TypeError as error:
        takes = ", ".join(inspect.signature(kind).parameters) or "no options"
        raise InputError(f"{key}: {error}. {kind.__name__} takes {takes}.") from None
    except ValueError:  # Compiled classes may have no signature to check.
        pass
    try:
        return kind(**options)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    except BeamloopError:
        raise
    except (Exception, SystemExit) as error:
        raise BenchError(f"{kind.__name__}.__init__ raised {explain(error)}") from error
