"""What each flaw of a real bench costs, and how much of it the remedy wins back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec
from ...controller.functions import train
from ...controller.health.calibration import calibrate
from ...controller.methods import Precoder, Search
from ...controller.numeric import Complexes, Floats
from ...controller.precoders.eigen import Eigen
from ...controller.searches.adaptive import Adaptive
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from ...emulator.channels import Channel, Rays
from ...emulator.flaws import parse_flaws
from ...emulator.radio import Radio
from .cases import quick_link, score
from .study import Panel, Point, Sample, Study, Trial

_STREAMS = 3
# As on a bench, one set of arrays is calibrated once and then meets many channels.
_CHANNELS_PER_HARDWARE = 50
_ADAPTIVE_EVERY = 10  # it costs several times as much as HIBS
_BROADSIDE = Rays(aod_cos=np.zeros(1), aoa_cos=np.zeros(1), gains=np.ones(1, np.complex128))


@dataclass(frozen=True)
class _Setup:
    """The emulator's `flaws`, and what the controller is told or does about them."""

    flaws: str = ""
    spec: ArraySpec = ArraySpec()
    readback: Readback = "coherent"
    calibrated: bool = False
    discard: int = 0


def _pair(flaws: str, remedy: _Setup | None) -> tuple[_Setup, _Setup | None]:
    """The setups without and with the remedy, which keeps the flaws unless it names its own."""
    return _Setup(flaws), remedy and replace(remedy, flaws=remedy.flaws or flaws)


_CALIBRATED = _Setup(calibrated=True)
_REVERSED = tuple(reversed(range(32)))
_SWAPPED = (*range(8), *reversed(range(8, 16)), *range(16, 32))
_CASES = {
    "none": _pair("none", None),
    "errors of 1 dB, 20°": _pair("gain_error_db=1,phase_error_deg=20", _CALIBRATED),
    "any phase": _pair("gain_error_db=1,phase_error_deg=180", _CALIBRATED),
    "ripple of 3 dB, 10°": _pair("gain_ripple_db=3,phase_ripple_deg=10", None),
    "4 dead elements": _pair("dead=3+7+16+25", _CALIBRATED),
    "8 elements swapped": _pair(
        "swapped=8+15+9+14+10+13+11+12", _Setup(spec=ArraySpec(element_map=_SWAPPED))
    ),
    "mirrored": _pair("mirrored", _Setup(spec=ArraySpec(element_map=_REVERSED))),
    "coupling of 0.2": _pair("coupling=0.2", None),
    "drifting phase": _pair(
        "carrier_offset_hz=1000,phase_noise_deg=20", _Setup(readback="per-slot")
    ),
    "clipping": _pair("clip_db=25", _Setup("clip_db=45")),
    "half-stale readback": _pair("stale=0.5", _Setup(discard=1)),
    "no switches": _pair("no_switches", _Setup(spec=ArraySpec(can_disable=False))),
    "spacing of 0.4 λ": _pair(
        "spacing_wavelengths=0.4", _Setup(spec=ArraySpec(spacing_wavelengths=0.4))
    ),
    "power per element": _pair(
        "fixed_element_power", _Setup(spec=ArraySpec(fixed_element_power=True))
    ),
    "typical": _pair("typical", _Setup(readback="per-slot", calibrated=True)),
}


class _DescribedLink:
    """The radio of a setup, described to the controller as the setup says."""

    def __init__(self, setup: _Setup, hardware: int, seed: int, channel: Channel | None) -> None:
        flaws = replace(parse_flaws(setup.flaws), seed=hardware)
        self.radio = Radio(channel, seed=seed, readback=setup.readback, flaws=flaws)
        self._link, self._repeats = quick_link(self.radio), 1 + setup.discard
        self.bs = self.ms = setup.spec
        self.readback: Readback = setup.readback
        self.noise_power = self._link.noise_power

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        heard = self._link.sound(self._applied(bs), self._applied(ms))
        return heard[self._repeats - 1 :: self._repeats]

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        self._link.apply(bs, ms)

    def _applied(self, codewords: Codewords) -> Codewords:
        on = codewords.on
        if not self.radio.bs.can_disable:  # an element told to switch off stays on
            on = on | on.any(axis=-1, keepdims=True)
        return Codewords(codewords.codes, on).repeated(self._repeats)


@lru_cache(maxsize=256)
def _calibration(setup: _Setup, hardware: int) -> Calibration:
    return calibrate(_DescribedLink(setup, hardware, hardware, _BROADSIDE))


def _trial(trial: Trial) -> Iterator[Sample]:
    hardware = trial.number // _CHANNELS_PER_HARDWARE

    def run(
        point: Point, setup: _Setup, search: Search | None = None, precoder: Precoder | None = None
    ) -> Iterator[Sample]:
        link = _DescribedLink(setup, hardware, trial.seed, None)
        calibration = _calibration(setup, hardware) if setup.calibrated else None
        result = train(link, _STREAMS, search, precoder, calibration=calibration)
        yield from score(point, link.radio, result, _STREAMS, 0.0)
        yield point.proportion("warned", any(each.kind == "misfit" for each in result.warnings))

    for name, (flawed, remedied) in _CASES.items():
        yield from run(Point("HIBS, no remedy", "flaw", name), flawed)
        if remedied:
            yield from run(Point("HIBS, remedy", "flaw", name), remedied)
    if trial.number % _ADAPTIVE_EVERY == 0:
        for name, (flawed, remedied) in _CASES.items():
            point = Point("Adaptive + Eigen, remedy (every 10th channel)", "flaw", name)
            yield from run(point, remedied or flawed, Adaptive(), Eigen())


STUDY = Study(
    name="flaws",
    title="Flaws and their remedies: 3 streams, 32 × 32 elements, 10 dB",
    trial=_trial,
    panels=(
        Panel(metric="share", x_label="Flaw", y_label="Share of the rate bound", y_range=(0, 1)),
        Panel(metric="success", x_label="Flaw", y_label="Strict success", y_range=(0, 1)),
        Panel(metric="warned", x_label="Flaw", y_label="Warned of a misfit", y_range=(0, 1)),
    ),
)
