"""The order of `check`'s tests. Each works round the faults found before it, or is left out."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from ... import causes
from ...account import CountedLink
from ...arrays.spec import Side
from ...causes import Kind
from ...numeric import Floats, decibels, require_real, squared
from ...sounding.calibration import Calibration
from ...sounding.link import ending_idle
from ...wording import counted
from .elements import (
    ELEMENT_KINDS,
    USABLE_VARIANCE,
    judge_conjugation,
    judge_elements,
    judge_switches,
)
from .order import wrong_direction
from .probe import MAX_LATE, Field, Probe, align, measure_field, other, survey
from .receiver import (
    hold,
    judge_coherence,
    judge_readings,
    judge_silence,
    measure_coherence,
    settle,
)
from .report import (
    SIDES,
    Coherence,
    Diagnosis,
    Outcome,
    Untested,
    finding_of,
    kinds_of,
    skipped,
    standing,
)

_LEAST_ALIGNED_SNR = 10.0
# After any of these, the readings say nothing sure of the arrays.
_BLOCKING = {"interferer", "readings", "leakage", "unexplained", "wiring", "no-signal"}
# An element's error, as a part of its power, above which more slots are spent; and how many.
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
    flagged_before = link.clipped_slots
    silence, seen = judge_silence(probe, link)
    survey(probe)
    # Gross lateness would spoil the alignment; slight lateness shows only after it.
    stale = settle(probe)
    fields = align(probe)
    if stale := settle(probe) or stale:
        span = counted(probe.late, "slot") + " or more" * (probe.late >= MAX_LATE)
        seen.append(causes.LATE.seen(value=link.discard + probe.late, part=stale, span=span))

    held = hold(probe)
    aligned_snr = float(squared(held).mean(axis=0).max()) / probe.noise_power - 1
    best = np.abs(held[:, probe.chain["ms"], probe.chain["bs"]])
    unsteady = best.var() > max(_STEADY_LEVEL * best.mean() ** 2, 10 * probe.noise_power)
    if unsteady:
        seen.append(causes.UNSTEADY.seen(part=best.std() / best.mean()))
    if fields and not (unsteady and kinds_of(seen) & {"stale", "unexplained"}):
        # The side whose codes do most; the MS for choice, since its far side can stay constant.
        effect = {each: fields[each].variation * (2 if each == "ms" else 1) for each in fields}
        side: Side = max(fields, key=lambda each: (probe.size(each) >= 3, effect[each]))
        seen += judge_readings(probe, side, best, silence)
    if flagged := link.clipped_slots - flagged_before:
        seen.append(causes.FLAGGED.seen(slots=flagged))
    if aligned_snr < _LEAST_ALIGNED_SNR:
        heard = f"The best beams found reach only {decibels(aligned_snr):.0f} dB over the noise."
        seen.append(
            causes.NO_SIGNAL.seen(seen=heard if aligned_snr > 1 else "Only noise was heard.")
        )

    coherence: Coherence | None = None
    found = kinds_of(seen)
    if aligned_snr < _LEAST_ALIGNED_SNR or unsteady or found & _BLOCKING:
        kinds: tuple[Kind, ...] = get_args(Kind)
        left: list[Kind] = [kind for kind in kinds[kinds.index("drift") :] if kind not in found]
        seen.append(skipped(left, "What was found has to be mended first."))
    else:
        if not probe.sounder.capture.has_phase:
            reason = "The readback is power alone, which has no phase."
            seen.append(skipped(["drift", "conjugated"], reason))
        elif "clipping" not in found:
            coherence = measure_coherence(held, probe.noise_power)
            seen += judge_coherence(coherence, link.readback)
        probe.phased = coherence is not None and coherence.readback != "power"
        seen += _judge_arrays(probe, fields, known, clips="clipping" in found)

    seen += probe.sounder.symptoms
    aligned_snr_db = decibels(aligned_snr) if aligned_snr > 1 else None
    array_gain_db = decibels(probe.size("bs") * probe.size("ms"))
    return Diagnosis(
        findings=tuple(map(finding_of, standing(seen))),
        untested=tuple(each for each in seen if isinstance(each, Untested)),
        noise_power=probe.measured_noise_power,
        snr_db=None if aligned_snr_db is None else aligned_snr_db - array_gain_db,
        aligned_snr_db=aligned_snr_db,
        coherence=coherence,
        slots=probe.sounder.slots,
    )


def _judge_arrays(
    probe: Probe, fields: dict[Side, Field], known: dict[Side, Floats], *, clips: bool
) -> Iterator[Outcome]:
    yield from (conjugated := list(judge_conjugation(probe, fields, known)))
    negated = {each.side for each in conjugated}
    if clips:
        yield skipped(["drift", "switches"], "Clipping bends both phases and levels.")
        # I and Q are limited apart, so a magnitude is safe up to 3 dB under the highest.
        highest = np.abs(probe.vary("ms", probe.scrambled("ms", 16, 0))).max()
        probe.ceiling = float(highest) / math.sqrt(2)
    for side in SIDES:
        if side not in fields:
            yield skipped(
                ELEMENT_KINDS, "A single element has no others to be compared with.", side
            )
        elif not clips and fields[side].variation < _LEAST_VARIATION:
            yield causes.UNRESPONSIVE.seen(side)
            yield skipped(ELEMENT_KINDS, "The array does not follow its codewords.", side)
        elif probe.arrays[side].spec.beam_book:
            yield from _judge_book(probe, side, fields[side], known.get(side))
        else:
            verdict = _judge_array(probe, side, fields[side], known.get(side), side in negated)
            if not clips and "wiring" not in kinds_of(verdict):
                yield from judge_switches(probe, side)
            yield from verdict


def _judge_array(
    probe: Probe, side: Side, field: Field, known: Floats | None, negated: bool
) -> list[Outcome]:
    """Measure again where noise or multipath leaves the verdict in doubt."""

    def judge(*fields: Field) -> list[Outcome]:
        mended = [each.negated(probe.arrays[side]) if negated else each for each in fields]
        return list(judge_elements(probe.arrays[side], mended, known=known, phased=probe.phased))

    variance = float(np.median(field.relative_variance))
    effort = min(max(variance / _WANTED_VARIANCE, 1), _MAX_EFFORT)
    if probe.ceiling < math.inf or _WANTED_VARIANCE < variance < _MAX_EFFORT * USABLE_VARIANCE:
        field = measure_field(probe, side, effort=max(effort, 2))
    verdict, far = judge(field), probe.alone(other(side))
    suspected = any(isinstance(each, Untested) and each.suspected for each in verdict)
    if (suspected or "dead" in kinds_of(verdict)) and probe.size(other(side)) > 1:
        # Turning half of the far array changes the mix of paths, and with it which elements fade.
        wired = probe.arrays[other(side)].usable.cumsum(axis=1)
        half = wired > wired[:, -1:] / 2
        turned = (measure_field(probe, side, effort, far * turn**half) for turn in (1j, -1j))
        verdict = judge(field, *turned)
    return verdict


def _judge_book(probe: Probe, side: Side, field: Field, known: Floats | None) -> Iterator[Outcome]:
    """Fixed beams hide their elements, but with patterns they show the path's direction."""
    array = probe.arrays[side]
    yield skipped(ELEMENT_KINDS, "A beam book does not show its elements.", side)
    if known is not None and array.spec.patterns:
        directions, own = array.manifold.grid(4), probe.chain[side]
        patterns = np.abs(array.toward(directions) * array.constraint.responses[own])
        match = patterns @ field.values[own].real / np.linalg.norm(patterns, axis=1)
        if array.manifold.distance(seen := directions[match.argmax()], known) > 0.75:
            yield wrong_direction(array, seen, known)
