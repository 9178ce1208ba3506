"""One look for every figure, whatever the user's matplotlibrc says."""

from collections.abc import Generator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

INK, FAINT, ALARM = "#1c2733", "#8a96a3", "#c62828"
# Six of Okabe and Ito's colours, which colour-blind readers can tell apart, and two spares.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c8c00")
_FONT = "DejaVu Sans"  # it comes with Matplotlib
_STYLE = {
    "text.parse_math": False,  # a label with dollar signs stays as it was typed
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "lines.linewidth": 1.25,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "beamloop",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@contextmanager
def figure_style(settings: Mapping[str, object]) -> Generator[None]:
    """`settings` are those that suit the medium, such as the size of the type."""
    import matplotlib.style

    style: Any = matplotlib.style
    with style.context(["default", _STYLE, settings]):
        yield


def fonts_for(text: str) -> tuple[list[str], set[str]]:
    """Installed font families that together draw `text`, and the characters that none has."""
    from matplotlib import font_manager
    from matplotlib.ft2font import FT2Font

    families: list[str] = []
    lacking = set(text) - set("\n")
    upright = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(upright, key=lambda font: (font.name != _FONT, font.name, font.fname)):
        # "Last Resort" has a box for every character.
        if lacking and font.weight in (400, "normal") and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # a font that is gone, or damaged
                index_of = FT2Font(font.fname).get_char_index
                if drawn := {character for character in lacking if index_of(ord(character))}:
                    families.append(font.name)
                    lacking -= drawn
    return families or [_FONT], lacking
