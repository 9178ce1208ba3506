"""The beams of the power-only search, and how a budget of slots is shared among them.

Widths are in beamwidths of 2/elements. A look is three beams a side about one place.
"""

import math

import numpy as np

from ...arrays.codebook import chirp
from ...arrays.codewords import ArraySpec
from ...arrays.geometry import steering
from ...arrays.model import ArrayModel
from ...errors import InputError
from ...numeric import Complexes, Floats
from ...sounding.packing import pack

SWEEP_WIDTH = 3.6
_MOST_SWEEP_BEAMS = 18
_LOOKS = 6  # the fewest that the default budget allows for
_LOOK_SPACING = 0.6
_CHIRP_OVERLAP = 1.3  # a chirp is 6 dB down at its nominal edge


def narrower(width: float) -> float:
    """The width of a look at a place that beams of `width` have seen."""
    return width / 3 if width > 6 else 1.0


def wide_beams(array: ArrayModel, centres_cos: Floats, width: float, *, sending: bool) -> Complexes:
    """[beams, elements]. A short aperture has the cleanest edges, where it costs no power."""
    spec = array.spec
    beams = steering(spec.elements, centres_cos)
    if array.switches_freely:
        on = round(spec.elements / max(width, 1))
        first = (spec.elements - on) // 2
        beams[:, :first] = beams[:, first + on :] = 0
    elif width > 1:
        width_cos = _CHIRP_OVERLAP * width * 2 / spec.elements
        beams *= chirp(spec.elements, centre_cos=0.0, width_cos=width_cos)
    return beams if sending else beams.conj()


def look_beams(array: ArrayModel, cos: float, width: float, *, sending: bool) -> Complexes:
    """The middle beam first, then its two neighbours."""
    step_cos = _LOOK_SPACING * width * 2 / array.spec.elements
    return wide_beams(array, cos + step_cos * np.array([0, -1, 1]), width, sending=sending)


def look_parts(bs: ArraySpec, ms: ArraySpec) -> list[tuple[list[int], list[int]]]:
    """Which BS and MS beams of a look are paired: all nine, or a cross where that saves slots."""
    bs_all, ms_all = ([0, 1, 2] if spec.elements > 1 else [0] for spec in (bs, ms))
    if bs.chains * ms.chains > 2 or min(bs.elements, ms.elements) == 1:
        return [(bs_all, ms_all)]
    return [(bs_all, [0]), ([0], [1, 2])]


def _slots(bs: ArraySpec, ms: ArraySpec, bs_beams: int, ms_beams: int) -> int:
    if bs_beams * ms_beams > 4 * bs.chains * ms.chains:  # too many for any clever packing
        return math.ceil(bs_beams / bs.chains) * math.ceil(ms_beams / ms.chains)
    return pack(
        bs_beams=bs_beams, ms_beams=ms_beams, bs_chains=bs.chains, ms_chains=ms.chains
    ).slots


def look_slots(bs: ArraySpec, ms: ArraySpec) -> int:
    return sum(_slots(bs, ms, len(one), len(other)) for one, other in look_parts(bs, ms))


def _sweep_beams(spec: ArraySpec, width: float) -> int:
    """Enough beams of `width` to cover every angle, and more if chains would idle."""
    beams = max(math.ceil(spec.elements / width), 3)
    most = 2 * spec.elements if spec.elements > 1 else 1
    return min(math.ceil(beams / spec.chains) * spec.chains, most)


def sweep_size(bs: ArraySpec, ms: ArraySpec, budget: int) -> tuple[int, int]:
    """The most beams that half of the budget can sweep, up to two a beamwidth."""
    size = bs.elements, ms.elements
    for width in np.geomspace(0.5, max(size), 200):
        size = _sweep_beams(bs, width), _sweep_beams(ms, width)
        if 2 * _slots(bs, ms, *size) <= budget:
            return size
    if _slots(bs, ms, *size) > budget:
        raise InputError(
            f"The power-only search needs at least {_slots(bs, ms, *size)} slots on these arrays, "
            f"not {budget}. Raise max_slots; {default_slots(bs, ms)} suits them."
        )
    return size


def default_slots(bs: ArraySpec, ms: ArraySpec) -> int:
    widths = [max(SWEEP_WIDTH, spec.elements / _MOST_SWEEP_BEAMS) for spec in (bs, ms)]
    sweep = _slots(bs, ms, _sweep_beams(bs, widths[0]), _sweep_beams(ms, widths[1]))
    zooms, width = 1, max(widths)
    while (width := narrower(width)) > 1:
        zooms += 1
    return 2 * max(sweep, _LOOKS * zooms * look_slots(bs, ms))
