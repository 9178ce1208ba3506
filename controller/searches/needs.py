"""What a search needs of a bench, and what to use where that is lacking."""

from ..errors import InputError
from ..notices import Notice
from ..sounding.sounder import Sounder


def needs_power_only(sounder: Sounder) -> bool:
    """Whether `PowerOnly` is the search that serves this bench best. Otherwise `Adaptive` is."""
    return not sounder.capture.has_phase or sounder.has_beam_book


def refuse_if(unmet_need: str | None, sounder: Sounder) -> None:
    if unmet_need and needs_power_only(sounder):
        raise InputError(
            f"{unmet_need} Use the power-only search (PowerOnly, --search power-only)."
        )
    if unmet_need:
        raise InputError(f"{unmet_need} Use the adaptive search (Adaptive, --search adaptive).")


def silent_chain_warnings(sounder: Sounder, search: str) -> list[Notice]:
    """For a search that gives every chain beams of its own to measure."""
    return [
        Notice(
            f"By the calibration, one of the {array.name}'s chains is silent, so {search} "
            "misses the beams on that chain. Prefer --search adaptive or power-only.",
            "unsuited-method",
        )
        for array in (sounder.bs, sounder.ms)
        if len(array.live_chains) < array.beams_at_once
    ]
