"""The order of `check`'s tests. Each one works round the faults that came to light before it."""

import math
from functools import partial

from ..numeric import decibels, require_real, squared
from ..sounding.calibration import Calibration
from ..sounding.link import Link, ending_idle
from .aiming import Aim, align, precise_field, side_glances, survey
from .elements import ELEMENT_KINDS, SINGLE_PATH, judge_elements
from .levels import find_clipping, judge_switches, linear_ceiling, unmoved_sides
from .probe import Probe
from .receiver import hold, judge_coherence, measure_noise, settle, stale_finding, weak_finding
from .report import SIDES, Coherence, Diagnosis, Finding, Kind, Sheet, Side

_LEAST_ALIGNED_SNR = 10.0
# A spread of the elements' amplitudes beyond this suggests multipath.
_UNEVEN = 0.12


def check(
    link: Link,
    *,
    aod_cos: float | None = None,
    aoa_cos: float | None = None,
    calibration: Calibration | None = None,
) -> Diagnosis:
    """Measure the bench and name its faults. It leaves the BS idle.

    Any channel will do. Where the strongest path's angle is given, that side's wiring is tested
    too. With a `calibration`, the arrays are judged as a training with it would see them.
    """
    known: dict[Side, float | None] = {"bs": aod_cos, "ms": aoa_cos}
    for name, cos in (("aod_cos", aod_cos), ("aoa_cos", aoa_cos)):
        if cos is not None:
            require_real(name, cos, -1, 1)
    probe = Probe(link, calibration)
    with ending_idle(link):
        return _diagnose(link, probe, known)


def _diagnose(link: Link, probe: Probe, known: dict[Side, float | None]) -> Diagnosis:
    sheet, flagged_before = Sheet(), _flagged_slots(link)
    measure_noise(probe, float(link.noise_power), sheet)
    aim = survey(probe)
    # Gross staleness would spoil the alignment; slight staleness shows only after it.
    stale = settle(probe, aim)
    align(probe, aim)
    stale = settle(probe, aim) or stale
    if stale:
        sheet.add(stale_finding(stale, probe.settling))

    held = hold(probe, aim)
    aligned_snr = float(squared(held).mean(axis=0).max()) / probe.noise_power - 1
    coherence: Coherence | None = None
    clips = find_clipping(probe, aim, _flagged_slots(link) - flagged_before, sheet)
    if aligned_snr < _LEAST_ALIGNED_SNR:
        if not clips:
            sheet.add(weak_finding(aligned_snr))
        found = {finding.kind for finding in sheet.findings}
        kinds: tuple[Kind, ...] = ("stale", "drift", "clipping", "switches", *ELEMENT_KINDS)
        sheet.skip((kind for kind in kinds if kind not in found), "There is too little signal.")
    else:
        if link.readback == "power":
            sheet.skip(["drift"], "The readback is power alone, which has no phase.")
        else:
            if clips:  # clipping bends the phases of pilots that share a converter
                held = hold(probe, aim, one_pilot=True)
            coherence = judge_coherence(held, probe.noise_power, link.readback, sheet)
        phased = coherence is not None and coherence.readback != "power" and not clips
        _judge_arrays(probe, aim, known, sheet, clips=clips, phased=phased)

    aligned_snr_db = decibels(aligned_snr) if aligned_snr > 1 else None
    array_gain_db = decibels(link.bs.elements * link.ms.elements)
    return Diagnosis(
        findings=tuple(sheet.findings),
        untested=tuple(sheet.untested),
        noise_power=probe.measured_noise_power,
        snr_db=None if aligned_snr_db is None else aligned_snr_db - array_gain_db,
        aligned_snr_db=aligned_snr_db,
        coherence=coherence,
        slots=probe.slots,
    )


def _judge_arrays(
    probe: Probe,
    aim: Aim,
    known: dict[Side, float | None],
    sheet: Sheet,
    *,
    clips: bool,
    phased: bool,
) -> None:
    ceiling = linear_ceiling(probe, aim) if clips else math.inf
    if clips:
        sheet.skip(["switches"], "Levels cannot be compared while the receiver clips.")
    for side in SIDES:
        if side not in aim.fields:
            sheet.skip(ELEMENT_KINDS, "A single element has no others to be compared with.", side)
        elif side in unmoved_sides(aim) and not clips:
            sheet.add(_unresponsive_finding(side))
            sheet.skip(ELEMENT_KINDS, "The array does not follow its codewords.", side)
        else:
            if not clips:
                judge_switches(probe, aim, side, sheet)
            _judge_array(probe, aim, side, sheet, known[side], ceiling, phased=phased)


def _judge_array(
    probe: Probe,
    aim: Aim,
    side: Side,
    sheet: Sheet,
    known_cos: float | None,
    ceiling: float,
    *,
    phased: bool,
) -> None:
    judge = partial(judge_elements, probe.models[side], side, known_cos=known_cos, phased=phased)
    field = precise_field(probe, aim, side, ceiling)
    verdict = judge([field])
    doubts = [finding.kind for finding in verdict.findings if finding.kind == "dead"]
    doubts += [each.kinds[0] for each in verdict.untested if each.reason.endswith(SINGLE_PATH)]
    if doubts and field.unevenness > _UNEVEN:
        verdict = judge([field, *side_glances(probe, aim, side, ceiling)])
    sheet.findings += verdict.findings
    sheet.untested += verdict.untested


def _unresponsive_finding(side: Side) -> Finding:
    return Finding(
        kind="unresponsive",
        side=side,
        message=f"The {side.upper()}'s phase codes make no difference to the signal.",
        remedy="Check that its firmware writes and latches each codeword, and that more than "
        "one of its elements works.",
    )


def _flagged_slots(link: Link) -> int:
    """The receiver's own count of clipped slots, on links that keep one."""
    return int(getattr(link, "clipped_slots", 0))
