"""What the name of a column or a variable says: a quantity, a unit, and perhaps a number."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

# Each role that a reader knows, with a pattern for the stems that mean it. The first match counts.
Roles = Mapping[str, str]

# What may follow the name of a thing that is numbered, as in "element_idx".
NUMBERED = "(id|idx|index|no|nr|num|number)?"
DECIBELS = ("db", "dbm", "dbw", "dbi")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_UNITS = (
    {unit: unit for unit in (*DECIBELS, *SECONDS, "cos", "w", "mw", "m", "hz", "mhz", "ghz")}
    | dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg")
    | dict.fromkeys(("rad", "rads", "radian", "radians"), "rad")
    | dict.fromkeys(("lin", "linear"), "lin")
    | dict.fromkeys(("sec", "secs", "seconds"), "s")
)
_JOINED_UNIT = re.compile(r"(.+?)(deg(?:rees?)?|rad(?:ians?)?|db[mwi]?|cos|[mg]hz)")


@dataclass(frozen=True)
class Heading:
    """For "Gain 03 [dB]", the `stem` is "gain", the `unit` "db" and the `number` 3."""

    text: str
    stem: str
    unit: str
    number: int | None
    role: str | None

    @classmethod
    def of(cls, text: str, roles: Roles) -> "Heading":
        plain = _plain(text)
        words = [word for word in re.findall(r"[^\W\d_]+", plain) if word != "in"]
        # As a first word, "ms" is the receiving side rather than milliseconds.
        units = [at for at, word in enumerate(words) if word in _UNITS and (at or len(word) > 1)]
        units = [at for at in units if words[at] != "ms" or 0 < at == len(words) - 1]
        unit = _UNITS[words[units[-1]]] if units else ""
        stem = "".join(
            word for at, word in enumerate(words) if at not in units or _UNITS[word] != unit
        )
        if (joined := _JOINED_UNIT.fullmatch(stem)) and unit in ("", _UNITS[joined[2]]):
            stem, unit = joined[1], _UNITS[joined[2]]
        digits = re.findall(r"[0-9]{1,9}", plain)
        role = next((role for role, stems in roles.items() if re.fullmatch(stems, stem)), None)
        return cls(text.strip()[:60], stem, unit, int(digits[-1]) if digits else None, role)

    def is_named(self, name: str) -> bool:
        """Whether a user who types `name` means this, whatever the case and the punctuation."""
        other = Heading.of(name, {})
        alike = (other.stem, other.number) == (self.stem, self.number)
        return alike and other.unit in ("", self.unit)


def unit_named(text: str) -> str | None:
    """The unit that `text` is, as in "[deg]" or "°"; "" if it is empty or a dash."""
    word = _plain(text).strip(" \t\u00a0()[]-–—")
    return _UNITS.get(word) if word else ""


def _plain(text: str) -> str:
    spelled = re.sub("[°º˚]", " deg ", text)
    folded = unicodedata.normalize("NFKC", spelled).casefold()
    return folded.replace("μs", "us").replace("θ", " theta ").replace("φ", " phi ")
