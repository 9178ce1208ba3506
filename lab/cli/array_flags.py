"""The flags that tell a host what a device's greeting cannot."""

import json
from pathlib import Path

from ...controller.arrays.patterns import Patterns
from ...controller.arrays.spec import ArraySpec
from ..settings import SideSettings
from ..settings.arrays import ArrayKeys
from ..settings.flags import options_of
from ..system.terminal import as_flag, as_typed

_FLAGS = {option.name for option in options_of(ArrayKeys)} - {"elements", "chains", "phase_bits"}


def array_flags(role: str, side: SideSettings, described: ArraySpec = ArraySpec()) -> list[str]:
    """Words for a shell, from the settings and from what equipment has `described` itself."""
    plain = vars(ArraySpec())
    values = {name: value for name, value in vars(described).items() if value != plain[name]}
    values |= side.model_dump(include=_FLAGS, exclude_none=True)
    words: list[str] = []
    for name, value in values.items():
        if name in _FLAGS and value is not False:
            words.append(as_flag(f"{role}_{name}"))
            words += [] if value is True else [as_typed(_as_text(value))]
    return words


def _as_text(value: object) -> str:
    if isinstance(value, Patterns):
        return "FILE"  # Only their owner knows where they are kept.
    if isinstance(value, Path):
        return str(value.absolute())
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
