"""The array that one side's settings describe, in the emulator or on top of a real device."""

from dataclasses import fields, replace
from typing import Any

from ...controller.arrays.model import manifold_of
from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ..data_files.account import Say
from ..settings import SideSettings
from ..settings.arrays import excluded_by

_DEFAULTS = {field.name: field.default for field in fields(ArraySpec)}
_GEOMETRY = ("spacing_wavelengths", "rows", "element_map", "positions_wavelengths", "patterns")


def emulated_array(role: str, side: SideSettings) -> ArraySpec:
    """A size that is left out follows from whatever lists the elements, or else is the paper's."""
    stated = _stated(role, side, None, _say_nothing)
    wiring = side.wiring if isinstance(side.wiring, list) else None
    if "patterns" in stated:
        stated.setdefault("elements", stated["patterns"].elements)
    elif listed := side.positions_wavelengths or wiring or side.element_map:
        stated.setdefault("elements", len(listed))
    if wiring or stated.get("elements") == 1:
        stated.setdefault("chains", max(wiring or [0]) + 1)
    return _described(role, ArraySpec(), stated)


def agreed_array(
    role: str, side: SideSettings, declared: ArraySpec, say: Say | None = None
) -> ArraySpec:
    """What a device has `declared`, with what the settings add. They must agree on its sizes."""
    for name in ("elements", "chains", "phase_bits"):
        if getattr(side, name) not in (None, getattr(declared, name)):
            raise InputError(
                f"The {role.upper()} has {name} = {getattr(declared, name)}, but the settings say "
                f"{getattr(side, name)}. Correct them, or check that this is the right device."
            )
    if side.can_disable and not declared.can_disable:
        raise InputError(f"The {role.upper()} has no element switches. Remove can_disable = true.")
    stated = _stated(role, side, declared, say or _say_nothing)
    set_aside = {name: _DEFAULTS[name] for key in stated for name in excluded_by(key, stated[key])}
    return _described(role, declared, set_aside | stated)


def _stated(role: str, side: SideSettings, declared: ArraySpec | None, say: Say) -> dict[str, Any]:
    stated = side.model_dump(include=set(_DEFAULTS), exclude_none=True)
    if not (side.patterns or side.beam_weights):
        if side.pattern_variable or side.pattern_columns:
            raise InputError("pattern_variable and pattern_columns need a file. Add patterns.")
        return stated
    from ..pattern_files import book_patterns, load_patterns, load_weights
    from ..pattern_files.columns import NoAnglesError

    count = declared.elements if declared else side.elements
    is_book = stated.get("beam_book", bool(declared and declared.beam_book))
    weights_file = side.beam_weights
    how: dict[str, Any] = {"variable": side.pattern_variable, "columns": side.pattern_columns}
    if side.patterns and weights_file:
        stated["patterns"], how = load_patterns(side.patterns, **how, beam_book=False, say=say), {}
    elif side.patterns:
        try:
            table = load_patterns(side.patterns, **how, elements=count, beam_book=is_book, say=say)
        except NoAnglesError:
            if not is_book:
                raise
            weights_file = stated.pop("patterns")
        else:
            stated["patterns"] = table
    if weights_file:
        weights = load_weights(weights_file, **how, beams=count, say=say)
        behind = {name: stated.pop(name) for name in _GEOMETRY if name in stated}
        behind.setdefault("spacing_wavelengths", (declared or ArraySpec()).spacing_wavelengths)
        array = _described(role, ArraySpec(), {"elements": weights.shape[1]} | behind)
        stated["patterns"] = book_patterns(weights, array, transmits=role == "bs")
        stated["beam_book"] = True
    return stated


def _say_nothing(notice: str) -> None:
    """The emulator reads an array's files before the host does, and only the host reports."""


def _described(role: str, spec: ArraySpec, stated: dict[str, Any]) -> ArraySpec:
    try:
        spec = replace(spec, **stated)
        manifold_of(spec)
    except InputError as error:
        raise InputError(f"The {role.upper()}'s array: {error}") from None
    return spec
