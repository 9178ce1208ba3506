"""The loop: survey, fit, aim, until the budget is spent or nothing is left in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from ..codewords import ArraySpec
from ..errors import InputError
from ..geometry import Path, wrap
from ..numeric import Complexes, Floats, require_int, squared
from ..sounder import Sounder
from .beams import library, survey_beams
from .fitting import deviations, refine
from .observations import Observations, whitened
from .planning import choose_slots, pair_values
from .pursuit import Belief, chance_level, pursue

_ROUNDS = 6
_SURVEY = 0.5
_SWITCH = True
_LIST = 6.0
_SURE = 0.01


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Fits paths jointly to all measurements, and aims each slot at what is still in doubt.

    It uses at most `max_slots` slots, and fewer once it is sure. With None it picks a budget
    for the arrays: 18 slots for 32 × 32 elements and 3 chains a side.
    """

    max_slots: int | None = None

    def __post_init__(self) -> None:
        if self.max_slots is not None:
            require_int("max_slots", self.max_slots, 1)

    def find_paths(self, sounder: Sounder, streams: int) -> list[Path]:
        if sounder.readback == "power":
            raise InputError(
                "The adaptive search needs phase, and this link reads back power alone. "
                "Use PowerOnly (--search power-only)."
            )
        bs, ms = sounder.bs.spec, sounder.ms.spec
        usual = _usual_budget(bs=bs, ms=ms)
        budget = self.max_slots or usual
        bs_chains, ms_chains = _useful_chains(bs), _useful_chains(ms)
        bs_switched = _SWITCH and bs.can_disable and not bs.fixed_element_power
        ms_switched = _SWITCH and ms.can_disable
        rows, columns = _survey_shape(max(1, int(_SURVEY * min(budget, usual))), bs=bs, ms=ms)
        bs_beams = survey_beams(bs.elements, columns, bs_chains, switched=bs_switched)
        ms_beams = survey_beams(ms.elements, rows, ms_chains, switched=ms_switched)
        bs_library = library(bs.elements, columns * bs_chains, switched=bs_switched)
        ms_library = library(ms.elements, rows * ms_chains, switched=ms_switched)

        seen, unit = _observe(
            sounder, None, bs=np.tile(bs_beams, (rows, 1, 1)), ms=ms_beams.repeat(columns, axis=0)
        )
        belief = pursue(seen, None)
        for rounds_left in range(_ROUNDS, 0, -1):
            slots = math.ceil((budget - len(seen.values)) / rounds_left)
            if not slots:
                break
            spread = deviations(seen, belief.fit, belief.fit.weights(belief.noise))
            if rounds_left < _ROUNDS and _sure(belief, streams):
                break
            values = pair_values(belief, spread, streams, ms=ms_library, bs=bs_library)
            ms_index, bs_index = choose_slots(
                values,
                slots,
                ms=ms_library,
                bs=bs_library,
                ms_chains=ms_chains,
                bs_chains=bs_chains,
            )
            later, _ = _observe(
                sounder, unit, bs=bs_library.beams[bs_index], ms=ms_library.beams[ms_index]
            )
            seen = seen.followed_by(later)
            belief = pursue(seen, belief)
        return _paths(seen, belief, streams, unit)


def _useful_chains(spec: ArraySpec) -> int:
    return min(spec.chains, spec.elements)


def _usual_budget(*, bs: ArraySpec, ms: ArraySpec) -> int:
    correlations = 16 * math.log2(max(bs.elements * ms.elements, 2))
    return max(8, math.ceil(correlations / (_useful_chains(bs) * _useful_chains(ms))))


def _survey_shape(slots: int, *, bs: ArraySpec, ms: ArraySpec) -> tuple[int, int]:
    most_rows, most_columns = (math.ceil(s.elements / _useful_chains(s)) for s in (ms, bs))
    shapes = [
        (rows, min(slots // rows, most_columns)) for rows in range(1, min(slots, most_rows) + 1)
    ]
    return min(shapes, key=lambda shape: most_rows / shape[0] + most_columns / shape[1])


def _observe(
    sounder: Sounder, unit: float | None, *, bs: Complexes, ms: Complexes
) -> tuple[Observations, float]:
    sent, heard = sounder.bs.realize(bs), sounder.ms.realize(ms.conj())
    values = sounder.sound(bs=sent, ms=heard)[:, : ms.shape[1], : bs.shape[1]]
    unit = unit or math.sqrt(max(sounder.noise_power, 1e-10 * squared(values).max()))
    return whitened(
        values / unit,
        ms=heard.weights[:, : ms.shape[1]],
        bs=sent.weights[:, : bs.shape[1]],
        coherent=sounder.readback == "coherent",
    ), unit


def _sure(belief: Belief, streams: int) -> bool:
    if not belief.fit.count or belief.noise.floor > 2 or belief.noise.leakage > 1e-3:
        return False
    powers = np.sort(belief.fit.gain_powers)[::-1]
    matters = _SURE * (powers[streams - 1] if len(powers) >= streams else 0.03 * powers[0])
    hidden = ((np.sqrt(belief.scan.score) + 1) ** 2 / belief.scan.energy).max()
    return bool(hidden < matters)


def _paths(seen: Observations, belief: Belief, streams: int, unit: float) -> list[Path]:
    fit = belief.fit
    kept = belief.significance > chance_level(seen) + _LIST
    kept[np.argsort(-belief.significance)[:streams]] = True
    fit = refine(seen, fit.paths[:, kept], belief.noise, tolerance=0.02)
    spread: Floats = deviations(seen, fit, fit.weights(belief.noise))
    real, imaginary, aoa, aod = fit.paths
    ms_elements, bs_elements = seen.ms.shape[2], seen.bs.shape[2]
    turn = np.exp(0.5j * np.pi * ((bs_elements - 1) * aod - (ms_elements - 1) * aoa))
    gains = (real + 1j * imaginary) * turn * unit
    return [
        Path(
            aod_cos=wrap(float(aod[index])),
            aoa_cos=wrap(float(aoa[index])),
            gain=complex(gains[index]),
            aod_std_cos=float(spread[3, index]),
            aoa_std_cos=float(spread[2, index]),
        )
        for index in np.argsort(-fit.gain_powers)
    ]
