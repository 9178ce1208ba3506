"""Calling a user's class, so that whatever goes wrong in it becomes one clear message."""

import inspect
import logging
import traceback
from pathlib import Path
from typing import Any

from ...controller.errors import BeamloopError, BenchError, InputError
from ..safety.endings import end_if_output_closed

_log = logging.getLogger(__name__)


def name_of(thing: object, member: str) -> str:
    return f"{type(thing).__name__}.{member}"


def require_method(thing: object, method: str, *parameters: str) -> None:
    wanted = f"{method}({', '.join(('self', *parameters))})"
    if isinstance(thing, type):
        raise InputError(f"Give an instance, {thing.__name__}(), rather than the class.")
    found = getattr(thing, method, None)
    if not callable(found):
        raise InputError(f"{type(thing).__name__} needs a method {wanted}.")
    try:
        inspect.signature(found).bind(*parameters)
    except TypeError:
        raise InputError(f"{name_of(thing, method)} must be declared as {wanted}.") from None
    except ValueError:  # Compiled methods may have no signature to check.
        pass


def require_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def call(thing: object, method: str, *arguments: object) -> Any:
    try:
        return getattr(thing, method)(*arguments)
    except BeamloopError:
        raise
    except (Exception, SystemExit) as error:
        # It may have printed into a closed pipe. Switching off and closing must still be done.
        if end_if_output_closed():
            return call(thing, method, *arguments)
        raise BenchError(f"{name_of(thing, method)} raised {explain(error)}") from error


def explain(error: BaseException, file: Path | None = None) -> str:
    """The error, and the last line that it passed in `file`: by default, the file first called."""
    _log.debug("The equipment raised", exc_info=error)
    frames = traceback.extract_tb(error.__traceback__)[1:]
    wanted = str(file) if file else frames[0].filename if frames else None
    places = [f" at {Path(f.filename).name}:{f.lineno}" for f in frames if f.filename == wanted]
    text = f": {error}" if str(error) else ""
    return f"{type(error).__name__}{places[-1] if places else ''}{text}"
