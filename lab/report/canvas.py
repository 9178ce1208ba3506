"""Small figures that stay legible on a phone, as images inside the page.

No outside text ever enters a figure: names and messages stay in the HTML, where they are escaped.
"""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...controller.numeric import Floats
from ..results.views import ArrayView
from ..system.plotting import FAINT, INK
from .markup import Html, tag

Axes = Any  # matplotlib's own annotations are incomplete

STYLE = {
    "font.size": 9.5,
    "axes.edgecolor": FAINT,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.4,
    "legend.borderaxespad": 0.1,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_WIDTH_IN = 3.9


@dataclass(frozen=True)
class Canvas:
    figure: Any
    axes: Axes

    @classmethod
    def new(cls, height_in: float = 2.6) -> "Canvas":
        figure: Any = Figure((_WIDTH_IN, height_in), layout="constrained")
        return cls(figure, figure.subplots())

    def mark(self, which: str, view: ArrayView, axis: int = 0) -> None:
        """Make the "x" or the "y" axis one of `view`'s scales."""
        scale = view.scales[axis]
        getattr(self.axes, f"{which}axis").set_ticks([*scale.ticks], [*scale.ticks.values()])
        label = f"{view.end} {scale.label}"
        self.axes.set(**{f"{which}lim": (scale.low, scale.high), f"{which}label": label})
        self.axes.tick_params(labelsize=8.5)

    def legend(self) -> None:
        if self.axes.get_legend_handles_labels()[0]:
            self.axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)

    def image(self, description: str) -> Html:
        svg = io.BytesIO()
        self.figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
        data = base64.b64encode(svg.getvalue()).decode("ascii")
        return tag("img", src=f"data:image/svg+xml;base64,{data}", alt=description)


def in_db(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-300))
