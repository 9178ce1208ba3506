"""What a receiver reads that did not come through the arrays: noise, offsets, other transmitters.

    reading = signal + (offset + leakage while its BS chain sends) · growth + noise of that beam

What enters after the combiner is divided by √(elements on) with the rest, so it grows as elements
go off. That is `growth`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..arrays.geometry import from_broadside_deg
from ..arrays.model import ArrayModel, ideal_model
from ..arrays.spec import ArraySpec
from ..causes import Cause
from ..notices import Notice
from ..numeric import Complexes, Floats, Ints, decibels, phasors, squared
from .link import Link, Readback

Sound = Callable[[Codewords, Codewords], Complexes | Floats]

# With one chain a side these give the noise to 0.5 dB rms; with three, to 0.2 dB.
SILENT_SLOTS = 64
# Until a receiver has heard the BS, a change of beam can cost it half a second.
_MOST_HOLDS = 16
_LEAKAGE_PAIRS = 16
# Noise alone passes any test below less than once in 10,000 benches.
_RARITY = 13.0
_UNEVEN_CHAINS = 3.5


@dataclass(frozen=True, eq=False)
class Background:
    """`noise_power` is the mean over directions, without the `offset`.

    `offset` and `leakage` are [MS chains, BS chains] with every element on, or None where none
    was found. `warnings` tell of what cannot be taken out, and `cause` is the same for `check`.
    `inspected` says that `inspect_arrays` found the arrays sound, so no training tests them again.
    """

    noise_power: float
    offset: Complexes | None = None
    leakage: Complexes | None = None
    leakage_grows: bool = True
    warnings: tuple[Notice, ...] = ()
    cause: Cause | None = None
    inspected: bool = False

    @property
    def has_strays(self) -> bool:
        return self.offset is not None or self.leakage is not None

    def removed(
        self, heard: Complexes, *, bs: Codewords, ms: Codewords, ms_spec: ArraySpec
    ) -> Complexes:
        """`heard` [slots, MS chains, BS chains] without the steady strays."""
        if self.offset is not None:
            heard = heard - self.offset * growth(ms, ms_spec)
        if self.leakage is not None:
            scale = growth(ms, ms_spec) if self.leakage_grows else ms.active[..., None]
            heard = heard - self.leakage * scale * bs.active[:, None]
        return heard


def growth(ms: Codewords, spec: ArraySpec) -> Floats:
    """[slots, MS chains, 1], and 0 for an idle chain."""
    share = ms.share_on(spec)
    return (share > 0) / (1.0 if spec.fixed_element_power else np.sqrt(np.maximum(share, 1e-9)))


def listen(sound: Sound, *, bs: ArraySpec, ms: ArraySpec, readback: Readback) -> Background:
    """Look all round with the BS silent, in one call to `sound`."""
    array = ideal_model(ms)
    directions, beams = _all_round(array, _MOST_HOLDS * ms.chains)
    # Chains on different beams hear independent noise. Each holds one for a run of slots.
    count = len(beams)
    # A chain that tried only a few could not tell an interferer from noise of its own.
    holds = count if count <= _MOST_HOLDS else math.ceil(count / ms.chains)
    turns = np.arange(SILENT_SLOTS) * holds // SILENT_SLOTS
    looks = np.add.outer(turns, np.arange(ms.chains) * count // ms.chains) % count
    listening = array.realize(beams[looks]).codewords
    heard = np.array(sound(Codewords.idle(bs, SILENT_SLOTS), listening), np.complex128)

    scale = growth(listening, ms)
    offset = None if readback == "power" else _steady(heard, scale)
    power = squared(heard if offset is None else heard - offset * scale).mean(axis=2)
    floors, trouble = np.median(power, axis=0), None
    if floors.max() > _UNEVEN_CHAINS * floors.min() > 0:
        excess_db = decibels(floors.max() / floors.min())
        trouble = causes.NOISY_CHAIN, {"chain": floors.argmax(), "excess_db": excess_db}
    elif uneven := _loudest(power, looks, bs.chains):
        look, excess_db = uneven
        azimuth, _ = from_broadside_deg(*array.manifold.cosines(directions[look]).tolist())
        where = f", at {azimuth:z.0f}° from broadside,"
        trouble = causes.INTERFERER, {"where": where, "excess_db": excess_db}
    if trouble is None:
        return Background(float(power.mean()), offset)
    cause = trouble[0]._replace(message=trouble[0].message.format_map(trouble[1]))
    return Background(float(power.mean()), offset, warnings=(cause.warning(),), cause=cause)


def _all_round(array: ArrayModel, most: int) -> tuple[Floats, Complexes]:
    """Directions, and beams on them with every element on: pencils, if `most` cover the view."""
    directions = array.manifold.grid(1)
    if len(directions) <= most:
        return directions, array.aim(directions)
    directions, widths = array.manifold.tiles(most)
    if array.spec.beam_book:
        return directions, array.aim(directions)
    usable = np.asarray(array.usable.any(axis=0))
    wide = array.manifold.wide_beams(directions, widths, usable=usable, switched=False)
    return directions, array.matched(np.where(wide == 0, 1e-12, wide))


def find_strays(link: Link) -> tuple[Background, list[int]]:
    """All that a link with phase hears past its arrays, and the slots of each round trip spent."""
    spent: list[int] = []

    def sound(bs: Codewords, ms: Codewords) -> Complexes | Floats:
        spent.append(bs.slots)
        return link.sound(bs, ms)

    found = listen(sound, bs=link.bs, ms=link.ms, readback=link.readback)
    if link.readback == "coherent":  # otherwise leakage turns with the pilots
        found = _with_leakage(found, sound, bs=link.bs, ms=link.ms)
    return found, spent


def _with_leakage(
    background: Background, sound: Sound, *, bs: ArraySpec, ms: ArraySpec
) -> Background:
    """Add what is heard of the pilots whatever the beams."""
    if max(bs.elements, ms.elements) == 1 or (bs.beam_book or ms.beam_book):
        return background
    sending, listening = _opposed_pairs(bs, ms)
    if ms.can_disable and listening.on.sum(axis=-1).min() >= 4:  # to see whether it grows
        whole = np.arange(listening.slots)[:, None, None] % 4 < 2
        kept = whole | (listening.on.cumsum(axis=-1) % 4 == 0)
        listening = Codewords(listening.codes, listening.on & kept)
    heard = np.array(sound(sending, listening), np.complex128)
    heard = background.removed(heard, bs=sending, ms=listening, ms_spec=ms)
    stray, scale = (heard[::2] + heard[1::2]) / 2, growth(listening, ms)[::2]
    laws = {True: scale, False: np.ones_like(scale)}
    grows = min(laws, key=lambda law: squared(stray - _mean(stray, laws[law]) * laws[law]).sum())
    return replace(background, leakage=_steady(stray, laws[grows]), leakage_grows=grows)


def _opposed_pairs(bs: ArraySpec, ms: ArraySpec) -> tuple[Codewords, Codewords]:
    """Random beams, each sent twice. The second time, all that passes the arrays is inverted."""
    both: list[Codewords] = []
    for spec, transmits in ((bs, True), (ms, False)):
        array = ideal_model(spec, transmits=transmits)
        beams = _random_beams(array, _LEAKAGE_PAIRS).repeat(2, axis=0)
        if transmits == (ms.elements == 1):  # a horn has no phase to turn
            beams[1::2] *= -1
        both.append(array.realize(beams).codewords)
    return both[0], both[1]


def _random_beams(array: ArrayModel, count: int) -> Complexes:
    """They only have to be irregular. A fixed seed keeps records replayable."""
    rng = np.random.default_rng(array.transmits)
    shape = (count, array.spec.chains, array.spec.elements)
    return phasors(rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0])


def _mean(heard: Complexes, scale: Floats) -> Complexes:
    return (heard * scale).sum(axis=0) / np.maximum((scale**2).sum(axis=0), 1e-300)


def _steady(heard: Complexes, scale: Floats) -> Complexes | None:
    """What all slots have in common, if for some pair of chains that is more than chance."""
    mean = _mean(heard, scale)
    total, left = squared(heard).sum(axis=0), squared(heard - mean * scale).sum(axis=0)
    # For Gaussian noise, the chance of leaving only this share is share^(slots − 1).
    found = left < total * math.exp(-_RARITY / (len(heard) - 1))
    return mean if found.any() else None


def _loudest(power: Floats, groups: Ints, readings: int) -> tuple[int, float] | None:
    """The group that is louder than chance allows beside the typical one, and by how many dB.

    Each of `power` is the mean of so many `readings`.
    """
    sizes = np.bincount(groups.ravel())
    means = np.bincount(groups.ravel(), power.ravel()) / sizes
    loudest = int(means.argmax())
    rest = power[groups != loudest]
    if not rest.size or not rest.any():
        return None
    # A gamma variable's median lies a third of a reading under its mean.
    typical = float(np.median(rest)) / (1 - 0.31 / readings)
    tail = _RARITY / (sizes[loudest] * readings) + _RARITY / (rest.size * readings)
    limit = max(1 + math.sqrt(2 * tail) + tail, 2.0) * (1 + 2 / math.sqrt(rest.size * readings))
    excess = means[loudest] / (typical or float(rest.mean()))
    return (loudest, decibels(excess)) if excess > limit else None
