"""Fitting a few waves to the field over one array: the path fit, with each element as a beam."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.model import ArrayModel, ideal_model
from ..arrays.spec import ArraySpec
from ..numeric import Bools, Complexes, Floats, squared
from .blocks import Phases
from .capture import COHERENT
from .fit import evaluate, no_paths, refine
from .observations import Observations
from .scan import beam_patterns, scan_directions

_HORN = ideal_model(ArraySpec(1, 1), transmits=True)
_LEVEL = 100.0  # the fit counts in units of the noise; at this level its priors do not pull
_MOST_WAVES = 4
_BEATS_TRIED = 6
LEAST_FIELD = 6  # elements: a few waves fit any phases on fewer
# Parts of the power, set on the emulator's channels. benchmarks/check.py measures the rates.
_TOLERATED = 0.02  # what errors of 8° rms leave
_FADING, _DEEP = 0.07, 0.15  # amplitudes more uneven than this could go with any phases


@dataclass(frozen=True, eq=False)
class Waves:
    """`directions` [waves, axes] and their sum `field` [positions], gaps filled in.

    `left` is the part of the power that they leave, and `misfit` is that corrected for what any
    fit would absorb. `freed` are the values of a block that was fitted with them.
    """

    directions: Floats
    field: Complexes
    left: float
    misfit: float
    freed: Floats


def fit_waves(
    array: ArrayModel, field: Complexes, live: Bools, count: int, free: Phases | None = None
) -> Waves:
    """Add the waves one at a time, each where the rest leave most.

    The block `free`, of the side "ms" for either array, starts from its own values.
    """
    size = max(int(live.sum()), 1)
    unit = float(np.linalg.norm(field[live])) / _LEVEL or 1.0
    elements = np.diag(live.astype(np.complex128))[:, None]
    values, horn = (field * live / unit).reshape(-1, 1, 1, 1), np.ones((len(field), 1, 1), complex)
    seen = Observations(values, elements, horn, array, _HORN, COHERENT, unit, size)
    if free:
        seen = replace(free, values=0 * free.values).moved(seen, free.values)
    fit, energy = evaluate(seen, no_paths(seen)), 1.0
    if not array.manifold.has_like_elements:
        energy = squared(array.toward(scan_directions(array))) @ live
        energy += 1e-3 * energy.mean() + 1e-30  # or a null would pass for a huge wave
    for _ in range(count):
        left = fit.residual * fit.seen.ms[:, 0].diagonal().conj()
        direction = scan_directions(array)[(matches(array, left) ** 2 / energy).argmax()]
        gain = np.vdot(array.toward_centred(direction)[0], left)
        added = np.array([gain.real, gain.imag, *direction, 0.0])
        fit = refine(fit.plus(added[:, None]), np.ones(len(field)), tolerance=0.01)
    directions, freed = fit.directions[0], fit.seen.free.values if fit.seen.free else np.zeros(0)
    spare = max(1 - ((1 + array.manifold.axes / 2) * count + len(freed) / 2) / size, 0.1)
    left = float(squared(fit.residual).sum()) / _LEVEL**2
    total = unit * fit.gains @ array.toward_centred(directions)[0]
    return Waves(directions, total, left, left / spare, freed)


def matches(array: ArrayModel, fields: Complexes) -> Floats:
    """[..., scan directions]: the amplitude of each wave in `fields` [..., positions]."""
    patterns = beam_patterns(array, fields.conj().reshape(1, -1, fields.shape[-1]))
    return np.abs(patterns).reshape(*fields.shape[:-1], -1).astype(np.float64)


def beats(
    array: ArrayModel, levels: Floats, live: Bools, direction: Floats, apart: float = 0.0
) -> Floats:
    """[beats, live elements]: fits to `levels` [live elements] of a constant and a sinusoid.

    Each is the beat of the wave from `direction` with one of the likeliest others, of those that
    lie at least `apart` beam widths away.
    """
    manifold, wave = array.manifold, array.toward(direction)
    ripple = np.zeros(len(live))
    ripple[live] = levels - levels.mean()
    coarse = scan_directions(array)
    scores = matches(array, ripple * wave) * (manifold.distance(coarse, direction) >= apart)
    ticks = np.indices((5,) * manifold.axes).reshape(manifold.axes, -1).T - 2
    others = coarse[np.argsort(-scores)[:_BEATS_TRIED], None] + ticks * manifold.beam_widths / 8
    others = others[manifold.distance(others, direction) >= apart]
    beat = (array.toward(others) * wave.conj())[:, live]
    terms = np.stack([np.abs(beat), beat.real, beat.imag], axis=2)
    return np.asarray(terms @ (np.linalg.pinv(terms, rtol=1e-6) @ levels)[..., None])[..., 0]


def wrong_phases(array: ArrayModel, field: Complexes, live: Bools, variance: float) -> float:
    """Over 1 if the amplitudes of `field` tell of one or two waves, and its phases of many.

    Multipath disturbs both alike, and errors of phase do not. `variance` is that of each value's
    error, as a part of their power. One rich channel in 200 scores over 1 on 32 elements, and one
    in 30 on 8.
    """
    count, size = int(live.sum()), np.abs(field[live])
    if count < LEAST_FIELD:
        return 0.0
    size /= math.sqrt(np.mean(size**2)) or 1
    plane = fit_waves(array, field, live, 1)
    uneven = max(float(size.var(ddof=1)) - variance / 2, 0)
    fitted = np.sqrt(np.maximum(beats(array, size**2, live, plane.directions[0]), 0))
    beyond_beat = float(((fitted - size) ** 2).sum(axis=1).min()) / max(count - 4, 1)
    beyond_beat = max(beyond_beat - variance / 2, 0)
    # Across few elements, one beat can mimic deep fading.
    if beyond_beat > _FADING or (count <= 16 and uneven > _DEEP):
        return 0.0
    waves = fit_waves(array, field, live, min(_MOST_WAVES, (count + 1) // 3))
    return max(
        waves.misfit / (_TOLERATED + 2 * variance + (2 + 4 / count) * beyond_beat),
        plane.misfit / (5 * _TOLERATED + 4 * variance + 20 * uneven),  # curves pass for few waves
    )


def bend(array: ArrayModel, direction: Floats | None = None) -> Floats:
    """[positions]: the phase of a wave from a source one wavelength away, less a plane wave's.

    It is −π·p² at p wavelengths across the path, by default one at broadside, and falls with the
    source's distance. It is 0 where the positions are not known.
    """
    offsets = array.manifold.offsets_wavelengths
    along = 0.0 if direction is None else offsets @ direction * array.manifold.cos_per_unit
    return -np.pi * ((offsets**2).sum(axis=1) - along**2)
