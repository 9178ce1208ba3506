"""The receiving half of an AD936x, through pyadi-iio: tuning, gain and fresh buffers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....controller.errors import InputError
from .libiio import library, open_context, set_pin, talking_to

FULL_SCALE = 2048  # 12 bits
# The gains that the chip accepts at every frequency.
LEAST_GAIN_DB, MOST_GAIN_DB = 0, 62
_BANDWIDTH = 0.6  # of the sample rate
_MOST_QUEUED = 8  # twice the kernel's default
_ROUNDING = 1 / 6  # the power of the rounding error in a complex sample
_ADDRESSES = (
    "A Pluto is ip:192.168.2.1 only to the computer that it is plugged into; one on a Phaser's Pi "
    "is ip:phaser.local:50901."
)


class Transceiver:
    """`sdr` is pyadi-iio's object. `key` is the option that gave the `uri`, for messages."""

    def __init__(
        self, uri: str, *, key: str, channels: list[int], sample_rate_hz: float, samples: int
    ) -> None:
        self.name, self.channels = f"The SDR at {uri}", channels
        context = open_context(key, uri, what="The SDR", device="ad9361-phy", hint=_ADDRESSES)
        self.serial = str(context.attrs.get("hw_serial", ""))
        with talking_to(self.name):
            self.sdr = sdr = _open(context, uri, max(channels) + 1)
            _stop_tdd(context)
            sdr.rx_enabled_channels = channels
            sdr.rx_buffer_size = samples
            sdr._rxadc.set_kernel_buffers_count(1)  # only heeded before the first read
            sdr.sample_rate = round(sample_rate_hz)
            sdr.rx_rf_bandwidth = round(_BANDWIDTH * sample_rate_hz)
            for channel in channels:  # In any other mode a gain is ignored.
                setattr(sdr, f"gain_control_mode_chan{channel}", "manual")
        self._queued = 1

    def tune(self, centre_hz: float) -> None:
        with talking_to(self.name):
            self.sdr.rx_lo = round(centre_hz)

    def set_gain(self, gain_db: float) -> None:
        with talking_to(self.name):
            for channel in self.channels:
                setattr(self.sdr, f"rx_hardwaregain_chan{channel}", float(gain_db))
        self.gain_db = gain_db

    def read(self) -> ArrayLike:
        """A buffer filled after this call: those that the kernel may have queued are dropped."""
        with talking_to(self.name):
            for _ in range(self._queued):
                self.sdr.rx()
            return self.sdr.rx()

    def count_queued(self) -> None:
        """Count the buffers that still show the old gain after a step. It should be one."""
        kept_db = self.gain_db
        powers: list[float] = []
        for gain_db in (LEAST_GAIN_DB, MOST_GAIN_DB):
            self.set_gain(gain_db)
            with talking_to(self.name):
                buffers = [self.sdr.rx() for _ in range(_MOST_QUEUED + 1)]
            # At the least gain, a quiet input may round to nothing at all.
            powers += [float(np.var(each, axis=-1).mean()) + _ROUNDING for each in buffers]
        self.set_gain(kept_db)
        before, *after = powers[_MOST_QUEUED:]
        if after[-1] > 4 * before:
            self._queued = max(1, sum(power**2 < before * after[-1] for power in after))


def _open(context: Any, uri: str, channels: int) -> Any:
    converter = context.find_device("cf-ad9361-lpc")
    streams = sum(channel.scan_element for channel in converter.channels) if converter else 0
    if streams < 2 * channels:
        raise InputError(
            f"The SDR at {uri} has only one receive channel, and two are needed. On a Pluto of "
            "revision C or later, log in and run `fw_setenv attr_name compatible; fw_setenv "
            "attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot`."
        )
    adi = library("adi")
    return (adi.ad9361 if streams >= 4 else adi.ad9364)(context)


def _stop_tdd(context: Any) -> None:
    """Radar scripts leave the TDD engine holding back every buffer until a trigger comes."""
    older = context.find_device("axi-core-tdd")
    if older and older.attrs["en"].value != "0":
        older.attrs["en"].value = "0"
    if not (engine := context.find_device("iio-axi-tdd-0")):
        return
    # Stopping it is not enough: channel 1 must rest high for the receiver to run, and channel 2
    # low for the transmitter. They take those levels up when the engine next starts.
    enable = engine.attrs["enable"]
    resting = [
        (channel.attrs["polarity"], level)
        for channel, level in zip(engine.channels[1:], "10", strict=False)
    ]
    if all(attribute.value == level for attribute, level in [(enable, "0"), *resting[:1]]):
        return
    enable.value = "0"
    set_pin(context, "phaser_enable", 0)
    for attribute, level in [*resting, (enable, "1"), (enable, "0")]:
        attribute.value = level
