"""A search's view of the link: it sends beams, checks what returns and keeps the account."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from .. import causes
from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams, ideal_model
from ..errors import BenchError, InputError
from ..notices import NO_KIND, Notice, kind_of
from ..numeric import Bools, Complexes, squared
from .background import Background, find_strays
from .calibration import Calibration
from .link import Link, Readback, check_reply_shape
from .packing import Packing, joined, pack, spread_whole

# The noise that a link with none is taken to have, beside its loudest correlation: −120 dB.
NOISELESS = 1e-12


@dataclass(frozen=True, eq=False)
class Measurement:
    """One round trip: the beams sent, and `correlations` [slots, MS chains, BS chains]."""

    bs: Beams
    ms: Beams
    correlations: Complexes

    @property
    def active(self) -> Bools:
        """Which correlations had neither chain idle."""
        return self.ms.codewords.active[:, :, None] & self.bs.codewords.active[:, None, :]


class Sounder:
    """What searches and precoders are given. `bs` and `ms` are the arrays' models.

    `bs.aim` and `ms.aim` point any kind of array. On a line, the BS applies steering(aod) and the
    MS the conjugate of steering(aoa), and angles are those of a half-wavelength array: `train`
    converts for other spacings.

    A search that knows more than its paths say, or has none, may leave its estimate of H
    [MS elements, BS elements] in `channel`, in the device's units. `Eigen` then precodes on that.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.controller import steering
    >>> sounder, beams = Sounder(DirectLink(Radio())), steering(32, np.linspace(-0.5, 0.5, 6))
    >>> sounder.sound_pairs(bs=beams, ms=beams.conj()).shape, sounder.slots
    ((6, 6), 4)
    """

    def __init__(self, link: Link, calibration: Calibration | None = None) -> None:
        if link.readback not in get_args(Readback):
            raise InputError(
                f"A link's readback is one of {get_args(Readback)}, not {link.readback!r}."
            )
        self._link, self.calibration = link, calibration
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
        self.readback: Readback = link.readback
        self.data_to_pilot = 1.0  # data SNR over pilot SNR: it says what is worth finding
        self.slots = 0
        self.last_slot = math.inf  # a search's ceiling, which the tests of its fit respect too
        self.channel: Complexes | None = None
        self.history: list[Measurement] = []
        self.other_round_trips = 0  # those that `history` does not hold
        self.warnings: list[Notice] = []
        self.inspected = False
        self._heed(getattr(link, "background", None))
        self.strays: Background | None = None  # any that the link leaves in its readings
        if calibration and calibration.readback == "power" and link.readback != "power":
            self.warn(
                "The calibration was made on power alone, so it has no phase between chains. "
                "Calibrate again, now that the receiver gives IQ.",
                "calibration",
            )

    @property
    def noise_power(self) -> float:
        """The link's own, but always safe to divide by: a noiseless link gets −120 dB of noise."""
        if self.strays and self.strays.noise_power:
            return self.strays.noise_power
        if self._noise_power > 0:
            return self._noise_power
        peak = max((squared(past.correlations).max() for past in self.history), default=0.0)
        return NOISELESS * float(peak) or 1.0

    @property
    def has_beam_book(self) -> bool:
        return self.bs.spec.beam_book or self.ms.spec.beam_book

    def warn(self, message: str, kind: str = NO_KIND) -> None:
        """Add a sentence to the result's warnings. A `Notice` brings its own kind."""
        if message not in self.warnings:
            self.warnings.append(Notice(message, kind_of(message) if kind == NO_KIND else kind))

    def has_warned(self, *kinds: str) -> bool:
        return any(warning.kind in kinds for warning in self.warnings)

    def offer_inspection(self, path: Path) -> None:
        """A link may want to test its arrays on a first path. It counts those slots itself."""
        if inspect_once := getattr(self._link, "inspect_once", None):
            self._heed(inspect_once(self, path))

    def _heed(self, found: Background | None) -> None:
        """A link that has listened takes out what it can, and tells of the rest."""
        if found:
            self.warnings[:0] = [each for each in found.warnings if each not in self.warnings]
            self.inspected = found.inspected

    def take_out_strays(self) -> bool:
        """Measure what does not come through the arrays. If there is any, forget all else."""
        found, spent = find_strays(self._link)
        self.slots += sum(spent)
        self.other_round_trips += len(spent)
        if not found.has_strays:
            self.warnings += [each for each in found.warnings if not self.has_warned(each.kind)]
            return False
        self.other_round_trips += len(self.history)
        self.strays, self.history, self.channel = found, [], None
        self.warnings = [each for each in self.warnings if each.kind == "calibration"]
        cause = causes.OFFSET if found.leakage is None else causes.LEAKAGE
        self.warnings += [cause._replace(remedy=causes.TAKEN_OUT).warning(), *found.warnings]
        return True

    def sound(self, *, bs: Beams, ms: Beams) -> Complexes:
        """One round trip. Returns [slots, MS chains, BS chains]: magnitudes on a power link."""
        slots = bs.codewords.slots
        if ms.codewords.slots != slots:
            raise InputError(f"The BS has {slots} slots and the MS {ms.codewords.slots}.")
        correlations = np.array(self._link.sound(bs.codewords, ms.codewords), np.complex128)
        check_reply_shape(self._link, slots, correlations.shape)
        if not np.isfinite(correlations).all():
            slot = self.slots + int(np.argwhere(~np.isfinite(correlations))[0, 0])
            raise BenchError(
                f"The MS returned NaN or infinity in slot {slot}. Check its correlator and gain."
            )
        if self.strays:
            correlations = self.strays.removed(
                correlations, bs=bs.codewords, ms=ms.codewords, ms_spec=self.ms.spec
            )
        if self.ms.spec.swap_iq:
            correlations = correlations.conj()
        self.slots += slots
        self.history.append(Measurement(bs, ms, correlations))
        return correlations

    def sound_against(self, array: ArrayModel, varied: Beams, held: Beams) -> Complexes:
        """[slots, chains, far chains]: `array` sends `varied` while the other holds one slot."""
        far = held.repeated(varied.codewords.slots)
        if array.transmits:
            return self.sound(bs=varied, ms=far).mT
        return self.sound(bs=far, ms=varied)

    def sound_pairs(self, *, bs: Complexes, ms: Complexes) -> Complexes:
        """Every pair of the beams [beams, elements] in one round trip: [MS beams, BS beams]."""
        packing = self.packing(bs_beams=len(bs), ms_beams=len(ms))
        sent = self.bs.realize(spread_whole(self.bs, bs, packing.bs))
        held = self.ms.realize(spread_whole(self.ms, ms, packing.ms))
        return packing.unpack(self.joined(self.sound(bs=sent, ms=held), bs=sent, ms=held))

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
        return joined(self.bs, bs, joined(self.ms, ms, correlations).mT).mT
