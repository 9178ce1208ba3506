"""The flaws that show in the field over one array, and the one test of each.

`check`, `calibrate` and the inspection all measure what each element contributes. On a sound array
that is one field, the same in every chain, which a few waves add up to. A flaw is named if allowing
for it explains more than chance would:

    flaw            what is freed                           against
    a dead element  its gain                                a fade, by Rice's law
    chains' phases  a phase for each chain                  chains in phase
    the near field  a multiple of the wavefront's `bend`    a plane wave

Wrong phases of single elements would fit any field, so `wrong_phases` goes by its amplitudes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays.model import ArrayModel
from ..model.blocks import HARMFUL_LOSS, Phases
from ..model.capture import PER_SLOT
from ..model.chance import FALSE_ALARM, chance_of_fading, chance_of_freeing, chance_rise
from ..model.scan import scan_directions
from ..model.waves import Waves, bend, fit_waves, matches
from ..numeric import Bools, Complexes, Floats, phasors, squared

# Amplitudes beside a typical element's. Coupling leaves a dead one up to −16 dB.
_DEAD, _MOST_DEAD, _LEAST_ALIVE = 0.15, 0.4, 0.75
_DEAD_CHAIN = 0.01  # of the best chain's power
_MISSED = 0.01  # the rate at which noise lifts a dead element out of the quiet ones
FADE_ALARM = 3e-4  # the rate at which multipath passes for dead elements
_BENDS_RAD = np.linspace(-8, 8, 41)  # rms over the array: a fit converges from the nearest
# The usual far field, 2·D²/λ, still bends a line by 6.7° rms. The advice leaves a margin.
_HARMFUL_BEND_RAD, _ADVISED_BEND_RAD = math.radians(5), math.radians(3.3)


def typical_size(sizes: Floats) -> float:
    """Not the median: half of an array is dead if one of its two chips is."""
    return max(float(np.quantile(sizes, 0.75)), 0.4 * float(sizes.max()), 1e-100)


def silent_chains(power: Floats, variance: Floats) -> Bools:
    """[chains], from the mean `power` of each one's elements, and the `variance` of their error."""
    return (power - 2 * variance < _DEAD_CHAIN * power.max()) & (power.max() > 20 * variance)


def quiet_elements(sizes: Floats, variance: Floats | float) -> Bools:
    """Those that may be at nothing, and are surely weak. A typical one's size is 1.

    On one clear path these are dead. On any other channel, ask `dead_elements`.
    """
    near_zero = sizes**2 < np.minimum(_DEAD**2 - math.log(_MISSED) * variance, _MOST_DEAD**2)
    return near_zero & (sizes + np.sqrt(chance_rise(1) * variance) < _LEAST_ALIVE)


def dead_elements(
    sizes: Floats, variance: float, rate: float = FADE_ALARM, implied: Floats | None = None
) -> Bools:
    """The quiet ones of `sizes` [elements], if a fade so deep is rarer than `rate`.

    How the others vary tells how deep fades go, unless waves that fit them have `implied` the
    size of each element.
    """
    quiet = quiet_elements(sizes, variance)
    rest = sizes[~quiet]
    if implied is not None:
        return quiet & (implied > 0.5) & (implied - sizes > math.sqrt(chance_rise(2) * variance))
    if len(rest) < 2 or not quiet.any():
        return np.zeros_like(quiet)
    depths = sizes**2 / np.mean(sizes**2)
    chances = np.where(quiet, np.minimum(len(sizes) * chance_of_fading(depths, rest), 1), 1)
    # Neighbours fade together, so each further one counts for less.
    jointly = chances.min() * np.minimum(30 * np.sort(chances)[1:], 1).prod()
    return (chances < 0.1) & (jointly < rate)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The `field` [positions] over an array, where it is `live`, and its relative `variance`.

    Its chains were turned to agree, and still differ by `disagreement`, a part of the power beyond
    the noise. `turn_deg` is the widest turn between two, or 0 unless they are sure and harmful.
    """

    array: ArrayModel
    field: Complexes
    live: Bools
    variance: float
    disagreement: float = 0.0
    turn_deg: float = 0.0


def join_chains(
    array: ArrayModel,
    values: Complexes,
    live: Bools,
    variance: float,
    *,
    phased: bool,
    known: Floats | None = None,
) -> Aperture:
    """The mean of the `live` `values` [chains, positions], whose error has this `variance`.

    `phased` says that the phase between chains was measured. `known` is the path's direction.
    """
    values, count, chains = values * live, live.sum(axis=0), live.any(axis=1)
    values, power = values[chains], float(squared(values[live]).mean())
    if count.max() > 1:  # The field is free, and each turn has a best value whatever it is.
        reference = values[live[chains].sum(axis=1).argmax()]
        turned = PER_SLOT.aligned(values, reference, within=(1,))
        spare = int(live.sum() - np.count_nonzero(count))
        before, left = (_scatter(each, live[chains]) for each in (values, turned))
        is_sure = before - left > chance_rise(len(values) - 1) * max(variance, left / spare)
        disagreement = min((left / spare - 2 * variance) / power, 1.0)
    else:
        turned = _along_one_wave(array, values, variance / power, phased=phased, known=known)
        is_sure, disagreement = True, 0.0
    turns = phasors(np.vecdot(turned, values))
    is_off = phased and is_sure and abs(turns.mean()) ** 2 < 1 - HARMFUL_LOSS
    return Aperture(
        array,
        field=turned.sum(axis=0) / np.maximum(count, 1),
        live=count > 0,
        variance=variance / max(float(count.mean()), 1) / power,
        disagreement=disagreement,
        turn_deg=float(np.abs(np.angle(turns / turns[:, None], deg=True)).max()) * is_off,
    )


def _scatter(values: Complexes, live: Bools) -> float:
    """Of the chains about their mean."""
    mean = values.sum(axis=0) / np.maximum(live.sum(axis=0), 1)
    return float(squared((values - mean) * live).sum())


def _along_one_wave(
    array: ArrayModel, values: Complexes, variance: float, *, phased: bool, known: Floats | None
) -> Complexes:
    """Sub-arrays have no element in common, so only a wave can show the phase between them.

    Phases that were measured stay, unless turning the chains is what makes the field one wave.
    """
    if len(values) == 1:
        return values
    field, groups = values.sum(axis=0), values != 0
    live, tolerated = np.asarray(groups.any(axis=0)), HARMFUL_LOSS * 0.7 + variance
    sound = fit_waves(array, field, live, 1)
    if phased and sound.misfit < tolerated:
        return values
    freed = _one_wave(array, field, groups, known=known)
    rise = (sound.left - freed.left) * live.sum() / max(freed.misfit, variance)
    if phased and (freed.misfit > tolerated or rise < chance_rise(len(values) - 1)):
        return values
    return values * np.exp(-1j * np.append(0, freed.freed))[:, None]


class Curvature(NamedTuple):
    """A source `distance` away bends the wave harmfully, and one at `needed` would not."""

    distance: float
    needed: float

    @classmethod
    def at(cls, distance: float, *bends: Floats) -> "Curvature | None":
        """If it harms any of the arrays that have these `bends`. All is in wavelengths."""
        most = max(float(each.std()) for each in bends)
        if most / distance < _HARMFUL_BEND_RAD:
            return None
        return cls(distance, float(f"{most / _ADVISED_BEND_RAD:.2g}"))


def source_distance(aperture: Aperture, direction: Floats | None = None) -> float:
    """In wavelengths, from the bend in the phases; infinite if chance could have made that.

    Each sub-array may have any phase. `direction` is the path's, if that is known.
    """
    array, live, field = aperture.array, aperture.live, phasors(aperture.field)
    groups = array.sub_arrays & live
    groups, shape = groups[groups.any(axis=1)], bend(array, direction)
    spare = int(live.sum()) - len(groups) - 1 - array.manifold.axes
    if spare < 3 or (size := float(shape[live].std())) < 1e-9:
        return math.inf
    plane, curved = (_one_wave(array, field, groups, each) for each in (None, shape / size))
    chance = chance_of_freeing(curved.left / max(plane.left, 1e-12), spare, tries=len(_BENDS_RAD))
    return size / abs(float(curved.freed[-1])) if chance < FALSE_ALARM else math.inf


def _one_wave(
    array: ArrayModel,
    field: Complexes,
    groups: Bools,
    shape: Floats | None = None,
    known: Floats | None = None,
) -> Waves:
    """With these freed, in turn: the phase of each of `groups` but the first, and any `shape`."""
    shapes = np.zeros((0, len(field))) if shape is None else shape[None]
    multiples = _BENDS_RAD[:, None] if len(shapes) else np.zeros((1, 0))
    parts = (field * np.exp(-1j * multiples @ shapes))[:, None] * groups
    scores, directions = matches(array, parts).sum(axis=1), scan_directions(array)
    if known is not None:  # settles what interleaved sub-arrays leave open
        scores *= 1 + 0.05 * matches(array, array.toward(known)) ** 2
    best, direction = divmod(int(scores.argmax()), len(directions))
    phases = np.angle(parts[best] @ array.toward(directions[direction]).conj())
    start = np.append(phases[1:] - phases[0], multiples[best])
    block = (
        Phases("ms", np.array([*groups[1:], *shapes], np.float64)[:, None], start)
        if len(start)
        else None
    )
    return fit_waves(array, field, np.asarray(groups.any(axis=0)), 1, block)
