"""Find one path, take a quick look at each array, and a close one where that gives cause."""

import math
from dataclasses import replace

from .. import causes
from ..arrays.geometry import Path
from ..estimation.focus import Focus, can_measure_focus, measure_focus
from ..estimation.repeats import UNREPEATABLE, fails_to_repeat
from ..notices import Notice
from ..sounding.background import Background
from ..sounding.calibration import Calibration
from ..sounding.link import Link, ending_idle
from ..sounding.sounder import Sounder
from ..training import default_search
from .field import field_symptom

_ELEMENTS_HEARD = 32  # of each array
_SUSPICIOUS = 0.4  # of what multipath usually gives: a false suspicion costs only slots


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
        paths = default_search(link).find_paths(sounder, 1)
        if not paths:
            return background
        sounder.last_slot = math.inf
        symptom, foci = _inspect_on(sounder, max(paths, key=lambda path: abs(path.gain)))
    if getattr(link, "clipped_slots", 0) > clipped_before:  # the link itself tells of that
        return background
    if symptom:
        text = f"On connecting, {symptom}. Do not trust this result; run `beamloop check`."
        return replace(background, warnings=(Notice(text, "misfit"),))
    if sounder.strays:
        return replace(background, warnings=(causes.LEAKAGE.warning(),))
    return replace(background, inspected=sum(focus.is_clear for focus in foci) == len(arrays))


def _inspect_on(sounder: Sounder, path: Path) -> tuple[str | None, list[Focus]]:
    """What is wrong, if anything, and the quick looks."""
    arrays = filter(can_measure_focus, (sounder.ms, sounder.bs))
    foci = [measure_focus(sounder, array, path, _ELEMENTS_HEARD) for array in arrays]
    if fails_to_repeat(sounder):
        return UNREPEATABLE, foci
    # Leakage may have drowned the path, which leaves the beam no better than any other.
    drowned = any(each.leaks or each.pencil**2 < 0.05 * each.power for each in foci)
    if drowned and sounder.readback == "coherent" and sounder.take_out_strays():
        return None, foci
    for focus in foci:
        if focus.symptom:
            return focus.symptom, foci
        if focus.is_lopsided(_SUSPICIOUS) and (symptom := field_symptom(sounder, focus, path)):
            return symptom, foci
    return None, foci
