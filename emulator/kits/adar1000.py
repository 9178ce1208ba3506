"""ADAR1000 beamformers: four channels a chip, whose registers count only once they are latched."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from .air import ElementSettings
from .iiod import DEBUG, DEVICE, IioDevice, defaults

_CODES, _FULL_GAIN = 128, 127
# In amplitude, which follows the gain code down to the least.
_LEAST_GAIN, _ATTENUATOR = 10 ** (-31 / 20), 10 ** (-23 / 20)
_LATCHES = {"rx_load_spi": "INPUT", "tx_load_spi": "OUTPUT"}
_CHIP = """
    beam_mem_enable bias_ctrl bias_current_rx bias_current_rx_lna bias_current_tx
    bias_current_tx_drv bias_enable bias_mem_enable common_mem_enable lna_bias_off lna_bias_on
    lna_bias_out_enable pol reset rx_en rx_lna_enable rx_load_spi rx_vga_enable rx_vm_enable
    sequencer_enable sw_drv_en_pol sw_drv_en_tr sw_drv_tr_mode_sel sw_drv_tr_state tr_source
    tr_spi tx_drv_enable tx_en tx_load_spi tx_vga_enable tx_vm_enable
"""
_MEMORIES = "beam_mem_enable bias_mem_enable"
_CHANNEL = "attenuation hardwaregain phase"


class Chip(IioDevice):
    """`enabled` is "rx_en" or "tx_en" on a board whose owner has already brought it up.

    Any other starts with its memories in charge. Biases have no effect here.
    """

    def __init__(self, label: str, enabled: str) -> None:
        attributes = {DEVICE: defaults(_CHIP), DEBUG: defaults("direct_reg_access")}
        attributes[DEVICE] |= {"label": label} | defaults(enabled or _MEMORIES, "1")
        for channel in range(4):
            for direction, more in (("INPUT", ""), ("OUTPUT", " pa_bias_off pa_bias_on")):
                place = f"{direction} voltage{channel}"
                attributes[place] = defaults(_CHANNEL + more) | {
                    "powerdown": "0" if enabled else "1"
                }
        super().__init__("adar1000", attributes, label=label)
        self._latched = copy.deepcopy(attributes)

    def write(self, place: str, name: str, text: str) -> None:
        if place != DEBUG:
            value = float(text)
            if name == "hardwaregain" and not 0 <= value <= _FULL_GAIN:
                raise ValueError
        super().write(place, name, text)
        if direction := _LATCHES.get(name):
            for channel in range(4):
                latched = f"{direction} voltage{channel}"
                self._latched[latched] = dict(self.attributes[latched])

    def element(self, channel: int, *, transmits: bool) -> tuple[int, float]:
        """One channel's phase code and amplitude."""
        place = f"{'OUTPUT' if transmits else 'INPUT'} voltage{channel}"
        bypassed, gain, phase_deg = (float(self._latched[place][key]) for key in _CHANNEL.split())
        if self.number(DEVICE, "beam_mem_enable"):  # which holds a beam at broadside
            bypassed, gain, phase_deg = 1, _FULL_GAIN, 0
        amplitude = max(gain / _FULL_GAIN, _LEAST_GAIN) * (1 if bypassed else _ATTENUATOR)
        enabled = self.number(DEVICE, "tx_en" if transmits else "rx_en")
        enabled *= not self.number(place, "powerdown")
        return round(phase_deg * _CODES / 360) % _CODES, enabled * amplitude


class Beamformers:
    """`elements` gives, for each chip's label, the element on each channel, counting from 1."""

    def __init__(self, elements: Mapping[str, Sequence[int]], *, enabled: str = "") -> None:
        self.chips = [Chip(label, enabled) for label in elements]
        self._transmits = enabled == "tx_en"
        self._channels = {
            element: (chip, channel)
            for chip in self.chips
            for channel, element in enumerate(elements[chip.label])
        }

    def settings(self) -> ElementSettings:
        """In the order of the elements' numbers."""
        in_order = (self._channels[element] for element in sorted(self._channels))
        each = [chip.element(channel, transmits=self._transmits) for chip, channel in in_order]
        codes, amplitudes = zip(*each, strict=True)
        return ElementSettings(np.array(codes, np.int64), np.array(amplitudes, np.float64))
