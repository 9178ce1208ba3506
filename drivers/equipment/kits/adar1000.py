"""An array of ADAR1000 beamformers, through pyadi-iio."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....controller.arrays.spec import ArraySpec
from ....controller.errors import InputError
from ....controller.numeric import LIGHT_M_S, Bools, Ints, require_int, require_real
from ..calls import require_flag
from .libiio import library, open_context, require_uri, talking_to

_log = logging.getLogger(__name__)

PHASE_BITS = 7
FULL_GAIN = 127


class Adar1000:
    """An `Array` made of an `adi.adar1000_array` that your own code has powered up and biased.

    Phases, gains and attenuators are written and latched, and the beam memory that would overrule
    them is switched off. No supply, bias or transmit/receive mode is ever written.

    Elements are in the order of their numbers, and lie as the board's element map shows them,
    `spacing_m` apart. `chains` lists, for each RF chain, the device numbers of its chips; by
    default one chain has them all. `gain`, up to 127, is that of an element that is on.

    With `transmits` it is a BS. Its transmitter is then off when every element is at its least
    gain. If Python can switch the source too, extend `set_transmitter`.

    >>> from beamloop.drivers.equipment import Adar1000
    >>> Adar1000(board, carrier_hz=10e9, spacing_m=0.015, chains=[[1], [2]])  # doctest: +SKIP
    """

    vendor, model, slot_s = "Analog Devices", "ADAR1000 array", 0.5

    def __init__(
        self,
        board: Any,
        *,
        carrier_hz: float,
        spacing_m: float,
        chains: Sequence[Sequence[int]] | None = None,
        transmits: bool = False,
        gain: int = FULL_GAIN,
        serial: str = "",
    ) -> None:
        if not all(hasattr(board, member) for member in ("elements", "devices", "element_map")):
            raise InputError(f"board must be an adi.adar1000_array, not {board!r:.60}.")
        require_real("carrier_hz", carrier_hz, 1e9, 1e11)
        require_real("spacing_m", spacing_m, 1e-3, 0.2)
        require_flag("transmits", transmits)
        require_int("gain", gain, 1, FULL_GAIN)
        self.board, self.transmits, self.gain, self.serial = board, transmits, gain, serial
        self.carrier_hz, self._spacing_m = carrier_hz, spacing_m
        self._elements: list[Any] = list(board.elements.values())
        self._wiring = _wiring(self._elements, chains or [list(board.devices)], list(board.devices))
        self._path = "tx" if transmits else "rx"
        self._muted = transmits
        self._wanted: list[int | None] = [None] * len(self._elements)
        self._written: dict[tuple[int, str], object] = {}
        self._unlatched: set[Any] = set()
        self._unchecked: set[Any] = set(board.devices.values())

    @staticmethod
    def open_board(uri: str, **maps: Any) -> Any:
        """`adi.adar1000_array(uri, **maps)`, which alone would try a default host for no `uri`."""
        require_uri("uri", uri, "ip:192.168.1.10")
        open_context("uri", uri, what="The ADAR1000 board")
        return library("adi").adar1000_array(uri, **maps)

    def describe(self) -> ArraySpec:
        chains = max(self._wiring) + 1
        return ArraySpec(
            len(self._elements),
            chains,
            PHASE_BITS,
            wiring=self._wiring if chains > 1 else None,
            fixed_element_power=self.transmits,
            **_geometry(self._elements, round(self._spacing_m * self.carrier_hz / LIGHT_M_S, 4)),
        )

    def set_codes(self, codes: Ints, on: Bools, /) -> None:
        # From whichever chain has the element on, so that a bench file can correct the wiring.
        self._wanted = [None] * len(self._elements)
        for chain, element in np.argwhere(on).tolist():
            self._wanted[element] = int(codes[chain, element])
        self._update()

    def set_transmitter(self, on: bool, /) -> None:
        self._muted = not on
        self._update()

    def _update(self) -> None:
        """Write what differs from the board's registers, then latch the chips that changed."""
        uri = getattr(self.board, "uri", "")
        with talking_to(f"The {self.model} at {uri}" if uri else f"The {self.model}"):
            for element, code in enumerate(self._wanted):
                if code is not None:
                    self._write(element, "phase", code * 360 / 2**PHASE_BITS)
                is_on = code is not None and not self._muted
                self._write(element, "gain", self.gain * is_on)
                self._write(element, "attenuator", not is_on)
            for chip in sorted(self._unlatched, key=lambda chip: chip.array_device_number):
                if chip in self._unchecked:  # Not sooner: the old registers may be at full gain.
                    _bypass_memory(chip)
                    self._unchecked.remove(chip)
                getattr(chip, f"latch_{self._path}_settings")()
                self._unlatched.remove(chip)

    def _write(self, element: int, setting: str, value: object) -> None:
        # Taken out first, since after a failed write the register may hold either value.
        if self._written.pop((element, setting), None) != value:
            self._unlatched.add(self._elements[element].adar1000_parent)
            setattr(self._elements[element], f"{self._path}_{setting}", value)
        self._written[element, setting] = value


def _bypass_memory(chip: Any) -> None:
    """A chip starts by playing beams from its memory, and then ignores its registers."""
    for switch in ("sequencer_enable", "beam_mem_enable"):
        if getattr(chip, switch):
            setattr(chip, switch, False)
    if chip.bias_mem_enable:  # Registers that nobody has set could destroy an amplifier.
        _log.warning(
            "ADAR1000 %s takes its biases from memory, and ignores those in its registers. Unless "
            "you mean it to, set bias_mem_enable = False in your power-up code, before the supply "
            "comes up. beamloop changes no bias.",
            chip.chip_id,
        )


def _wiring(
    elements: list[Any], chains: Sequence[Sequence[int]], chips: list[int]
) -> tuple[int, ...]:
    try:
        listed = sorted(chip for chain in chains for chip in chain)
    except TypeError:
        listed = None
    if listed != sorted(chips) or not all(map(len, chains)):
        raise InputError(
            f"chains must share out the device numbers {sorted(chips)}, each once and one list "
            f"for each chain, not {chains!r}."
        )
    chain_of = {chip: index for index, chain in enumerate(chains) for chip in chain}
    return tuple(chain_of[element.adar1000_parent.array_device_number] for element in elements)


def _geometry(elements: list[Any], spacing: float) -> dict[str, Any]:
    """The fields of an `ArraySpec` that say where the elements are."""
    places = [(element.column, element.row) for element in elements]
    columns, rows = (max(axis) + 1 for axis in zip(*places, strict=True))
    if rows * columns != len(places):
        return {"positions_wavelengths": [(x * spacing, y * spacing) for x, y in places]}
    positions = tuple(row * columns + column for column, row in places)
    return {
        "rows": rows if columns > 1 else 1,
        "spacing_wavelengths": spacing,
        "element_map": None if positions == tuple(sorted(positions)) else positions,
    }
