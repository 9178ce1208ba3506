"""Tests of one array: its controls, its wiring to the chains, and the flaws of its field.

Multipath can imitate element errors, but only so far: it cannot make two chains of one array
differ, it fades neighbours together, and it disturbs amplitude as much as phase.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ... import causes
from ...arrays.codewords import Codewords
from ...arrays.model import ArrayModel
from ...arrays.spec import Side, element_positions
from ...causes import Cause, Kind, Symptom
from ...model.waves import Waves, bend, fit_waves, wrong_phases
from ...numeric import Bools, Complexes, Floats, decibels, squared
from ...wording import listed
from ..field import (
    FADE_ALARM,
    Aperture,
    Curvature,
    dead_elements,
    join_chains,
    quiet_elements,
    silent_chains,
    source_distance,
    typical_size,
)
from .order import NOT_PLANE, ORDER, judge_order
from .probe import Field, Probe
from .report import Outcome, Untested, skipped

ELEMENT_KINDS: tuple[Kind, ...] = ("wiring", "dead", "calibration", *ORDER)
USABLE_VARIANCE = 0.04
_SWITCHED_SLOTS = 16
_LEAST_PHASED = 0.25  # an element 12 dB below the others shows no phase worth having
# A path that the user has named should be clear, so fades are that much less to be expected.
_FADE_ALARM_ON_A_KNOWN_PATH = 0.01
# Errors of this part of the power, about 11° rms, begin to cost a search paths.
_TOLERATED_ERROR = 0.035
_UNDECIDED = (
    "Run `beamloop calibrate` on one clear path at broadside. It measures each element, and says "
    "if the path was not clear."
)


def judge_conjugation(
    probe: Probe, fields: dict[Side, Field], known: dict[Side, Floats]
) -> Iterator[Symptom]:
    """Of two accounts, the one with fewer faults.

    Negated codes turn one side's phases backwards, and mirror it. Swapped I and Q turn both sides'
    backwards, and mirror neither.
    """
    backwards: dict[Side, bool] = {
        s: f.conjugated for s, f in fields.items() if f.conjugated is not None
    }
    if not any(backwards.values()):
        return
    mirrored = {
        side: _is_mirrored(probe.arrays[side], fields[side], known.get(side)) for side in backwards
    }

    def faults(swapped: bool) -> int:
        negated = {side: backwards[side] != swapped for side in backwards}
        mirrors = sum(mirrored[side] not in (None, negated[side]) for side in backwards)
        return swapped + sum(negated.values()) + mirrors

    swapped = faults(True) <= faults(False)
    if swapped:
        unsure = set(mirrored.values()) == {None}
        cause = causes.PERHAPS_SWAPPED_IQ if unsure else causes.SWAPPED_IQ
        yield cause.seen(value=not probe.arrays["ms"].spec.swap_iq)
    for side in backwards:
        if backwards[side] != swapped:
            yield causes.NEGATED.seen(side, not probe.arrays[side].spec.negate_codes)


def _is_mirrored(array: ArrayModel, field: Field, known: Floats | None) -> bool | None:
    """Whether the known wave shows only with the codes negated; None if neither way is clear."""
    if known is None:
        return None
    wave = array.toward(known).conj()
    straight, negated = (
        float(squared(each.values @ wave).sum()) for each in (field, field.negated(array))
    )
    whole = float(squared(field.values).sum(axis=1) @ (array.usable @ squared(wave)))
    return negated > straight if abs(negated - straight) > 0.5 * whole else None


def judge_switches(probe: Probe, side: Side) -> Iterator[Outcome]:
    """Half of an aligned array gives half the power; a quarter if each element's is fixed."""
    array, own = probe.arrays[side], probe.chain[side]
    if not array.spec.can_disable:
        return
    if probe.size(side) < 8 or array.spec.patterns:
        yield skipped(
            ["switches"], "It takes 8 like elements on a chain to test the switches.", side
        )
        return
    # Each element keeps its code, which is what an array that ignores its switches would use.
    near = array.realize(probe.scrambled(side, 2 * _SWITCHED_SLOTS, 0)).codewords
    on, wired = near.on.copy(), np.flatnonzero(near.on[0, own])
    for slot in on[_SWITCHED_SLOTS:]:
        slot[own, probe.rng.permutation(wired)[: len(wired) // 2]] = False
    heard = probe.vary(side, Codewords(near.codes, on))[:, own]
    power = squared(heard).reshape(2, -1).mean(axis=1) - probe.noise_power
    ratio = float(power[1] / power[0])
    if power[0] < 100 * probe.noise_power:
        yield skipped(["switches"], "The signal is too weak to weigh half of the array.", side)
    elif ratio > 0.85:
        yield causes.SWITCHES.seen(side, False)
    elif ratio < 0.36 and side == "bs" and not array.spec.fixed_element_power:
        yield causes.ELEMENT_POWER.seen(side, True, loss_db=-decibels(ratio))


def judge_elements(
    array: ArrayModel, fields: list[Field], *, known: Floats | None, phased: bool
) -> Iterator[Outcome]:
    """`fields` are under different far beams, the best first.

    `phased` says that the phase between chains was measured.
    """
    spec, side = array.spec, array.side
    if spec.elements < (8 if spec.phase_bits == 1 else 3):
        yield skipped(ELEMENT_KINDS, "The array has too few elements and phases to compare.", side)
        return
    power = squared(fields[0].values).sum(axis=1) / np.maximum(array.usable.sum(axis=1), 1)
    silent = silent_chains(power, fields[0].variance) & array.usable.any(axis=1)
    if chains := np.flatnonzero(silent).tolist():
        yield causes.DEAD_CHAIN.seen(side, chains=listed("chain", chains))
    expected = array.usable & ~silent[:, None]
    working = np.asarray(expected.any(axis=1))
    fields = [each for each in fields if (each.relative_variance[working] < USABLE_VARIANCE).all()]
    if not working.any() or not fields:
        reason = "Single elements are lost in noise or in clipping. Change the signal's level."
        yield skipped(ELEMENT_KINDS, reason, side)
        return
    if wiring := _undeclared_wiring(array, fields[0]):
        yield causes.SUB_CONNECTED.seen(side, wiring)
        yield skipped(ELEMENT_KINDS[1:], "The wiring has to be declared first.", side)
        return

    fields = [_relative(array, each, expected) for each in fields]
    sizes = np.array([np.abs(each.values) for each in fields])
    # A known path is the strongest, so it is the best beam that shows its wiring.
    unevenness = [each[each >= _LEAST_PHASED].std() for each in sizes]
    field = fields[0 if known is not None else int(np.argmin(unevenness))]
    values = _unconjugated(array, field) if spec.phase_bits == 1 else field.values
    live = expected & (np.abs(values) >= _LEAST_PHASED * array.manifold.has_like_elements)
    variance, phased = float(field.variance[working].mean()), phased and spec.phase_bits > 1
    aperture = join_chains(array, values, live, variance, phased=phased, known=known)
    yield from _judge_dead(aperture, fields, expected, known)

    if known is None:
        flag = "--aod-azimuth-deg" if side == "bs" else "--aoa-azimuth-deg"
        yield skipped(ORDER, f"It takes a path at a known angle off broadside: give {flag}.", side)
    if aperture.disagreement > _TOLERATED_ERROR:
        yield _needs_calibration(array, "its chains see the same path with different errors")
        if known is not None:
            yield skipped(ORDER, NOT_PLANE, side)
        return
    is_plane = False
    if known is not None:
        is_plane, of_order = judge_order(aperture, known, field.conjugated is None)
        yield from of_order
    if not is_plane:
        yield from _judge_shape(aperture, known)
    if aperture.turn_deg:
        seen = f"the phase between its chains is {aperture.turn_deg:.0f}° off, as after a restart"
        yield _needs_calibration(array, seen, causes.RESTARTED)


def _relative(array: ArrayModel, field: Field, expected: Bools) -> Field:
    """Where a typical element has 1, of its own chain if that reaches all of them."""
    size = np.abs(field.values)
    groups = [size[expected]] if array.spec.wiring else map(np.extract, expected, size)
    typical = np.array([typical_size(each) if each.size else 1 for each in groups])
    values = field.values * expected / typical[:, None]
    return replace(field, values=values, variance=field.variance / typical**2)


def _undeclared_wiring(array: ArrayModel, field: Field) -> str | list[int] | None:
    """The `wiring`, if nearly all of each element's signal goes to one chain."""
    power, spec = squared(field.values), array.spec
    if spec.wiring or spec.chains == 1 or power.max(axis=0).sum() < 0.9 * power.sum():
        return None
    # An element too quiet to tell is taken to belong with its nearest clear neighbour.
    clear = np.flatnonzero(power.max(axis=0) > 10 * field.variance.max())
    if not len(clear):
        return None
    numbers = np.argsort(element_positions(spec))[clear]
    nearest = clear[np.abs(numbers - np.arange(spec.elements)[:, None]).argmin(axis=1)]
    wiring: list[int] = power.argmax(axis=0)[nearest].tolist()
    if len(set(wiring)) < spec.chains:
        return None
    blocks = wiring == [each * spec.chains // spec.elements for each in range(spec.elements)]
    blocks &= spec.elements % spec.chains == 0
    return "blocks" if blocks else wiring


def _unconjugated(array: ArrayModel, field: Field) -> Complexes:
    """Real weights cannot tell a field from its conjugate: take the plainer, in every chain."""
    both = np.array([field.values, field.negated(array).values])
    chain = int(field.values.any(axis=1).argmax())
    first = min(both[:, chain], key=lambda row: fit_waves(array, row, row != 0, 1).misfit)
    return both[np.abs(both @ first.conj()).argmax(axis=0), np.arange(both.shape[1])]


def _judge_dead(
    aperture: Aperture, fields: list[Field], expected: Bools, known: Floats | None
) -> Iterator[Outcome]:
    """A dead element is quiet in all `fields`, whereas a fade moves with the far beam."""
    array, side, wired = aperture.array, aperture.array.side, np.asarray(expected.any(axis=0))
    power = np.mean([squared(each.values) for each in fields], axis=0)
    variance = float(np.mean([each.variance[expected.any(axis=1)] for each in fields]))
    quiet = expected & quiet_elements(np.sqrt(power), variance)
    if not quiet.any():
        return
    # What an element should have had: what another chain has there, or what the rest imply.
    dead = dead_elements(np.sqrt(power), variance, implied=np.sqrt(power.max(axis=0)))
    sizes = np.sqrt(power.sum(axis=0)[wired] / expected.sum(axis=0)[wired])
    implied = _implied_sizes(aperture)
    if implied is not None or array.manifold.has_like_elements:
        rate = FADE_ALARM if known is None else _FADE_ALARM_ON_A_KNOWN_PATH
        implied = None if implied is None else implied[wired]
        dead[:, wired] |= dead_elements(sizes, variance, rate, implied)
    dead = quiet & (dead & expected).any(axis=0)

    position = element_positions(array.spec)
    dead, quiet, expected = dead[:, position], quiet[:, position], expected[:, position]
    if elements := np.flatnonzero(dead.any(axis=0)).tolist():
        partly = "; ".join(
            f"{element} only in {listed('chain', np.flatnonzero(dead[:, element]).tolist())}"
            for element in elements
            if (expected & ~dead)[:, element].any()
        )
        which = listed("element", elements) + f" ({partly})" * bool(partly)
        yield causes.DEAD.seen(side, which=which, elements=elements)
    if faded := np.flatnonzero((quiet & ~dead).any(axis=0)).tolist():
        reason = f"Multipath may be what silences {listed('element', faded)}. {_UNDECIDED}"
        yield Untested(kinds=("dead",), reason=reason, side=side, suspected=True)


def _implied_sizes(aperture: Aperture) -> Floats | None:
    """At each position, from the waves that fit the live elements; None if none fit for sure."""
    wide_gap = np.convolve(~aperture.live, [1, 1, 1]).max() == 3  # which no fit bridges safely
    if aperture.live.sum() < 12 or wide_gap:
        return None
    waves = _few_waves(aperture)
    return np.abs(waves.field) if waves.misfit < 0.01 + 2 * aperture.variance else None


def _judge_shape(aperture: Aperture, known: Floats | None) -> Iterator[Outcome]:
    """Element errors, if a few waves cannot make the field and multipath is no likely reason."""
    array, field, live = aperture.array, aperture.field, aperture.live
    count, single_path, side = int(live.sum()), known is not None, array.side
    waves, plane = _few_waves(aperture), fit_waves(array, field, live, 1)
    tolerated = _TOLERATED_ERROR + 2 * aperture.variance
    if plane.misfit < tolerated or (waves.misfit < tolerated and not single_path):
        return
    own = array.sub_arrays & live  # A sub-array's level is its chain's, and no sign of multipath.
    field = field / np.where(live, (own @ np.abs(field) / own.sum(axis=1).clip(1)) @ own, 1)
    ratio = field[live] / plane.field[live]
    phase, size = np.angle(ratio), np.abs(ratio) / np.abs(ratio).mean()
    if single_path:
        wrong = size.var() < min(0.06, phase.var() / 3)
    else:  # surer than for a training's warning, since a few elements may be even by chance
        sure = array.manifold.has_like_elements and (count >= 16 or size.var() < 0.0016 * count)
        wrong = sure and wrong_phases(array, field, live, aperture.variance) > 2
    if wrong and (curved := Curvature.at(source_distance(aperture), bend(array))):
        yield causes.NEAR_FIELD.seen(side, distance=curved.distance, needed=curved.needed)
    elif wrong:
        seen = f"its phases are {np.degrees(phase.std()):.0f}° rms from those of any single path"
        yield _needs_calibration(array, seen)
    elif waves.misfit < tolerated:
        return
    elif single_path and waves.misfit > 0.3 and not array.manifold.has_like_elements:
        yield _needs_calibration(array, "its elements do not respond as their patterns say")
    else:
        reason = f"Rich multipath or element errors could each make this field. {_UNDECIDED}"
        yield Untested(kinds=("calibration",), reason=reason, side=side, suspected=True)


def _needs_calibration(array: ArrayModel, seen: str, cause: Cause = causes.OUTDATED) -> Symptom:
    """`cause` is for an array that has a calibration."""
    return (causes.UNCALIBRATED if array.response is None else cause).seen(array.side, seen=seen)


def _few_waves(aperture: Aperture) -> Waves:
    count = min(max(int(aperture.live.sum()) // 6, 1), 8)
    return fit_waves(aperture.array, aperture.field, aperture.live, count)
