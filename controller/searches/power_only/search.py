"""A search that needs only the magnitude of each correlation.

On steerable arrays it sweeps wide beams, then looks with narrower ones at the strongest path that
the magnitudes so far suggest and no narrow beam has seen. Fixed beams are left to `books`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import Path
from ...arrays.model import ArrayModel
from ...model.observations import Observations
from ...notices import Notice
from ...numeric import Bools, Floats, require_int
from ...released import logged
from ...sounding.estimate import Estimate
from ...sounding.packing import pack
from ...sounding.sounder import Sounder
from . import plan
from .books import search_books
from .magnitudes import Magnitudes, Peak, joint_channel

_CENTRED = 0.55  # in beam widths. A peak further from the middle of a look is looked at again.
_FAINTEST = 0.08  # against the strongest path's amplitude: −22 dB
_LISTED_SNR = 20.0
_SETTLED_ENERGY = 800.0  # the SNR that narrow beams have collected from a path
_MISFIT = 0.15  # twenty equal paths leave about 0.01, and uncalibrated arrays 0.4
_NO_FIT = Notice(
    "No small set of paths explains the readings, so the angles mean little. The arrays may need "
    "calibrating; run `beamloop check`.",
    "misfit",
)
_UNCONFIRMED = Notice(
    "The slots ran out before narrow beams confirmed the likeliest path, so its angles are rough. "
    "Raise max_slots (--max-slots); if that does not help, run `beamloop check`.",
    "few-slots",
)


class _Look(NamedTuple):
    """Three beams a side, of these widths, about `peak`, and the slots that they took."""

    peak: Peak
    bs_widths: Floats
    ms_widths: Floats
    is_narrow: bool
    slots: slice


class _Zoom:
    """Making one measures the sweep. Each `look_at` then measures about one peak."""

    def __init__(
        self, sounder: Sounder, budget: int, *, bs: plan.Aperture, ms: plan.Aperture
    ) -> None:
        self._sounder, self._bs, self._ms = sounder, bs, ms
        self._looks: list[_Look] = []
        bs_beams, ms_beams = plan.sweep_size(bs, ms, budget)
        leaving, arriving = bs.array.manifold.tiles(bs_beams), ms.array.manifold.tiles(ms_beams)
        self._sweep_widths = leaving[1], arriving[1]
        self._measure(bs=leaving, ms=arriving)
        self._magnitudes = Magnitudes(sounder, bs=bs, ms=ms)

    @property
    def observations(self) -> Observations:
        return self._magnitudes.seen

    def peaks(self) -> tuple[list[Peak], Peak | None]:
        """The peaks that narrow beams have confirmed, and the strongest that they have not."""
        confirmed: list[Peak] = []
        while len(confirmed) <= 2 * len(self._looks):
            peak = self._magnitudes.strongest(confirmed)
            strongest = max((each.amplitude for each in confirmed), default=0.0)
            if peak.amplitude <= _FAINTEST * strongest:
                break
            if not self._slots_at(peak).any():
                return confirmed, peak
            confirmed.append(peak)
        return confirmed, None

    def look_at(self, peak: Peak) -> None:
        """Measure about `peak`, with beams narrower than any that have been there."""
        bs, ms, first = self._bs, self._ms, self._magnitudes.seen.slots
        around = [(look.bs_widths, look.ms_widths) for look in self._looks_within(1.5, peak)]
        bs_widths, ms_widths = (
            side.narrower(np.min(widths, axis=0))
            for side, *widths in zip((bs, ms), self._sweep_widths, *around, strict=True)
        )
        leaving, arriving = bs.look(peak.aod, bs_widths), ms.look(peak.aoa, ms_widths)
        for bs_part, ms_part in (parts := plan.look_parts(bs, ms)):
            self._measure(bs=(leaving[bs_part], bs_widths), ms=(arriving[ms_part], ms_widths))
        self._magnitudes.take_in(len(parts))
        narrow = bool((bs_widths <= bs.narrowest).all() and (ms_widths <= ms.narrowest).all())
        slots = slice(first, self._magnitudes.seen.slots)
        self._looks.append(_Look(peak, bs_widths, ms_widths, narrow, slots))

    def listed(self, confirmed: list[Peak]) -> list[Peak]:
        """The strongest peak, then those that neither noise nor a side lobe would explain."""
        tops = [(self._top(peak), peak) for peak in confirmed]
        listed: list[Peak] = []
        for top, peak in sorted(tops, key=lambda each: -each[0].amplitude):
            expected = partial(self._magnitudes.expected, slots=self._slots_at(peak))
            lobes = sum(expected(stronger, filled=True).max() for stronger in listed)
            if not listed or (
                expected(peak).max() ** 2 > _LISTED_SNR and expected(top).max() > 1.5 * lobes
            ):
                listed.append(top)
        return listed

    def noisiest(self, confirmed: list[Peak]) -> Peak | None:
        """The contender for strongest path that another look would help most, if any."""
        listed = self.listed(confirmed)
        contenders = [top for top in listed if top.amplitude >= 0.7 * listed[0].amplitude]
        energies = [
            (self._magnitudes.expected(top, self._slots_at(top)) ** 2).sum() for top in contenders
        ]
        # Sub-arrays have to place a path finely enough for the beam that they form together.
        finer = max(
            (side.narrowest / side.array.manifold.beam_widths).max()
            for side in (self._bs, self._ms)
        )
        if energies and min(energies) < _SETTLED_ENERGY * finer**2:
            return contenders[int(np.argmin(energies))]
        return None

    def fits_no_paths(self, peaks: list[Peak]) -> bool:
        """Whether narrow beams failed to gather what wide ones heard."""
        narrow = sum(look.is_narrow for look in self._looks)
        return narrow > 2 and self._magnitudes.misfit(peaks) > _MISFIT

    def loudest(self) -> Peak:
        """The best that any narrow look heard, whatever caused it."""
        tops = (self._top(look.peak) for look in self._looks if look.is_narrow)
        return max(tops, key=lambda top: top.amplitude)

    def as_path(self, peak: Peak) -> Path:
        slots = self._slots_at(peak)
        return self._magnitudes.as_path(peak, slots if slots.any() else ~slots)

    def _top(self, peak: Peak) -> Peak:
        return self._magnitudes.refined(peak, self._slots_at(peak))

    def _measure(self, *, bs: tuple[Floats, Floats], ms: tuple[Floats, Floats]) -> None:
        """Every pair of the beams with these centres and widths, in one round trip."""
        packing = pack(
            bs_beams=len(bs[0]),
            ms_beams=len(ms[0]),
            bs_chains=self._bs.array.spec.chains,
            ms_chains=self._ms.array.spec.chains,
        )
        self._sounder.sound(
            bs=self._bs.realized(*bs, packing.bs), ms=self._ms.realized(*ms, packing.ms)
        )

    def _slots_at(self, peak: Peak) -> Bools:
        """Those of every narrow look that had `peak` near its middle."""
        slots = np.zeros(self._magnitudes.seen.slots, np.bool_)
        for look in self._looks_within(_CENTRED, peak):
            slots[look.slots] = look.is_narrow
        return slots

    def _looks_within(self, reach: float, peak: Peak) -> list[_Look]:
        """`reach` is in each look's own widths, and holds on both sides."""
        if not (looks := self._looks):
            return []
        apart = np.maximum(
            _offsets(self._bs, peak.aod, [(look.peak.aod, look.bs_widths) for look in looks]),
            _offsets(self._ms, peak.aoa, [(look.peak.aoa, look.ms_widths) for look in looks]),
        )
        return list(compress(looks, apart <= reach))


def _is_mirrored(array: ArrayModel) -> bool:
    """Weights of ±1 make every beam symmetric about broadside."""
    like_elements = array.manifold.has_like_elements and array.response is None
    return array.spec.phase_bits == 1 and array.spec.elements > 1 and like_elements


def _offsets(side: plan.Aperture, direction: Floats, beams: list[tuple[Floats, Floats]]) -> Floats:
    """From each of `beams`, given by its centre and widths, in those widths."""
    centres, widths = np.array(beams).swapaxes(0, 1)
    twins = np.array([centres, -centres]) if _is_mirrored(side.array) else centres[None]
    offsets = side.array.manifold.offset(direction, twins) * (side.narrowest < 2) / widths
    return np.sqrt((offsets**2).sum(axis=2).min(axis=0))


@dataclass(frozen=True, kw_only=True)
class PowerOnly:
    """Finds the best beam pair from signal strength alone, and lists further paths.

    It serves every kind of array and readback. With no `max_slots` the budget follows the arrays:
    18 slots for 32 × 32 elements with three chains a side, 162 with one, and 15 for a book of 100
    beams with known patterns. `max_paths` shortens the list. Gains have no phase.

    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> radio = Radio(Rays(aod_cos=0.3, aoa_cos=-0.5, gains=1), readback="power")
    >>> from beamloop.controller import train
    >>> round(train(DirectLink(radio), search=PowerOnly()).paths[0].aod_cos, 2)
    0.3
    """

    max_slots: int | None = None
    max_paths: int | None = None

    def __post_init__(self) -> None:
        for name in ("max_slots", "max_paths"):
            if getattr(self, name) is not None:
                require_int(name, getattr(self, name), 1)

    @logged
    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        if sounder.has_beam_book:
            wanted = min(streams, self.max_paths or streams)
            found = search_books(sounder, wanted, self.max_slots)
            return found.with_paths(found[: self.max_paths])
        bs, ms = plan.Aperture(sounder.bs), plan.Aperture(sounder.ms)
        budget = self.max_slots or plan.default_slots(bs, ms)
        last_slot = sounder.slots + budget
        last_start = last_slot - plan.look_slots(bs, ms)
        zoom = _Zoom(sounder, budget, bs=bs, ms=ms)
        confirmed, candidate = zoom.peaks()
        while sounder.slots <= last_start:
            is_promising = candidate and self._worth_a_look(candidate, confirmed)
            target = candidate if is_promising else zoom.noisiest(confirmed)
            if target is None:
                break
            zoom.look_at(target)
            confirmed, candidate = zoom.peaks()
        listed, doubts = _trusted_peaks(zoom, confirmed, candidate)
        has_sides = listed and not (_is_mirrored(sounder.bs) or _is_mirrored(sounder.ms))
        return Estimate(
            [zoom.as_path(peak) for peak in listed[: self.max_paths]],
            channel=joint_channel(zoom.observations, listed[0].fit.paths) if has_sides else None,
            warnings=[*_blind_spots(bs), *_blind_spots(ms), *doubts],
            spare_slots=last_slot - sounder.slots,
        )

    def _worth_a_look(self, candidate: Peak, confirmed: list[Peak]) -> bool:
        amplitudes = sorted((peak.amplitude for peak in confirmed), reverse=True)
        if self.max_paths is None or len(amplitudes) < self.max_paths:
            return True
        return candidate.amplitude > 0.25 * amplitudes[self.max_paths - 1]


def _trusted_peaks(
    zoom: _Zoom, confirmed: list[Peak], candidate: Peak | None
) -> tuple[list[Peak], list[Notice]]:
    if zoom.fits_no_paths([*confirmed, candidate] if candidate else confirmed):
        return [zoom.loudest()], [_NO_FIT]
    listed = zoom.listed(confirmed)
    if candidate and (not listed or candidate.amplitude > 2 * listed[0].amplitude):
        return [candidate], [_UNCONFIRMED]
    return listed, []


def _blind_spots(side: plan.Aperture) -> Iterator[Notice]:
    array = side.array
    if _is_mirrored(array):
        yield Notice(
            f"With one phase bit, {array.name} angles may be mirrored about broadside.", "mirror"
        )
    if ((side.narrowest >= 2) & (array.manifold.beam_widths < 2)).any():
        yield Notice(
            f"One of the {array.name}'s angles shows only in the phase between its chains, which "
            "power does not tell. Use Adaptive with a receiver that gives IQ.",
            "loose-path",
        )
