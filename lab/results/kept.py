"""What both a record and a calibration file keep, under the same keys."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from ...controller.notices import NO_KIND, Notice
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from .summary import warning_keys

_Cosine = Annotated[float, Field(ge=-1, le=1)]


class Warned(BaseModel):
    """Warnings, and their kinds in the same order. Release 1.0.0 kept no kinds."""

    model_config = ConfigDict(defer_build=True)

    warnings: Sequence[str] = ()
    warning_kinds: Sequence[str] = ()

    def notices(self) -> tuple[Notice, ...]:
        return tuple(map(Notice, self.warnings, chain(self.warning_kinds, repeat(NO_KIND))))


class CalibrationFigures(Warned):
    """The fields of `Calibration` that are of neither side alone."""

    readback: Readback | None = None
    aod_cos: _Cosine = 0.0
    aoa_cos: _Cosine = 0.0
    aod_cross_cos: _Cosine | None = None
    aoa_cross_cos: _Cosine | None = None
    slots: Annotated[int, Field(ge=0, strict=False)] = 0  # some programs write 96.0
    snr_db: float | None = None
    residual_db: float | None = None
    other_paths_db: float | None = None

    @staticmethod
    def figures_of(calibration: Calibration) -> dict[str, Any]:
        figures = {name: getattr(calibration, name) for name in _FIGURES}
        return figures | warning_keys(calibration.warnings)

    def calibration(self, **sides: Any) -> Calibration:
        figures = {name: getattr(self, name) for name in _FIGURES}
        return Calibration(**figures, **sides, warnings=self.notices())


_FIGURES = [name for name in CalibrationFigures.model_fields if name not in Warned.model_fields]
