"""A search that needs only the magnitude of each correlation.

On steerable arrays it sweeps wide beams, then looks with narrower ones at the strongest path that
the magnitudes so far suggest and no narrow beam has seen. Fixed beams are left to `books`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ...notices import Notice
from ...numeric import require_int
from ...sounding.estimate import Estimate
from ...sounding.sounder import Sounder
from . import plan
from .books import search_books
from .joint import joint_channel
from .magnitudes import Peak
from .survey import Survey, is_mirrored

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

    def find_paths(self, sounder: Sounder, streams: int) -> Estimate:
        if sounder.has_beam_book:
            wanted = min(streams, self.max_paths or streams)
            found = search_books(sounder, wanted, self.max_slots)
            return found.with_paths(found[: self.max_paths])
        bs, ms = plan.Aperture(sounder.bs), plan.Aperture(sounder.ms)
        budget = self.max_slots or plan.default_slots(bs, ms)
        last_slot = sounder.slots + budget
        last_start = last_slot - plan.look_slots(bs, ms)
        survey = Survey(sounder, budget, bs=bs, ms=ms)
        confirmed, candidate = survey.peaks()
        while sounder.slots <= last_start:
            is_promising = candidate and self._worth_a_look(candidate, confirmed)
            target = candidate if is_promising else survey.noisiest(confirmed)
            if target is None:
                break
            survey.look_at(target)
            confirmed, candidate = survey.peaks()
        listed, doubts = _trusted_peaks(survey, confirmed, candidate)
        has_sides = listed and not (is_mirrored(sounder.bs) or is_mirrored(sounder.ms))
        return Estimate(
            [survey.as_path(peak) for peak in listed[: self.max_paths]],
            channel=joint_channel(survey.observations, listed[0].fit.paths) if has_sides else None,
            warnings=[*_blind_spots(bs), *_blind_spots(ms), *doubts],
            spare_slots=last_slot - sounder.slots,
        )

    def _worth_a_look(self, candidate: Peak, confirmed: list[Peak]) -> bool:
        amplitudes = sorted((peak.amplitude for peak in confirmed), reverse=True)
        if self.max_paths is None or len(amplitudes) < self.max_paths:
            return True
        return candidate.amplitude > 0.25 * amplitudes[self.max_paths - 1]


def _trusted_peaks(
    survey: Survey, confirmed: list[Peak], candidate: Peak | None
) -> tuple[list[Peak], list[Notice]]:
    if survey.fits_no_paths([*confirmed, candidate] if candidate else confirmed):
        return [survey.loudest()], [_NO_FIT]
    listed = survey.listed(confirmed)
    if candidate and (not listed or candidate.amplitude > 2 * listed[0].amplitude):
        return [candidate], [_UNCONFIRMED]
    return listed, []


def _blind_spots(side: plan.Aperture) -> Iterator[Notice]:
    array = side.array
    if is_mirrored(array):
        yield Notice(
            f"With one phase bit, {array.name} angles may be mirrored about broadside.", "mirror"
        )
    if ((side.narrowest >= 2) & (array.manifold.beam_widths < 2)).any():
        yield Notice(
            f"One of the {array.name}'s angles shows only in the phase between its chains, which "
            "power does not tell. Use Adaptive with a receiver that gives IQ.",
            "loose-path",
        )
