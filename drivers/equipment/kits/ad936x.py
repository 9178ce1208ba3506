"""A Pluto, or another AD936x, as the receiver of a tone."""

import logging
import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ....controller.errors import BenchError, InputError
from ....controller.numeric import Complexes, Floats, decibels, require_int, require_real, squared
from ..spectrum import MIN_SAMPLES, Spectrum
from ..survey import Survey
from ..tone import ToneReceiver
from .libiio import require_uri
from .transceiver import FULL_SCALE, LEAST_GAIN_DB, MOST_GAIN_DB, Transceiver

_log = logging.getLogger(__name__)

# A gain that clips falls by a step.
_FIRST_GAIN_DB, _GAIN_STEP_DB = 50, 25

# Frequencies, as shares of the sample rate. The tone is kept about OFFSET from zero, clear of the
# converter's offset and of the filter's edge. A sweep's steps show each frequency at least twice.
OFFSET, _DRIFT, _STEP, _NUDGE = 0.123, 0.07, 0.23, 0.07
# A free-running tone is looked for this many steps to either side, once it has been missing for
# so many slots in a row, or so long. A single slot without it is more likely a null.
_NEARBY_STEPS, _MISSED_SLOTS, _MISSED_S = 5, 3, 1.0
_CANDIDATES = 6


class Ad936xReceiver(ToneReceiver):
    """Hears a tone of about `frequency_hz` at the SDR's input, and follows it as it wanders.

    `channels`: the SDR's channel for each MS chain. `gain_db`: by default, the most that no beam
    clips. `samples`: in one slot. The SDR's transmitter is left as it is.

    >>> from beamloop.drivers.equipment import Ad936xReceiver
    >>> Ad936xReceiver("ip:192.168.2.1", frequency_hz=2.4e9, channels=[0, 1])  # doctest: +SKIP
    """

    slot_s = 1.0
    _band = 0.27
    # −1 where a higher frequency at the antenna comes out lower in the samples.
    _sense = 1
    _uri_key = "uri"

    def __init__(
        self,
        uri: str,
        *,
        frequency_hz: float,
        channels: Sequence[int] = (0,),
        gain_db: float | None = None,
        conjugate: bool = False,
        sample_rate_hz: float = 30e6,
        samples: int = 4096,
    ) -> None:
        require_uri(self._uri_key, uri, "ip:192.168.2.1")
        require_real("frequency_hz", frequency_hz, 70e6, 6e9)
        require_real("sample_rate_hz", sample_rate_hz, 521e3, 61.44e6)
        require_real("gain_db", 0 if gain_db is None else gain_db, -10, 73)
        require_int("samples", samples, MIN_SAMPLES, 2**20)
        if channels not in ([0], [1], [0, 1], [1, 0], (0,), (1,), (0, 1), (1, 0)):
            raise InputError(f"channels must be [0], [1], [0, 1] or [1, 0], not {channels!r}.")
        super().__init__(sample_rate_hz=sample_rate_hz, full_scale=FULL_SCALE, conjugate=conjugate)
        self._gain_is_fixed = gain_db is not None
        self._expected_hz = self._centre_hz = frequency_hz
        self._follows, self._may_get_lost = True, False
        self._missed, self._heard_s = 0, 0.0
        self._chip = Transceiver(
            uri,
            key=self._uri_key,
            channels=list(channels),
            sample_rate_hz=sample_rate_hz,
            samples=samples,
        )
        self.sdr, self.serial = self._chip.sdr, self._chip.serial
        self._chip.tune(frequency_hz)
        self._chip.set_gain(_FIRST_GAIN_DB if gain_db is None else gain_db)

    @property
    def gain_db(self) -> float:
        return self._chip.gain_db

    @property
    def tone_hz(self) -> float | None:
        """The frequency at which the tone was last heard."""
        return None if self.offset_hz is None else self._centre_hz + self._sense * self.offset_hz

    def read(self) -> ArrayLike:
        return self._chip.read()

    def tune(self, survey: Survey, /) -> None:
        if survey.chains != len(self._chip.channels):
            raise InputError(
                f"The MS has {survey.chains} chains, but the SDR's channels are "
                f"{self._chip.channels}. Give one channel for each chain."
            )
        self._discard = survey.discard
        self._chip.count_queued()
        if not self._find(survey) and not self._may_be_silent(survey):
            what, cure = self._no_tone()
            flaw = self._read_afresh()  # It takes two buffers to see that they repeat.
            cause = f"The samples {flaw.words}" if flaw else self._explain(cure)
            raise BenchError(f"{what}. {cause}")
        self._may_get_lost = self.tone_hz is not None and not survey.source_is_switched
        self._heard_s = time.perf_counter()
        _log.info("%s: tone at %s Hz, gain %g dB", self._chip.name, self.tone_hz, self.gain_db)

    def capture(self, bs_chains: int, /) -> Complexes:
        amplitudes = super().capture(bs_chains)
        if self._is_lost() and self._sweep_nearby(may_back_off=False):
            if self._missed > 1:
                _log.warning("The tone jumped, so the last slots may have missed it. Train again.")
            amplitudes = super().capture(bs_chains)
        has_drifted = self._heard_well and abs((self._frequency or 0) - OFFSET) > _DRIFT
        if has_drifted and self._follows and self.tone_hz:
            self._place(self.tone_hz)
        return amplitudes

    def close(self) -> None:
        self.sdr.rx_destroy_buffer()

    def _find(self, survey: Survey) -> bool:
        """Bring the tone into the band and choose the gain. False if there is no tone."""
        if not self._acquire(survey):
            return False
        self._listen(survey)
        if self.tone_hz is None:
            survey.widest()
            if self._sweep_nearby(may_back_off=True):
                self._listen(survey)
        return self.tone_hz is not None

    def _acquire(self, survey: Survey) -> bool:
        """Tune to where the tone should be. False if there is no such place."""
        self._place(self._expected_hz)
        return True

    def _may_be_silent(self, survey: Survey) -> bool:
        """With a gain given, a protocol device's source may still be off."""
        return self._gain_is_fixed and not survey.source_is_on

    def _listen(self, survey: Survey) -> None:
        if not self._gain_is_fixed:
            self._choose_gain(survey)
        loudest = self._survey(survey)
        if self.tone_hz is not None:
            self._watch.judge(loudest * FULL_SCALE, heard=True)

    def _no_tone(self) -> tuple[str, str]:
        """What was not heard, and what to do if the samples show no cause."""
        return f"{self._chip.name} hears no tone near {self._expected_hz / 1e6:g} MHz", (
            "Switch the source on, and check frequency_hz. If it is on only while a "
            "protocol device transmits, give gain_db."
        )

    def _set_centre(self, centre_hz: float) -> None:
        """Make `centre_hz` the frequency that comes out as zero."""
        self._chip.tune(centre_hz)

    def _attenuate(self) -> bool:
        """Weaken the signal before the SDR by about 6 dB, if there is a way."""
        return False

    def _move_to(self, centre_hz: float) -> None:
        self._set_centre(centre_hz)
        self._centre_hz = centre_hz

    def _place(self, tone_hz: float) -> None:
        self._move_to(tone_hz - self._sense * OFFSET * self.sample_rate_hz)
        self._frequency = None if self._frequency is None else OFFSET

    def _back_off(self) -> bool:
        """Lower the gain by a step, if the last buffer clipped and it can be lowered."""
        if not self.clipped or self._gain_is_fixed or self.gain_db <= LEAST_GAIN_DB:
            return False
        self._chip.set_gain(max(self.gain_db - _GAIN_STEP_DB, LEAST_GAIN_DB))
        return True

    def _choose_gain(self, survey: Survey) -> None:
        """Leave 6 dB above the best beam that there can be, and 12 dB above noise."""
        while True:
            powers: list[Floats] = []
            for _ in survey.beams():
                powers.append(squared(self._fresh_samples()).mean(axis=1))
                if self._back_off():
                    break
            else:
                peak = np.mean(powers, axis=0).max() * max(4 * survey.peak_over_mean, 16)
                gain_db = self.gain_db - max(decibels(float(peak)), -100)
                if gain_db >= LEAST_GAIN_DB or not self._attenuate():
                    self._chip.set_gain(min(max(math.floor(gain_db), LEAST_GAIN_DB), MOST_GAIN_DB))
                    return

    def _is_lost(self) -> bool:
        now_s = time.perf_counter()
        self._missed = 0 if self._heard else self._missed + 1
        overdue = self._missed == _MISSED_SLOTS or now_s - self._heard_s > _MISSED_S
        if self._heard or overdue:
            self._heard_s = now_s
        return self._may_get_lost and overdue and not self._heard

    def _sweep_nearby(self, *, may_back_off: bool) -> bool:
        last_hz = self.tone_hz or self._expected_hz
        reach_hz = _NEARBY_STEPS * _STEP * self.sample_rate_hz
        centre_hz, frequency = self._centre_hz, self._frequency
        if self._sweep(last_hz - reach_hz, last_hz + reach_hz, may_back_off=may_back_off):
            return True
        self._move_to(centre_hz)
        self._frequency = frequency
        return False

    def _sweep(self, low_hz: float, high_hz: float, *, may_back_off: bool) -> bool:
        """Find the strongest tone from `low_hz` to `high_hz`, and place it."""
        step_hz = _STEP * self.sample_rate_hz
        centres_hz = np.arange(low_hz, high_hz + step_hz / 2, step_hz).tolist()
        spectra: list[Spectrum] = []
        while len(spectra) < len(centres_hz):
            self._move_to(centres_hz[len(spectra)])
            spectra.append(self._fresh_spectrum())
            if may_back_off and self._back_off():
                spectra.clear()
        # A tone moves through the band from step to step. What stays put is the receiver's own.
        spurs = np.median([spectrum.power.sum(axis=0) for spectrum in spectra], axis=0)
        loudest = sorted(
            zip((each.lines(spurs).max() for each in spectra), centres_hz, strict=True),
            reverse=True,
        )
        return any(self._lock_on(at_hz, spurs) for power, at_hz in loudest[:_CANDIDATES] if power)

    def _lock_on(self, centre_hz: float, spurs: Floats | float = 0.0) -> bool:
        """Place the strongest line about `centre_hz`, if it moves with the tuning as a tone must.

        Which way it moves is measured, so that I and Q the wrong way round do not lose it.
        """
        frequencies: list[float] = []
        for nudge in (0, _NUDGE):
            self._move_to(centre_hz + nudge * self.sample_rate_hz)
            spectrum = self._fresh_spectrum()
            if not (line := spectrum.strongest(spectrum.lines(spurs))):
                return False
            frequencies.append(line.frequency)
        moved = (frequencies[1] - frequencies[0]) / _NUDGE
        if not 0.5 < abs(moved) < 1.5:
            return False
        self._sense, self._frequency = -round(moved), frequencies[1]
        self._place(self.tone_hz or centre_hz)
        return True
