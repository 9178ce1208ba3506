"""A search's view of the link: it sends beams, checks what returns and keeps the history."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams, ideal_model
from ..causes import Symptom
from ..errors import BenchError, InputError
from ..model.capture import PER_SLOT, POWER, Capture, Readback, capture_of
from ..model.observations import NARROWBAND, Observations
from ..notices import NO_KIND, Notice, kind_of
from ..numeric import NOISELESS, Bools, Complexes, Ints, squared
from .calibration import Calibration
from .estimate import Estimate
from .link import Link, checked_sound
from .packing import Packing, pack
from .screening import Screen

# The part of the noise taken to be each chain's own. It keeps whitening from magnifying the
# difference between two beams that are nearly the same.
_CHAIN_NOISE = 0.02
# A link that is quieter than this, beside its loudest reading, shows only rounding error.
_DYNAMIC_RANGE = 1e-10


@dataclass(frozen=True, eq=False)
class Measurement:
    """Slots: the beams sent, and their `readings` [slots, MS chains, BS chains, tones]."""

    bs: Beams
    ms: Beams
    readings: Complexes

    @property
    def active(self) -> Bools:
        """[slots, MS chains, BS chains]: where neither chain was idle."""
        return self.ms.codewords.active[:, :, None] & self.bs.codewords.active[:, None, :]


class Sounder:
    """What searches and precoders are given. `bs` and `ms` are the arrays' models.

    Their `grid` and `aim` point any kind of array. On a line, the BS applies steering(aod) and the
    MS the conjugate of steering(aoa), and angles are those of a half-wavelength array: `train`
    converts for other spacings.

    `data_to_pilot` is the data SNR over the pilot SNR, which says what is worth finding.
    A precoder finds any estimate of H in `channel`. A search returns one in an `Estimate`, or
    leaves it there.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> sounder = Sounder(DirectLink(Radio()))
    >>> aod, aoa = sounder.bs.grid()[:6], sounder.ms.grid()[:6]
    >>> sounder.sound_pairs(bs=sounder.bs.aim(aod), ms=sounder.ms.aim(aoa)).shape, sounder.slots
    ((6, 6), 4)
    """

    def __init__(
        self,
        link: Link,
        calibration: Calibration | None = None,
        *,
        data_to_pilot: float = 1.0,
    ) -> None:
        self.readback: Readback = link.readback
        self.capture, self.tones = capture_of(link.readback), NARROWBAND
        self.calibration, self.data_to_pilot = calibration, data_to_pilot
        self._noise_power = float(link.noise_power)
        if not 0 <= self._noise_power < math.inf:
            raise BenchError(
                f"The link reports a noise power of {self._noise_power}. It must be the variance "
                "of one correlation with the BS silent; check the receiver."
            )
        if calibration is None:
            self.bs, self.ms = ideal_model(link.bs, transmits=True), ideal_model(link.ms)
        else:
            self.bs = ArrayModel(link.bs, calibration.bs_response, transmits=True)
            self.ms = ArrayModel(link.ms, calibration.ms_response)
        self._channel: Complexes | None = None
        self.estimates: list[Estimate] = []  # those that our own searches returned
        self.history: list[Measurement] = []
        self.warnings: list[Notice] = []
        self._screen = Screen(
            partial(checked_sound, link),
            gain=link.bs.elements * link.ms.elements if self._noise_power else math.inf,
            noise_power=self._noise_power,
        )

    @property
    def slots(self) -> int:
        return self._screen.slots

    @property
    def channel(self) -> Complexes | None:
        """H [MS elements, BS elements] in the device's units, if a search has estimated it."""
        if self._channel is None and self.estimates:
            return self.estimates[-1].channel
        return self._channel

    @channel.setter
    def channel(self, channel: Complexes | None) -> None:
        self._channel = channel

    @property
    def symptoms(self) -> tuple[Symptom, ...]:
        """Of wild readings that were replaced."""
        return self._screen.symptoms

    @property
    def noise_power(self) -> float:
        """The link's own, but always safe to divide by: a noiseless link gets −120 dB of noise."""
        return self._noise_power or NOISELESS * self._screen.peak**2 or 1.0

    @property
    def path_capture(self) -> Capture:
        """The phase that paths can be fitted to. A book of magnitudes leaves them none."""
        return self.capture if self.bs.manifold.has_phase and self.ms.manifold.has_phase else POWER

    @property
    def has_beam_book(self) -> bool:
        return self.bs.spec.beam_book or self.ms.spec.beam_book

    def joinable_chains(self, array: ArrayModel) -> Ints:
        """Those whose readings add up to the largest beam: sub-arrays, if they share a phase."""
        if array.chains_per_beam > 1 and self.capture.has_phase:
            return array.live_chains
        return array.usable.sum(axis=1).argmax(keepdims=True)

    def warn(self, message: str, kind: str = NO_KIND) -> None:
        """Add a sentence to the result's warnings. A `Notice` brings its own kind."""
        if message not in self.warnings:
            self.warnings.append(Notice(message, kind_of(message) if kind == NO_KIND else kind))

    def believing(self, found: Sequence[Path]) -> Self:
        """The same sounder and history, with any `channel` and arrays that a search `found`."""
        if not isinstance(found, Estimate):
            found = self.estimates[-1] if self.estimates and self._channel is None else Estimate()
        if found.channel is None:
            return self
        view = copy(self)
        view.channel, (view.bs, view.ms) = found.channel, found.arrays or (self.bs, self.ms)
        return view

    def sound(self, *, bs: Beams, ms: Beams) -> Complexes:
        """One round trip. Returns [slots, MS chains, BS chains]: magnitudes on a power link."""
        if ms.codewords.slots != (slots := bs.codewords.slots):
            raise InputError(f"The BS has {slots} slots and the MS {ms.codewords.slots}.")
        heard = self._screen(bs.codewords, ms.codewords)
        if self.ms.spec.swap_iq:
            heard = heard.conj()
        self.history.append(Measurement(bs, ms, heard[..., None]))
        return heard

    def sound_against(self, array: ArrayModel, varied: Beams, held: Beams) -> Complexes:
        """[slots, chains, far chains]: `array` sends `varied` while the other holds one slot."""
        far = held.repeated(varied.codewords.slots)
        if array.transmits:
            return self.sound(bs=varied, ms=far).mT
        return self.sound(bs=far, ms=varied)

    def sound_pairs(self, *, bs: Complexes, ms: Complexes, magnitudes: bool = False) -> Complexes:
        """Every pair of the beams [beams, elements] in one round trip: [MS beams, BS beams].

        Where each slot has a phase of its own, that of one pair says nothing of another's. The
        result then warns, unless only `magnitudes` are asked for.
        """
        packing = self.packing(bs_beams=len(bs), ms_beams=len(ms))
        sent = self.bs.realize(self.bs.spread(bs, packing.bs))
        held = self.ms.realize(self.ms.spread(ms, packing.ms))
        pairs = packing.unpack(self.joined(self.sound(bs=sent, ms=held), bs=sent, ms=held))
        if self.capture is PER_SLOT and packing.slots > 1 and not magnitudes:
            self.warn(
                "`sound_pairs` joined slots that share no phase, since this link's readback is "
                "per-slot. Only the magnitudes can be compared: ask for them with magnitudes=True.",
                "unshared-phase",
            )
        return POWER.kept(pairs) if magnitudes else pairs

    def packing(self, *, bs_beams: int, ms_beams: int, reserved: int = 0) -> Packing:
        """Slots for every pair of so many beams of the whole arrays."""
        return pack(
            bs_beams=bs_beams,
            ms_beams=ms_beams,
            bs_chains=self.bs.beams_at_once,
            ms_chains=self.ms.beams_at_once,
            reserved=reserved,
        )

    def joined(self, correlations: Complexes, *, bs: Beams, ms: Beams) -> Complexes:
        """From a correlation for each pair of chains to one for each pair of whole beams."""
        return self.bs.joined(bs, self.ms.joined(ms, correlations).mT).mT

    def observe(
        self,
        measurements: Sequence[Measurement],
        earlier: Observations | None = None,
        *,
        chain_noise: float = _CHAIN_NOISE,
    ) -> Observations:
        """`earlier`, and then these `measurements`. A `chain_noise` of 1 leaves chains unmixed."""
        ms = _in_turn([each.ms.weights for each in measurements])
        bs = _in_turn([each.bs.weights for each in measurements])
        listening = np.concatenate([each.ms.codewords.active for each in measurements])
        sending = np.concatenate([each.bs.codewords.active for each in measurements])
        active = listening[:, :, None] & sending[:, None]
        values = _in_turn([each.readings for each in measurements]) * active[..., None]
        scale = self.bs.typical_norm * self.ms.typical_norm
        if scale != 1:
            bs, ms = bs / self.bs.typical_norm, ms / self.ms.typical_norm
        if earlier:
            unit = earlier.unit
        else:
            unit = math.sqrt(max(self.noise_power, _DYNAMIC_RANGE * squared(values).max())) / scale
        capture = self.path_capture
        values, count = capture.kept(values / (unit * scale)), int(np.count_nonzero(active))
        count *= values.shape[3]
        seen = Observations(values, ms, bs, self.ms, self.bs, capture, unit, count, self.tones)
        seen = seen.whitened(chain_noise) if chain_noise < 1 else seen
        return seen.after(earlier) if earlier else seen


def _in_turn(parts: list[Complexes]) -> Complexes:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
