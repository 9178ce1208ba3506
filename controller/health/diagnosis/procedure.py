"""The order of `check`'s tests. Each works round the faults found before it, or is left out."""

import math
from typing import get_args

import numpy as np

from ... import causes
from ...account import CountedLink
from ...causes import Kind
from ...numeric import Floats, decibels, require_real, squared
from ...sounding.calibration import Calibration
from ...sounding.link import ending_idle
from ...wording import counted
from .aiming import Field, align, measure_field, survey
from .controls import judge_conjugation, judge_switches, with_codes_negated
from .elements import ELEMENT_KINDS, USABLE_VARIANCE, judge_elements
from .laws import judge_readings
from .order import report_direction
from .probe import MAX_LATE, Probe, other
from .receiver import hold, judge_coherence, judge_silence, settle
from .report import SIDES, Coherence, Diagnosis, Draft, Side

_LEAST_ALIGNED_SNR = 10.0
# After any of these, the readings say nothing sure of the arrays.
_BLOCKING = {"interferer", "readings", "leakage", "unexplained", "wiring", "no-signal"}
# An element's error, as a share of its power, above which more slots are spent; and how many.
_WANTED_VARIANCE, _MAX_EFFORT = 0.007, 4
# Scrambling a beam moves a linear receiver's magnitude by a third of its mean, or more.
_LEAST_VARIATION = 0.15
_STEADY_LEVEL = 0.04  # a held beam's relative variance: about 1.7 dB rms


def diagnose(
    link: CountedLink,
    *,
    aod_cos: float | None,
    aoa_cos: float | None,
    calibration: Calibration | None,
    aod_cross_cos: float | None,
    aoa_cross_cos: float | None,
) -> Diagnosis:
    """The work of `check`."""
    angles = ("aod", aod_cos, aod_cross_cos), ("aoa", aoa_cos, aoa_cross_cos)
    probe = Probe(link, calibration)
    known: dict[Side, Floats] = {}
    for side, (name, cos, cross_cos) in zip(SIDES, angles, strict=True):
        require_real(f"{name}_cross_cos", cross_cos or 0, -1, 1)
        if cos is not None:
            require_real(f"{name}_cos", cos, -1, 1)
            known[side] = probe.arrays[side].manifold.directions(cos, cross_cos)
    with ending_idle(link):
        return _diagnose(link, probe, known)


def _diagnose(link: CountedLink, probe: Probe, known: dict[Side, Floats]) -> Diagnosis:
    draft, flagged_before = Draft(), link.clipped_slots
    silence = judge_silence(probe, link, draft)
    survey(probe)
    # Gross lateness would spoil the alignment; slight lateness shows only after it.
    stale = settle(probe)
    fields = align(probe)
    if stale := settle(probe) or stale:
        span = counted(probe.late, "slot") + " or more" * (probe.late >= MAX_LATE)
        draft.add(causes.LATE, value=link.discard + probe.late, share=stale, span=span)

    held = hold(probe)
    aligned_snr = float(squared(held).mean(axis=0).max()) / probe.noise_power - 1
    best = np.abs(held[:, probe.chain["ms"], probe.chain["bs"]])
    unsteady = best.var() > max(_STEADY_LEVEL * best.mean() ** 2, 10 * probe.noise_power)
    if unsteady and not draft.findings:
        draft.add(causes.UNSTEADY, share=best.std() / best.mean())
    if fields and not (unsteady and draft.has("stale", "unexplained")):
        # The side whose codes do most; the MS for choice, since its far side can stay constant.
        effect = {each: fields[each].variation * (2 if each == "ms" else 1) for each in fields}
        side: Side = max(fields, key=lambda each: (probe.size(each) >= 3, effect[each]))
        judge_readings(probe, side, best, silence, laws := Draft())
        if laws.has("readings"):  # what the silence seemed to hold was their doing
            draft.findings = [each for each in draft.findings if each.kind == "stale"]
        if not draft.has("interferer"):
            draft.take(laws)
    if flagged := link.clipped_slots - flagged_before:
        draft.findings = [each for each in draft.findings if each.kind not in _BLOCKING]
        if not draft.has("clipping"):
            draft.add(causes.FLAGGED, slots=flagged)
    if aligned_snr < _LEAST_ALIGNED_SNR and not draft.has("clipping", "offset", *_BLOCKING):
        seen = f"The best beams found reach only {decibels(aligned_snr):.0f} dB over the noise."
        draft.add(causes.NO_SIGNAL, seen=seen if aligned_snr > 1 else "Only noise was heard.")

    coherence: Coherence | None = None
    if aligned_snr < _LEAST_ALIGNED_SNR or unsteady or draft.has(*_BLOCKING):
        kinds: tuple[Kind, ...] = get_args(Kind)
        left: list[Kind] = [kind for kind in kinds[kinds.index("drift") :] if not draft.has(kind)]
        draft.skip(left, "What was found has to be mended first.")
    else:
        if not probe.sounder.capture.has_phase:
            draft.skip(["drift", "conjugated"], "The readback is power alone, which has no phase.")
        elif not draft.has("clipping"):
            coherence = judge_coherence(held, probe.noise_power, link.readback, draft)
        probe.phased = coherence is not None and coherence.readback != "power"
        _judge_arrays(probe, fields, known, draft)

    for symptom in probe.sounder.symptoms:
        draft.note(symptom)
    aligned_snr_db = decibels(aligned_snr) if aligned_snr > 1 else None
    array_gain_db = decibels(probe.size("bs") * probe.size("ms"))
    return Diagnosis(
        findings=tuple(draft.findings),
        untested=tuple(draft.untested),
        noise_power=probe.measured_noise_power,
        snr_db=None if aligned_snr_db is None else aligned_snr_db - array_gain_db,
        aligned_snr_db=aligned_snr_db,
        coherence=coherence,
        slots=probe.sounder.slots,
    )


def _judge_arrays(
    probe: Probe, fields: dict[Side, Field], known: dict[Side, Floats], draft: Draft
) -> None:
    negated = judge_conjugation(probe, fields, known, draft)
    if clips := draft.has("clipping"):
        draft.skip(["drift", "switches"], "Clipping bends both phases and levels.")
        # I and Q are limited apart, so a magnitude is safe up to 3 dB under the highest.
        highest = np.abs(probe.vary("ms", probe.scrambled("ms", np.zeros(16)))).max()
        probe.ceiling = float(highest) / math.sqrt(2)
    for side in SIDES:
        if side not in fields:
            draft.skip(ELEMENT_KINDS, "A single element has no others to be compared with.", side)
        elif not clips and fields[side].variation < _LEAST_VARIATION:
            draft.add(causes.UNRESPONSIVE, side)
            draft.skip(ELEMENT_KINDS, "The array does not follow its codewords.", side)
        elif probe.arrays[side].spec.beam_book:
            _judge_book(probe, side, fields[side], known.get(side), draft)
        else:
            verdict = _judge_array(probe, side, fields[side], known.get(side), side in negated)
            if not clips and not verdict.has("wiring"):
                judge_switches(probe, side, draft)
            draft.take(verdict)


def _judge_array(
    probe: Probe, side: Side, field: Field, known: Floats | None, negated: bool
) -> Draft:
    """Measure again where noise or multipath leaves the verdict in doubt."""

    def judge(*fields: Field) -> Draft:
        mended = [with_codes_negated(probe, side, each) if negated else each for each in fields]
        return judge_elements(probe.arrays[side], mended, known=known, phased=probe.phased)

    variance = float(np.median(field.relative_variance))
    effort = min(max(variance / _WANTED_VARIANCE, 1), _MAX_EFFORT)
    if probe.ceiling < math.inf or _WANTED_VARIANCE < variance < _MAX_EFFORT * USABLE_VARIANCE:
        field = measure_field(probe, side, effort=max(effort, 2))
    verdict, far = judge(field), probe.alone(other(side))
    suspected = any(each.suspected for each in verdict.untested)
    if (suspected or verdict.has("dead")) and probe.size(other(side)) > 1:
        # Turning half of the far array changes the mix of paths, and with it which elements fade.
        wired = probe.arrays[other(side)].usable.cumsum(axis=1)
        half = wired > wired[:, -1:] / 2
        turned = (measure_field(probe, side, effort, far * turn**half) for turn in (1j, -1j))
        verdict = judge(field, *turned)
    return verdict


def _judge_book(probe: Probe, side: Side, field: Field, known: Floats | None, draft: Draft) -> None:
    """Fixed beams hide their elements, but with patterns they show the path's direction."""
    array = probe.arrays[side]
    draft.skip(ELEMENT_KINDS, "A beam book does not show its elements.", side)
    if known is not None and array.spec.patterns:
        directions, own = array.manifold.grid(4), probe.chain[side]
        patterns = np.abs(array.toward(directions) * array.constraint.responses[own])
        match = patterns @ field.values[own].real / np.linalg.norm(patterns, axis=1)
        if array.manifold.distance(seen := directions[match.argmax()], known) > 0.75:
            report_direction(array, seen, known, draft)
