"""Complex numbers that a file holds in two parts: real and imaginary, or level and phase."""

import re

import numpy as np

from ...controller.numeric import Complexes, Floats
from .headings import DECIBELS, Heading

_WORDS = {
    "real": "re|real|realpart",
    "imag": "im|imag|imaginary|imagpart|imaginarypart",
    "phase": "ph|pha|phs|phases?|arg|ang|angle",
    "level": "mag|magnitudes?|abs|amp|ampl|amplitudes?|gains?|power|pwr|level",
}
_IN_DECIBELS = re.compile("snr|rssi?|rsrp")


def part_of(name: str) -> tuple[str, str] | None:
    """Which part a name such as "H_real", "imH" or "deg07" is, and of what: ("real", "h")."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB", "_db", name))
    heading = Heading.of(spaced, {})
    words = re.findall(r"[^\W\d_]+", spaced.casefold())
    number = "" if heading.number is None else str(heading.number)
    for part, pattern in _WORDS.items():
        for word in words:
            if re.fullmatch(pattern, word) and word in heading.stem:
                start, _, end = heading.stem.rpartition(word)
                return part, start + end + number
    # Hreal, Hre, Hr; and I and Q.
    for part, pattern in (("real", "(.*)real|(h)re?|()i"), ("imag", "(.*)imag|(h)im?|()q")):
        if found := re.fullmatch(pattern, heading.stem):
            return part, "".join(filter(None, found.groups())) + number
    if heading.unit in (*DECIBELS, "deg", "rad"):
        return "level" if heading.unit in DECIBELS else "phase", heading.stem + number
    return None


def part_named(name: str) -> str:
    """One of real, imag, level and phase, or "bare" for a name that says none of them."""
    return (part_of(name) or ("bare",))[0]


def named_in_decibels(heading: Heading) -> bool:
    return heading.unit in DECIBELS if heading.unit else bool(_IN_DECIBELS.search(heading.stem))


def magnitudes(heading: Heading, values: Floats) -> tuple[Floats, str]:
    """Linear magnitudes, and what the values were taken for."""
    # No magnitude is negative, so such values with no unit are decibels.
    if named_in_decibels(heading) or (not heading.unit and (values < 0).any()):
        return 10 ** (np.minimum(values, 3000) / 20), "dB"
    if heading.unit in ("w", "mw") or re.search("power|pwr", heading.stem):
        return np.sqrt(np.abs(values)), "linear power"
    return np.abs(values), "linear magnitudes"


def read_phases(heading: Heading, values: Floats) -> tuple[Complexes, str]:
    """Phases with no unit are radians if none exceeds a turn."""
    degrees = heading.unit == "deg" or (
        heading.unit != "rad" and bool((np.abs(values) > 2 * np.pi + 0.01).any())
    )
    with np.errstate(invalid="ignore"):
        turned = np.exp(1j * (np.radians(values) if degrees else values))
    return turned, "degrees" if degrees else "radians"


def from_parts(
    parts: dict[str, tuple[Heading, Floats]],
) -> tuple[Complexes, str] | None:
    """The complex numbers, and how they were read, if `parts` has both of a pair."""
    if {"real", "imag"} <= parts.keys():
        values = parts["real"][1].astype(np.complex128)
        values.imag = parts["imag"][1]
        return values, "real and imaginary parts"
    if {"level", "phase"} <= parts.keys():
        (level, scale), (turn, unit) = magnitudes(*parts["level"]), read_phases(*parts["phase"])
        return np.where(level == 0, 0, level * turn), f"{scale} and {unit}"
    return None
