"""Reading one array's field: dead elements and the need for calibration.

Multipath can imitate both. It cannot make two chains of one array differ, it fades neighbouring
elements along a few plane waves, and it disturbs amplitude as much as phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.model import ArrayModel
from ..arrays.spec import element_positions
from ..numeric import Bools, Complexes, Floats, Ints, squared
from ..wording import listed
from .fields import QUIET_AMPLITUDE, Field, typical_amplitude
from .report import Finding, Kind, Sheet, Side
from .waves import fit_waves
from .wiring import NOT_PLANE, WIRING, Aperture, judge_wiring

ELEMENT_KINDS: tuple[Kind, ...] = ("dead", "calibration", *WIRING)

_USABLE_VARIANCE = 0.04
_DEAD_AMPLITUDE = 0.1
_DEAD_CHAIN_POWER = 0.01
# Errors of this share of the power, about 11° rms, begin to cost a search paths.
_TOLERATED_ERROR = 0.035
SINGLE_PATH = "Check again on one clear path, and give its angles."


@dataclass(frozen=True, eq=False)
class _View:
    """A field as the controller would see it: calibrated, by position, in the chains that work.

    `values` [chains, positions] are scaled so that a typical element has amplitude 1, and
    `variance` [chains] likewise. `expected` marks those that the calibration takes to be alive.
    """

    values: Complexes
    variance: Floats
    expected: Bools
    chains: Ints
    element_at: Ints


def judge_elements(
    model: ArrayModel, side: Side, fields: list[Field], *, known_cos: float | None, phased: bool
) -> Sheet:
    """`fields` are under different far beams, the best first.

    `phased` says that the phase between chains was measured.
    """
    spec, sheet, single_path = model.spec, Sheet(), known_cos is not None
    if spec.elements < (8 if spec.phase_bits == 1 else 3):
        sheet.skip(ELEMENT_KINDS, "The array has too few elements and phases to compare.", side)
        return sheet
    working = _working_chains(fields[0], model, side, sheet)
    fields = [each for each in fields if (each.relative_variance[working] < _USABLE_VARIANCE).all()]
    if not working.any() or not fields:
        reason = "Single elements are lost in noise or in clipping. Change the signal's level."
        sheet.skip(ELEMENT_KINDS, reason, side)
        return sheet

    # A known path is the strongest, so it is the best beam that shows its wiring.
    field = fields[0] if single_path else min(fields, key=lambda each: each.unevenness)
    view = _view(field, model, np.flatnonzero(working))
    live = view.expected & (np.abs(view.values) >= QUIET_AMPLITUDE)
    aperture, disagreement = _merge(view, live, phased=phased and spec.phase_bits > 1)
    glances = np.array([each.amplitude[working][:, view.element_at] for each in fields])
    _judge_dead(view, glances, aperture, side, sheet, single_path=single_path)

    seen = None
    if known_cos is None:
        sheet.skip(
            WIRING, "It takes a known path off broadside: give --aod-deg and --aoa-deg.", side
        )
    if disagreement > _TOLERATED_ERROR:
        seen = f"its chains differ by {disagreement:.0%} of the power at an element"
        if single_path:
            sheet.skip(WIRING, NOT_PLANE, side)
    elif known_cos is None or not judge_wiring(aperture, spec, side, sheet, known_cos):
        seen = _judge_shape(aperture, side, sheet, single_path=single_path)
    if seen:
        sheet.add(_calibration_finding(side, seen, again=model.response is not None))
    return sheet


def _working_chains(field: Field, model: ArrayModel, side: Side, sheet: Sheet) -> Bools:
    power = squared(field.values).mean(axis=1)
    clear = field.relative_variance[power.argmax()] < _USABLE_VARIANCE
    silent = clear & (power - field.variance < _DEAD_CHAIN_POWER * power.max())
    expected = np.ones_like(silent) if model.response is None else model.response.any(axis=1)
    if (silent & expected).any():
        chains = listed("chain", np.flatnonzero(silent & expected).tolist())
        sheet.add(
            Finding(
                kind="dead",
                side=side,
                message=f"No signal passes through {side.upper()} {chains}.",
                remedy="Check the cables, amplifiers and converters there, or have the device "
                "declare fewer chains.",
            )
        )
    return expected & ~silent


def _view(field: Field, model: ArrayModel, chains: Ints) -> _View:
    spec = model.spec
    element_at = np.argsort(element_positions(spec))
    response = np.ones_like(field.values) if model.response is None else model.response
    response, values = response[chains][:, element_at], field.values[chains][:, element_at]
    expected = response != 0
    inverse = expected / np.where(expected, response, 1)
    if spec.phase_bits == 1:
        values = _unconjugated(values, inverse)
    values = values * inverse
    typical = typical_amplitude(values)[:, 0]
    return _View(
        values=values / typical[:, None],
        variance=field.variance[chains] * squared(inverse).mean(axis=1) / typical**2,
        expected=expected,
        chains=chains,
        element_at=element_at,
    )


def _unconjugated(values: Complexes, inverse: Complexes) -> Complexes:
    """Real weights cannot tell a field from its conjugate: take the plainer, in every chain."""
    both = np.array([values, values.conj()])
    first = both[
        np.abs(np.fft.fft(both[:, 0] * inverse[0], 8 * values.shape[1])).max(1).argmax(), 0
    ]
    agreement = np.abs((both * inverse) @ (first * inverse[0]).conj())
    return both[agreement.argmax(axis=0), np.arange(len(values))]


def _merge(view: _View, live: Bools, *, phased: bool) -> tuple[Aperture, float]:
    """The chains' mean, and the share of the power by which they differ from it beyond noise."""
    values, count = view.values * live, live.sum(axis=0)
    if not phased:
        values = values * np.exp(-1j * np.angle(values @ values[0].conj()))[:, None]
    mean = values.sum(axis=0) / np.maximum(count, 1)
    variance = float(view.variance.mean())
    scatter = float(squared((values - mean) * live).sum()) / max(
        int(live.sum() - (count > 0).sum()), 1
    )
    power = float(squared(values[live]).mean())
    aperture = Aperture(mean, count > 0, variance / len(values) / power)
    return aperture, min((scatter - 2 * variance) / power, 1.0)


def _judge_dead(
    view: _View, glances: Floats, aperture: Aperture, side: Side, sheet: Sheet, *, single_path: bool
) -> None:
    """`glances` [far beams, chains, positions] are amplitudes: a dead element is quiet in all."""
    amplitude, error = np.abs(view.values), np.sqrt(view.variance)[:, None]
    quiet = view.expected & (amplitude < QUIET_AMPLITUDE) & (glances < 1.5 * QUIET_AMPLITUDE).all(0)
    if not quiet.any():
        return
    # A fade is seldom as deep as a dead element. Noise blurs that less over several chains.
    blur = float(view.variance.mean()) * (1 + 5 / math.sqrt(len(amplitude)))
    deep: Bools = (amplitude**2 - error**2).mean(axis=0) < _DEAD_AMPLITUDE**2 + blur
    fading = (view.expected.any(axis=0) & ~aperture.live & ~(deep & quiet.any(axis=0))).any()
    # What each element should have had: what another chain has there, or else what the rest imply.
    overall = np.sqrt((glances**2).mean(axis=(0, 1)))
    implied = _implied(aperture, overall, single_path=single_path, fading=bool(fading))
    due: Floats = np.where(aperture.live, amplitude.max(axis=0), np.where(deep, implied, 0.0))
    dead = quiet & (due > 0.5) & (due - amplitude > 4 * error)
    dead |= quiet & dead.any(axis=0)

    if dead.any():
        sheet.add(_dead_finding(view, dead, side))
    faded = sorted(view.element_at[(quiet & ~dead).any(axis=0)].tolist())
    if faded:
        reason = f"Multipath may be what silences {listed('element', faded)}. {SINGLE_PATH}"
        sheet.skip(["dead"], reason, side)


def _implied(aperture: Aperture, amplitude: Floats, *, single_path: bool, fading: bool) -> Floats:
    """The amplitude that the live elements imply at each position; 0 if they leave it open.

    `fading` says that some element is in a fade for certain.
    """
    rest, count = amplitude[aperture.live], int(aperture.live.sum())
    waves = fit_waves(aperture.field, aperture.live, _wave_count(count))
    wide_gap = np.convolve(~aperture.live, [1, 1, 1]).max() == 3  # which no fit bridges safely
    if count >= 12 and not wide_gap and waves.misfit < 0.01 + 2 * aperture.variance:
        return np.abs(waves.field)
    spread = rest.std() / rest.mean()
    even = spread < (0.25 if single_path else min(0.2, 0.012 * count))
    # Fading that silences one element leaves others nearly as low, if there are enough of them.
    apart = count >= 12 and count * rest.min() ** 2 > 5 and spread < 0.28
    between = np.interp(np.arange(len(amplitude)), np.flatnonzero(aperture.live), rest)
    if (even or apart) and not fading:
        return between
    # Slow fading cannot cut a notch between two strong neighbours.
    slow = count >= 24 and np.diff(rest, 2).std() < 0.22
    return np.where(slow & (between > 0.7), between, 0.0)


def _dead_finding(view: _View, dead: Bools, side: Side) -> Finding:
    position_of = np.argsort(view.element_at)
    dead = dead[:, position_of]
    elements: list[int] = np.flatnonzero(dead.any(axis=0)).tolist()
    partly = [
        f"{element} only in {listed('chain', view.chains[dead[:, element]].tolist())}"
        for element in elements
        if not dead[:, element].all()
    ]
    return Finding(
        kind="dead",
        side=side,
        elements=tuple(elements),
        message=f"No signal passes through {side.upper()} {listed('element', elements)}"
        + (f" ({'; '.join(partly)})." if partly else "."),
        remedy="Check the supply and connections there. To work without, run `beamloop "
        "calibrate`: training then leaves dead elements out.",
    )


def _judge_shape(aperture: Aperture, side: Side, sheet: Sheet, *, single_path: bool) -> str | None:
    """Why the field needs calibration, if it does."""
    count = int(aperture.live.sum())
    waves = fit_waves(aperture.field, aperture.live, _wave_count(count))
    misfit = waves.misfit - aperture.variance
    if misfit < _TOLERATED_ERROR + aperture.variance:
        return None
    plane = fit_waves(aperture.field, aperture.live, 1).field
    phase, amplitude = np.angle(aperture.field * plane.conj()), np.abs(aperture.field)
    amplitude_variance = _scatter(amplitude / amplitude[aperture.live].mean(), aperture.live)
    # The fewer the elements, the likelier that multipath leaves their amplitudes even by chance.
    margin = 4.0 if single_path else math.exp(9 / math.sqrt(count))
    even = amplitude_variance < (0.06 if single_path else min(0.032, 0.0016 * count))
    if even and margin * amplitude_variance < _scatter(phase, aperture.live):
        phase_deg = math.degrees(math.sqrt(np.mean(phase[aperture.live] ** 2)))
        return f"its elements' phases lie {phase_deg:.0f}° rms off the nearest plane wave"
    reason = f"Rich multipath or element errors: the field could come from either. {SINGLE_PATH}"
    sheet.skip(["calibration"], reason, side)
    return None


def _scatter(values: Floats, live: Bools) -> float:
    """Their variance; on a long array, less the one ripple that a second path would lay on them."""
    centred = values - values[live].mean()
    if live.sum() >= 24:
        centred -= fit_waves(centred.astype(np.complex128), live, 2).field.real
    return float(np.var(centred[live]))


def _calibration_finding(side: Side, seen: str, *, again: bool) -> Finding:
    state = "no longer matches its calibration" if again else "needs calibration"
    return Finding(
        kind="calibration",
        side=side,
        message=f"The {side.upper()} {state}: {seen}.",
        remedy="Run `beamloop calibrate` on one clear path at broadside, and give its file to "
        "--calibration. If this finding stays, elements may be wired out of order: check on a "
        "path off broadside, with --aod-deg and --aoa-deg.",
    )


def _wave_count(elements: int) -> int:
    return min(max(elements // 6, 1), 8)
