"""The flags that give `check` and `calibrate` the direction of a known path."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ...emulator.channels import Rays


def _angle(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Known path")


AodDeg = Annotated[
    float | None, _angle("DEG", "Where it leaves the BS, from the array's axis; 90 is broadside.")
]
AoaDeg = Annotated[float | None, _angle("DEG", "Where it reaches the MS.")]
AodCos = Annotated[float | None, _angle("COS", "--aod-deg as a cosine.")]
AoaCos = Annotated[float | None, _angle("COS", "--aoa-deg as a cosine.")]


def cosine(angle: str, deg: float | None, cos: float | None) -> float | None:
    """From whichever of the two flags for `angle` was given."""
    from ...controller.errors import InputError
    from ...controller.numeric import require_real

    if deg is None:
        require_real(f"--{angle}-cos", cos or 0.0, -1, 1)
        return cos
    if cos is not None:
        raise InputError(f"--{angle}-deg and --{angle}-cos give the same angle. Use one of them.")
    require_real(f"--{angle}-deg, counted from the array's axis with 90 at broadside,", deg, 0, 180)
    return math.sin(math.radians(90 - deg))  # exactly 0 at broadside


def emulated_path(*, aod_cos: float | None, aoa_cos: float | None) -> "Rays":
    """The channel of an emulator that stands in for such a bench."""
    import numpy as np

    from ...emulator.channels import Rays

    aod, aoa = np.array([[aod_cos or 0.0], [aoa_cos or 0.0]])
    return Rays(aod_cos=aod, aoa_cos=aoa, gains=np.ones(1, np.complex128))
