"""Analog Devices' Phaser (CN0566): two ADAR1000s and a PLL on a Raspberry Pi, and a Pluto.

    element ─ ADAR1000 ─ mixer ─ Pluto, at 2.2 GHz
                           │
                    LO = signal + 2.2 GHz ─ mixer ─ the kit's own output
                                              │
                                    the Pluto's second transmitter

The LO is above the signal, so the samples come conjugated and a higher tone comes out lower.
"""

from contextlib import suppress
from typing import Any

from ....controller.arrays.spec import ArraySpec
from ....controller.errors import BenchError, InputError
from ....controller.numeric import Bools, Ints, require_real
from ..interfaces import Horn
from ..survey import Survey
from .ad936x import OFFSET, Ad936xReceiver
from .adar1000 import Adar1000
from .libiio import library, open_context, require_uri, talking_to

IF_HZ = 2.2e9
SPACING_M = 0.014  # pyadi-iio's class says 0.015
# HB100s lie from 10.1 to 10.5 GHz, although they are sold as 10.525.
_SEARCH_HZ = (10.05e9, 10.6e9)
_CARRIERS_HZ, _OWN_CARRIER_HZ = (8e9, 12e9), 10.25e9
_OUTPUT_OFF_DB = -88
# At the IF, an idle transmitter would leak into the receiver just where the tone is kept.
_PARKED_HZ = 1_000_000_000
_LEAST_ELEMENT_GAIN = 8


class Phaser(Ad936xReceiver):
    """The kit as an MS, both its array and its receiver. Chain 0 is the Pluto's channel 0.

    `uri` is the Raspberry Pi's and `sdr_uri` the Pluto's. Without `carrier_hz`, the tone is
    searched for. `gain_db` is the Pluto's: by default, the most that no beam clips.

    >>> from beamloop.drivers import connect
    >>> from beamloop.drivers.equipment import EquipmentDevice, Horn, Phaser
    >>> phaser = Phaser("ip:phaser.local", "ip:phaser.local:50901")  # doctest: +SKIP
    >>> link = connect(EquipmentDevice(Horn()), EquipmentDevice(phaser, phaser))  # doctest: +SKIP
    """

    vendor, model = "Analog Devices", "Phaser CN0566"
    _sense, _uri_key = -1, "sdr_uri"

    def __init__(
        self,
        uri: str,
        sdr_uri: str,
        *,
        carrier_hz: float | None = None,
        gain_db: float | None = None,
        samples: int = 4096,
    ) -> None:
        require_uri("uri", uri, "ip:phaser.local")
        require_uri("sdr_uri", sdr_uri, "ip:phaser.local:50901")
        if carrier_hz is not None:
            require_real("carrier_hz", carrier_hz, *_CARRIERS_HZ)
        self.uris = {"uri": uri, "sdr_uri": sdr_uri}
        self._board_name = f"The Phaser at {uri}"
        self._searches = carrier_hz is None
        self._context = open_context("uri", uri, what="The Phaser's Pi", device="adf4159")
        self._set_pin("vctrl_2", 0)
        super().__init__(
            sdr_uri,
            frequency_hz=IF_HZ,
            channels=[0, 1],
            gain_db=gain_db,
            conjugate=True,
            samples=samples,
        )
        self._expected_hz = carrier_hz or _OWN_CARRIER_HZ
        with talking_to(self._chip.name):
            self.sdr.tx_hardwaregain_chan0 = self.sdr.tx_hardwaregain_chan1 = _OUTPUT_OFF_DB
            self.sdr.tx_lo = _PARKED_HZ
        try:
            with talking_to(self._board_name):
                self.board: Any = library("adi").CN0566(uri=uri, sdr=self.sdr)
        finally:
            self._set_pin("vctrl_2", 0)  # That constructor switches the transmit path on.
        with talking_to(self._board_name):
            self.board.configure(device_mode="rx")
        self._array = Adar1000(
            self.board,
            carrier_hz=self._expected_hz,
            spacing_m=SPACING_M,
            chains=[[1], [2]],
        )

    def describe(self) -> ArraySpec:
        """The spacing is that at the tone's frequency, once the tone has been found."""
        self._array.carrier_hz = self.tone_hz or self._expected_hz
        return self._array.describe()

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        self._array.set_codes(codes, on)

    def prepare_output(self, connector: int, carrier_hz: float | None) -> None:
        """Make the kit's own output the source. It stays off until it is switched on."""
        if carrier_hz is not None:
            require_real("carrier_hz", carrier_hz, *_CARRIERS_HZ)
            if not self._searches and carrier_hz != self._expected_hz:
                raise InputError("carrier_hz differs from the MS's, but both sides are one kit.")
            self._expected_hz = carrier_hz
        self._searches = self._follows = False  # This tone moves with the LO.
        self._set_pin("tx_sw", int(connector == 1))
        self._place(self._expected_hz)
        with talking_to(self._chip.name):
            # Of the eight synthesizers, 4 and 6 are the I and Q of the second transmitter.
            self.sdr.tx_lo = round(IF_HZ)
            self.sdr.dds_frequencies = [round(OFFSET * self.sample_rate_hz)] * 8
            self.sdr.dds_phases = [0, 0, 0, 0, 90_000, 0, 0, 0]
            self.sdr.dds_scales = [0, 0, 0, 0, 0.9, 0, 0.9, 0]
            self.sdr.dds_enabled = [1] * 8

    def switch_output(self, level_db: float | None) -> None:
        """On at the Pluto's transmit gain `level_db`, or off. Either switch alone silences it."""
        if level_db is not None:
            self._set_pin("vctrl_2", 1)
            self._set_level(level_db)
            return
        try:
            self._set_pin("vctrl_2", 0)
        except BenchError:
            self._set_level(_OUTPUT_OFF_DB)
        else:
            with suppress(BenchError):
                self._set_level(_OUTPUT_OFF_DB)

    def close(self) -> None:
        try:
            self.switch_output(None)
        finally:
            super().close()

    def _acquire(self, survey: Survey) -> None:
        survey.widest()
        if self._searches:
            if not self._sweep(*_SEARCH_HZ, may_back_off=True):
                raise BenchError(self._no_tone())
            self._expected_hz = self.tone_hz or self._expected_hz
        elif not (
            self._follows and self._lock_on(self._expected_hz + OFFSET * self.sample_rate_hz)
        ):
            super()._acquire(survey)

    def _no_tone(self) -> str:
        if not self._follows:
            return (
                "The Phaser hears no tone from its own output. Connect an antenna to the "
                "connector that [bs] names, OUT2 by default, and aim it at the array."
            )
        if self._searches:
            return (
                f"The Phaser hears no tone from {_SEARCH_HZ[0] / 1e9:g} to "
                f"{_SEARCH_HZ[1] / 1e9:g} GHz. Power the HB100 and hold it about a metre in front "
                "of the array, or give another source's frequency as carrier_hz."
            )
        return (
            f"The Phaser hears no tone near carrier_hz, {self._expected_hz / 1e9:g} "
            "GHz. Switch the source on and aim it at the array, or remove carrier_hz to search."
        )

    def _set_centre(self, centre_hz: float) -> None:
        with talking_to(self._board_name):
            self.board.lo = centre_hz + IF_HZ

    def _attenuate(self) -> bool:
        if self._array.gain <= _LEAST_ELEMENT_GAIN:
            return False
        self._array.gain //= 2
        return True

    def _set_level(self, level_db: float) -> None:
        with talking_to(self._chip.name):
            self.sdr.tx_hardwaregain_chan1 = level_db

    def _set_pin(self, label: str, level: int) -> None:
        """pyadi-iio keeps its pins on a class, where two kits would share them."""
        with talking_to(self._board_name):
            for device in self._context.devices:
                named = device.attrs["label"].value if "label" in device.attrs else None
                if "one-bit-adc-dac" not in (device.name, device.label, named):
                    continue
                for pin in device.channels:
                    if pin.attrs["label"].value.lower() == label:
                        pin.attrs["raw"].value = str(level)
                        return
        raise BenchError(f"{self._board_name} has no pin {label}. Install the Phaser's overlay.")


class PhaserOutput(Horn):
    """The Phaser's own output as the BS: one unsteered tone, which is switched off between runs.

    `ms_array` is the kit. `connector` is 1 for OUT1 or 2 for OUT2, and `level_db` the Pluto's
    transmit gain. A bench file may repeat the kit's `uri` and `sdr_uri`.

    >>> bs = EquipmentDevice(PhaserOutput(phaser))  # doctest: +SKIP
    >>> link = connect(bs, EquipmentDevice(phaser, phaser, bs=bs))  # doctest: +SKIP
    """

    vendor, model, slot_s = "Analog Devices", "Phaser output", 0.5

    def __init__(
        self,
        ms_array: object = None,
        *,
        connector: int = 2,
        level_db: float = 0.0,
        uri: str | None = None,
        sdr_uri: str | None = None,
        carrier_hz: float | None = None,
    ) -> None:
        if not isinstance(ms_array, Phaser):
            raise InputError(
                'The Phaser\'s output needs the kit as the MS too: array = "phaser" under [ms].'
            )
        if connector not in (1, 2):
            raise InputError(f"connector must be 1 or 2, for OUT1 or OUT2, not {connector!r}.")
        require_real("level_db", level_db, -80, 0)
        for key, given in (("uri", uri), ("sdr_uri", sdr_uri)):
            if given not in (None, ms_array.uris[key]):
                raise InputError(f"{key} differs from the MS's, but both sides are one kit.")
        self._phaser, self._level_db = ms_array, float(level_db)
        self.serial, self.readback = ms_array.serial, "per-slot"
        ms_array.prepare_output(connector, carrier_hz)

    def set_transmitter(self, on: bool, /) -> None:
        self._phaser.switch_output(self._level_db if on else None)
