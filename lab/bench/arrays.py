"""The array that one side's settings describe, in the emulator or on top of a real device."""

from dataclasses import fields, replace
from typing import Any

from ...controller.arrays.model import manifold_of
from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ..settings import SideSettings
from ..settings.arrays import excluded_by

_FIELDS = {field.name: field.default for field in fields(ArraySpec)}


def emulated_array(role: str, side: SideSettings) -> ArraySpec:
    """A size that is left out follows from whatever lists the elements, or else is the paper's."""
    stated = _stated(side)
    wiring = side.wiring if isinstance(side.wiring, list) else None
    if "patterns" in stated:
        stated.setdefault("elements", stated["patterns"].elements)
    elif listed := side.positions_wavelengths or wiring or side.element_map:
        stated.setdefault("elements", len(listed))
    if wiring or stated.get("elements") == 1:
        stated.setdefault("chains", max(wiring or [0]) + 1)
    return _described(role, ArraySpec(), stated)


def agreed_array(role: str, side: SideSettings, declared: ArraySpec) -> ArraySpec:
    """What a device has `declared`, with what the settings add. They must agree on its sizes."""
    for name in ("elements", "chains", "phase_bits"):
        if getattr(side, name) not in (None, getattr(declared, name)):
            raise InputError(
                f"The {role.upper()} has {name} = {getattr(declared, name)}, but the settings say "
                f"{getattr(side, name)}. Correct them, or check that this is the right device."
            )
    if side.can_disable and not declared.can_disable:
        raise InputError(f"The {role.upper()} has no element switches. Remove can_disable = true.")
    stated = _stated(side)
    set_aside = {name: _FIELDS[name] for key in stated for name in excluded_by(key, stated[key])}
    return _described(role, declared, set_aside | stated)


def _stated(side: SideSettings) -> dict[str, Any]:
    stated = side.model_dump(include=set(_FIELDS), exclude_none=True)
    if side.patterns:
        from ..pattern_files import load_patterns

        stated["patterns"] = load_patterns(side.patterns)
    return stated


def _described(role: str, spec: ArraySpec, stated: dict[str, Any]) -> ArraySpec:
    try:
        spec = replace(spec, **stated)
        manifold_of(spec)
    except InputError as error:
        raise InputError(f"The {role.upper()}'s array: {error}") from None
    return spec
