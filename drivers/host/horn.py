"""A BS that is a fixed horn on a free-running source, which the host cannot silence."""

from collections.abc import Callable

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.model import ideal_model
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats, Ints
from ..protocol.greeting import Greeting

HORN_VENDOR, HORN_MODEL = "beamloop", "horn"

# 64 slots in all: four rounds of four to find a null, then two beams are held.
_ROUNDS, _HELD_SLOTS = 4, 24
_TURNS: Complexes = np.array([1, 1j, -1, -1j])
# A receiver may still be giving the beams before, for this many slots.
_QUEUED_SLOTS = 8
# Schwarz's price for fitting one more number, S, to a held beam.
_SIGNAL_PENALTY = np.log(_HELD_SLOTS) / 2

# From the MS's beams [slots, chains, elements] to the powers [slots, chains] that they hear.
_Powers = Callable[[Complexes], Floats]


def is_horn(device: Greeting) -> bool:
    return (device.vendor, device.model) == (HORN_VENDOR, HORN_MODEL)


def measure_noise_under_signal(
    sound: Callable[[Codewords, Codewords], Complexes | Floats], *, bs: ArraySpec, ms: ArraySpec
) -> float:
    """The noise in a correlation, from how much the power of a held beam scatters.

    With signal power S and noise power N, |y|² has mean S + N and variance 2·S·N + N²,
    whatever the phase does. A level that wanders adds to the variance in proportion to S², so one
    beam is held in a null. There S and N are hard to tell apart, so the other has S near 10·N.
    """

    def powers(beams: Complexes) -> Floats:
        listening = ideal_model(ms).realize(beams).codewords
        return np.abs(sound(Codewords.idle(bs, len(beams)), listening)[..., 0]) ** 2

    def hold(beam: Complexes) -> Floats:
        return powers(np.broadcast_to(beam, (_HELD_SLOTS, *beam.shape)))

    beams, levels, null = _seek_null(powers, ms)
    quiet = hold(null)
    beams, levels = np.vstack([beams, [null]]), np.vstack([levels, np.median(quiet, axis=0)])
    chosen = np.abs(np.cbrt(levels) - np.cbrt(10 * _noise(quiet))).argmin(axis=0)
    return _noise(np.hstack([quiet, hold(beams[chosen, np.arange(ms.chains)])]))


def _seek_null(powers: _Powers, ms: ArraySpec) -> tuple[Complexes, Floats, Complexes]:
    """The beams tried, their powers, and a quiet beam [chains, elements].

    Each round turns half of the elements against the rest, which gains about 6 dB.
    """
    array = ideal_model(ms)
    if not array.constraint.steers:  # then there are only its own beams to try
        slots = np.arange(_ROUNDS * len(_TURNS))
        beams = array.survey(slots[:, None].repeat(ms.chains, axis=1), all_on=True)
        levels = powers(beams)
        return beams, levels, beams[levels.argmin(axis=0), np.arange(ms.chains)]
    rng, step = np.random.default_rng(0), 2 * np.pi / 2**ms.phase_bits
    null = np.ones((ms.chains, ms.elements), np.complex128)
    tried: list[Complexes] = []
    heard: list[Floats] = []
    for index in range(_ROUNDS):
        # On an even line, the odd elements can cancel the others at once.
        half: Ints = (rng.permutation(ms.elements) if index else np.arange(ms.elements)) % 2
        tried.append(null * _TURNS[:, None, None] ** half)
        heard.append(powers(tried[-1]))
        steps: Floats = np.rint(np.angle(-_TURNS @ heard[-1]) / step)
        null = null * np.exp(1j * step * np.outer(steps, half))
    return np.vstack(tried), np.vstack(heard), null


def _noise(power: Floats) -> float:
    """The N that best fits all columns of `power` [slots, held beams], each with its own S."""
    level, settled = np.sqrt(power), np.sqrt(power[_QUEUED_SLOTS:])
    is_fresh = np.abs(level - settled.mean(axis=0)) <= 5 * settled.std(axis=0) + 1e-9 * level
    mean, scatter = power.mean(axis=0, where=is_fresh), level.var(axis=0, where=is_fresh).mean()
    if scatter <= 1e-24 * mean.max():
        return 0.0
    # Under a strong signal, the variance of |y| is N / 2. With none, it is N / 4.7.
    noise = scatter * np.geomspace(0.5, 20, 80)[:, None, None]

    def log_likelihood(signal: Floats | float) -> Floats:
        """[noise, held beams], under Rice's distribution."""
        x: Floats = 2 * level * np.sqrt(signal) / noise
        bessel = np.where(
            x < 100, np.log(np.i0(np.minimum(x, 100))), x - np.log(2 * np.pi * x + 1) / 2
        )
        return np.sum(bessel - (power + signal) / noise - np.log(noise), axis=1, where=is_fresh)

    with_signal = log_likelihood(np.maximum(mean - noise, 0)) - _SIGNAL_PENALTY
    fit = np.logaddexp(with_signal, log_likelihood(0.0)).sum(axis=1)
    return float(np.exp(np.average(np.log(noise.ravel()), weights=np.exp(fit - fit.max()))))
