"""A `Receiver` for a bench that has a plain carrier in place of pilots."""

import logging
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...controller.errors import BenchError, InputError
from ...controller.numeric import Complexes, Floats, require_real
from ...controller.sounding.link import Readback
from .calls import name_of, require_flag
from .spectrum import MIN_SAMPLES, Line, Spectrum
from .survey import Survey

_log = logging.getLogger(__name__)

_CLIPPED_FROM = 0.99
# A line further than this from where the tone was, in cycles a sample, is taken for the tone
# only if it is strong: within 20 dB of the strongest yet. A weak one is likelier a spur.
_JUMP, _STRONG = 1 / 16, 0.01


class ToneReceiver(ABC):
    """Turns buffers of IQ into correlations. Subclass it, and write `read`.

    The tone may lie anywhere within 0.4 of the sample rate, except at zero, and may wander. All
    chains must be sampled together. `full_scale` is the I or Q that counts as clipped.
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
    # The share of the sample rate, to either side, in which the tone is looked for.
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
        """Learn which lines do not come through the array, and find the tone and the noise."""
        self._discard = survey.discard
        self._background, self._frequency, self._strongest = 0.0, None, 0.0
        if survey.idle():
            self._background = self._fresh_spectrum().lines()
        noise: list[Floats] = []
        for _ in survey.beams():
            spectrum = self._fresh_spectrum()
            self._follow(spectrum)
            noise.append(spectrum.noise)
        self.noise_power = float(np.mean(noise)) or None
        _log.info("%s: tone at %s Hz in the samples", type(self).__name__, self.offset_hz)

    def capture(self, bs_chains: int, /) -> Complexes:
        if bs_chains != 1:
            raise InputError(
                f"A tone cannot tell the BS's {bs_chains} chains apart. Give the BS 1 chain."
            )
        spectrum = Spectrum(self._samples(), self._band)
        self._follow(spectrum)
        # A tone too weak to find is read where it last was; before that, any bin gives noise.
        amplitudes = spectrum.amplitudes(self._frequency or self._band / 2)[:, None]
        return amplitudes.conj() if self._conjugate else amplitudes

    def _follow(self, spectrum: Spectrum) -> None:
        if np.size(self._background) not in (1, len(spectrum.frequencies)):
            raise BenchError(f"{name_of(self, 'read')} must return equally long buffers.")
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

    def _fresh_spectrum(self) -> Spectrum:
        return Spectrum(self._fresh_samples(), self._band)

    def _fresh_samples(self) -> Complexes:
        self.flush()
        for _ in range(self._discard):
            self.read()
        return self._samples()

    def _samples(self) -> Complexes:
        """[chains, samples], with full scale at 1."""
        given = np.atleast_2d(np.asarray(self.read()))
        if given.dtype.kind != "c" or given.ndim != 2 or given.shape[1] < MIN_SAMPLES:
            raise BenchError(
                f"{name_of(self, 'read')} must return complex [chains, samples], with at least "
                f"{MIN_SAMPLES} samples, not {given.dtype} {list(given.shape)}."
            )
        samples = np.ascontiguousarray(given, np.complex128) / self._full_scale
        peak = float(np.abs(samples.view(np.float64)).max())
        if not np.isfinite(peak):
            raise BenchError(f"{name_of(self, 'read')} returned NaN or infinity.")
        self.clipped = peak >= _CLIPPED_FROM
        return samples
