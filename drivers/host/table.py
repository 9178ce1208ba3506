"""The host's picture of a device's beam table."""

from collections import OrderedDict
from collections.abc import Sequence

from ..protocol.greeting import Greeting
from ..protocol.payloads import Slot, encode_indices, encode_records


class BeamTable:
    """Knows which entry holds which codeword, and reuses the one unused for longest."""

    def __init__(self, device: Greeting) -> None:
        self._device = device
        self._index_of: OrderedDict[bytes, int] = OrderedDict()

    def fitting(self, slots: Sequence[Slot]) -> int:
        """How many of `slots`, from the first, the table can hold at once. At least one."""
        entries: set[bytes] = set()
        for count, slot in enumerate(slots):
            entries.update(filter(None, slot))
            if len(entries) > self._device.table_size:
                return count
        return len(slots)

    def stage(self, slots: Sequence[Slot]) -> list[bytes]:
        """The LOAD payloads after which the device holds all of `slots`, which must fit."""
        needed = dict.fromkeys(entry for slot in slots for entry in slot if entry)
        # Refresh the entries already there first, so that none of them is evicted below.
        for entry in needed:
            if entry in self._index_of:
                self._index_of.move_to_end(entry)
        loads: dict[int, bytes] = {}
        for entry in needed:
            if entry not in self._index_of:
                index = len(self._index_of)
                if index == self._device.table_size:
                    _, index = self._index_of.popitem(last=False)
                self._index_of[entry] = index
                loads[index] = entry
        return encode_records(loads, self._device)

    def indices(self, slots: Sequence[Slot]) -> bytes:
        """Staged slots as the wire carries them."""
        entries = (entry for slot in slots for entry in slot)
        return encode_indices(
            (None if entry is None else self._index_of[entry] for entry in entries), self._device
        )
