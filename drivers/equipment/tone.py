"""A `Receiver` for a bench that has a plain carrier in place of pilots."""

import itertools
import logging
import time
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...controller.errors import BenchError, InputError
from ...controller.numeric import Complexes, Floats, require_real, squared
from ...controller.sounding.link import Readback
from .calls import name_of, require_flag
from .spectrum import MIN_SAMPLES, Line, Spectrum
from .survey import Survey
from .symptoms import EMPTY, GARBLED, LOOPED, UNFILLED, Iq, Symptom, Watch, centred, explain

_log = logging.getLogger(__name__)

# A line further than this from where the tone was, in cycles a sample, is taken for the tone
# only if it is strong: within 20 dB of the strongest yet. A weak one is likelier a spur.
_JUMP, _STRONG = 1 / 16, 0.01
_FLAWS = {EMPTY, UNFILLED, LOOPED}
# A buffer with one of these is read again so often, and then for so long: an SDR that has only
# just started, or whose read has timed out, recovers within that.
_REREADS, _PATIENCE_S = 8, 1.0
# An offset that flickers strays from the mean of so many buffers by so many times their mean
# power once in 20,000: (1 + 100 · 3/4 / 3)⁻³.
_IDLE_BUFFERS, _OVER_FLICKER = 4, 100
# A strong tone at zero leaks this many bins far under the window, and may be found there.
_LEAK_BINS = 6


class ToneReceiver(ABC):
    """Turns buffers of IQ into correlations. Subclass it, and write `read`.

    The tone may lie anywhere except at zero, best within 0.4 of the sample rate, and may wander.
    All chains must be sampled together. `full_scale` is the I or Q that counts as clipped.
    `conjugate` is for a mixer whose oscillator is above the signal.

    >>> import numpy as np
    >>> class MySdr(ToneReceiver):
    ...     def read(self):
    ...         return 0.25 * np.exp(0.7j * np.arange(1024))
    >>> sdr = MySdr(sample_rate_hz=1e6)
    >>> round(abs(sdr.capture(1).item()), 3), round(sdr.offset_hz)
    (0.25, 111408)
    """

    readback: Readback = "per-slot"
    # The share of the sample rate, to either side, in which the receiver is flat.
    _band = 0.4

    def __init__(
        self, *, sample_rate_hz: float, full_scale: float = 1.0, conjugate: bool = False
    ) -> None:
        require_real("sample_rate_hz", sample_rate_hz, 1, 1e11)
        require_real("full_scale", full_scale, 1e-12, 1e12)
        require_flag("conjugate", conjugate)
        self.sample_rate_hz = sample_rate_hz
        self._full_scale, self._conjugate = full_scale, conjugate
        self.clipped = False
        self.noise_power: float | None = None
        self._discard = 0
        self._background: Floats | float = 0.0
        self._frequency: float | None = None
        self._strongest = 0.0
        self._heard: Line | None = None
        self._watch = Watch(full_scale)
        self._buffer: Iq = np.zeros((1, 0), np.complex128)  # the last, in the units of `read`
        # The flaws that are let pass. A model of a receiver, with no noise, has them at all times.
        self._usual = _FLAWS
        self._idle: Complexes | None = None  # [buffers, chains, samples], with the array off
        self._looks_further = self._whole_band = False

    @abstractmethod
    def read(self) -> ArrayLike:
        """The next buffer: complex samples, [chains, samples] or for one chain [samples]."""

    def flush(self) -> None:  # noqa: B027
        """Let no later `read` return a sample from before now. Or give the bench `discard`."""

    @property
    def offset_hz(self) -> float | None:
        """Where in the samples the tone was last heard."""
        return None if self._frequency is None else self._frequency * self.sample_rate_hz

    def tune(self, survey: Survey, /) -> None:
        """Find the tone and the noise, or else what is wrong with the samples."""
        loudest = self._survey(survey)
        self._watch.judge(loudest * self._full_scale, heard=self._frequency is not None)
        if self._idle is not None and np.array_equal(loudest, self._idle[0]):
            raise BenchError(f"The samples {LOOPED.words}")
        self._looks_further = True
        self._look_further(loudest, source_is_on=survey.source_is_on)
        if self._frequency is None and survey.source_is_on:
            self._watch.warn(
                "No tone was heard in wide beams. "
                + explain(loudest, "Check that the source is on, and within the SDR's band.")
            )

    def capture(self, bs_chains: int, /) -> Complexes:
        if bs_chains != 1:
            raise InputError(
                f"A tone cannot tell the BS's {bs_chains} chains apart. Give the BS 1 chain."
            )
        samples = self._samples()
        if self._looks_further and self._frequency is None:
            self._look_further(samples, source_is_on=False)
        spectrum = self._spectrum(samples)
        self._follow(spectrum)
        # A tone too weak to find is read where it last was; before that, any bin gives noise.
        amplitudes = spectrum.amplitudes(self._frequency or self._band / 2)[:, None]
        return amplitudes.conj() if self._conjugate else amplitudes

    def _survey(self, survey: Survey) -> Complexes:
        """Learn which lines do not come through the array, and find the tone and the noise.

        Returns the loudest buffer.
        """
        self._discard = survey.discard
        self._background, self._frequency, self._strongest = 0.0, None, 0.0
        self._whole_band, self._idle = False, None
        self._usual = {LOOPED}
        self.flush()
        self._read_afresh()  # This waits for an SDR that is still starting.
        self._usual = _FLAWS
        usual = {self._read_afresh()}
        if survey.idle():
            first = self._fresh_samples()
            self._background = Spectrum(first, self._band, whole=True).lines()
            self._idle = np.array([first, *(self._samples() for _ in range(_IDLE_BUFFERS - 1))])
            usual.add(self._read_afresh())
        else:
            usual.add(EMPTY)  # It cannot be known what this receiver gives with no signal.
        self._usual = _FLAWS & usual
        noises: list[Floats] = []
        loudest, most = np.empty(0, np.complex128), -1.0
        for _ in survey.beams():
            samples = self._fresh_samples()
            self._follow(spectrum := self._spectrum(samples))
            noises.append(spectrum.noise)
            if (power := float(squared(samples - self._offset()).sum())) > most:
                loudest, most = samples, power
        noise = np.array(noises)  # A dead chain's zeros are no measure of it.
        self.noise_power = float(noise[noise > 0].mean()) if noise.any() else None
        _log.info("%s: tone at %s Hz in the samples", type(self).__name__, self.offset_hz)
        return loudest

    def _look_further(self, samples: Complexes, *, source_is_on: bool) -> None:
        """Is the tone where it is not looked for: at the edge of the band, or at zero?"""
        count = samples.shape[1]
        if self._frequency is None:
            self._follow(self._spectrum(samples))
        if self._frequency is None:
            self._follow(Spectrum(samples, self._band, whole=True))
            if offset_hz := self.offset_hz:
                self._whole_band = True
                self._watch.warn(
                    f"The tone lies at {offset_hz:.0f} Hz in the samples, at the edge of the band, "
                    "where an SDR's filter weakens it. Tune closer, or raise the sample rate."
                )
        if self._idle is None or abs(self._frequency or 0) > _LEAK_BINS / count:
            return
        offset = self._offset()
        flicker = np.mean([self._spectrum(idle - offset).at_zero for idle in self._idle])
        spectrum = self._spectrum(samples - offset)
        least = max(_OVER_FLICKER * flicker, 4 * self._strongest)
        if not spectrum.stands_at_zero() or spectrum.at_zero <= least:
            return
        # The array may also shift the offset, but that holds still under one beam.
        change = self._spectrum(self._samples() - self._samples())
        message = (
            "A signal comes through the array at 0 Hz in the samples, where it cannot be told from "
            f"the SDR's own offset. Tune the SDR about {self.sample_rate_hz / 8:g} Hz off the tone."
        )
        if source_is_on or (change.stands_at_zero() and change.at_zero > _OVER_FLICKER * flicker):
            raise BenchError(message)
        self._watch.warn(message)

    def _offset(self) -> Complexes | float:
        """The converters' own, [chains, 1]."""
        return 0.0 if self._idle is None else self._idle.mean(axis=(0, 2))[:, None]

    def _follow(self, spectrum: Spectrum) -> None:
        lines = spectrum.lines(self._background)
        if self._frequency is not None:
            near = np.abs(spectrum.frequencies - self._frequency) <= _JUMP
            lines *= near | (lines >= _STRONG * self._strongest)
        self._heard = spectrum.strongest(lines)
        if self._heard:
            self._frequency = self._heard.frequency
            self._strongest = max(self._strongest, self._heard.power)

    @property
    def _heard_well(self) -> bool:
        return self._heard is not None and self._heard.power >= _STRONG * self._strongest

    def _explain(self, advice: str) -> str:
        """Why no tone is heard, as far as the last buffer shows; or else `advice`."""
        return explain(self._buffer, advice)

    def _fresh_spectrum(self) -> Spectrum:
        return self._spectrum(self._fresh_samples())

    def _spectrum(self, samples: Complexes) -> Spectrum:
        return Spectrum(samples, self._band, whole=self._whole_band)

    def _fresh_samples(self) -> Complexes:
        self.flush()
        for _ in range(self._discard):
            self.read()
        return self._samples()

    def _samples(self) -> Complexes:
        """[chains, samples], with full scale at 1."""
        if (flaw := self._read_afresh()) and flaw not in self._usual:
            raise BenchError(f"The samples {flaw.words}")
        samples = np.asarray(centred(self._buffer), np.complex128)
        peak = np.abs(samples.view(np.float64)).max(keepdims=True)
        self.clipped = bool(self._watch.clipped(samples, peak).any())
        return samples / self._full_scale

    def _read_afresh(self) -> Symptom | None:
        """Read until a buffer is full and new. Returns what is wrong with the last, if none is."""
        deadline_s = time.perf_counter() + _PATIENCE_S
        for attempt in itertools.count():
            last, self._buffer = self._buffer, self._checked_buffer()
            if not self._buffer.any():
                flaw = EMPTY
            elif np.array_equal(last, self._buffer):
                flaw = LOOPED
            elif any(UNFILLED.test(chain) for chain in self._buffer):
                flaw = UNFILLED
            else:
                break
            if attempt >= _REREADS:
                if flaw in self._usual or time.perf_counter() > deadline_s:
                    return flaw
                time.sleep(_PATIENCE_S / 100)
        return None

    def _checked_buffer(self) -> Iq:
        who = name_of(self, "read")
        given: Iq = np.array(self.read(), order="C", ndmin=2)  # A copy: it may be filled again.
        if given.dtype.kind != "c" or given.ndim != 2 or given.shape[1] < MIN_SAMPLES:
            raise BenchError(
                f"{who} must return complex [chains, samples], with at least "
                f"{MIN_SAMPLES} samples, not {given.dtype} {list(given.shape)}."
            )
        if np.size(self._background) not in (1, given.shape[1]):
            raise BenchError(f"{who} must return equally long buffers.")
        if not np.isfinite(given).all():
            # NaN alone is more likely a sum gone wrong than another type's bytes.
            is_garbled = np.isfinite(given).any() and GARBLED.test(given[0])
            raise BenchError(
                f"The samples {GARBLED.words}" if is_garbled else f"{who} returned NaN or infinity."
            )
        return given
