"""Analog Devices' Phaser (CN0566): two ADAR1000s and a PLL on a Raspberry Pi, and a Pluto.

    element ─ ADAR1000 ─ mixer ─ Pluto, at the IF
                           │
                    LO = signal + IF ─ mixer ─ the kit's own output
                                         │
                               the Pluto's second transmitter

The LO is above the signal, so the samples come conjugated and a higher tone comes out lower.
"""

import logging
from contextlib import suppress
from typing import Any

from ....controller.arrays.spec import ArraySpec
from ....controller.errors import BenchError, InputError
from ....controller.numeric import Bools, Ints, require_real
from ..interfaces import Horn
from ..survey import Survey
from .ad936x import OFFSET, Ad936xReceiver
from .adar1000 import Adar1000
from .libiio import library, open_context, require_uri, set_pin, talking_to

_log = logging.getLogger(__name__)

# In the order tried. Where the IF band ends differs between kits: ADI's factory tests them at the
# first, but some are deaf at the last, which its scripts use.
IF_HZ, _LOW_IF_HZ, _HIGH_IF_HZ = 1.9e9, 1.6e9, 2.2e9
_IF_RANGE_HZ = (1.2e9, 2.5e9)
# Beyond this the PLL loses its lock, and nothing reports that.
_LO_HZ = (10.5e9, 12.7e9)
# Past the band's end, one kit still showed its tone 16 dB above noise, but 72 dB down. So a tone
# under 30 dB is compared at the other IFs, and one of them is taken if it gives 20 dB more.
_FAINT, _MUCH_LOUDER = 1e3, 1e2
SPACING_M = 0.014  # pyadi-iio's class says 0.015
# HB100s lie from 10.1 to 10.5 GHz, although they are sold as 10.525.
_SEARCH_HZ = (10.0e9, 10.7e9)
_OWN_CARRIER_HZ = 10.25e9
_OUTPUT_OFF_DB = -88
# At the IF, an idle transmitter would leak into the receiver just where the tone is kept.
_PARKED_HZ = 1_000_000_000
_LEAST_ELEMENT_GAIN = 8


class Phaser(Ad936xReceiver):
    """The kit as an MS, both its array and its receiver. Chain 0 is the Pluto's channel 0.

    `uri` is the Raspberry Pi's and `sdr_uri` the Pluto's. Without `carrier_hz`, the tone is
    searched for. `gain_db` is the Pluto's: by default, the most that no beam clips. `if_hz`
    is the IF to try first: by default 1.9 GHz, or 2.2 GHz for a carrier under 8.6 GHz.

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
        if_hz: float | None = None,
    ) -> None:
        require_uri("uri", uri, "ip:phaser.local")
        require_uri("sdr_uri", sdr_uri, "ip:phaser.local:50901")
        self._given_if_hz, self._ifs_hz = if_hz, _ifs_to_try(if_hz, carrier_hz)
        self.if_hz = self._sdr_hz = self._ifs_hz[0]
        self.uris = {"uri": uri, "sdr_uri": sdr_uri}
        self._board_name = f"The Phaser at {uri}"
        self._searches = carrier_hz is None
        self._context = open_context("uri", uri, what="The Phaser's Pi", device="adf4159")
        self._set_pin("vctrl_2", 0)
        super().__init__(
            sdr_uri,
            frequency_hz=self.if_hz,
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
            self.board.configure(device_mode="rx")  # This bypasses the beam and bias memories.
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
            self._ifs_hz = _ifs_to_try(self._given_if_hz, carrier_hz)
            if not self._searches and carrier_hz != self._expected_hz:
                raise InputError("carrier_hz differs from the MS's, but both sides are one kit.")
            self._expected_hz = carrier_hz
        self._searches = self._follows = False  # This tone moves with the LO.
        self._set_pin("tx_sw", int(connector == 1))
        self.if_hz = self._ifs_hz[0]
        self._place(self._expected_hz)
        with talking_to(self._chip.name):
            # Of the eight synthesizers, 4 and 6 are the I and Q of the second transmitter.
            self.sdr.tx_lo = round(self._sdr_hz)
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

    def _find(self, survey: Survey) -> bool:
        for if_hz in self._ifs_hz:
            self.if_hz = if_hz
            if super()._find(survey):
                break
        else:
            self.if_hz = self._ifs_hz[0]
            self._place(self._expected_hz)
            return False
        self._leave_band_edge(survey)
        if self.if_hz != self._ifs_hz[0]:
            _log.warning(
                "This Phaser is deaf at an IF of %g GHz, so it uses %g GHz. To start there, set "
                "if_hz = %ge9 under [ms.array_options]. If you calibrated at another IF, "
                "calibrate again.",
                *(each / 1e9 for each in (self._ifs_hz[0], self.if_hz, self.if_hz)),
            )
        return self.tone_hz is not None

    def _leave_band_edge(self, survey: Survey) -> None:
        """If the tone is faint, move to an IF at which it is much louder."""
        survey.widest()
        spectrum, tone_hz = self._fresh_spectrum(), self.tone_hz or self._expected_hz
        if spectrum.lines().max() > _FAINT * spectrum.noise.sum():
            return
        first_hz, powers = self.if_hz, dict[float, float]()
        for if_hz in self._ifs_hz:
            self.if_hz = if_hz
            self._place(tone_hz)
            spectrum = self._fresh_spectrum()
            powers[if_hz] = spectrum.power[:, abs(spectrum.frequencies - OFFSET) < 0.03].max()
        louder = (hz for hz, power in powers.items() if power > _MUCH_LOUDER * powers[first_hz])
        self.if_hz = next(louder, first_hz)
        self._place(tone_hz)
        if self.if_hz != first_hz:
            self._listen(survey)

    def _acquire(self, survey: Survey) -> bool:
        survey.widest()
        if self._searches:
            found = self._sweep(*_SEARCH_HZ, may_back_off=True)
            self._expected_hz = self.tone_hz or self._expected_hz
            return found
        if self._follows and self._lock_on(self._expected_hz + OFFSET * self.sample_rate_hz):
            return True
        return super()._acquire(survey)

    def _may_be_silent(self, survey: Survey) -> bool:
        return not self._searches and super()._may_be_silent(survey)

    def _no_tone(self) -> tuple[str, str]:
        if not self._follows:
            where = "from its own output"
            cure = (
                "Connect an antenna to the connector that [bs] names, OUT2 by default, and aim it "
                "at the array."
            )
        elif self._searches:
            where = f"from {_SEARCH_HZ[0] / 1e9:g} to {_SEARCH_HZ[1] / 1e9:g} GHz"
            cure = (
                "Power the HB100 and hold it about a metre in front of the array, or give another "
                "source's frequency as carrier_hz."
            )
        else:
            where = f"near carrier_hz, {self._expected_hz / 1e9:g} GHz"
            cure = "Switch the source on and aim it at the array, or remove carrier_hz to search."
        tried = " or ".join(f"{each / 1e9:g}" for each in self._ifs_hz)
        return f"The Phaser hears no tone {where}, at an IF of {tried} GHz", cure

    def _set_centre(self, centre_hz: float) -> None:
        """At either end of its range the LO stops, and the IF makes up the rest."""
        lo_hz = min(max(centre_hz + self.if_hz, _LO_HZ[0]), _LO_HZ[1])
        with talking_to(self._board_name):
            self.board.lo = lo_hz
        if (sdr_hz := round(lo_hz - centre_hz)) != self._sdr_hz:
            self._chip.tune(sdr_hz)
            if not self._follows:
                with talking_to(self._chip.name):
                    self.sdr.tx_lo = sdr_hz
            self._sdr_hz = sdr_hz

    def _attenuate(self) -> bool:
        if self._array.gain <= _LEAST_ELEMENT_GAIN:
            return False
        self._array.gain //= 2
        return True

    def _set_level(self, level_db: float) -> None:
        with talking_to(self._chip.name):
            self.sdr.tx_hardwaregain_chan1 = level_db

    def _set_pin(self, label: str, level: int) -> None:
        with talking_to(self._board_name):
            if not set_pin(self._context, label, level):
                raise BenchError(
                    f"{self._board_name} has no pin {label}. Install the Phaser's overlay."
                )


def _ifs_to_try(if_hz: float | None, carrier_hz: float | None) -> list[float]:
    """`if_hz` and then the usual IFs, without those at which the LO cannot reach the carrier."""
    if if_hz is not None:
        require_real("if_hz", if_hz, *_IF_RANGE_HZ)
    ifs_hz = list(dict.fromkeys([if_hz or IF_HZ, IF_HZ, _LOW_IF_HZ, _HIGH_IF_HZ]))
    if carrier_hz is None:
        return ifs_hz
    low_hz, high_hz = _LO_HZ[0] - (if_hz or _HIGH_IF_HZ), _LO_HZ[1] - (if_hz or IF_HZ)
    try:
        require_real("carrier_hz", carrier_hz, low_hz, high_hz)
    except InputError:
        raise InputError(
            f"carrier_hz must be a number from {low_hz / 1e9:g}e9 to {high_hz / 1e9:g}e9, not "
            f"{carrier_hz!r}: the Phaser's LO spans {_LO_HZ[0] / 1e9:g} to {_LO_HZ[1] / 1e9:g} "
            "GHz, and must be at carrier_hz plus if_hz. Change the source, or give an if_hz that "
            "puts the LO in its range."
        ) from None
    return [each for each in ifs_hz if _LO_HZ[0] <= carrier_hz + each <= _LO_HZ[1]]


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
