"""What the host knows of an array beyond its greeting: geometry, wiring and beam books."""

from collections.abc import Callable
from dataclasses import replace

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError

# A whole spec, or a function that completes the one which the device declares.
ArrayDescription = ArraySpec | Callable[[ArraySpec], ArraySpec] | None


def full_spec(name: str, declared: ArraySpec, description: ArrayDescription) -> ArraySpec:
    """The description, held to what the device called `name` says that it can do."""
    spec = declared if description is None else description
    spec = spec(declared) if callable(spec) else spec
    if not isinstance(spec, ArraySpec):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f"Describe the array of the {name} with an ArraySpec, not {spec!r}.")
    for field in ("elements", "chains", "phase_bits"):
        if getattr(spec, field) != getattr(declared, field):
            raise InputError(
                f"The {name} has {field} = {getattr(declared, field)}, but is described with "
                f"{getattr(spec, field)}. Correct that, or check that this is the right device."
            )
    if spec.beam_book and not (declared.can_disable or declared.beam_book):
        raise InputError(
            f"The {name} cannot switch single elements off, so it cannot choose one beam of a "
            "book. Remove beam_book, or have its firmware declare can_disable."
        )
    return replace(
        spec,
        can_disable=spec.can_disable and declared.can_disable,
        fixed_element_power=spec.fixed_element_power or declared.fixed_element_power,
    )
