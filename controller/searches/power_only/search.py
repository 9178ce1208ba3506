"""A search that needs only the magnitude of each correlation.

It sweeps wide beams, then looks with narrower ones at the strongest path that the magnitudes so
far suggest and no narrow beam has seen. Widths and offsets are in beamwidths of 2/elements.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import Path, grid, wrap
from ...arrays.model import ArrayModel
from ...numeric import Ints, require_int
from ...sounding.sounder import Sounder
from . import plan
from .books import search_books
from .magnitudes import Magnitudes, Peak

_CENTRED = 0.55  # a peak further from the middle of a look is looked at again
_FAINTEST = 0.08  # against the strongest path's amplitude: −22 dB
_LISTED_SNR = 20.0
_SETTLED_ENERGY = 2000.0  # a path's SNR times the pairs that measured it
_MISFIT = 0.15  # twenty equal paths leave about 0.01, and uncalibrated arrays 0.4


class _Look(NamedTuple):
    """Three beams a side, of these widths, about these angles, and the pairs that they made."""

    aod_cos: float
    aoa_cos: float
    bs_width: float
    ms_width: float
    pairs: Ints


@dataclass(frozen=True, kw_only=True)
class PowerOnly:
    """Finds the best beam pair from signal strength alone, and lists further paths.

    With no `max_slots` the budget follows the arrays: 18 slots for 32 × 32 elements with three
    chains a side, 162 with one. `max_paths` shortens the list. Gains have no phase.
    """

    max_slots: int | None = None
    max_paths: int | None = None

    def __post_init__(self) -> None:
        for name in ("max_slots", "max_paths"):
            if getattr(self, name) is not None:
                require_int(name, getattr(self, name), 1)

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        bs, ms = sounder.bs.spec, sounder.ms.spec
        if bs.beam_book or ms.beam_book:
            return search_books(sounder, streams, self.max_slots)[: self.max_paths]
        budget = self.max_slots or plan.default_slots(bs, ms)
        last_start = sounder.slots + budget - plan.look_slots(bs, ms)
        survey = _Survey(sounder, budget)
        seen, unseen = survey.peaks()
        while sounder.slots <= last_start:
            target = unseen if unseen and self._worth_a_look(unseen, seen) else survey.noisy(seen)
            if target is None:
                break
            survey.look_at(target)
            seen, unseen = survey.peaks()

        for name, array in (("BS", sounder.bs), ("MS", sounder.ms)):
            if _is_mirrored(array):
                sounder.warn(
                    f"With one phase bit, {name} angles may be mirrored about broadside.", "mirror"
                )
        listed = survey.listed(seen)
        if survey.fits_no_paths([*seen, unseen] if unseen else seen):
            sounder.warn(
                "The measurements do not fit a few paths, so the angles mean little. The arrays "
                "may need calibrating; run `beamloop check`.",
                "misfit",
            )
            listed = [survey.loudest()]
        elif unseen and (not listed or unseen.amplitude > 2 * listed[0].amplitude):
            sounder.warn(
                "The slots ran out before narrow beams confirmed the likeliest path, so its "
                "angles are rough. Raise max_slots; if that does not help, run `beamloop check`.",
                "few-slots",
            )
            listed = [unseen]
        return [
            Path(aod_cos=peak.aod_cos, aoa_cos=peak.aoa_cos, gain=complex(peak.amplitude))
            for peak in listed[: self.max_paths]
        ]

    def _worth_a_look(self, unseen: Peak, seen: list[Peak]) -> bool:
        amplitudes = sorted((peak.amplitude for peak in seen), reverse=True)
        if self.max_paths is None or len(amplitudes) < self.max_paths:
            return True
        return unseen.amplitude > 0.25 * amplitudes[self.max_paths - 1]


class _Survey:
    """One search, which starts with the sweep."""

    def __init__(self, sounder: Sounder, budget: int) -> None:
        self._sounder = sounder
        self._bs, self._ms = bs, ms = sounder.bs.spec, sounder.ms.spec
        self._magnitudes = Magnitudes(sounder)
        self._looks: list[_Look] = []
        bs_beams, ms_beams = plan.sweep_size(bs, ms, budget)
        self._sweep_widths = bs.elements / bs_beams, ms.elements / ms_beams
        self._magnitudes.measure(
            bs=plan.wide_beams(sounder.bs, grid(bs_beams), self._sweep_widths[0], sending=True),
            ms=plan.wide_beams(sounder.ms, grid(ms_beams), self._sweep_widths[1], sending=False),
        )

    def peaks(self) -> tuple[list[Peak], Peak | None]:
        """Peel off paths that narrow beams have seen, up to the first that they have not."""
        seen: list[Peak] = []
        while len(seen) <= 2 * len(self._looks):
            peak = self._magnitudes.strongest(seen)
            if peak.amplitude <= _FAINTEST * max((each.amplitude for each in seen), default=0.0):
                break
            if not len(self._pairs_at(peak)):
                return seen, peak
            seen.append(peak)
        return seen, None

    def look_at(self, peak: Peak) -> None:
        """Measure about `peak`, with beams narrower than any that have been there."""
        sounder, first = self._sounder, self._magnitudes.count
        around = [
            (look.bs_width, look.ms_width) for look in self._looks if self._covers(look, peak)
        ]
        bs_width, ms_width = map(plan.narrower, np.min([self._sweep_widths, *around], axis=0))
        bs = plan.look_beams(sounder.bs, peak.aod_cos, bs_width, sending=True)
        ms = plan.look_beams(sounder.ms, peak.aoa_cos, ms_width, sending=False)
        for bs_part, ms_part in plan.look_parts(self._bs, self._ms):
            self._magnitudes.measure(bs=bs[bs_part], ms=ms[ms_part])
        pairs = np.arange(first, self._magnitudes.count)
        self._looks.append(_Look(peak.aod_cos, peak.aoa_cos, bs_width, ms_width, pairs))

    def listed(self, seen: list[Peak]) -> list[Peak]:
        """The strongest peak, then those that neither noise nor a sidelobe would explain."""
        tops = [(self._magnitudes.refined(peak, self._pairs_at(peak)), peak) for peak in seen]
        listed: list[Peak] = []
        for top, peak in sorted(tops, key=lambda each: -each[0].amplitude):
            if not listed or (
                peak.amplitude**2 > _LISTED_SNR * self._sounder.noise_power
                and top.amplitude > 1.5 * self._magnitudes.leak(listed, self._pairs_at(peak))
            ):
                listed.append(top)
        return listed

    def noisy(self, seen: list[Peak]) -> Peak | None:
        """The contender for strongest path that another look would help most, if any."""
        listed = self.listed(seen)
        contenders = [top for top in listed if top.amplitude >= 0.7 * listed[0].amplitude]
        energy = {top: top.amplitude**2 * len(self._pairs_at(top)) for top in contenders}
        neediest = min(energy, key=energy.__getitem__, default=None)
        if neediest and energy[neediest] < _SETTLED_ENERGY * self._sounder.noise_power:
            return neediest
        return None

    def fits_no_paths(self, peaks: list[Peak]) -> bool:
        """Whether narrow beams failed to gather what wide ones heard."""
        return len(self._narrow_looks()) > 2 and self._magnitudes.misfit(peaks) > _MISFIT

    def loudest(self) -> Peak:
        """The best that any narrow look heard, whatever caused it."""
        tops = (
            self._magnitudes.refined(Peak(look.aod_cos, look.aoa_cos, 0.0), look.pairs)
            for look in self._narrow_looks()
        )
        return max(tops, key=lambda top: top.amplitude)

    def _narrow_looks(self) -> list[_Look]:
        return [look for look in self._looks if look.bs_width == look.ms_width == 1]

    def _pairs_at(self, peak: Peak) -> Ints:
        """Those of every narrow look that had `peak` near its middle."""
        near = [look.pairs for look in self._narrow_looks() if self._apart(peak, look) <= _CENTRED]
        return np.concatenate([np.empty(0, np.int64), *near])

    def _covers(self, look: _Look, peak: Peak) -> bool:
        return (
            _offset(self._sounder.bs, peak.aod_cos, look.aod_cos) <= 1.5 * look.bs_width
            and _offset(self._sounder.ms, peak.aoa_cos, look.aoa_cos) <= 1.5 * look.ms_width
        )

    def _apart(self, peak: Peak, look: _Look) -> float:
        return max(
            _offset(self._sounder.bs, peak.aod_cos, look.aod_cos),
            _offset(self._sounder.ms, peak.aoa_cos, look.aoa_cos),
        )


def _is_mirrored(array: ArrayModel) -> bool:
    """Weights of ±1 make every beam symmetric about broadside."""
    return array.spec.phase_bits == 1 and array.spec.elements > 1 and array.response is None


def _offset(array: ArrayModel, one_cos: float, other_cos: float) -> float:
    twins = (other_cos, -other_cos) if _is_mirrored(array) else (other_cos,)
    return min(abs(wrap(one_cos - twin)) for twin in twins) * array.spec.elements / 2
