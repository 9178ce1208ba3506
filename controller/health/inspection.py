"""On one path, take a quick look at each array, and a close one where that gives cause."""

from collections.abc import Iterator
from dataclasses import replace

from .. import causes
from ..arrays.geometry import Path
from ..notices import Notice
from ..sounding.background import Background
from ..sounding.calibration import Calibration
from ..sounding.link import Link, ending_idle
from ..sounding.sounder import Sounder
from ..training import default_search
from .field import Verdict, judge_field
from .focus import can_measure_focus, measure_focus
from .repeats import UNREPEATABLE, fails_to_repeat

_REPEATS, _ELEMENTS_HEARD = 7, 32
_SUSPICIOUS = 0.4  # the leeway before a close look. It is small: a needless look costs only slots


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
    "In a test of the arrays, 1 of the MS's elements seems silent"
    """
    sounder = Sounder(link, calibration)
    if not _can_inspect(sounder):
        return inspect_on(link, sounder, None)
    with ending_idle(link):
        paths = default_search(link).find_paths(sounder, 1)
        return inspect_on(link, sounder, max(paths, key=lambda path: abs(path.gain), default=None))


def inspect_on(link: Link, searched: Sounder, path: Path | None) -> Background:
    """`inspect_arrays` on a `path` that the sounder `searched` found. That one is not changed."""
    background: Background = getattr(link, "background", None) or Background(link.noise_power)
    kept = tuple(each for each in background.warnings if each.kind not in ("misfit", "leakage"))
    background = replace(background, warnings=kept, inspected=False)  # without an earlier verdict
    sounder = Sounder(link, searched.calibration)
    sounder.history += searched.history
    if path is None or background.warnings or not _can_inspect(sounder):
        return background
    clipped_before = getattr(link, "clipped_slots", 0)
    symptom, uncleared = None, sum(spec.elements > 1 for spec in (link.bs, link.ms))
    for symptom, is_sure in _verdicts(sounder, path):
        if symptom:
            break
        uncleared -= is_sure
    if getattr(link, "clipped_slots", 0) > clipped_before:  # the link reports that itself
        return background
    if symptom:
        text = (
            f"In a test of the arrays, {symptom}. Do not trust this result; run `beamloop check`."
        )
        return replace(background, warnings=(Notice(text, "misfit"),))
    if sounder.strays:
        return replace(background, warnings=(causes.LEAKAGE.warning(),))
    return replace(background, inspected=not uncleared)


def _can_inspect(sounder: Sounder) -> bool:
    return not sounder.has_beam_book and any(map(can_measure_focus, (sounder.ms, sounder.bs)))


def _verdicts(sounder: Sounder, path: Path) -> Iterator[Verdict]:
    """One for each array, unless the readings themselves are at fault."""
    if fails_to_repeat(sounder, _REPEATS):
        yield Verdict(UNREPEATABLE)
    arrays = filter(can_measure_focus, (sounder.ms, sounder.bs))
    foci = [measure_focus(sounder, array, path, _ELEMENTS_HEARD) for array in arrays]
    # Leakage may have drowned the path, which leaves the beam no better than any other.
    drowned = any(each.leaks or each.pencil**2 < 0.05 * each.power for each in foci)
    if drowned and sounder.readback == "coherent" and sounder.take_out_strays():
        return
    for focus in foci:
        if focus.symptom or not focus.is_lopsided(_SUSPICIOUS):
            yield Verdict(focus.symptom, focus.is_clear)
        else:
            yield judge_field(sounder, focus, path)
