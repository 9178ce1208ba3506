"""What a receiver reads that did not come through the arrays: noise, offsets, other transmitters.

    reading = signal + (offset + leakage while its BS chain sends) · bypass gain + noise

The offset and the leakage *bypass* the arrays.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import causes
from ..arrays.codewords import Codewords
from ..arrays.geometry import from_broadside_deg
from ..arrays.model import ArrayModel, ideal_model
from ..arrays.spec import ArraySpec
from ..causes import Said, Symptom, worded
from ..model.capture import Readback, capture_of
from ..model.chance import chance_of_leaving
from ..notices import Notice
from ..numeric import Complexes, Floats, Ints, decibels, phasors, squared
from .calibration import Calibration
from .link import Link, checked_sound
from .screening import Screen, Sound

# With one chain a side these give the noise to 0.5 dB rms; with three, to 0.2 dB.
SILENT_SLOTS = 64
# Until a receiver has heard the BS, a change of beam can cost it half a second.
_MOST_HOLDS = 16
_LEAKAGE_PAIRS = 16
# Noise alone passes any test below less than once in 10,000 benches.
_RARITY = 13.0
_UNEVEN_CHAINS = 3.5

# The BS's codewords, the MS's, and what was read.
RoundTrip = tuple[Codewords, Codewords, Complexes | Floats]


@dataclass(frozen=True, eq=False)
class Background:
    """`noise_power` is the mean over directions, without the `offset`.

    `offset` and `leakage` are [MS chains, BS chains] with every element on, or None where none
    was found. `symptoms` tell of what cannot be taken out. `chain_noise` [MS chains] is each one's
    floor. `inspected` says that the arrays were found sound, so no training tests them again.
    `round_trips` are those that a link made by itself to learn this, kept for a record.
    """

    noise_power: float
    offset: Complexes | None = None
    leakage: Complexes | None = None
    leakage_grows: bool = True
    symptoms: tuple[Said, ...] = ()
    chain_noise: Floats | None = None
    inspected: bool = False
    round_trips: tuple[RoundTrip, ...] = field(default=(), repr=False)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return worded(self.symptoms)

    @property
    def has_bypass(self) -> bool:
        return self.offset is not None or self.leakage is not None

    def symptoms_with(self, calibration: Calibration | None) -> tuple[Said, ...]:
        """A chain with more gain has more noise, which does no harm once the gain is known."""
        if calibration is None or self.chain_noise is None:
            return self.symptoms
        response = calibration.ms_response
        gains = squared(response).sum(axis=1) / np.count_nonzero(response, axis=1).clip(1)
        if len(gains) != len(self.chain_noise) or _noisy_chain(self.chain_noise / (gains + 1e-30)):
            return self.symptoms
        return tuple(each for each in self.symptoms if each.kind != "noise")

    def removed(
        self, heard: Complexes, *, bs: Codewords, ms: Codewords, ms_spec: ArraySpec
    ) -> Complexes:
        """`heard` [slots, MS chains, BS chains] without what bypassed the arrays."""
        if self.offset is not None:
            heard = heard - self.offset * bypass_gain(ms, ms_spec)
        if self.leakage is not None:
            scale = bypass_gain(ms, ms_spec) if self.leakage_grows else ms.active[..., None]
            heard = heard - self.leakage * scale * bs.active[:, None]
        return heard


def bypass_gain(ms: Codewords, spec: ArraySpec) -> Floats:
    """[slots, MS chains, 1], and 0 for an idle chain.

    What enters after the combiner is divided by √(elements on) with the rest, so it grows as
    elements go off.
    """
    on = ms.fraction_on(spec)
    return (on > 0) / (1.0 if spec.fixed_element_power else np.sqrt(np.maximum(on, 1e-9)))


def listen(sound: Sound, *, bs: ArraySpec, ms: ArraySpec, readback: Readback) -> Background:
    """Look all round with the BS silent, in one call to `sound`."""
    array = ideal_model(ms)
    # Chains on different beams hear independent noise. Each holds one for a run of slots.
    directions = array.grid()
    count = min(len(directions), _MOST_HOLDS * ms.chains)
    # A chain that tried only a few could not tell an interferer from noise of its own.
    holds = count if count <= _MOST_HOLDS else math.ceil(count / ms.chains)
    turns = np.arange(SILENT_SLOTS) * holds // SILENT_SLOTS
    looks = np.add.outer(turns, np.arange(ms.chains) * count // ms.chains) % count
    if count == len(directions):
        beams = array.aim(directions[looks])
    else:  # too many for a pencil on each
        beams, directions = array.survey(looks, all_on=True), array.manifold.tiles(count)[0]
    listening = array.realize(beams).codewords
    screen = Screen(sound, gain=ms.elements, is_silent=True)
    heard = screen(Codewords.idle(bs, SILENT_SLOTS), listening)

    scale = bypass_gain(listening, ms)
    offset = _steady(heard, scale) if capture_of(readback).has_phase else None
    power = squared(heard if offset is None else heard - offset * scale).mean(axis=2)
    floors = np.median(power, axis=0)
    symptoms = _noisy_chain(floors)
    if not symptoms and (uneven := _loudest(power, looks, bs.chains)):
        look, excess_db = uneven
        azimuth, _ = from_broadside_deg(*array.manifold.cosines(directions[look]).tolist())
        symptoms = (causes.INTERFERER.seen(azimuth_deg=azimuth, excess_db=excess_db),)
    symptoms += screen.symptoms
    return Background(float(power.mean()), offset, symptoms=symptoms, chain_noise=floors)


def with_round_trips(measure: Callable[[Sound], Background], sound: Sound) -> Background:
    """What `measure` finds through `sound`, and the round trips that it took."""
    made: list[RoundTrip] = []

    def keeping(bs: Codewords, ms: Codewords) -> Complexes | Floats:
        made.append((bs, ms, heard := sound(bs, ms)))
        return heard

    return replace(measure(keeping), round_trips=tuple(made))


def listen_on(link: Link, sound: Sound | None = None) -> Background | None:
    """`listen`, or None if the BS seems to be a source that stays on, as a horn's may."""
    found = listen(
        sound or partial(checked_sound, link), bs=link.bs, ms=link.ms, readback=link.readback
    )
    if link.bs.elements > 1 or not link.noise_power > 0:
        return found
    steady = 0.0 if found.offset is None else float(squared(found.offset).mean())
    # The noise that the link declares includes any true interferer.
    has_direction = steady or any(each.kind == "interferer" for each in found.symptoms)
    is_louder = found.noise_power + steady > (1.5 if has_direction else 4) * link.noise_power
    return None if is_louder else found


def _noisy_chain(floors: Floats) -> tuple[Symptom, ...]:
    if not floors.max() > _UNEVEN_CHAINS * floors.min() > 0:
        return ()
    excess_db = decibels(floors.max() / floors.min())
    return (causes.NOISY_CHAIN.seen(chain=floors.argmax(), excess_db=excess_db),)


def measure_bypass(link: Link) -> Background:
    """All that a link with phase hears past its arrays."""
    found = listen_on(link) or Background(link.noise_power)
    if not capture_of(link.readback).is_coherent:  # then leakage turns with the pilots
        return found
    return _with_leakage(found, link.sound, bs=link.bs, ms=link.ms)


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
    common, scale = (heard[::2] + heard[1::2]) / 2, bypass_gain(listening, ms)[::2]
    laws = {True: scale, False: np.ones_like(scale)}
    grows = min(laws, key=lambda law: squared(common - _mean(common, laws[law]) * laws[law]).sum())
    return replace(background, leakage=_steady(common, laws[grows]), leakage_grows=grows)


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
    least = float(((left + 1e-300) / (total + 1e-300)).min())
    return mean if chance_of_leaving(least, 2 * len(heard) - 2) < math.exp(-_RARITY) else None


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
