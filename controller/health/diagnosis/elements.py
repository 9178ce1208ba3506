"""Reading one array's field: its wiring to the chains, dead elements, the need for calibration.

The sound model is one field, the same in every chain, that a few waves add up to. Multipath can
imitate element errors, but only so far: it cannot make two chains of one array differ, it fades
neighbours together, and it disturbs amplitude as much as phase.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import causes
from ...arrays.manifold import Plane
from ...arrays.model import ArrayModel
from ...arrays.spec import element_positions
from ...causes import Kind
from ...model.waves import fit_waves, wrong_phases
from ...numeric import Bools, Complexes, Floats, phasors, squared
from ...wording import listed
from .aiming import Field
from .order import NOT_PLANE, ORDER, Aperture, judge_order, side_of
from .report import Draft, Side

ELEMENT_KINDS: tuple[Kind, ...] = ("wiring", "dead", "calibration", *ORDER)
USABLE_VARIANCE = 0.04
# An element 12 dB below the others is dead or in a fade, and few fades reach 20 dB.
_QUIET, _DEEP = 0.25, 0.1
# Errors of this share of the power, about 11° rms, begin to cost a search paths.
_TOLERATED_ERROR = 0.035
_UNDECIDED = (
    "Run `beamloop calibrate` on one clear path at broadside. It measures each element, and says "
    "if the path was not clear."
)


@dataclass(frozen=True, eq=False)
class _View:
    """`values` [chains, positions] and `variance` [chains], where a typical element has 1.

    `expected` marks those that should carry a signal. `known` is the path's direction, if given.
    """

    array: ArrayModel
    side: Side
    values: Complexes
    variance: Floats
    expected: Bools
    known: Floats | None

    @property
    def live(self) -> Bools:
        quiet = _QUIET if isinstance(self.array.manifold, Plane) else 0
        return self.expected & (np.abs(self.values) >= quiet)


def judge_elements(
    array: ArrayModel, fields: list[Field], *, known: Floats | None, phased: bool
) -> Draft:
    """`fields` are under different far beams, the best first.

    `phased` says that the phase between chains was measured.
    """
    spec, side, draft, field = array.spec, side_of(array), Draft(), fields[0]
    if spec.elements < (8 if spec.phase_bits == 1 else 3):
        draft.skip(ELEMENT_KINDS, "The array has too few elements and phases to compare.", side)
        return draft
    working = _working_chains(field, array, side, draft)
    fields = [each for each in fields if (each.relative_variance[working] < USABLE_VARIANCE).all()]
    if not working.any() or not fields:
        reason = "Single elements are lost in noise or in clipping. Change the signal's level."
        draft.skip(ELEMENT_KINDS, reason, side)
        return draft
    if _is_sub_connected(array, fields[0], side, draft):
        return draft

    expected = array.usable & working[:, None]
    by_far_beam = np.array([abs(f.values) * expected / _typical(array, f.values) for f in fields])
    # A known path is the strongest, so it is the best beam that shows its wiring.
    unevenness = [each[each >= _QUIET].std() for each in by_far_beam]
    field = fields[0 if known is not None else int(np.argmin(unevenness))]
    values = _unconjugated(array, field.values) if spec.phase_bits == 1 else field.values
    typical = _typical(array, values)
    variance = field.variance / typical[:, 0] ** 2
    view = _View(array, side, values / typical, variance, expected, known)
    aperture, disagreement, turn_deg = _merge(view, phased=phased and spec.phase_bits > 1)
    _judge_dead(view, by_far_beam, aperture, draft)

    if known is None:
        flag = "--aod-azimuth-deg" if side == "bs" else "--aoa-azimuth-deg"
        draft.skip(ORDER, f"It takes a path at a known angle off broadside: give {flag}.", side)
    if disagreement > _TOLERATED_ERROR:
        _needs_calibration(view, "its chains see the same path with different errors", draft)
        if known is not None:
            draft.skip(ORDER, NOT_PLANE, side)
        return draft
    if known is None or not judge_order(array, aperture, known, draft, field.conjugated is None):
        _judge_shape(view, aperture, draft)
    if turn_deg and not draft.has("calibration"):
        seen = f"the phase between its chains is {turn_deg:.0f}° off, as after a restart"
        _needs_calibration(view, seen, draft, chains_only=True)
    return draft


def _typical(array: ArrayModel, values: Complexes) -> Floats:
    """[chains, 1]. Not the median: half of an array is dead if one of its two chips is."""
    size, usable, shared = np.abs(values), array.usable, array.spec.wiring
    groups = [size[usable] if shared else row[kept] for row, kept in zip(size, usable, strict=True)]
    return np.array([[np.quantile(each, 0.7) if each.size else 1] for each in groups]) + 1e-100


def _working_chains(field: Field, array: ArrayModel, side: Side, draft: Draft) -> Bools:
    power = squared(field.values).sum(axis=1) / np.maximum(array.usable.sum(axis=1), 1)
    clear = field.relative_variance[power.argmax()] < USABLE_VARIANCE
    expected = np.asarray(array.usable.any(axis=1))
    silent = expected & clear & (power - field.variance < _DEEP**2 * power.max())
    if silent.any():
        draft.add(causes.DEAD_CHAIN, side, chains=listed("chain", np.flatnonzero(silent).tolist()))
    return expected & ~silent


def _is_sub_connected(array: ArrayModel, field: Field, side: Side, draft: Draft) -> bool:
    """Whether nearly all of each element's signal goes to one chain, against what is declared."""
    power, spec = squared(field.values), array.spec
    if spec.wiring or spec.chains == 1 or power.max(axis=0).sum() < 0.9 * power.sum():
        return False
    # An element too quiet to tell is taken to belong with its nearest clear neighbour.
    clear = np.flatnonzero(power.max(axis=0) > 10 * field.variance.max())
    if not len(clear):
        return False
    numbers = np.argsort(element_positions(spec))[clear]
    nearest = clear[np.abs(numbers - np.arange(spec.elements)[:, None]).argmin(axis=1)]
    wiring: list[int] = power.argmax(axis=0)[nearest].tolist()
    if len(set(wiring)) < spec.chains:
        return False
    blocks = wiring == [each * spec.chains // spec.elements for each in range(spec.elements)]
    blocks &= spec.elements % spec.chains == 0
    draft.add(causes.SUB_CONNECTED, side, "blocks" if blocks else wiring)
    draft.skip(ELEMENT_KINDS[1:], "The wiring has to be declared first.", side)
    return True


def _unconjugated(array: ArrayModel, values: Complexes) -> Complexes:
    """Real weights cannot tell a field from its conjugate: take the plainer, in every chain."""
    response, chain = phasors(array.constraint.responses), array.live_chains[0]
    both = np.array([values, (values * response).conj() / response])
    usable = array.usable[chain]
    first = min(both[:, chain], key=lambda row: fit_waves(array, row, usable, 1).misfit)
    return both[np.abs(both @ first.conj()).argmax(axis=0), np.arange(len(values))]


def _merge(view: _View, *, phased: bool) -> tuple[Aperture, float, float]:
    """The chains' mean, once each is turned to agree with the rest.

    Also the share of the power by which they still differ beyond noise, and the widest turn
    between two of them in degrees, or 0 unless it is both sure and harmful.
    """
    array, live = view.array, view.live
    values, count, chains = view.values * live, live.sum(axis=0), live.any(axis=1)
    variance = float(view.variance[chains].mean())
    reference = values[live.sum(axis=1).argmax()]
    if array.spec.wiring:  # they have no element in common, so only a wave can join them
        reference = _joining_wave(view, _TOLERATED_ERROR / 2 + variance, phased=phased)
    turns = phasors(values @ reference.conj())
    values = values / turns[:, None]
    mean = values.sum(axis=0) / np.maximum(count, 1)
    spare = max(int(live.sum() - (count > 0).sum()), 1)
    power = float(squared(values[live]).mean())
    scatter = (float(squared((values - mean) * live).sum()) / spare - 2 * variance) / power
    turn_deg = float(np.abs(np.angle(turns[chains] / turns[chains, None], deg=True)).max())
    # Short sub-arrays give the wave's direction, and so the turn between them, less surely.
    sure = phased and turn_deg > 20 + 8 * math.degrees(math.sqrt(variance / array.spec.elements))
    aperture = Aperture(mean, count > 0, variance / max(float(count.mean()), 1) / power)
    return aperture, min(scatter, 1.0), turn_deg * sure


def _joining_wave(view: _View, tolerance: float, *, phased: bool) -> Complexes:
    """The wave that each sub-array sees, at any phase; with no such wave, their field as it is."""
    array, values, live = view.array, view.values * view.live, np.asarray(view.live.any(axis=0))
    if phased and fit_waves(array, values.sum(axis=0), live, 1).misfit < tolerance:
        return values.sum(axis=0)
    waves = array.toward(array.manifold.grid(8))
    score = squared(values @ waves.conj().T).sum(axis=0)
    if view.known is not None:  # settles what the sub-arrays alone leave open
        score *= 1 + 0.1 * squared(waves @ array.toward(view.known).conj())
    reference, misfit = waves[score.argmax()], 0.0
    for _ in range(4):
        wave = fit_waves(array, phasors(values @ reference.conj()).conj() @ values, live, 1)
        reference, misfit = wave.field, wave.misfit
    return values.sum(axis=0) if phased and misfit > tolerance else reference


def _judge_dead(view: _View, by_far_beam: Floats, aperture: Aperture, draft: Draft) -> None:
    """A dead element is quiet in all the amplitudes `by_far_beam` [beams, chains, positions]."""
    amplitude, error = np.abs(view.values) * view.expected, np.sqrt(view.variance)[:, None]
    quiet = view.expected & (amplitude < _QUIET) & (by_far_beam < 1.5 * _QUIET).all(axis=0)
    if not quiet.any():
        return
    # Noise blurs a fade's depth less over several chains.
    chains = np.maximum(view.expected.sum(axis=0), 1)
    blur = float(np.median(view.variance)) * (1 + 5 / np.sqrt(chains))
    deep: Bools = ((amplitude**2 - error**2) * view.expected).sum(axis=0) / chains < _DEEP**2 + blur
    silent = (quiet | ~view.expected).all(axis=0) & deep
    overall = np.sqrt((by_far_beam**2).sum(axis=1).mean(axis=0) / chains)
    implied = _implied(view, replace(aperture, live=aperture.live & ~silent), overall, silent)
    # What each element should have had: what another chain has there, or what the rest imply.
    if_alive = np.where(silent, implied, amplitude.max(axis=0))
    dead = quiet & (if_alive > 0.5) & (if_alive - amplitude > 4 * error)
    dead |= quiet & dead.any(axis=0)

    position = element_positions(view.array.spec)
    dead, quiet, expected = dead[:, position], quiet[:, position], view.expected[:, position]
    if elements := np.flatnonzero(dead.any(axis=0)).tolist():
        partly = "; ".join(
            f"{element} only in {listed('chain', np.flatnonzero(dead[:, element]).tolist())}"
            for element in elements
            if (expected & ~dead)[:, element].any()
        )
        which = listed("element", elements) + f" ({partly})" * bool(partly)
        draft.add(causes.DEAD, view.side, which=which, elements=elements)
    if faded := np.flatnonzero((quiet & ~dead).any(axis=0)).tolist():
        reason = f"Multipath may be what silences {listed('element', faded)}. {_UNDECIDED}"
        draft.suspect("dead", reason, view.side)


def _implied(view: _View, aperture: Aperture, amplitude: Floats, silent: Bools) -> Floats:
    """The amplitude that the live elements imply at each position; 0 if they leave it open."""
    rest, count = amplitude[aperture.live], int(aperture.live.sum())
    waves = fit_waves(view.array, aperture.field, aperture.live, _wave_count(count))
    wide_gap = np.convolve(~aperture.live, [1, 1, 1]).max() == 3  # which no fit bridges safely
    if count >= 12 and not wide_gap and waves.misfit < 0.01 + 2 * aperture.variance:
        return np.abs(waves.field)
    spread = rest.std() / rest.mean()
    even = spread < (min(0.2, 0.012 * count) if view.known is None else 0.25)
    # Fading that silences one element leaves others nearly as low, if there are enough of them.
    apart = count >= 12 and count * rest.min() ** 2 > 5 and spread < 0.28
    fading = (view.expected.any(axis=0) & ~aperture.live & ~silent).any()
    uniform = isinstance(view.array.manifold, Plane)
    return np.full(len(amplitude), rest.mean() * (uniform and (even or apart) and not fading))


def _judge_shape(view: _View, aperture: Aperture, draft: Draft) -> None:
    """Element errors, if a few waves cannot make the field and multipath is no likely reason."""
    array, field, live = view.array, aperture.field, aperture.live
    count, single_path = int(live.sum()), view.known is not None
    waves = fit_waves(array, field, live, _wave_count(count))
    plane = fit_waves(array, field, live, 1)
    tolerated = _TOLERATED_ERROR + 2 * aperture.variance
    if plane.misfit < tolerated or (waves.misfit < tolerated and not single_path):
        return
    if array.spec.wiring:  # A sub-array's level is its chain's, and no sign of multipath.
        own = array.usable & live
        field = field / np.where(live, (own @ np.abs(field) / own.sum(axis=1).clip(1)) @ own, 1)
    ratio = field[live] / plane.field[live]
    phase, size = np.angle(ratio), np.abs(ratio) / np.abs(ratio).mean()
    if single_path:
        wrong = size.var() < min(0.06, phase.var() / 3)
    else:  # surer than for a training's warning, since a few elements may be even by chance
        sure = isinstance(array.manifold, Plane) and (count >= 16 or size.var() < 0.0016 * count)
        wrong = sure and wrong_phases(array, field, live, aperture.variance) > 2
    if wrong and not _is_curved(view, aperture, plane.directions[0], draft):
        seen = f"its phases are {np.degrees(phase.std()):.0f}° rms from those of any single path"
        _needs_calibration(view, seen, draft)
    elif wrong or waves.misfit < tolerated:
        return
    elif single_path and waves.misfit > 0.3 and not isinstance(array.manifold, Plane):
        _needs_calibration(view, "its elements do not respond as their patterns say", draft)
    else:
        reason = f"Rich multipath or element errors could each make this field. {_UNDECIDED}"
        draft.suspect("calibration", reason, view.side)


def _is_curved(view: _View, aperture: Aperture, direction: Floats, draft: Draft) -> bool:
    """Whether a spherical wave makes the field. Its phase lags by π·r²/distance at a radius r."""
    manifold = view.array.manifold
    if not isinstance(manifold, Plane) or aperture.live.sum() < 8:
        return False
    area = (manifold.offsets_wavelengths**2).sum(axis=1)
    far_field = 8 * area.max()  # 2·D², in wavelengths
    distances = far_field / np.arange(1, 4 * math.sqrt(far_field) + 16, 0.5)
    flattened = aperture.field * np.exp(1j * np.pi * area / distances[:, None])
    waves = view.array.toward(np.vstack([manifold.grid(4), direction]))
    best = int(np.abs(flattened @ waves.conj().T).max(axis=1).argmax())
    if fit_waves(view.array, flattened[best], aperture.live, 1).misfit > 0.02 + aperture.variance:
        return False
    draft.add(causes.NEAR_FIELD, view.side, distance=distances[best], needed=far_field)
    return True


def _needs_calibration(view: _View, seen: str, draft: Draft, *, chains_only: bool = False) -> None:
    cause = causes.RESTARTED if chains_only else causes.OUTDATED
    draft.add(causes.UNCALIBRATED if view.array.response is None else cause, view.side, seen=seen)


def _wave_count(elements: int) -> int:
    return min(max(elements // 6, 1), 8)
