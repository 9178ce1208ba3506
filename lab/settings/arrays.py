"""Keys under [bs] and [ms]: the array. Each is the `ArraySpec` field of the same name."""

from .fields import Table, setting


class ArrayKeys(Table):
    """They build an emulated array. A real one must agree with the sizes; the rest adds to it."""

    title = "Arrays (both sides; --bs-elements, --ms-elements and so on set one)"

    elements: int | None = setting(None, "Elements. The emulator has 32.", "N", ge=1, le=1024)
    chains: int | None = setting(None, "RF chains. The emulator has 3.", "N", ge=1, le=16)
    phase_bits: int | None = setting(None, "Phase bits. The emulator has 6.", "N", ge=1, le=10)
    spacing_wavelengths: float | None = setting(
        None,
        "Between neighbouring elements; 0.5 unless the device says otherwise. Above 0.5 angles "
        "are ambiguous, and the one nearest broadside is given.",
        "D",
        ge=0.05,
        le=10,
    )
    element_map: list[int] | None = setting(
        None, "For each element as the device numbers it, its position, from 0.", flag=False
    )
    can_disable: bool | None = setting(
        None, "false keeps every element on, even if the device has switches.", flag=False
    )
    fixed_element_power: bool | None = setting(
        None, "The BS's power falls with the number of elements that are on.", flag=False
    )
