"""A search that needs only the magnitude of each correlation.

It sweeps wide beams, then looks with narrower ones at the strongest path that the magnitudes so
far suggest and no narrow beam has seen. Widths and offsets are in beamwidths of 2/elements.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import ArrayModel
from .codebook import chirp
from .codewords import ArraySpec
from .errors import InputError
from .geometry import Path, grid, steering, wrap
from .magnitudes import Magnitudes, Peak
from .numeric import Complexes, Floats, require_int
from .packing import pack
from .sounder import Sounder

_SWEEP_WIDTH = 3.6
_MOST_SWEEP_BEAMS = 18
_LOOKS = 6  # the fewest that the default budget allows for
_LOOK_SPACING = 0.6
_CENTRED = 0.55  # a peak further from the middle of a look is looked at again
_CHIRP_OVERLAP = 1.3  # a chirp is 6 dB down at its nominal edge
_FAINTEST = 0.08  # against the strongest path's amplitude: −22 dB
_LISTED_SNR = 20.0


class _Look(NamedTuple):
    """Three beams a side, of these widths, about these angles, and the pairs that they made."""

    aod_cos: float
    aoa_cos: float
    bs_width: float
    ms_width: float
    pairs: slice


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
        budget = self.max_slots or _default_slots(bs, ms)
        last_start = sounder.slots + budget - _look_slots(bs, ms)
        survey = _Survey(sounder, budget)
        seen, unseen = survey.peaks()
        while unseen and sounder.slots <= last_start and self._worth_a_look(unseen, seen):
            survey.look_at(unseen)
            seen, unseen = survey.peaks()

        listed = survey.listed(seen)
        if unseen and (not listed or unseen.amplitude > 2 * listed[0].amplitude):
            sounder.warn(
                "The slots ran out before narrow beams were tried on the likeliest path, so its "
                f"angles are rough. Raise max_slots; {_default_slots(bs, ms)} suits these arrays."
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
        bs_beams, ms_beams = _sweep_size(bs, ms, budget)
        self._sweep_widths = bs.elements / bs_beams, ms.elements / ms_beams
        self._magnitudes.measure(
            bs=_beams(sounder.bs, grid(bs_beams), self._sweep_widths[0], sending=True),
            ms=_beams(sounder.ms, grid(ms_beams), self._sweep_widths[1], sending=False),
        )

    def peaks(self) -> tuple[list[Peak], Peak | None]:
        """Peel off paths that narrow beams have seen, up to the first that they have not."""
        seen: list[Peak] = []
        while len(seen) <= 2 * len(self._looks):
            peak = self._magnitudes.strongest(seen)
            if peak.amplitude <= _FAINTEST * max((each.amplitude for each in seen), default=0.0):
                break
            look = self._nearest_narrow(peak)
            if look is None or self._apart(peak, look) > _CENTRED:
                return seen, peak
            seen.append(peak)
        return seen, None

    def look_at(self, peak: Peak) -> None:
        """Measure about `peak`, with beams narrower than any that have been there."""
        sounder, first = self._sounder, self._magnitudes.count
        around = [
            (look.bs_width, look.ms_width) for look in self._looks if self._covers(look, peak)
        ]
        bs_width, ms_width = map(_narrower, np.min([self._sweep_widths, *around], axis=0))
        bs = _look_beams(sounder.bs, peak.aod_cos, bs_width, sending=True)
        ms = _look_beams(sounder.ms, peak.aoa_cos, ms_width, sending=False)
        for bs_part, ms_part in _look_parts(self._bs, self._ms):
            self._magnitudes.measure(bs=bs[bs_part], ms=ms[ms_part])
        pairs = slice(first, self._magnitudes.count)
        self._looks.append(_Look(peak.aod_cos, peak.aoa_cos, bs_width, ms_width, pairs))

    def listed(self, seen: list[Peak]) -> list[Peak]:
        """The strongest peak, then those that neither noise nor a sidelobe would explain."""
        tops = [
            (self._magnitudes.refined(peak, look.pairs), peak, look)
            for peak in seen
            if (look := self._nearest_narrow(peak))
        ]
        listed: list[Peak] = []
        for top, peak, look in sorted(tops, key=lambda each: -each[0].amplitude):
            if not listed or (
                peak.amplitude**2 > _LISTED_SNR * self._sounder.noise_power
                and top.amplitude > 1.5 * self._magnitudes.leak(listed, look.pairs)
            ):
                listed.append(top)
        return listed

    def _nearest_narrow(self, peak: Peak) -> _Look | None:
        narrow = (look for look in self._looks if look.bs_width == look.ms_width == 1)
        return min(narrow, key=lambda look: self._apart(peak, look), default=None)

    def _covers(self, look: _Look, peak: Peak) -> bool:
        return (
            _offset(self._bs, peak.aod_cos, look.aod_cos) <= 1.5 * look.bs_width
            and _offset(self._ms, peak.aoa_cos, look.aoa_cos) <= 1.5 * look.ms_width
        )

    def _apart(self, peak: Peak, look: _Look) -> float:
        return max(
            _offset(self._bs, peak.aod_cos, look.aod_cos),
            _offset(self._ms, peak.aoa_cos, look.aoa_cos),
        )


def _offset(spec: ArraySpec, one_cos: float, other_cos: float) -> float:
    return abs(wrap(one_cos - other_cos)) * spec.elements / 2


def _narrower(width: float) -> float:
    return width / 3 if width > 6 else 1.0


def _beams(array: ArrayModel, centres_cos: Floats, width: float, *, sending: bool) -> Complexes:
    """[beams, elements]. A short aperture has the cleanest edges, where it costs no power."""
    spec = array.spec
    beams = steering(spec.elements, centres_cos)
    if spec.can_disable and not (spec.fixed_element_power and sending):
        on = round(spec.elements / width)
        first = (spec.elements - on) // 2
        beams[:, :first] = beams[:, first + on :] = 0
    elif width > 1:
        width_cos = _CHIRP_OVERLAP * width * 2 / spec.elements
        beams *= chirp(spec.elements, centre_cos=0.0, width_cos=width_cos)
    return beams if sending else beams.conj()


def _look_beams(array: ArrayModel, cos: float, width: float, *, sending: bool) -> Complexes:
    """The middle beam first, then its two neighbours."""
    step_cos = _LOOK_SPACING * width * 2 / array.spec.elements
    return _beams(array, cos + step_cos * np.array([0, -1, 1]), width, sending=sending)


def _look_parts(bs: ArraySpec, ms: ArraySpec) -> list[tuple[list[int], list[int]]]:
    """Which BS and MS beams of a look are paired: all nine, or a cross where that saves slots."""
    bs_all, ms_all = ([0, 1, 2] if spec.elements > 1 else [0] for spec in (bs, ms))
    if bs.chains * ms.chains > 2 or min(bs.elements, ms.elements) == 1:
        return [(bs_all, ms_all)]
    return [(bs_all, [0]), ([0], [1, 2])]


def _slots(bs: ArraySpec, ms: ArraySpec, bs_beams: int, ms_beams: int) -> int:
    if bs_beams * ms_beams > 4 * bs.chains * ms.chains:  # too many for any clever packing
        return math.ceil(bs_beams / bs.chains) * math.ceil(ms_beams / ms.chains)
    return pack(
        bs_beams=bs_beams, ms_beams=ms_beams, bs_chains=bs.chains, ms_chains=ms.chains
    ).slots


def _look_slots(bs: ArraySpec, ms: ArraySpec) -> int:
    return sum(_slots(bs, ms, len(one), len(other)) for one, other in _look_parts(bs, ms))


def _sweep_beams(spec: ArraySpec, width: float) -> int:
    """Enough beams of `width` to cover every angle, and more if chains would idle."""
    beams = max(math.ceil(spec.elements / width), 3)
    return min(math.ceil(beams / spec.chains) * spec.chains, spec.elements)


def _sweep_size(bs: ArraySpec, ms: ArraySpec, budget: int) -> tuple[int, int]:
    """The narrowest beams that half of the budget can sweep."""
    size = bs.elements, ms.elements
    for width in np.geomspace(1, max(size), 200):
        size = _sweep_beams(bs, width), _sweep_beams(ms, width)
        if 2 * _slots(bs, ms, *size) <= budget:
            return size
    if _slots(bs, ms, *size) > budget:
        raise InputError(
            f"The power-only search needs at least {_slots(bs, ms, *size)} slots on these arrays, "
            f"not {budget}. Raise max_slots; {_default_slots(bs, ms)} suits them."
        )
    return size


def _default_slots(bs: ArraySpec, ms: ArraySpec) -> int:
    widths = [max(_SWEEP_WIDTH, spec.elements / _MOST_SWEEP_BEAMS) for spec in (bs, ms)]
    sweep = _slots(bs, ms, _sweep_beams(bs, widths[0]), _sweep_beams(ms, widths[1]))
    zooms, width = 1, max(widths)
    while (width := _narrower(width)) > 1:
        zooms += 1
    return 2 * max(sweep, _LOOKS * zooms * _look_slots(bs, ms))
