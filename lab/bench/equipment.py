"""Building the equipment that one side of a bench file names. This runs the user's code."""

import importlib
import importlib.util
import inspect
import signal
import sys
import zlib
from collections.abc import Generator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from ...controller.errors import BeamloopError, BenchError, InputError
from ...drivers.equipment import EquipmentDevice, GnuRadioReceiver, Horn, ProtocolArray
from ...drivers.equipment.calls import explain
from ...drivers.equipment.device import close_quietly
from ..system.signals import handling
from .settings import SideSettings

_BUILT_IN: dict[str, dict[str, type]] = {
    "array": {"horn": Horn},
    "receiver": {"gnuradio": GnuRadioReceiver},
}


@contextmanager
def open_side(role: str, side: SideSettings) -> Generator[EquipmentDevice]:
    """On leaving, even by SIGTERM, the transmitter goes off and the equipment is closed."""
    _check_keys(role, side)
    # No firmware's lease stands behind a Python class, so `kill` must act as Ctrl-C does.
    with handling(signal.SIGTERM, signal.default_int_handler):
        with redirect_stdout(sys.stderr):  # A vendor's banner must not spoil `--json`.
            array, receiver = _build_side(role, side)
            device = EquipmentDevice(array, receiver, settle_s=side.settle_s, discard=side.discard)
        with device:
            yield device


def _build_side(role: str, side: SideSettings) -> tuple[Any, Any]:
    array_class = _find_class(role, "array", side.array) if side.array else None
    receiver_class = _find_class(role, "receiver", side.receiver) if side.receiver else None
    if role == "ms" and receiver_class is None and not hasattr(array_class, "capture"):
        raise InputError(
            '[ms] needs a receiver: "gnuradio" or "file.py:Class", unless the class of its array '
            "has a capture method too."
        )
    if array_class:
        array = _build(array_class, side.array_options, f"{role}.array_options")
    else:
        array = ProtocolArray(side.endpoint)
    if receiver_class is None:
        return array, array if role == "ms" else None
    try:
        return array, _build(receiver_class, side.receiver_options, "ms.receiver_options")
    except BaseException:
        close_quietly(array)
        raise


def _check_keys(role: str, side: SideSettings) -> None:
    if side.url and side.array:
        raise InputError(f"[{role}] has both a url and an array. Keep one.")
    if role == "bs" and side.receiver:
        raise InputError("The BS only transmits. Move receiver under [ms].")
    if not side.array and not (side.url and side.receiver):
        raise InputError(f'[{role}] names no equipment. Add array = "file.py:Class".')
    for key in ("array", "receiver"):
        if getattr(side, f"{key}_options") and not getattr(side, key):
            raise InputError(f"[{role}] has {key}_options but no {key}.")


def _find_class(role: str, key: str, name: str) -> type:
    if built_in := _BUILT_IN[key].get(name.lower()):
        return built_in
    source, _, class_name = name.rpartition(":")
    if not source or not class_name.isidentifier():
        raise InputError(
            f'{role}.{key} must be "file.py:Class", "module:Class" or '
            f'"{next(iter(_BUILT_IN[key]))}", not {name!r}.'
        )
    module = _import(source, f"{role}.{key}")
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = inspect.getmembers(module, inspect.isclass)
        own = ", ".join(name for name, each in classes if each.__module__ == module.__name__)
        raise InputError(f"{role}.{key}: {source} has no class {class_name}. It has: {own or '–'}.")
    return found


def _import(source: str, key: str) -> ModuleType:
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"{key}: there is no file {file}. Paths start at the bench file's folder.")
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


def _build(kind: type, options: dict[str, Any], key: str) -> Any:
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
