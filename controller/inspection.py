"""A short test of the arrays, made once on connecting, for flaws that a training cannot see."""

from dataclasses import replace

from . import causes
from .arrays.geometry import Path
from .arrays.model import ArrayModel
from .estimation.focus import Focus, can_measure_focus, measure_focus
from .estimation.repeats import UNREPEATABLE, fails_to_repeat
from .notices import Notice
from .searches.adaptive import Adaptive
from .searches.needs import needs_power_only
from .searches.power_only import PowerOnly
from .sounding.background import Background
from .sounding.calibration import Calibration
from .sounding.link import Link, ending_idle
from .sounding.sounder import Sounder
from .training import Search, default_search

_ELEMENTS_HEARD = 32  # of each array
_ASIDE = 0.6  # beam widths


def inspect_arrays(link: Link, calibration: Calibration | None = None) -> Background:
    """The link's `background`, with a warning if an array does not behave as it is described.

    In a search's own slots, wrong phases or a dead element look like a rich channel. This finds
    one path, and weighs each array's beam on it against the single elements. Give the result to
    the link, and every later training with this `calibration` carries the verdict.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio, parse_flaws
    >>> link = DirectLink(Radio(flaws=parse_flaws("ms.dead=3")))
    >>> link.background = inspect_arrays(link)
    >>> train(link).warnings[0].split(".")[0]
    "On connecting, 1 of the MS's elements seems silent"
    """
    background: Background = getattr(link, "background", None) or Background(link.noise_power)
    kept = tuple(each for each in background.warnings if each.kind not in ("misfit", "leakage"))
    background = replace(background, warnings=kept, inspected=False)  # without an earlier verdict
    sounder = Sounder(link, calibration)
    arrays = [each for each in (sounder.ms, sounder.bs) if each.spec.elements > 1]
    if background.warnings or sounder.has_beam_book or not any(map(can_measure_focus, arrays)):
        return background
    clipped_before = getattr(link, "clipped_slots", 0)
    with ending_idle(link):
        symptom, foci = _look(sounder, default_search(link))
        if symptom:  # it may be chance, a search that missed the path, or something to take out
            if link.readback == "coherent":
                sounder.take_out_strays()
            thorough = PowerOnly(max_paths=1) if needs_power_only(sounder) else Adaptive()
            again, foci = _look(sounder, thorough)
            symptom = again or (None if sounder.strays or _count_clear(foci) else symptom)
    if getattr(link, "clipped_slots", 0) > clipped_before:  # the link itself tells of that
        return background
    if symptom:
        text = f"On connecting, {symptom}. Do not trust this result; run `beamloop check`."
        return replace(background, warnings=(Notice(text, "misfit"),))
    if sounder.strays:
        return replace(background, warnings=(causes.LEAKAGE.warning(),))
    return replace(background, inspected=_count_clear(foci) == len(arrays))


def _look(sounder: Sounder, search: Search) -> tuple[str | None, list[Focus]]:
    paths = search.find_paths(sounder, 1)
    if not paths:
        return None, []
    sounder.last_slot = float("inf")
    strongest = max(paths, key=lambda path: abs(path.gain))
    arrays = filter(can_measure_focus, (sounder.ms, sounder.bs))
    foci = [_focus(sounder, array, strongest) for array in arrays]
    if fails_to_repeat(sounder):
        return UNREPEATABLE, foci
    return next(filter(None, (focus.symptom for focus in foci)), None), foci


def _focus(sounder: Sounder, array: ArrayModel, path: Path) -> Focus:
    """Two paths that share the far side's beam fade. Aiming to one side of them leaves one."""
    other = sounder.ms if array.transmits else sounder.bs
    focus = measure_focus(sounder, array, path, _ELEMENTS_HEARD)
    for aside in (_ASIDE, -_ASIDE):
        if focus.is_masked and other.spec.elements > 1:
            second = measure_focus(sounder, array, path, _ELEMENTS_HEARD, aside)
            focus = second if second.is_clear else focus
    return focus


def _count_clear(foci: list[Focus]) -> int:
    return sum(focus.is_clear for focus in foci)
