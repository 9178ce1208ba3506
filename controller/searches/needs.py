"""What a search needs of a bench, and what to use where that is lacking."""

from ..errors import InputError
from ..notices import Notice
from ..sounding.sounder import Sounder

# A training keeps every slot. With this much, all else still fits in 2 GB.
_MOST_BYTES = 900_000_000
# A weight comes with its code and switch. A reading is copied about twice before it is judged.
_WEIGHT_BYTES, _READING_BYTES = 25, 48


def needs_power_only(sounder: Sounder) -> bool:
    """Whether `PowerOnly` is the search that serves this bench best. Otherwise `Adaptive` is."""
    return not sounder.capture.has_phase or sounder.has_beam_book


def lacking_phase(sounder: Sounder, why: str) -> str | None:
    """An unmet need, if the link reads back power alone."""
    return None if sounder.capture.has_phase else f"{why}, and this link reads back power alone."


def refuse_if(unmet_need: str | None, sounder: Sounder) -> None:
    if unmet_need:
        raise InputError(f"{unmet_need} Use {_best_search(sounder)}.")


def _best_search(sounder: Sounder) -> str:
    if needs_power_only(sounder):
        return "the power-only search (PowerOnly, --search power-only)"
    return "the adaptive search (Adaptive, --search adaptive)"


def most_slots(sounder: Sounder, weights: float) -> int:
    """How many slots a training can keep, if each brings so many `weights` of its own."""
    readings = sounder.bs.spec.chains * sounder.ms.spec.chains * len(sounder.tones.offsets_hz)
    return int(_MOST_BYTES // (_WEIGHT_BYTES * weights + _READING_BYTES * readings))


def require_room(sounder: Sounder, search: str, *, slots: int, most: int, remedy: str) -> None:
    """Refuse more `slots` than `most_slots` gave, before any is sent."""
    if slots > most:
        raise InputError(
            f"{search} needs {slots:,} slots, but its memory limit of {_MOST_BYTES // 10**6} MB "
            f"holds only {most:,} on these arrays. {remedy}, or use {_best_search(sounder)}."
        )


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
