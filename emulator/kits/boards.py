"""Whole kits of Analog Devices' parts: the Phaser, and a 4 × 8 board of ADAR1000s.

A kit's radio has `snr_db` at one element in one sample.
"""

import threading
from collections.abc import Generator
from contextlib import ExitStack, contextmanager

import numpy as np

from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import LIGHT_M_S
from ..radio import Draw, Radio
from .adar1000 import Beamformers
from .air import Air, one_antenna
from .iiod import DEBUG, DEVICE, IioDevice, defaults, serve_iiod
from .pluto import Input, Pluto

ONE_ANTENNA = ArraySpec(1, 1, 1)

_LO_HZ = (10.5e9, 12.7e9)
# Two real kits heard well up to 2.18 and 2.37 GHz. The first lost 72 dB in the next 20 MHz.
IF_EDGE_HZ, _EDGE_DB_PER_HZ = 2.37e9, 72 / 20e6
_PINS = "div_mr div_s0 div_s1 div_s2 rx_load tr tx_sw vctrl_1 vctrl_2 burst muxout"
_PLL = "frequency frequency_deviation_range frequency_deviation_step frequency_deviation_time"
_PLL_DEBUG = """
    adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable adi,delay-start-word
    adi,ramp-delay-enable adi,single-full-triangle-enable adi,txdata-trigger-delay-enable
    adi,txdata-trigger-enable
"""


class Hb100:
    """A free-running source. With each buffer its frequency takes a step, and its level wobbles."""

    def __init__(self, frequency_hz: float, rng: np.random.Generator) -> None:
        self.frequency_hz, self.amplitude = frequency_hz, 1.0
        self.step_hz, self.wobble = 20e3, 0.002
        self._rng = rng

    def next(self) -> tuple[float, float]:
        step, wobble = self._rng.standard_normal(2).tolist()
        self.frequency_hz += self.step_hz * step
        return self.frequency_hz, self.amplitude * (1 + self.wobble * wobble)


class _Kit:
    """A board and a Pluto, each behind an iiod of its own."""

    beamformers: Beamformers

    def __init__(self, radio: Radio, seed: int, *, sdr_channels: int) -> None:
        self.radio = radio
        self.board: list[IioDevice] = []
        self.pluto = Pluto(self._hear, Draw.NOISE.rng(seed), channels=sdr_channels)

    def leave_as_scripts_do(self) -> None:
        """The TDD engine waits for a trigger, and each chip plays beams from its memory."""
        self.pluto.tdd.await_trigger()
        self.pluto.pins.write("OUTPUT voltage0", "raw", "1")
        for chip in self.beamformers.chips:
            chip.attributes[DEVICE] |= defaults("beam_mem_enable sequencer_enable", "1")

    @contextmanager
    def serve(self, port: int = 0) -> Generator[dict[str, str]]:
        """Gives `uri` and `sdr_uri`, on `port` and the next, or by default on any that are free."""
        lock, serial = threading.Lock(), self.radio.serial
        with ExitStack() as stack:
            yield {
                key: stack.enter_context(serve_iiod(devices, serial=serial, port=at, lock=lock))
                for key, devices, at in (
                    ("uri", self.board, port),
                    ("sdr_uri", self.pluto.devices, port and port + 1),
                )
            }

    def _hear(self) -> Input:
        raise NotImplementedError


class PhaserKit(_Kit):
    """Faces an HB100 at `carrier_hz`. While the kit's own output is on, that is heard instead.

    Its radio must have the arrays that `arrays` gives. It soon goes deaf at IFs above `if_edge_hz`.
    """

    def __init__(
        self,
        radio: Radio,
        carrier_hz: float,
        *,
        seed: int = 0,
        sdr_channels: int = 2,
        if_edge_hz: float = IF_EDGE_HZ,
    ) -> None:
        super().__init__(radio, seed, sdr_channels=sdr_channels)
        self.if_edge_hz = if_edge_hz
        self.source = Hb100(carrier_hz, Draw.PHASE.rng(seed))
        self.beamformers = Beamformers({"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)})
        ramp = {"ramp_mode": "disabled", "ramp_mode_available": "disabled continuous_sawtooth"}
        self.pll = IioDevice(
            "adf4159",
            {
                "OUTPUT altvoltage0": defaults(f"{_PLL} powerdown") | ramp,
                DEBUG: defaults(_PLL_DEBUG),
            },
        )
        self._places = {
            pin: f"{'INPUT' if pin == 'muxout' else 'OUTPUT'} voltage{index}"
            for index, pin in enumerate(_PINS.split())
        }
        self.pins = IioDevice(
            "one-bit-adc-dac",
            {place: {"label": pin.upper(), "raw": "0"} for pin, place in self._places.items()},
        )
        monitor = IioDevice("ad7291", {"INPUT temp0": defaults("mean_raw raw scale", "160")})
        self.board += [self.pll, self.pins, monitor, *self.beamformers.chips]
        self.air = Air(radio, bs=one_antenna, ms=self.beamformers.settings)

    @staticmethod
    def arrays(carrier_hz: float) -> tuple[ArraySpec, ArraySpec]:
        spacing = 0.014 * carrier_hz / LIGHT_M_S
        return ONE_ANTENNA, ArraySpec(
            8, 2, 7, wiring=(1,) * 4 + (0,) * 4, spacing_wavelengths=spacing
        )

    def pin(self, label: str) -> bool:
        return bool(self.pins.number(self._places[label], "raw"))

    @property
    def transmitting(self) -> bool:
        return self.pin("vctrl_2") and self.pluto.output(1)[1] > 1e-4

    def _hear(self) -> Input:
        # Asked for more, the oscillator stays at the end of its range, and nothing says so.
        asked_hz = 4 * self.pll.number("OUTPUT altvoltage0", "frequency")
        lo_hz = min(max(asked_hz, _LO_HZ[0]), _LO_HZ[1]) * self.pin("vctrl_1")
        frequency_hz, amplitude = self.source.next()
        if self.transmitting:
            sent_hz, amplitude = self.pluto.output(1)
            frequency_hz = lo_hz - sent_hz
        # The mixer keeps LO − signal, which turns the spectrum over and negates every phase.
        if_hz, mixed = lo_hz - frequency_hz, (amplitude * self.air.signal()).conj()
        loss_db = _EDGE_DB_PER_HZ * max(if_hz - self.if_edge_hz, 0)
        return Input(if_hz, mixed * 10 ** (-loss_db / 20), self.air.noise_power())


class Adar1000Kit(_Kit):
    """Four rows of eight elements, 15 mm apart at 10 GHz, with a Pluto tuned to 2.4 GHz.

    Elements are numbered down the columns, and each chip drives a square of four. Receiving from
    a horn, chips 1 to 4 feed the Pluto's channel 0 and the rest its channel 1. If it `transmits`,
    all are on one chain, and a horn feeds channel 0. It starts powered up and biased.
    """

    CARRIER_HZ, SDR_HZ = 10e9, 2.4e9

    def __init__(self, radio: Radio, *, seed: int = 0, transmits: bool = False) -> None:
        super().__init__(radio, seed, sdr_channels=radio.ms.chains)
        corners = [8 * (chip // 2) + 2 * (chip % 2) for chip in range(8)]
        self.beamformers = Beamformers(
            {
                f"csb{1 + chip // 4}_chip{1 + chip % 4}": [corner + each for each in (2, 6, 5, 1)]
                for chip, corner in enumerate(corners)
            },
            enabled="tx_en" if transmits else "rx_en",
        )
        self.board += self.beamformers.chips
        array = self.beamformers.settings
        bs, ms = (array, one_antenna) if transmits else (one_antenna, array)
        self.air = Air(radio, bs=bs, ms=ms)

    @classmethod
    def arrays(cls, *, transmits: bool = False) -> tuple[ArraySpec, ArraySpec]:
        board = ArraySpec(
            32,
            1 if transmits else 2,
            7,
            rows=4,
            spacing_wavelengths=0.015 * cls.CARRIER_HZ / LIGHT_M_S,
            element_map=tuple(8 * (element % 4) + element // 4 for element in range(32)),
            wiring=None if transmits else "blocks",
        )
        return (board, ONE_ANTENNA) if transmits else (ONE_ANTENNA, board)

    def _hear(self) -> Input:
        return Input(self.SDR_HZ + 31e3, self.air.signal(), self.air.noise_power())
