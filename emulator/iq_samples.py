"""What converters behind the emulated MS's chains would sample, at one sample a chip."""

import math
from typing import NamedTuple

import numpy as np

from ..controller.arrays.codewords import Codewords
from ..drivers.equipment.gnuradio.framing import Samples
from ..drivers.pilots import PILOT_LENGTH, pilots
from .radio import Radio

# Each converter's own noise power, as a share of one element's.
_CONVERTER_NOISE = 0.01
_HEADROOM = 32


class Reception(NamedTuple):
    """What the MS's chains receive while one slot's beams are in force."""

    period: Samples  # [MS chains, PILOT_LENGTH], free of noise
    mixing: Samples  # [MS chains, MS chains]: gives white noise the chains' covariance


class IqSamples:
    """Full scale is 1. The combiners add, as real ones do, rather than keep unit norm."""

    def __init__(self, radio: Radio, sample_rate_hz: float, rng: np.random.Generator) -> None:
        self._radio, self._rng = radio, rng
        self._offset = radio.flaws.carrier_offset_hz / sample_rate_hz
        self._wander = math.radians(radio.flaws.phase_noise_deg) / math.sqrt(PILOT_LENGTH)
        self._phase = 0.0
        self._chip_0 = int(rng.integers(PILOT_LENGTH))
        if radio.flaws.clip_db is None:
            array_gain = math.sqrt(radio.bs.elements * radio.ms.elements)
            peak = radio.bs.chains * array_gain * 10 ** (radio.snr_db / 20)
            full_scale = _HEADROOM * (peak + math.sqrt(PILOT_LENGTH))
        else:
            full_scale = 10 ** (radio.flaws.clip_db / 20)
        self._scale = 1 / (full_scale * math.sqrt(radio.ms.elements))

    def reception(self, bs: Codewords, ms: Codewords) -> Reception:
        radio = self._radio
        adding = np.sqrt(ms.on[0].sum(axis=1, keepdims=True))
        weights = adding * radio.true_ms.weights(ms)[0]
        covariance = weights @ weights.conj().T + _CONVERTER_NOISE * np.eye(len(weights))
        period = adding * radio.response(bs, ms)[0] @ pilots(radio.bs.chains)
        # Correlating divides the noise power by PILOT_LENGTH; I and Q each carry half.
        mixing = np.linalg.cholesky(np.asarray(covariance * PILOT_LENGTH / 2, np.complex128))
        return Reception(
            *(np.asarray(self._scale * part, np.complex64) for part in (period, mixing))
        )

    def take(self, reception: Reception, start: int, end: int) -> Samples:
        """Samples `start` to `end`, [MS chains, samples]. Calls must follow on one another."""
        count = end - start
        signal = reception.period[:, (np.arange(start, end) - self._chip_0) % PILOT_LENGTH]
        if self._offset or self._wander:
            steps = self._rng.normal(2 * np.pi * self._offset, self._wander, count)
            phases = self._phase + steps.cumsum()
            self._phase = float(phases[-1]) % (2 * np.pi)
            signal *= np.exp(1j * phases).astype(np.complex64)
        white = self._rng.standard_normal((len(signal), 2 * count), np.float32)
        heard = np.ascontiguousarray(
            signal + reception.mixing @ white.view(np.complex64), np.complex64
        )
        return np.clip(heard.view(np.float32), -1, 1).view(np.complex64)
