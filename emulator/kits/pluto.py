"""A Pluto: an AD9361 with 12-bit samples, queued buffers, and automatic gain unless told."""

import errno
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...controller.numeric import Complexes, Floats, complex_normal, squared
from .iiod import DEBUG, DEVICE, IioDevice, defaults

_FULL_SCALE = 2048
# In steps of the converter: one element's noise at a gain of 0 dB, the converter's own noise
# and its offset.
_ELEMENT_NOISE, _OWN_NOISE, _OFFSET = 0.2, 1.0, 6 - 4j
# The share of a tone's amplitude that unequal I and Q mirror about zero.
_IMAGE = 0.003
_AGC_LEVEL = 400
_RX_LO, _TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
_RX_GATE = "OUTPUT channel1"


class Input(NamedTuple):
    """What is at the receiver's connectors: each channel's tone and its noise, [channels]."""

    frequency_hz: float
    amplitudes: Complexes
    noise_power: Floats


class Transceiver(IioDevice):
    """The AD9361's settings."""

    def __init__(self, channels: int) -> None:
        shared = {"rf_bandwidth": "18000000", "sampling_frequency": "30720000"}
        attributes = {
            DEVICE: {
                "filter_fir_config": "",
                "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 "
                "TF:30720000 TXSAMP:30720000",
            },
            DEBUG: defaults(
                "adi,ensm-enable-txnrx-control-enable adi,frequency-division-duplex-mode-enable "
                "initialize loopback"
            ),
            "INPUT out": defaults("voltage_filter_fir_en"),
            _RX_LO: {"frequency": "2400000000"},
            _TX_LO: {"frequency": "2450000000"},
        }
        for channel in range(channels):
            attributes[f"OUTPUT voltage{channel}"] = shared | {"hardwaregain": "-10"}
            attributes[f"INPUT voltage{channel}"] = shared | {
                "gain_control_mode": "slow_attack",
                "hardwaregain": "71",
                "quadrature_tracking_en": "1",
            }
        super().__init__("ad9361-phy", attributes)

    def write(self, place: str, name: str, text: str) -> None:
        if name == "hardwaregain":
            low, high = (-3, 71) if place.startswith("INPUT") else (-89.75, 0)
            if not low <= float(text) <= high:
                raise ValueError
        super().write(place, name, text)


class TddEngine(IioDevice):
    """Its channel 1 lets the receiver's buffers through. No trigger ever comes here.

    Stopped, a channel rests at the polarity that it had when the engine last started.
    """

    def __init__(self) -> None:
        attributes = {f"OUTPUT channel{index}": defaults("enable polarity") for index in range(3)}
        attributes[_RX_GATE]["polarity"] = "1"
        attributes[DEVICE] = defaults("enable sync_external")
        super().__init__("adi-iio-fakedev", attributes, label="iio-axi-tdd-0")
        self._rests_open = True

    @property
    def holds_buffers(self) -> bool:
        return bool(self.number(DEVICE, "enable")) or not self._rests_open

    def write(self, place: str, name: str, text: str) -> None:
        super().write(place, name, text)
        if (place, name, text) == (DEVICE, "enable", "1"):
            self._rests_open = bool(self.number(_RX_GATE, "polarity"))

    def await_trigger(self) -> None:
        self.write(_RX_GATE, "polarity", "0")
        self.write(DEVICE, "sync_external", "1")
        self.write(DEVICE, "enable", "1")


class Pluto(IioDevice):
    """`hear` gives the input for each buffer. Serve its `devices`.

    The kernel fills its buffers as soon as they are free, so each read gives samples that are as
    many reads old as there are buffers.
    """

    def __init__(
        self, hear: Callable[[], Input], rng: np.random.Generator, *, channels: int = 2
    ) -> None:
        streams = [f"INPUT voltage{index}" for index in range(2 * channels)]
        super().__init__("cf-ad9361-lpc", {place: {} for place in streams}, streams=streams)
        self.transceiver = Transceiver(channels)
        self.synthesizers = IioDevice(
            "cf-ad9361-dds-core-lpc",
            {
                f"OUTPUT altvoltage{index}": defaults("frequency phase raw scale")
                for index in range(4 * channels)
            },
        )
        self.tdd = TddEngine()
        self.pins = IioDevice(
            "one-bit-adc-dac", {"OUTPUT voltage0": {"label": "PHASER_ENABLE", "raw": "0"}}
        )
        self.devices = [self.transceiver, self.synthesizers, self, self.tdd, self.pins]
        self._hear, self._rng = hear, rng
        self._buffer_count, self._samples = 4, 0
        self._enabled: list[int] = []
        self._queue: deque[bytes] = deque()

    def output(self, channel: int) -> tuple[float, float]:
        """The frequency and the amplitude, up to 1, that one transmitter's synthesizers give."""
        number = self.synthesizers.number
        i, q = (f"OUTPUT altvoltage{4 * channel + offset}" for offset in (0, 2))
        lead = math.radians((number(i, "phase") - number(q, "phase")) / 1e3)
        scale = min(number(place, "scale") * number(place, "raw") for place in (i, q))
        gain_db = self.transceiver.number(f"OUTPUT voltage{channel}", "hardwaregain")
        offset_hz = math.copysign(number(i, "frequency"), math.sin(lead))
        lo_hz = self.transceiver.number(_TX_LO, "frequency")
        return lo_hz + offset_hz, scale * 10 ** (gain_db / 20)

    def set_buffer_count(self, count: int) -> None:
        self._buffer_count = count

    def open(self, samples: int, mask: int) -> None:
        if self._queue:
            raise OSError(errno.EBUSY, "")
        if not 0 < samples <= 2**22:
            raise ValueError
        self._samples = samples
        self._enabled = [index for index in range(len(self.streams)) if mask >> index & 1]
        self._queue.extend(self._fill() for _ in range(self._buffer_count))

    def read_buffer(self) -> bytes:
        if self.tdd.holds_buffers:
            raise OSError(errno.ETIMEDOUT, "")
        self._queue.append(self._fill())
        return self._queue.popleft()

    def close(self) -> None:
        self._queue.clear()

    def _fill(self) -> bytes:
        phy, heard = self.transceiver, self._hear()
        rate_hz = phy.number("INPUT voltage0", "sampling_frequency")
        edge_hz = min(phy.number("INPUT voltage0", "rf_bandwidth"), 0.8 * rate_hz) / 2
        offset_hz = heard.frequency_hz - phy.number(_RX_LO, "frequency")
        passed = 1 / math.hypot(1, (offset_hz / edge_hz) ** 16)
        turns = self._rng.random() + offset_hz / rate_hz * np.arange(self._samples)
        tone = passed * np.exp(2j * np.pi * turns)

        iq = np.empty((self._samples, len(self.streams) // 2), np.complex128)
        for channel in range(iq.shape[1]):
            noise_power = float(heard.noise_power[channel])
            signal = heard.amplitudes[channel] * tone
            place = f"INPUT voltage{channel}"
            gain = _ELEMENT_NOISE * 10 ** (phy.number(place, "hardwaregain") / 20)
            if phy.attributes[place]["gain_control_mode"] != "manual":
                gain = _AGC_LEVEL / math.sqrt(squared(signal[:1])[0] + noise_power + 1e-9)
            noise = complex_normal(self._rng, (self._samples,))
            noise *= math.sqrt(gain**2 * noise_power + _OWN_NOISE**2)
            iq[:, channel] = gain * (signal + _IMAGE * signal.conj()) + noise + _OFFSET
        steps = np.clip(iq.view(np.float64).round(), -_FULL_SCALE, _FULL_SCALE - 1)
        return steps[:, self._enabled].astype("<i2").tobytes()
